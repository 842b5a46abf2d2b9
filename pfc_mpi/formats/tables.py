"""Text tables: whether the rows are points or modes, and which column is which."""

import csv
import math
from itertools import count, takewhile
from pathlib import Path

import numpy as np

from .. import limits
from ..analysis.field import EVERY_WAVE
from ..errors import InputError
from ..options import number
from .arrays import check_shape
from .columns.header import choose_column, read_header, without_labels
from .columns.modes import read_modes
from .columns.points import read_points
from .columns.rows import Rows, read_rows
from .format import Export, Format, ImportedField, Writer

_ADVICE = "Put a header above the rows, such as 'x y z value' for points or 'h k l real imag' for modes."
_ROWS_AT_ONCE = 2**16
_ROW_NUMBERS = ("", "index", "id", "row")


def read_table(path: Path, text: str, column: int | str | None, dimension: int | None) -> ImportedField:
    rows = read_rows(path, without_labels(text))
    names = read_header(rows)
    if indices := _index_columns(rows, names):
        if column is not None:
            raise InputError(f"{path} is a table of modes, whose header picks its columns. Remove structure.column.")
        return read_modes(rows, names, indices)
    if axes := _places(rows, names, [name for name in "xyz" if name in names]):
        return _points(rows, names, axes, column, dimension, cartesian=True)
    if axes := _places(rows, names, ["i", "j", "k"]) or _places(rows, names, ["ix", "iy", "iz"]):
        return _points(rows, names, axes, column, dimension, cartesian=False)
    if "kx" in names or "qx" in names:
        raise InputError(f"{path} lists wavevectors without their integer indices. Add the columns h, k and l.")
    return _unlabelled(rows, names, column, dimension)


def _places(rows: Rows, names: list[str], wanted: list[str]) -> list[int]:
    """Where the wanted names stand, up to the first that is absent."""
    found = list(takewhile(names.__contains__, wanted))
    for name in found:
        if names.count(name) > 1:
            raise InputError(f"{rows.path} has two columns named '{name}'. Remove or rename one.")
    return [names.index(name) for name in found]


def _index_columns(rows: Rows, names: list[str]) -> list[int]:
    numbered = takewhile(names.__contains__, (f"h{i}" for i in count(0 if "h0" in names else 1)))
    # Beside x, an h is a height or a field.
    lettered = [] if "x" in names else ["h", "k", "l"]
    return _places(rows, names, list(numbered)) or _places(rows, names, lettered)


def _points(
    rows: Rows,
    names: list[str],
    axes: list[int],
    column: int | str | None,
    dimension: int | None,
    cartesian: bool,
) -> ImportedField:
    skipped = (*_ROW_NUMBERS, "i", "j", "k", "ix", "iy", "iz")
    among = [i for i in range(rows.numbers.shape[1]) if i not in axes and not (names and names[i] in skipped)]
    named = [i for i in among if names and names[i] == "value"]
    if not among and names[axes[-1]] in "yz" and len(axes) > 1:
        # The header of a curve or a surface: x y, or x y z.
        axes, among = axes[:-1], axes[-1:]
    if not among:
        raise InputError(f"{rows.path} has coordinates but no column of values. Add one, named 'value'.")
    if column is None and len(among) > 1 and len(named) != 1:
        listed = f" ({', '.join(names[i] for i in among)})" if names else ""
        raise InputError(
            f"{rows.path} has {len(among)} columns of values{listed}. Choose one with structure.column, "
            f"from 1 to {len(among)}. {'' if names else _ADVICE}".strip()
        )
    chosen = (named or among)[0] if column is None else choose_column(rows, names, among, column)
    field = read_points(rows, axes, chosen, dimension, cartesian)
    if column is None and len(among) > 1:
        field.notes.append(
            f"Column {among.index(chosen) + 1} of the values in {rows.path.name} was read, for its name."
        )
    return field


def _unlabelled(rows: Rows, names: list[str], column: int | str | None, dimension: int | None) -> ImportedField:
    """With no header to go by, scattered integers are modes, and anything else has to be a grid."""
    numbers, name = rows.numbers, rows.path.name
    width = numbers.shape[1]
    if width == 1:
        if dimension != 1:
            raise InputError(f"{rows.path} has values but no coordinates. Add them, or save the field as .npy.")
        if column is not None:
            choose_column(rows, names, [0], column)
        check_shape(numbers.shape[:1], rows.path)
        return ImportedField(values=numbers[:, 0])
    whole = len(list(takewhile(lambda values: (values == np.rint(values)).all(), numbers.T)))
    if column is None and (n := _mode_indices(rows, whole, dimension)):
        parts = ["real", "imag"][: width - n]
        field = read_modes(rows, [""] * n + parts, list(range(n)))
        field.notes.append(f"The rows of {name} were read as modes: {n} indices, then {' and '.join(parts)}.")
        return field
    n = min(width - 1, dimension or 3, 3)
    # A plane is often saved with its constant third coordinate.
    if n < width - 1 <= 3 and column is None and (np.ptp(numbers[:, :-1], axis=0) > 0).sum() == n:
        n = width - 1
    counted = whole >= n and all((np.diff(np.unique(values)) == 1).all() for values in numbers.T[:n])
    try:
        field = _points(rows, names, list(range(n)), column, dimension, cartesian=not counted)
    except InputError as error:
        if _ADVICE in str(error) or "structure.column" in str(error):
            raise
        raise InputError(
            f"{error} The first {n} columns were taken as coordinates. If they are not: {_ADVICE}"
        ) from None
    if counted:
        field.notes.append(f"The coordinates in {name} were taken as indices. Head them x, y, z if they are lengths.")
    return field


def _mode_indices(rows: Rows, whole: int, dimension: int | None) -> int | None:
    """How many indices the modes have, if the rows are modes. The first `whole` columns hold integers."""
    numbers = rows.numbers
    length, width = numbers.shape
    candidates = [
        n
        for n in (width - 1, width - 2)
        if 1 <= n <= min(whole, limits.DIMENSIONS) and dimension in (None, n) and _distinct(numbers[:, :n])
    ]
    if not candidates:
        return None
    n = candidates[0]
    levels = [len(np.unique(values)) for values in numbers.T[:n]]
    filled = length / math.prod(levels)
    # A grid with a few points missing has to be refused as that, and not read as modes.
    grid_like = length > 1 and (filled == 1 or (filled > 0.6 and length > 12))
    if grid_like and n == width - 1 and length > 4 and numbers[:, :n].min() >= 0:
        return None
    if grid_like:
        raise InputError(f"{rows.path} may list the points of a grid or Fourier modes. {_ADVICE}")
    if len(candidates) > 1 and (width > 4 or whole == width):
        raise InputError(f"{rows.path} may list {n} indices and a real value, or {n - 1} and a complex one. {_ADVICE}")
    return n


def _distinct(indices: np.ndarray) -> bool:
    return bool(np.diff(indices[np.lexsort(indices.T)], axis=0).any(axis=1).all())


def _gather(export: Export) -> Writer:
    """The Fourier peaks: a row a mode, with its indices, its wavevector and Φ(h)."""
    threshold, wavevectors = number(export.options, "threshold", 0), export.field.cell.wavevectors
    modes, values = export.field.spectrum(EVERY_WAVE if threshold is None else threshold)
    d, n = wavevectors.shape
    axes = "xyz"[:d] if d <= 3 else range(1, d + 1)

    def write(path: Path) -> None:
        with path.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow([*(f"h{i + 1}" for i in range(n)), *(f"k{x}" for x in axes), "real", "imag", "amplitude"])
            for start in range(0, len(values), _ROWS_AT_ONCE):
                h, phi = modes[start : start + _ROWS_AT_ONCE], values[start : start + _ROWS_AT_ONCE]
                # Adding zero turns −0.0 into 0.0.
                numbers = np.column_stack([h @ wavevectors.T, phi.real, phi.imag, np.abs(phi)]) + 0.0
                writer.writerows(zip(*h.T.tolist(), *numbers.T.tolist(), strict=True))

    return write


FORMAT = Format(
    "a text table",
    lambda wanted: True,
    lambda wanted: read_table(wanted.path, wanted.text, wanted.column, wanted.dimension),
    ("column",),
    _gather,
    (".csv",),
    ("threshold",),
)
