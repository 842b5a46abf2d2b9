"""The table of formats. A file's content decides its format where it can; an export's ending does."""

from pathlib import Path
from typing import Any

from ..errors import InputError
from . import cif, hdf5, matlab, npy, pscf, tables, vtk, xyz
from .format import Format, ImportedField, ImportedSites, Wanted

#: The first that recognises a file reads it.
FORMATS = (
    npy.FORMAT,
    matlab.FORMAT,
    hdf5.FORMAT,
    vtk.FORMAT,
    cif.FORMAT,
    xyz.FORMAT,
    pscf.FORMAT,
    tables.FORMAT,
)

_PACKED = (b"PK\x03\x04", b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")
_PICKS = ("dataset", "column")


def read_field(path: Path, **choices: Any) -> ImportedField | ImportedSites:
    """What a file holds, as chosen by the fields of `Wanted`. Every fault of the file is an InputError."""
    wanted = Wanted(path, **choices)
    try:
        found = _read(wanted)
    except MemoryError:
        raise InputError(f"{path} does not fit in memory. Save it as .npy or HDF5, which are read in blocks.") from None
    if isinstance(found, ImportedField):
        n = len(found.values.shape) if found.modes is None else found.modes.shape[1]
        if wanted.dimension not in (None, n):
            raise InputError(
                f"{path} holds a field in {n} dimensions, but the case has {wanted.dimension}. "
                "Change the case's cell and grid to match, or leave them out."
            )
    return found


def _read(wanted: Wanted) -> ImportedField | ImportedSites:
    path, head = wanted.path, wanted.head
    if not head:
        raise InputError(f"{path} is empty. Save or copy it again.")
    if head.startswith(_PACKED):
        raise InputError(
            f"{path} is an archive or a workbook (.npz, .zip, .gz, .xlsx or the like). "
            "Unpack it, or save the field as .npy or CSV."
        )
    if head.startswith(b"# Created by Octave"):
        raise InputError(f"{path} is in Octave's own text format. Write it again with save -v7.")
    kind = next(kind for kind in FORMATS if kind.recognises(wanted))
    for key in _PICKS:
        if getattr(wanted, key) is not None and key not in kind.picks:
            raise InputError(f"{path} is {kind.name}, so it has no {key}s. Remove structure.{key}.")
    assert kind.read is not None
    return kind.read(wanted)


def export_format(path: Path) -> Format:
    known = {suffix: kind for kind in FORMATS for suffix in kind.suffixes}
    if path.suffix.lower() not in known:
        raise InputError(f"{path} names no format to export. End it in one of: {', '.join(known)}.")
    return known[path.suffix.lower()]
