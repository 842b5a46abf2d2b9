"""The Fourier coefficients of a function of position, sampled until they have converged.

Samples on one grid alias the short waves of a thin wall onto the long ones, or miss the wall. The mean of the
coefficients from m shifted copies of the grid has the aliasing of a grid m times as fine along each axis, in the memory
of one. The shifts form an extensible rank-1 lattice, so each doubling of m keeps the samples that were taken, and the
change that it makes measures the error. Everything here is collective.
"""

import inspect
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import limits
from ..crystal.cell import Cell
from ..errors import InputError
from ..parallel.communicator import Communicator
from .basis import Basis
from .full import FullBasis
from .layout import Shape
from .memory import check_memory
from .stacked import stacked

#: Takes the Cartesian coordinates, as one array for each axis.
Function = Callable[..., Any]

# Against the root mean square. It is a little above the round-off that the coordinates give a steep function.
_NEGLIGIBLE = 1e-12
# The fewest samples in all, so that a wall thinner than the spacing is seen; and the most, which take under a second.
_FEWEST_SAMPLES, _MOST_SAMPLES = 2**18, 2**23
# A smaller grid costs as much, in Python's overhead. A larger one is kept only if the solve is that large itself.
_FEWEST_POINTS, _MOST_POINTS = 2**13, 2**20
# The most grids for a function that changes at every stage of a time step.
_MOST_IN_TIME = 16
# Odd, so that every axis is refined in full. The first three give the evenest lattices of 4 to 2048 shifts.
_GENERATOR = np.array([1, 493, 121, 729, 313, 857])
# Enough for the potential and the parameters of one model.
_REMEMBERED = 16


class Sampled(NamedTuple):
    basis: FullBasis
    x: np.ndarray
    #: How wrong a coefficient may be. It is 0 if they have converged.
    error: float = 0.0
    #: The mean square of the waves that are too short for the grid.
    missing: float = 0.0
    #: The finest grid that was tried, along each axis.
    reach: Shape = ()


def require_periodic(cell: Cell, what: str) -> None:
    if not cell.periodic:
        raise InputError(f"{what} is a function of position, which a quasicrystal's cell cannot take. Give an array.")


def at_points(
    function: Function, basis: FullBasis, cell: Cell, what: str, shift: Sequence[float] | np.ndarray = ()
) -> np.ndarray:
    """The coefficients of its samples on one grid, which `shift` moves by a share of the cell. `what` names it."""
    block, d = basis.transform.real_block, cell.dimension
    require_periodic(cell, what)
    axes = zip(np.ogrid[block.slices], block.whole, shift if len(shift) else [0] * d, strict=True)
    fractions = [index / size + part for index, size, part in axes]
    values = np.zeros(0)
    with basis.comm.agreed():
        if block.size:
            places = [
                np.broadcast_to(sum(e * s for e, s in zip(row, fractions, strict=True) if e), block.shape)
                for row in cell.vectors
            ]
            try:
                with np.errstate(all="ignore"):
                    values = np.broadcast_to(function(*places), block.shape).astype(float, casting="same_kind")
            except InputError:
                raise
            except (TypeError, ValueError, IndexError) as error:
                raise InputError(
                    f"{what} fails ({error}). It must take {d} NumPy arrays of coordinates, and give real values of "
                    "the same shape."
                ) from error
            check_finite(values, what)
    return basis.from_real(values.ravel())


def check_finite(values: np.ndarray, what: str) -> None:
    if not np.all(np.abs(values) < 1e100):
        raise InputError(f"{what} holds a value that is not a finite number, such as NaN. Correct it.")


def converged(function: Function, comm: Communicator, cell: Cell, least: Shape, what: str) -> Sampled:
    """On a grid that holds all of its waves that matter; or, for one with a step, at least those of `least`."""
    require_periodic(cell, what)
    shape = least
    while math.prod(shape) < _FEWEST_POINTS:
        shape = tuple(2 * size for size in shape)
    shape = reach = tuple(min(size, limits.AXIS_POINTS) for size in shape)
    while True:
        check_memory(comm, shape, 8)
        average = _Average(function, FullBasis(comm, shape), cell, what)
        average.extend(_FEWEST_SAMPLES)
        if (finer := _finer(shape, average.needed_shape(), average.is_aliased)) is None:
            break
        shape, reach = finer, tuple(map(max, reach, finer))
    average.extend(_MOST_SAMPLES, until_converged=True)
    needed = tuple(map(min, shape, average.needed_shape()))
    return average.result(average.basis if needed == shape else FullBasis(comm, needed))._replace(reach=reach)


def on_grid(function: Function, basis: Basis, cell: Cell, what: str) -> Sampled:
    """Its waves that this grid holds, with little enough work to be taken afresh at every stage of a time step."""
    basis = basis if isinstance(basis, FullBasis) else FullBasis(basis.comm, basis.shape)
    average = _Average(function, basis, cell, what)
    average.extend(_MOST_IN_TIME * basis.points, until_converged=True)
    return average.result(basis)


def of_array(values: np.ndarray, comm: Communicator) -> Sampled:
    """Values at the points j/N, which every rank has, are exact."""
    basis = FullBasis(comm, values.shape)
    return Sampled(basis, basis.from_real(values[basis.transform.real_block.slices]))


def on_one_grid(rows: Sequence[Sampled]) -> tuple[Basis, np.ndarray]:
    """As the fields of one vector, on the least grid that holds them all."""
    shape, comm = tuple(np.max([row.basis.shape for row in rows], axis=0).tolist()), rows[0].basis.comm
    basis = next((row.basis for row in rows if row.basis.shape == shape), None) or FullBasis(comm, shape)
    parts = [row.x if row.basis is basis else basis.resampled(row.basis, row.x) for row in rows]
    return stacked(basis, len(rows)), np.concatenate(parts)


_remembered: dict[tuple[Hashable, ...], Sampled] = {}


def remembered(key: Hashable, function: Function, comm: Communicator, cell: Cell, least: Shape, what: str) -> Sampled:
    """As `converged`, for a function that the `key` stands for. Each grid of a solve asks for it again."""
    whole = (key, comm, cell.reciprocal.tobytes())
    found = _remembered.pop(whole, None)
    # Rank 0 also solves alone, so it may have forgotten what the others still know.
    [is_lacking] = comm.reduce((), [found is None or any(np.greater(least, found.reach))])
    if found is None or is_lacking:
        found = converged(function, comm, cell, least, what)
    if len(_remembered) >= _REMEMBERED or math.prod(found.basis.shape) > _MOST_POINTS:
        _remembered.clear()
    _remembered[whole] = found
    return found


def forget_functions() -> None:
    """A Python function may give other values in the next solve, since its variables can be changed."""
    for key in [key for key in _remembered if inspect.isfunction(key[0])]:
        del _remembered[key]


def _finer(shape: Shape, needed: Shape, is_aliased: bool) -> Shape | None:
    """Twice as fine along the axes whose outer waves matter, and no finer than they need along the others."""
    lacking = [wanted > 0.75 * size for size, wanted in zip(shape, needed, strict=True)]
    if not any(lacking):
        # Waves may lie beyond the grid although none lies near its edge, and along any axis.
        lacking = [is_aliased] * len(shape)
    sizes = zip(shape, needed, lacking, strict=True)
    finer = tuple(
        min(2 * size, limits.AXIS_POINTS) if lacks else min(size, 2 * wanted) for size, wanted, lacks in sizes
    )
    has_grown = any(new > old for new, old in zip(finer, shape, strict=True))
    return finer if has_grown and math.prod(finer) <= _MOST_POINTS else None


class _Average:
    """Over shifted copies of one grid."""

    def __init__(self, function: Function, basis: FullBasis, cell: Cell, what: str) -> None:
        self._function, self.basis, self._cell, self._what = function, basis, cell, what
        self._count, self._powers, self._floor = 1, 0.0, 0.0
        self._x, self._error, self.is_aliased = self._shifted(0), math.inf, False

    def extend(self, samples: int, until_converged: bool = False) -> None:
        """Double the number of grids, at least once in all, until they have so many samples."""
        while self._count == 1 or (self._count * self.basis.points < samples and (self._error or not until_converged)):
            change = (sum(map(self._shifted, range(self._count, 2 * self._count))) / self._count - self._x) / 2
            self._x += change
            self._count *= 2
            [error] = self.basis.comm.reduce((), [np.abs(change).max(initial=0)])
            self._floor = _NEGLIGIBLE * math.sqrt(self._powers / self._count)
            self._error = error if error > self._floor else 0.0
            self.is_aliased |= self._error > 0

    def needed_shape(self) -> Shape:
        """The least that holds every wave which is not negligible, with at most two significant bits in each size."""
        highest = np.abs(self.basis.modes[np.abs(self._x) > self._floor]).max(axis=0, initial=1)
        sizes = [2 * int(index) + 2 for index in self.basis.comm.reduce((), highest.tolist())]
        return tuple(-(-size >> (size.bit_length() - 2)) << (size.bit_length() - 2) for size in sizes)

    def result(self, basis: FullBasis) -> Sampled:
        # A Nyquist wave has no phase, so the shifts were not undone on it.
        self._x[self.basis.nyquist()[0]] = 0
        x = self._x if basis is self.basis else basis.resampled(self.basis, self._x)
        missing = self._powers / self._count - basis.dots((x, x))[0]
        # Parseval's sum keeps only the digits of its largest term.
        is_real = self.is_aliased and missing > _NEGLIGIBLE * self._powers / self._count
        return Sampled(basis, x, self._error, missing if is_real else 0.0)

    def _shifted(self, number: int) -> np.ndarray:
        """The coefficients from one of the grids. Reversing the bits of its number gives van der Corput's sequence."""
        basis = self.basis
        fraction = int(f"{number:b}"[::-1], 2) / 2 ** number.bit_length()
        shift = (fraction * _GENERATOR[: len(basis.shape)] % 1) / basis.shape
        x = at_points(self._function, basis, self._cell, self._what, shift)
        self._powers += basis.dots((x, x))[0]
        block = x.reshape(basis.block.shape)
        for index, size, part in zip(np.ogrid[basis.block.slices], basis.shape, shift, strict=True):
            block *= np.exp(-2j * np.pi * part * np.where(2 * index > size, index - size, index))
        return x
