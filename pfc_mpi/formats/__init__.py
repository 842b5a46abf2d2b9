"""Other programs' files: one format a file, its reader beside its writer."""
