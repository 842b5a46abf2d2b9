"""VTK's XML files for ParaView: a header, and then each array's bytes after their count.

VTK itself is too large to depend on, and pyevtk packs its numbers one at a time in Python.
"""

from collections.abc import Iterable
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from .. import limits
from ..analysis.field import EVERY_WAVE
from ..analysis.windows import over_window, tiled
from ..errors import InputError
from ..options import counts, window
from ..spectral.memory import check_memory
from .format import Export, Format, Writer

# VTK finds the raw bytes by the underscore before them.
_RAW = "_"


def write_vtk(
    path: Path, values: np.ndarray, edges: np.ndarray, origin: np.ndarray, energy: float, *, points: bool
) -> None:
    """`values` fill a parallelepiped with `edges` as columns, faces included.

    With `points`, a structured grid (.vts), which lists every point; else an image (.vti).
    """
    n = values.ndim
    steps, corner = np.eye(3), np.pad(origin, (0, 3 - n))
    steps[:n, :n] = edges / (np.array(values.shape) - 1)
    shape: list[int] = [*values.shape, 1, 1][:3]
    values = values.reshape(shape)
    extent = " ".join(f"0 {size - 1}" for size in shape)

    kind = "StructuredGrid" if points else "ImageData"
    root = Element("VTKFile", type=kind, version="1.0", byte_order="LittleEndian", header_type="UInt64")
    grid = SubElement(root, kind, WholeExtent=extent)
    scalar = {"type": "Float64", "Name": "energy", "NumberOfTuples": "1", "format": "ascii"}
    SubElement(SubElement(grid, "FieldData"), "DataArray", scalar).text = _numbers([energy])
    piece = SubElement(grid, "Piece", Extent=extent)
    appended = {"type": "Float64", "format": "appended"}
    SubElement(SubElement(piece, "PointData", Scalars="field"), "DataArray", appended, Name="field", offset="0")
    if points:
        after = str(8 + 8 * values.size)
        SubElement(SubElement(piece, "Points"), "DataArray", appended, NumberOfComponents="3", offset=after)
    else:
        spacing = np.linalg.norm(steps, axis=0)
        grid.attrib.update(
            Origin=_numbers(corner), Spacing=_numbers(spacing), Direction=_numbers((steps / spacing).ravel())
        )
    SubElement(root, "AppendedData", encoding="raw").text = _RAW
    indent(root)
    head, _, tail = tostring(root, "utf-8", xml_declaration=True).rpartition(_RAW.encode())

    with path.open("wb") as file:
        file.write(head + _RAW.encode() + (8 * values.size).to_bytes(8, "little"))
        # A layer at a time, with the first index fastest, so that no second copy of the field is made.
        for layer in values.T:
            file.write(layer.astype("<f8").tobytes())
        if points:
            file.write((24 * values.size).to_bytes(8, "little"))
            j, i = np.indices(shape[1::-1])[..., None]
            plane = corner + i * steps[:, 0] + j * steps[:, 1]
            for k in range(shape[2]):
                file.write((plane + k * steps[:, 2]).astype("<f8").tobytes())
        file.write(b"\n" + tail + b"\n")


def _numbers(values: Iterable[float]) -> str:
    return " ".join(repr(float(value)) for value in values)


def _gather(export: Export) -> Writer:
    field, options = export.field, export.options
    cell, d = field.cell, len(field.cell.projection)
    if d > 3:
        raise InputError(f"VTK holds at most three dimensions, and this field has {d}. Use .npy, .mat or .csv.")
    whole_cell = cell.periodic and "window" not in options
    shape = counts(options, "shape", d, 1 if whole_cell else 2, limits.AXIS_POINTS)
    if whole_cell:
        values = field.values(shape)
    else:
        # The non-uniform transform works on a complex grid up to twice as fine.
        check_memory(field.basis.comm, shape or (1,), 3 + 2 * 2**d)
        summed = over_window(field, np.eye(d), window(options, d), shape, EVERY_WAVE)

    def write(path: Path) -> None:
        block = tiled(values, cell.vectors, (1,) * d) if whole_cell else summed()
        write_vtk(path, block.values, block.edges, block.origin, export.energy, points=export.suffix == ".vts")

    return write


FORMAT = Format("a VTK file", gather=_gather, suffixes=(".vti", ".vts"), options=("shape", "window"))
