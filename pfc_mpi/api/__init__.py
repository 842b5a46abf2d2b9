"""The public functions and classes, which join the studies to files and pictures."""
