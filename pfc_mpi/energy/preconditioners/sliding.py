"""Holding a large crystal still. Only the grid's aliasing resists a rigid translation, and only it drives one.

A solver that follows so soft a mode takes steps that are long for a straight line, and never settles. So where the
pull along it is too weak to stand in the way of convergence, the mode is taken out of the preconditioner:
M − W·(Wᵀ·M₀⁻¹·W)⁻¹·Wᵀ, with the columns of W the derivatives ∂φ/∂x_j, is still symmetric and not negative.
"""

import numpy as np

from ...spectral import sliding_kernels
from ..functional import Energy
from ..point import Point

# Further than this from the tolerance, the solver has other work. The rest are the shares of the tolerance that the
# pull may take: in its strongest wave, and summed over all waves, which bounds the force at a point.
_NEAR, _STRONGEST, _SUMMED = 1e5, 0.7, 70.0
# Further than this from the tolerance, a choice stands for so many iterations.
_WATCHFUL, _PATIENCE = 30.0, 6


class Anchor:
    def __init__(self, energy: Energy, tolerance: float) -> None:
        self._energy, self._tolerance = energy, tolerance
        self._inverse: np.ndarray | None = None
        #: Of the last choice whether to hold the crystal: its shift, and the iterations since.
        self._shift, self._age = 0.0, 0

    def update(self, point: Point, diagonal: np.ndarray, shift: float) -> None:
        energy, basis, d = self._energy, self._energy.basis, self._energy.cell.dimension
        self._x = point.x
        self._age += 1
        is_far = point.residual > _WATCHFUL * self._tolerance
        if is_far and shift == self._shift and self._age < _PATIENCE:
            return
        self._inverse, self._shift, self._age = None, shift, 0
        if energy.is_pinned or point.residual > _NEAR * self._tolerance:
            return
        tables = (basis.modes, basis.weight, diagonal, shift, point.x)
        sums = energy.comm.reduce(energy.over_modes(sliding_kernels.stiffness, *tables))
        stiffness = np.array(sums)[[[0, 3, 4], [3, 1, 5], [4, 5, 2]]][:d, :d]
        inverse = energy.comm.on_root(lambda: np.linalg.pinv(stiffness, 1e-8, hermitian=True))
        summed, largest = energy.over_modes(sliding_kernels.pull, *tables, self._slide(inverse, point.gradient))
        summed, largest = energy.comm.reduce([summed], [largest])
        if largest < _STRONGEST * self._tolerance and summed < _SUMMED * self._tolerance:
            self._inverse = inverse

    def slide(self, gradient: np.ndarray) -> np.ndarray | None:
        """The translation to add to −M·gradient, if the crystal is being held."""
        return None if self._inverse is None else self._slide(self._inverse, gradient)

    def add(self, slide: np.ndarray, out: np.ndarray) -> None:
        self._energy.over_modes(sliding_kernels.translate, self._energy.basis.modes, slide, self._x, out)

    def _slide(self, inverse: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        energy, basis = self._energy, self._energy.basis
        forces = energy.over_modes(sliding_kernels.force, basis.modes, basis.weight, self._x, gradient)
        return (inverse * energy.comm.reduce(forces)[: len(inverse)]).sum(axis=1)
