"""What is done with the solvers: solve, refine, check, test stability, map a phase diagram."""
