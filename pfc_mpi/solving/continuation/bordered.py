"""The linear solver: H·δx + f·δp = −r, where f = ∂∇E/∂p, which has one solution more than it has equations.

At a fold H is singular. So the row δp = σ·f·δx is added, which leaves the symmetric system (H + σ·f·fᵀ)·δx = −r for
MINRES. The sign of σ keeps that row far from holding for the tangent, so the system is regular at folds and between.
"""

import numpy as np

from ...energy.functional import Energy
from ...energy.point import Point
from ...energy.relaxed import LowRankUpdate
from ...solvers.krylov import minres, newton_hessian, norms
from .family import Vector

_MOST_PRODUCTS = 1500


class Bordered:
    """Residuals are rows of the Hessian, without their part along translations."""

    def __init__(self, energy: Energy, point: Point, slope: np.ndarray) -> None:
        self._hessian = hessian = newton_hessian(energy, point)
        self.gradient, self._slope = hessian.without_aside(hessian.packed_forces(np.array([point.gradient, slope])))

    def along(self, tangent: Vector) -> tuple[Vector, np.ndarray, float]:
        """A direction without its translations, the change of the gradient along it, and f times its field."""
        hessian, x = self._hessian, tangent.x.copy()
        x[hessian.energy.held] = 0
        row = hessian.without_aside(hessian.packed(x[None]))
        change = hessian.without_aside(hessian.times(row))[0] + tangent.p * self._slope
        return Vector(hessian.vector(row[0]), tangent.p), change, float(hessian.dots(row, self._slope[None])[0])

    def sizes(self, residuals: np.ndarray) -> np.ndarray:
        """About the root mean square of the change of the field that would remove each."""
        return norms(self._hessian, residuals) / np.sqrt(self._hessian.point.curvature)

    def solve(self, residuals: np.ndarray, enough: np.ndarray, lean: float) -> list[Vector]:
        """One solution for each residual, which leaves `enough` of it. `lean` is δp·f·δx for the tangent."""
        hessian, slope, curvature = self._hessian, self._slope[None], self._hessian.point.curvature
        [size] = norms(hessian, slope)
        weight = -np.sign(lean) / (size * size) if size else 0.0
        system = LowRankUpdate(hessian, slope, np.array([weight]))
        rows, _ = minres(system, -residuals, enough * np.sqrt(curvature), _MOST_PRODUCTS)
        changes = weight * hessian.products(rows, slope)[:, 0]
        return [Vector(hessian.vector(row), float(change)) for row, change in zip(rows, changes, strict=True)]
