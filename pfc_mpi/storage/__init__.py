"""Our own files: a folder and its claim, state.h5, and a study's records."""
