"""Linear systems in the Hessian, which may be indefinite: a Newton direction that goes downhill, or the solution."""

import numpy as np

from ..energy.functional import Energy
from ..energy.hessian import Hessian
from ..energy.point import Point
from ..energy.preconditioners.diagonal import Preconditioner
from ..energy.relaxed import with_relaxing_cell

_MOST_ITERATIONS = 200


class NewtonSystem:
    """Solves (∇²E + S + μ)·d = −g roughly by conjugate gradients, where S is the preconditioner's metric, if any."""

    VECTORS = 4

    def __init__(self, preconditioner: Preconditioner) -> None:
        self.preconditioner = preconditioner
        self.direction, self._residual, self._search, self._work = preconditioner.energy.basis.zeros(self.VECTORS)

    def solve(
        self, point: Point, g: np.ndarray, mu: float, forcing: float, raised: tuple[float, np.ndarray] | None = None
    ) -> bool:
        """Fill `direction` with one that goes downhill. Returns whether negative curvature cut the solve short.

        `raised` is a number to add to the eigenvalue of a unit vector, and that vector as a force.
        """
        preconditioner, energy = self.preconditioner, self.preconditioner.energy
        basis, d, r, p, work = energy.basis, self.direction, self._residual, self._search, self._work
        preconditioner.update(point, point.curvature + mu)
        d.fill(0)
        np.copyto(r, g)
        preconditioner.descent(r, p)
        size = first = -basis.dots((r, p))[0]
        for iteration in range(_MOST_ITERATIONS):
            energy.hessian(point, p, work)
            basis.combine(work, 1.0, work, mu, energy.scaled(p, -2))
            if preconditioner.metric is not None:
                work += preconditioner.metric * p
            if raised:
                basis.combine(work, 1.0, work, raised[0] * basis.dots((raised[1], p))[0], raised[1])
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


def newton_hessian(energy: Energy, point: Point) -> Hessian:
    """What Newton's method inverts: with the cell relaxing if it does, and without the zero modes that are known."""
    hessian = with_relaxing_cell(Hessian(energy, point), energy.strains)
    hessian.lift = point.curvature
    hessian.set_aside(hessian.translations())
    return hessian


def norms(hessian: Hessian, rows: np.ndarray) -> np.ndarray:
    """Of each residual, in the preconditioner's norm."""
    return np.sqrt(hessian.dots(rows, hessian.preconditioned(rows)))


def minres(hessian: Hessian, b: np.ndarray, enough: float | np.ndarray, most: int = 3000) -> tuple[np.ndarray, bool]:
    """x with H·x = b for each real row of b, by Paige and Saunders' method; and whether all have converged.

    That is when the residual, in the preconditioner's norm, is small `enough`: one number, or one for each row.
    """
    r = hessian.without_aside(b)
    z = hessian.without_aside(hessian.preconditioned(r))
    beta = np.sqrt(np.abs(hessian.dots(r, z)))[:, None]
    x, w, older_w, older_r = (np.zeros_like(b) for _ in range(4))
    left = beta.copy()
    cos, sin, below, far, older_beta = (np.full_like(beta, value) for value in (-1, 0, 0, 0, 1))
    for _ in range(most):
        going = left[:, 0] > enough
        if not going.any():
            return x, True
        # Rows that have converged are carried along as zeros.
        beta = np.where(going[:, None], beta, np.inf)
        v, image = z / beta, np.zeros_like(b)
        image[going] = hessian.without_aside(hessian.times(v[going]))
        alpha = hessian.dots(v, image)[:, None]
        image -= alpha / beta * r + np.where(going[:, None], beta, 0) / older_beta * older_r
        older_r, r, z = r, image, hessian.without_aside(hessian.preconditioned(image))
        older_beta, beta = beta, np.sqrt(np.abs(hessian.dots(r, z)))[:, None]
        near, pivot, farther = cos * below + sin * alpha, sin * below - cos * alpha, far
        far, below = sin * beta, -cos * beta
        length = np.sqrt(pivot * pivot + beta * beta) + 1e-300
        cos, sin = pivot / length, beta / length
        older_w, w = w, np.where(going[:, None], v - farther * older_w - near * w, 0) / length
        x += cos * left * w
        left *= sin
    return x, False
