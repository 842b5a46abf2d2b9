"""A result's pictures and exports."""

from .exporting import export
from .plotting import plot

__all__ = ["export", "plot"]
