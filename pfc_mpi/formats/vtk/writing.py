"""A header, and then each array's bytes after their count."""

from collections.abc import Iterable
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from ... import limits
from ...analysis.field import EVERY_WAVE
from ...analysis.windows import Block, over_window, tiled, window_for
from ...crystal.terms import keys
from ...errors import InputError
from ...options import counts, window
from ...spectral.memory import check_memory
from ..format import Export, Writer

# VTK finds the raw bytes by the underscore before them.
_RAW = "_"


def field_names(count: int) -> list[str]:
    return ["field"] if count == 1 else [f"field{j}" for j in range(1, count + 1)]


def _write(path: Path, blocks: list[Block], extras: dict[str, np.ndarray], energy: float, points: bool) -> None:
    """With `points`, a structured grid (.vts), which lists every point; else an image (.vti)."""
    first, n = blocks[0], blocks[0].values.ndim
    steps, corner = np.eye(3), np.pad(first.origin, (0, 3 - n))
    steps[:n, :n] = first.edges / (np.array(first.values.shape) - 1)
    shape: list[int] = [*first.values.shape, 1, 1][:3]
    extent = " ".join(f"0 {size - 1}" for size in shape)
    # The count of each array's bytes, and its layers, which spare a second copy of the field.
    appended: list[tuple[int, Iterable[np.ndarray]]] = []

    def append(parent: Element, count: int, layers: Iterable[np.ndarray], **keys: str) -> None:
        offset = sum(8 + size for size, _ in appended)
        SubElement(parent, "DataArray", keys, type="Float64", format="appended", offset=str(offset))
        appended.append((8 * count, layers))

    kind = "StructuredGrid" if points else "ImageData"
    root = Element("VTKFile", type=kind, version="1.0", byte_order="LittleEndian", header_type="UInt64")
    grid = SubElement(root, kind, WholeExtent=extent)
    scalar = {"type": "Float64", "Name": "energy", "NumberOfTuples": "1", "format": "ascii"}
    SubElement(about := SubElement(grid, "FieldData"), "DataArray", scalar).text = _numbers([energy])
    for name, rows in extras.items():
        append(
            about, rows.size, [rows], Name=name, NumberOfTuples=str(len(rows)), NumberOfComponents=str(rows.shape[1])
        )
    piece, names = SubElement(grid, "Piece", Extent=extent), field_names(len(blocks))
    data = SubElement(piece, "PointData", Scalars=names[0])
    for name, block in zip(names, blocks, strict=True):
        append(data, block.values.size, block.values.reshape(shape).T, Name=name)
    if points:
        j, i = np.indices(shape[1::-1])[..., None]
        plane = corner + i * steps[:, 0] + j * steps[:, 1]
        planes = (plane + k * steps[:, 2] for k in range(shape[2]))
        append(SubElement(piece, "Points"), 3 * first.values.size, planes, NumberOfComponents="3")
    else:
        spacing = np.linalg.norm(steps, axis=0)
        grid.attrib.update(
            Origin=_numbers(corner), Spacing=_numbers(spacing), Direction=_numbers((steps / spacing).ravel())
        )
    SubElement(root, "AppendedData", encoding="raw").text = _RAW
    indent(root)
    head, _, tail = tostring(root, "utf-8", xml_declaration=True).rpartition(_RAW.encode())
    with path.open("wb") as file:
        file.write(head + _RAW.encode())
        for size, layers in appended:
            file.write(size.to_bytes(8, "little"))
            file.writelines(layer.astype("<f8").tobytes() for layer in layers)
        file.write(b"\n" + tail + b"\n")


def _numbers(values: Iterable[float]) -> str:
    return " ".join(repr(float(value)) for value in values)


def gather(export: Export) -> Writer:
    field, options = export.field, export.options
    cell, d = field.cell, len(field.cell.projection)
    if d > 3:
        raise InputError(f"VTK holds at most three dimensions, and this field has {d}. Use .npy, .mat or .csv.")
    whole_cell = cell.periodic and "window" not in options
    shape = counts(options, "shape", d, 1 if whole_cell else 2, limits.AXIS_POINTS)
    extras = {}
    if whole_cell:
        fields = [part.values(shape) for part in field.parts]
    else:
        # The non-uniform transform works on a complex grid up to twice as fine.
        check_memory(field.basis.comm, shape or (1,), 2 + len(field.parts) + 2 * 2**d)
        bounds, shape = window_for(field, d, window(options, d), shape)
        sums = [over_window(part, np.eye(d), bounds, shape, EVERY_WAVE) for part in field.parts]
        # A window is no period, so the modes go with it, to be read again.
        extras = {"reciprocal": cell.reciprocal, "projection": cell.projection}
        for name, part in zip(field_names(len(sums)), field.parts, strict=True):
            modes, values = part.spectrum(EVERY_WAVE)
            extras[f"{name} modes"] = np.column_stack([modes, values.real, values.imag])[keys(modes) >= 0]

    def write(path: Path) -> None:
        blocks = [tiled(each, cell.vectors, (1,) * d) for each in fields] if whole_cell else [each() for each in sums]
        _write(path, blocks, extras, export.energy, export.suffix == ".vts")

    return write
