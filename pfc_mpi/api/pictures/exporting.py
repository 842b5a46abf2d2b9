"""`Result.export`: the ranks gather the field, and rank 0 writes it."""

import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ... import limits
from ...errors import InputError
from ...io import atomic
from ...io.exports import arrays
from ...io.exports.peaks import write_peaks
from ...io.exports.vtk import write_vtk
from ...plots.windows import tiled
from ...studies.memory import check_memory
from . import options as check
from . import sampling
from .options import Options

if TYPE_CHECKING:
    from ..result import Result

#: The options of each format.
FORMATS = {
    ".vti": ("shape", "window"),
    ".vts": ("shape", "window"),
    ".npy": ("shape",),
    ".mat": ("shape",),
    ".csv": ("threshold",),
}
_OPTIONS = ("shape", "window", "threshold")
_EVERY_WAVE = 1e-12

Writer = Callable[[Path], None]


def export(result: "Result", path: str | os.PathLike, *, overwrite: bool = False, **options: Any) -> None:
    target, comm = Path(os.path.expanduser(path)), result._snapshot.basis.comm
    suffix = format_of(target)
    chosen = check.given(options, FORMATS[suffix], _OPTIONS, f"a {suffix} file")
    comm.on_root(lambda: atomic.check_target(target, overwrite))
    write = {".csv": _peaks, ".npy": _array, ".mat": _array}.get(suffix, _vtk)(result, suffix, chosen)

    def save() -> None:
        with atomic.replacing(target) as draft:
            write(draft)

    with comm.guarded():
        comm.on_root(save)


def format_of(path: Path) -> str:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path} names no format to export. End it in one of: {', '.join(FORMATS)}.")
    return path.suffix.lower()


def _peaks(result: "Result", suffix: str, options: Options) -> Writer:
    threshold = check.number(options, "threshold", 0)
    modes, values = result.spectrum(_EVERY_WAVE if threshold is None else threshold)
    return lambda path: write_peaks(path, modes, values, result.cell)


def _array(result: "Result", suffix: str, options: Options) -> Writer:
    shape = check.counts(options, "shape", len(result.shape), 1, limits.AXIS_POINTS) or result.shape
    if suffix == ".mat" and math.prod(shape) > arrays.MATLAB_POINTS:
        raise InputError("A .mat file cannot hold a field of 2 GiB or more. Give a smaller shape, or use .npy.")
    field = result.field(shape)
    if suffix == ".npy":
        return lambda path: arrays.write_npy(path, field)
    return lambda path: arrays.write_mat(path, field, result.cell, result.energy)


def _vtk(result: "Result", suffix: str, options: Options) -> Writer:
    cell, d = result.cell, len(result.cell.projection)
    if d > 3:
        raise InputError(f"VTK holds at most three dimensions, and this field has {d}. Use .npy, .mat or .csv.")
    whole_cell = cell.periodic and "window" not in options
    shape = check.counts(options, "shape", d, 1 if whole_cell else 2, limits.AXIS_POINTS)
    if whole_cell:
        field = result.field(shape)
    else:
        # The non-uniform transform works on a complex grid up to twice as fine.
        check_memory(result._snapshot.basis.comm, shape or (1,), 3 + 2 * 2**d)
        window = sampling.over_window(result, np.eye(d), check.window(options, d), shape, _EVERY_WAVE)

    def write(path: Path) -> None:
        block = tiled(field, cell.vectors, (1,) * d) if whole_cell else window()
        write_vtk(path, block.values, block.edges, block.origin, result.energy, points=suffix == ".vts")

    return write
