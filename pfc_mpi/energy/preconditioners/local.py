"""M = 1/(mean D + f̃″), in real space: for a density whose f″ spans far more than its symbol does."""

from collections.abc import Sequence

import numpy as np

from ..functional import Energy
from ..point import Point
from ..soft import SoftEnergy
from .diagonal import Preconditioner

# No point is taken to be softer than this share of the model's stiffness.
_SOFTEST = 0.1


class Local(Preconditioner):
    diagonal_only = False
    energy: SoftEnergy

    @staticmethod
    def suits(energy: Energy) -> bool:
        if not isinstance(energy, SoftEnergy) or energy.local.is_filtered or energy.coupling is not None:
            return False
        return len(energy.local.fields) == energy.basis.fields and not energy.has_stiff_symbol()

    def update(self, point: Point, shift: float, fractions: Sequence[float] | None = None) -> None:
        super().update(point, shift, fractions)
        energy, weight = self.energy, self.energy.basis.part.weight
        *totals, count = energy.comm.reduce([*(energy.basis.split(energy.quadratic.values) @ weight), weight.sum()])
        stiffness = np.array(totals)[:, None] / count + np.diagonal(energy.local.tied.curvature).T
        self._softness = 1 / np.maximum(
            stiffness, _SOFTEST * energy.scales.stiffness / np.square(energy.units)[:, None]
        )

    def descent(self, gradient: np.ndarray, out: np.ndarray) -> None:
        energy, basis = self.energy, self.energy.basis
        real = basis.split(basis.to_real(gradient))
        # A fixed mean is kept by moving the soft points, and not all alike.
        sums = energy.comm.reduce([*(self._softness * real).sum(axis=1), *self._softness.sum(axis=1)])
        moved, softness = np.reshape(sums, (2, -1))
        real -= (moved / softness * ~energy.free)[:, None]
        real *= self._softness
        basis.forward()
        np.divide(basis.spectrum, -basis.points, out=out)
        out[energy.held] = 0
