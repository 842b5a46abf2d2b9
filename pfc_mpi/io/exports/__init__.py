"""A field in other programs' formats. Each writer fills the file that it is given."""
