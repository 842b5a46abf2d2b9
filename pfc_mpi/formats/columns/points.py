"""Tables of points, `x y z value`: the values put on their grid, and the cell that the grid spans."""

from pathlib import Path

import numpy as np

from ...errors import InputError
from ..arrays import check_shape
from ..format import ImportedField
from .lattice import find_lattice
from .rows import Rows

# Coordinates in any unit of length lie well inside this range, and their squares stay finite.
_SMALLEST, _LARGEST = 1e-30, 1e30


def read_points(rows: Rows, axes: list[int], column: int, dimension: int | None, cartesian: bool) -> ImportedField:
    """`axes` and `column` are places among the columns. Coordinates are Cartesian, or else indices."""
    points = rows.numbers[:, axes]
    if np.abs(points).max() > _LARGEST:
        raise rows.error(int(np.abs(points).max(axis=1).argmax()), "a coordinate is far too large. Correct it.")
    extents = np.ptp(points, axis=0)
    varying = extents > max(1e-9 * extents.max(), _SMALLEST)
    if not varying.any():
        raise InputError(f"{rows.path} holds only one point. Give every point of one cell.")
    lattice = find_lattice(rows, points[:, varying])
    values = np.empty(lattice.shape)
    values[tuple(lattice.indices.T)] = rows.numbers[:, column]
    start = np.linalg.solve(lattice.steps, lattice.origin) if cartesian else np.zeros(values.ndim)
    return one_period(rows.path, values, lattice.steps if cartesian else None, start, varying, dimension)


def one_period(
    path: Path,
    values: np.ndarray,
    steps: np.ndarray | None,
    start: np.ndarray,
    varying: np.ndarray,
    dimension: int | None,
) -> ImportedField:
    """`steps` are the columns from a point to its neighbours, and `start` is the first point, in steps from the origin.

    `varying` tells which of the file's axes the values have.
    """
    field, name = ImportedField(), path.name
    repeated = _repeated_ends(values, start)
    values = values[tuple(slice(-1 if repeats else None) for repeats in repeated)]
    if any(repeated):
        listed = ", ".join(str(axis + 1) for axis in np.flatnonzero(varying)[repeated])
        field.notes.append(f"The last points of {name} repeat the first along axis {listed}, and were dropped.")
    check_shape(values.shape, path)
    if np.abs(start - np.rint(start)).max() < 0.1:
        values = np.roll(values, (np.rint(start) % values.shape).astype(int), range(values.ndim))
    else:
        field.notes.append(f"The grid of {name} misses the origin, so its first point was moved there.")

    if dimension == len(varying) > values.ndim:
        field.values = np.expand_dims(values, np.flatnonzero(~varying).tolist())
        field.notes.append(f"{name} has a constant coordinate, so it does not give the cell.")
        return field
    field.values = values
    if steps is not None:
        field.reciprocal = 2 * np.pi * np.linalg.inv(steps * values.shape).T
    return field


def _repeated_ends(values: np.ndarray, start: np.ndarray) -> list[bool]:
    """For each axis, whether the last layer is the first one again, a period later."""
    values = values / (np.abs(values).max() or 1)
    verdicts = [_repeats(np.moveaxis(values, axis, 0), start[axis]) for axis in range(values.ndim)]
    # Where the field is flat, the table is taken to be written as it is along the other axes.
    decided = [verdict for verdict in verdicts if verdict is not None]
    return [bool(decided) and all(decided) if verdict is None else verdict for verdict in verdicts]


def _repeats(layers: np.ndarray, start: float) -> bool | None:
    if len(layers) < 3:
        return False
    gap = np.abs(layers[-1] - layers[0]).max()
    step = max(np.abs(layers[1] - layers[0]).max(), np.abs(layers[-1] - layers[-2]).max())
    if max(gap, step) <= 1e-9 * np.ptp(layers) + 1e-14:
        return None
    # A field with a mirror plane, sampled at the centres of its voxels, has equal ends too.
    if gap > min(0.01 * step, 1e-4 * np.ptp(layers)) or abs(start - 0.5) < 0.1:
        return False
    mirrored = np.abs(layers - layers[::-1]).max() <= 0.01 * step
    return not (mirrored and _roughness(layers) < 0.1 * _roughness(layers[:-1]))


def _roughness(layers: np.ndarray) -> float:
    """The power in the shortest waves, which a wrong period raises by orders of magnitude."""
    spectrum = np.fft.rfft(layers, axis=0)
    return float(np.mean(np.abs(spectrum[2 * len(spectrum) // 3 :]) ** 2))
