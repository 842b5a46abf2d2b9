"""Approximate inverses of the Hessian, one a file."""
