"""The stability of a solution: its report and files, and the way down from a saddle."""
