"""The commands: their flags, progress, signals and exit status."""
