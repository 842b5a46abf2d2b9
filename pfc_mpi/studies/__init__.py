"""Work made of solves, and the one scheduler for it."""
