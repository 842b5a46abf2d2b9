"""From a case to a cell, a symmetry group and a seed."""
