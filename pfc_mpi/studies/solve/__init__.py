"""One stationary state: a solver on each grid of a ladder, with its checkpoints."""
