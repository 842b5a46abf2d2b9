"""The public names and their arguments."""
