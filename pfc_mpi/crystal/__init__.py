"""Cells, space groups, seeds and the phase catalogue."""
