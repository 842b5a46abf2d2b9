"""Expressions as graphs, which can be differentiated, evaluated with NumPy, and compiled."""
