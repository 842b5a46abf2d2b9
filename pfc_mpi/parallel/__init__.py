"""Ranks and threads: reductions, exchanges and agreed failure."""
