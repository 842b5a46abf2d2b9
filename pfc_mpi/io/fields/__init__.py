"""Fields from other programs, one format a module. A file's content decides its format where it can."""

from pathlib import Path

from ... import limits
from ...errors import InputError
from ..imported import ImportedField
from ..text import normalise, read_bytes, read_text
from .hdf5 import read_hdf5
from .matlab import read_matlab
from .npy import read_npy
from .pscf import is_pscf, read_pscf
from .tables import read_table

__all__ = ["read_field"]

_HDF5 = b"\x89HDF\r\n\x1a\n"
_PACKED = (b"PK\x03\x04", b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")
_SUFFIXES = {".npy": "npy", ".mat": "matlab", ".h5": "hdf5", ".hdf5": "hdf5"}


def read_field(
    path: Path, *, dataset: str | None = None, column: int | str | None = None, dimension: int | None = None
) -> ImportedField:
    """The field in a file. Every fault of the file is an InputError.

    `dataset` names an HDF5 dataset or a MATLAB variable. `column` is a PSCF monomer or one of a table's
    columns of values, counted from 1, or a name in the table's header. `dimension` is the case's n, if any.
    """
    kind = _kind(path)
    if dataset is not None and kind not in ("hdf5", "matlab"):
        raise InputError(f"{path} is not an HDF5 or MATLAB file, so it has no datasets. Remove structure.dataset.")
    if column is not None and kind != "text":
        raise InputError(f"{path} is not a text table, so it has no columns. Remove structure.column.")
    try:
        if kind == "npy":
            field = read_npy(path, dimension)
        elif kind == "hdf5":
            field = read_hdf5(path, dataset, dimension)
        elif kind == "matlab":
            field = read_matlab(path, dataset, dimension)
        else:
            field = _read_text_field(path, column, dimension)
    except MemoryError:
        raise InputError(f"{path} does not fit in memory. Save it as .npy or HDF5, which are read in blocks.") from None
    found = len(field.values.shape) if field.modes is None else field.modes.shape[1]
    if dimension not in (None, found):
        raise InputError(
            f"{path} holds a field in {found} dimensions, but the case has {dimension}. "
            "Change the case's cell and grid to match, or leave them out."
        )
    return field


def _kind(path: Path) -> str:
    head = read_bytes(path, 4096 + len(_HDF5))
    if not head:
        raise InputError(f"{path} is empty. Save or copy it again.")
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    if head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI"):
        return "matlab"
    if any(head.startswith(_HDF5, start) for start in (0, 512, 1024, 2048, 4096)):
        return "hdf5"
    if head.startswith(_PACKED):
        raise InputError(
            f"{path} is an archive or a workbook (.npz, .zip, .gz, .xlsx or the like). "
            "Unpack it, or save the field as .npy or CSV."
        )
    if head.startswith(b"# Created by Octave"):
        raise InputError(f"{path} is in Octave's own text format. Write it again with save -v7.")
    # MATLAB 4 has no signature, HDF5's may lie further in, and save -ascii writes text under any name.
    return _SUFFIXES.get(path.suffix.lower(), "text") if b"\0" in head else "text"


def _read_text_field(path: Path, column: int | str | None, dimension: int | None) -> ImportedField:
    text = normalise(read_text(path, limits.TEXT_FIELD_BYTES))
    return read_pscf(path, text, column) if is_pscf(text) else read_table(path, text, column, dimension)
