"""The field files of PSCF, the polymer self-consistent field code."""
