"""A model that is typed as a formula: from its text to the `FreeEnergy` that the solvers take."""
