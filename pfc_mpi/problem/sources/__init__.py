"""One source of seeds a file, behind one interface."""
