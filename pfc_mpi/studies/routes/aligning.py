"""Finding the copy of a field that lies nearest to another."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...analysis.field import Field
from ...energy.functional import Energy
from .fields import TIE, cross_spectrum, highest_point, moved, overlaps, turned, without_mean
from .units import CommonUnit

_NEWTON_STEPS = 3
# The products of two fields' waves are clipped at lower and lower levels, each this share of the last.
_CLIP = 1e-2
# Products below this share of the lowest level are left out.
_FAINT = 1e-3


class _Fit(NamedTuple):
    overlap: float
    #: In fractions of the cell.
    shift: np.ndarray


class Aligner:
    """Among the translations that keep the energy. The cell holds so many `wavelengths`, over all its axes."""

    def __init__(self, energy: Energy, wavelengths: float, unit: CommonUnit) -> None:
        self._basis = basis = energy.basis.part
        self._unit, self._free = unit, energy.free_shifts()
        # The waves of one site are weaker than those of a whole crystal by the number of its sites.
        count = basis.comm.broadcast(1 + int(math.log(wavelengths**-2, _CLIP)))
        self._levels = [_CLIP**power for power in range(count)]
        self._forbidden = np.zeros(0, int)
        for pinning in energy.pinning_fields():
            own = Field(basis, basis.resampled(*pinning), energy.cell)
            [whole] = basis.dots((without_mean(own), own.x))
            self._forbidden = np.union1d(self._forbidden, np.flatnonzero(overlaps(own, own) < (1 - TIE) * whole))

    def align(self, fixed: Field, movable: Field, turns: Sequence[np.ndarray] = ()) -> Field:
        """It may also be turned by any one of `turns`. Both fields must be on the aligner's basis."""
        weighted = self._unit.converted(self._unit.converted(fixed))
        best, best_copy = None, movable
        for turn in turns if len(turns) else [np.eye(len(fixed.shape))]:
            copy = turned(movable, turn)
            for fit in self._find_fits(cross_spectrum(weighted, copy)):
                if best is None or fit.overlap > best.overlap + TIE * abs(best.overlap):
                    best, best_copy = fit, copy
        assert best is not None
        return moved(best_copy, best.shift)

    def _find_fits(self, products: np.ndarray) -> list[_Fit]:
        """Peaks of the overlap, one of which is the highest.

        The overlap of two large crystals has a peak at every vector of their lattice, and the grid's points miss each
        by more than the peaks differ. What tells them apart is a nucleus or a front, which shows once the strong
        waves are clipped.
        """
        basis, sizes = self._basis, np.abs(products)
        [strongest] = basis.comm.reduce((), [sizes.max(initial=0)])
        if not strongest:
            return [_Fit(0.0, np.zeros(len(basis.shape)))]
        shifts = []
        for level in self._levels:
            values = basis.to_real(products / np.maximum(sizes / strongest, level))
            values[self._forbidden] = -np.inf
            shifts.append(tuple(highest_point(basis, values)))
        strong = sizes > _FAINT * self._levels[-1] * strongest
        modes, products = 2 * np.pi * basis.modes[strong], basis.weight[strong] * products[strong]
        return [self._refine(modes, products, np.array(shift)) for shift in dict.fromkeys(shifts)]

    def _refine(self, modes: np.ndarray, products: np.ndarray, shift: np.ndarray) -> _Fit:
        """Between the points of the grid, by Newton's method."""
        comm, free = self._basis.comm, self._free
        rates = modes @ free.T
        terms = products * np.exp(1j * (modes @ shift))
        for _ in range(_NEWTON_STEPS if len(free) else 0):
            slope = comm.sum(-rates.T @ terms.imag)
            bend = comm.sum((rates.T * terms.real) @ rates)
            step = comm.broadcast(np.linalg.lstsq(bend, slope, 1e-6)[0] @ free)
            if np.abs(step * self._basis.shape).max() > 1:
                break
            shift = shift + step
            terms = products * np.exp(1j * (modes @ shift))
        return _Fit(comm.reduce([terms.real.sum()])[0], shift)
