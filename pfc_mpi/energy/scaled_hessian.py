"""The Hessian of a density that all but vanishes in places, such as a cluster crystal's, scaled from both sides.

There f″ spans more orders than an iteration can take. With S = √(c/(c + f″)) at each point, which for an ideal gas is
about the square root of the density, S·H·S is well conditioned as long as D is bounded. By Sylvester's law of inertia
its eigenvalues have the signs of the Hessian's own.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..crystal.terms import Terms
from .functional import Energy
from .hessian import Hessian
from .point import Point
from .soft import first_spring
from .terms import passes
from .terms.multipliers import Multiplier

# A change of a fixed mean is given this many times c, which lifts it above every mode that is sought.
_RIGID = 100.0


class ScaledHessian(Hessian):
    """A row w stands for the move S·w. It holds every wave of the grid."""

    is_scaled = True

    def __init__(self, energy: Energy, point: Point) -> None:
        basis, local, self._level = energy.basis, energy.local, energy.scales.stiffness
        phi = basis.split(point.phi)
        for values, row in zip(phi, local.integrand.rows, strict=True):
            np.clip(values, row.lowest, row.highest, out=values)
        super().__init__(energy, replace(point, curvature=self._level, fractions=local.even_fractions))
        own = np.array([rows[j].copy() for j, rows in enumerate(self._curvatures())])
        self._factors = np.sqrt(self._level / (self._level + np.maximum(own, 0)))
        self.least_curvature = -math.inf
        uniform = np.array(
            [basis.from_real(self._factors * (np.arange(basis.fields) == j)[:, None]) for j in range(basis.fields)]
        )
        means = super().packed(uniform[~energy.free])
        #: The rows along which a fixed mean would change.
        self._means = means / np.sqrt(self.dots(means, means))[:, None]

    @staticmethod
    def suits(energy: Energy) -> bool:
        """Where short waves are stiff, a field meets its edge in a kink, and no scaling helps."""
        if energy.local.is_filtered or energy.coupling is not None:
            return False
        return energy.comm.reduce((), [energy.scaled(energy.quadratic.values, 2).max(initial=0)])[0] < first_spring(
            energy
        )

    def plain_form(self) -> None:
        return None

    def suits_single(self, rows: np.ndarray) -> bool:
        return False

    def times(self, rows: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        out = np.empty_like(rows) if out is None else out
        means = self._means[:0] if self.bloch else self._means
        along = self.products(rows, means)
        rows = rows - along @ means

        def curve(values: np.ndarray) -> None:
            lifted = self.lift * values / np.square(self.energy.units)[:, None]
            values *= self._factors
            self.energy.local.run(passes.curve, self.point, values.reshape(-1), 0.0)
            values *= self._factors
            values -= lifted

        self._at_points(rows, out, curve)
        out += self.lift * rows + self._scaled(self._symbol * self._scaled(rows))
        out += (_RIGID * self._level * along - self.products(out, means)) @ means
        out[:, self._held] = 0
        return out

    def packed_forces(self, values: np.ndarray) -> np.ndarray:
        rows = self._scaled(super().packed_forces(values))
        return rows - self.products(rows, self._means) @ self._means

    def translations(self) -> np.ndarray:
        return self._scaled(super().translations(), -1)

    def vector(self, row: np.ndarray) -> np.ndarray:
        return super().vector(self._scaled(row[None])[0])

    def terms(self, row: np.ndarray) -> Terms:
        return super().terms(self._scaled(row[None])[0])

    def _set(self, values: Callable[[Multiplier], np.ndarray], held: slice | np.ndarray) -> None:
        super()._set(values, slice(0) if held is self.energy.held else held)
        self._inverse = self._free / self._level
        # S·w has Nyquist modes even where w has none. They keep the D that they have at q = 0.
        at_rest = np.tile(self.energy.scaled(self.energy.quadratic.values, 2), 2)
        self._symbol = np.where(self._free, self.diagonal, at_rest)

    def _scaled(self, rows: np.ndarray, power: int = 1) -> np.ndarray:
        factors = self._factors**power / np.square(self.energy.units)[:, None]
        return self._at_points(rows, np.empty_like(rows), lambda values: np.multiply(values, factors, out=values))
