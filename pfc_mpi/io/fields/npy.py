"""NumPy's .npy, mapped into memory. Nothing is ever unpickled."""

from pathlib import Path

import numpy as np

from ..imported import ImportedField
from .arrays import array_field, damage_reported, lazily_checked


def read_npy(path: Path, dimension: int | None) -> ImportedField:
    with damage_reported(path, "a NumPy array of plain numbers"):
        stored = np.lib.format.open_memmap(path, mode="r")
    return lazily_checked(array_field(str(path), stored, range(stored.ndim), dimension), stored.dtype)
