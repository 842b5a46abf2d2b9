"""The regular grid behind a list of rounded points: position = origin + steps·index."""

import math
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from .rows import Rows


@dataclass(frozen=True)
class Lattice:
    """The integer `indices` of every row, and the `steps` between neighbours, as columns."""

    indices: np.ndarray
    shape: tuple[int, ...]
    origin: np.ndarray
    steps: np.ndarray
    # How far each row is from its place, as a multiple of what rounding can explain.
    misfit: np.ndarray


def find_lattice(rows: Rows, points: np.ndarray) -> Lattice:
    """The grid of which the rows hold every point once. No column of `points` may be constant."""
    upright = _fit(points, skew=False)
    lattice = upright
    if points.shape[1] > 1 and (upright.misfit.max() > 1 or math.prod(upright.shape) != len(points)):
        skew = _fit(points, skew=True)
        fits = skew.misfit.max() <= 1 and math.prod(skew.shape) < math.prod(upright.shape)
        if (
            fits
            or upright.misfit.max() > 1 >= skew.misfit.max()
            or math.prod(upright.shape) > 2 * math.prod(skew.shape)
        ):
            lattice = skew
    if lattice.misfit.max() > 1 or math.prod(lattice.shape) > 8 * len(points):
        row = int(lattice.misfit.argmax())
        raise rows.error(
            row,
            f"the point {_shown(points[row])} is not on an evenly spaced grid with the others. "
            "Give every point of one cell, with enough digits. "
            "A skew cell needs its first edge along x, and its second in the xy plane.",
        )
    _check_complete(rows, points, lattice)
    return lattice


def _fit(points: np.ndarray, skew: bool) -> Lattice:
    """With the first edge along x and the second in the xy plane, z gives the layer, then y the row in it."""
    count, n = points.shape
    indices = np.empty((count, n), np.int64)
    groups = np.zeros(count, np.int64)
    for axis in reversed(range(n)):
        values = points[:, axis]
        if skew:
            starts = np.full(groups.max() + 1, np.inf)
            np.minimum.at(starts, groups, values)
            values = values - starts[groups]
        indices[:, axis] = _levels(values)
        if skew and axis:
            groups = np.unique(groups * (indices[:, axis].max() + 1) + indices[:, axis], return_inverse=True)[1]
    origin, steps, misfit = np.zeros(n), np.zeros((n, n)), np.zeros(count)
    for axis, values in enumerate(points.T):
        used = slice(axis, n if skew else axis + 1)
        mean = indices[:, used].mean(axis=0)
        centred = indices[:, used] - mean
        slopes = np.linalg.lstsq(centred.T @ centred, centred.T @ (values - values.mean()), rcond=None)[0]
        steps[axis, used], origin[axis] = slopes, values.mean() - mean @ slopes
        step = abs(slopes[0])
        allowed = np.clip(_last_digit(values), 0.02 * step, 0.15 * step)
        errors = np.abs(values - values.mean() - centred @ slopes)
        misfit = np.maximum(misfit, errors / allowed if allowed > 0 else np.inf)
    return Lattice(indices, tuple((indices.max(axis=0) + 1).tolist()), origin, steps, misfit)


def _levels(values: np.ndarray) -> np.ndarray:
    """The rank of each value, where those that differ only by rounding share one."""
    distinct = np.unique(values)
    gaps = np.diff(distinct)
    return np.searchsorted(distinct[1:][gaps > 0.3 * gaps.max(initial=0)], values, side="right")


def _last_digit(values: np.ndarray) -> float:
    """The unit of the last digit that the largest values were written with."""
    sizes = np.unique(np.abs(values))
    top = math.floor(math.log10(sizes[-1]))
    sizes = sizes[sizes >= 10.0**top * 0.999] / 10.0**top
    for digits in range(6):
        if np.allclose(sizes, sizes.round(digits), rtol=0, atol=1e-10):
            return 10.0 ** (top - digits)
    return 0.0


def _check_complete(rows: Rows, points: np.ndarray, lattice: Lattice) -> None:
    places = np.ravel_multi_index(tuple(lattice.indices.T), lattice.shape)
    counts = np.bincount(places, minlength=math.prod(lattice.shape))
    if counts.max() > 1:
        first, second = np.flatnonzero(places == counts.argmax())[:2]
        raise rows.error(
            second,
            f"the point {_shown(points[second])} is also on line {rows.lines[first]}. List each point once.",
        )
    if counts.min() == 0:
        position = lattice.origin + lattice.steps @ np.unravel_index(counts.argmin(), lattice.shape)
        position[np.abs(position) < 0.01 * np.diag(lattice.steps)] = 0
        raise InputError(
            f"{rows.path} lacks {(counts == 0).sum():,} of the {'×'.join(map(str, lattice.shape))} points "
            f"of its grid, the first near {_shown(position)}. Give every point of one cell."
        )


def _shown(point: np.ndarray) -> str:
    return f"({', '.join(f'{value:.6g}' for value in point)})"
