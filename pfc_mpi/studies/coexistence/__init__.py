"""Coexistence of bulk phases: the lower convex hull of their energies over the means of the conserved fields."""
