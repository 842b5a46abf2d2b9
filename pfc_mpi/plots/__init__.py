"""Every picture, and the options that shape it."""
