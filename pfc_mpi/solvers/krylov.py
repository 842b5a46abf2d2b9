"""Preconditioned conjugate gradients for a Newton direction, safe on an indefinite Hessian."""

import numpy as np

from ..energy.functional import Energy, Point

_MOST_ITERATIONS = 200


class NewtonSystem:
    """Solves (diagonal + f″ + μ)·d = −g roughly, and keeps the work vectors from one solve to the next."""

    VECTORS = 4

    def __init__(self, energy: Energy) -> None:
        self._energy = energy
        self.direction, self._residual, self._search, self._work = energy.basis.zeros(self.VECTORS)

    def solve(self, point: Point, g: np.ndarray, mu: float, forcing: float, diagonal: np.ndarray | None = None) -> bool:
        """Fill `direction` with one that goes downhill. Returns whether negative curvature cut the solve short."""
        energy, basis = self._energy, self._energy.basis
        d, r, p, work = self.direction, self._residual, self._search, self._work
        shift = point.curvature + mu
        d.fill(0)
        np.copyto(r, g)
        energy.descent(r, shift, p, diagonal)
        size = first = -basis.dots((r, p))[0]
        for iteration in range(_MOST_ITERATIONS):
            energy.hessian(point, p, work, diagonal=diagonal)
            basis.combine(work, 1.0, work, mu, p)
            [curvature] = basis.dots((p, work))
            if not curvature > 0:
                if iteration == 0:
                    np.copyto(d, p)
                return True
            basis.combine(d, 1.0, d, size / curvature, p)
            basis.combine(r, 1.0, r, size / curvature, work)
            energy.descent(r, shift, work, diagonal)
            previous, size = size, -basis.dots((r, work))[0]
            if size <= forcing * forcing * first:
                break
            basis.combine(p, size / previous, p, 1.0, work)
        return False
