"""Crystal structures as CIF files: a cell, a space group and its asymmetric unit."""
