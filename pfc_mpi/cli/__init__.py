"""Arguments, progress, signals and exit status."""
