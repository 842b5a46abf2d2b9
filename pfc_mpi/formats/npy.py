"""NumPy's .npy, mapped into memory. Nothing is ever unpickled."""

from pathlib import Path

import numpy as np

from .arrays import array_field, damage_reported, lazily_checked
from .format import Export, Format, ImportedField, Writer, exported_shape


def read_npy(path: Path, dimension: int | None) -> ImportedField:
    with damage_reported(path, "a NumPy array of plain numbers"):
        stored = np.lib.format.open_memmap(path, mode="r")
    return lazily_checked(array_field(str(path), stored, range(stored.ndim), dimension), stored.dtype)


def _gather(export: Export) -> Writer:
    values = export.field.values(exported_shape(export))

    def write(path: Path) -> None:
        with path.open("wb") as file:
            np.save(file, values)

    return write


FORMAT = Format(
    "a NumPy array",
    lambda wanted: wanted.head.startswith(b"\x93NUMPY"),
    lambda wanted: read_npy(wanted.path, wanted.dimension),
    gather=_gather,
    suffixes=(".npy",),
    options=("shape",),
)
