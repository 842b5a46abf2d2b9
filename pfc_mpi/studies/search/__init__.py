"""The stable phase without being told the candidates."""
