"""Critical nuclei, and the paths between two states."""
