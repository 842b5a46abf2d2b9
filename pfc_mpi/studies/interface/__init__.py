"""The excess energy of a tilt boundary, or of the interface between two phases."""
