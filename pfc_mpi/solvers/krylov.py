"""Preconditioned conjugate gradients for a Newton direction, safe on an indefinite Hessian."""

import numpy as np

from ..energy.functional import Point
from ..energy.preconditioners.diagonal import Preconditioner

_MOST_ITERATIONS = 200


class NewtonSystem:
    """Solves (diagonal + f″ + μ)·d = −g roughly, with the preconditioner's diagonal, and keeps its work vectors."""

    VECTORS = 4

    def __init__(self, preconditioner: Preconditioner) -> None:
        self.preconditioner = preconditioner
        self.direction, self._residual, self._search, self._work = preconditioner.energy.basis.zeros(self.VECTORS)

    def solve(self, point: Point, g: np.ndarray, mu: float, forcing: float) -> bool:
        """Fill `direction` with one that goes downhill. Returns whether negative curvature cut the solve short."""
        preconditioner, energy = self.preconditioner, self.preconditioner.energy
        basis, d, r, p, work = energy.basis, self.direction, self._residual, self._search, self._work
        preconditioner.update(point, point.curvature + mu)
        d.fill(0)
        np.copyto(r, g)
        preconditioner.descent(r, p)
        size = first = -basis.dots((r, p))[0]
        for iteration in range(_MOST_ITERATIONS):
            energy.hessian(point, p, work, diagonal=preconditioner.diagonal)
            basis.combine(work, 1.0, work, mu, p)
            [curvature] = basis.dots((p, work))
            if not curvature > 0:
                if iteration == 0:
                    np.copyto(d, p)
                return True
            basis.combine(d, 1.0, d, size / curvature, p)
            basis.combine(r, 1.0, r, size / curvature, work)
            preconditioner.descent(r, work)
            previous, size = size, -basis.dots((r, work))[0]
            if size <= forcing * forcing * first:
                break
            basis.combine(p, size / previous, p, 1.0, work)
        return False
