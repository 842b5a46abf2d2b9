"""Columns of text as people save them, and the points or modes that they hold."""
