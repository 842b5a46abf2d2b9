"""The lowest eigenvalues of a Hessian, by preconditioned block iteration (LOBPCG). SciPy's cannot use ranks."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..energy.hessian import Hessian

_MOST_ITERATIONS, _CHUNK = 2000, 2**12
# The further rows need only show that nothing lower is on its way.
_GUARD_TOLERANCE = 1e-2


class Modes(NamedTuple):
    #: Rising. Each lies above the true one, so a negative value decides even before it has converged.
    values: np.ndarray
    rows: np.ndarray
    converged: bool


def lowest(
    hessian: Hessian,
    start: np.ndarray,
    count: int,
    tolerance: float,
    watch: Callable[[int, float, float], object] | None = None,
) -> Modes:
    """The first `count` are wanted; further rows of `start` let a cluster converge.

    `watch` is given the iteration, the lowest value and the residual. A true answer ends the iteration.
    """
    size, curvature = len(start), hessian.point.curvature
    # The vectors, their last moves and the new directions; and the images of all three.
    space, images = np.empty((2, 3 * size, start.shape[1]), start.dtype)
    products, active = np.zeros((2, 3 * size, 3 * size), start.dtype), np.arange(0)
    w, hessian.lift, vectors, known = start, 0.0, 0, 0
    for iteration in range(_MOST_ITERATIONS):
        end = known + len(w)
        space[known:end] = hessian.without_aside(w)
        hessian.times(space[known:end], images[known:end])
        # Only the products with the new rows are not known from the last iteration.
        for matrix, rows in zip(products, (space, images), strict=True):
            matrix[:end, known:end] = hessian.products(space[:end], rows[known:end])
            matrix[known:end, :known] = matrix[:known, known:end].conj().T
        values, mix = hessian.decided(partial(_ritz, products[0, :end, :end], products[1, :end, :end], size))
        moves, vectors = mix * (np.arange(end) >= vectors) if vectors else mix[:0], len(mix)
        mix = np.concatenate([mix, moves[active[active < len(moves)]]])
        known = len(mix)
        for rows in (space, images):
            for low in range(0, rows.shape[1], _CHUNK):
                rows[:known, low : low + _CHUNK] = mix @ rows[:end, low : low + _CHUNK]
        products[:, :known, :known] = mix.conj() @ products[:, :end, :end] @ mix.T
        hessian.lift = hessian.lift or max(values[-1], 0) + curvature
        residuals = hessian.without_aside(images[:vectors] - values[:, None] * space[:vectors])
        w = hessian.preconditioned(residuals)
        errors = np.sqrt(np.abs(hessian.dots(residuals, w)) / (2 * curvature + np.abs(values)))
        allowed = np.where(np.arange(vectors) < count, tolerance, max(tolerance, _GUARD_TOLERANCE))
        converged = bool(np.all(errors <= allowed))
        if (watch and watch(iteration, values[0], errors[:count].max())) or converged:
            break
        active = np.flatnonzero(errors > tolerance)
        w = w[active]
    return Modes(values, space[:vectors].copy(), converged)


def _ritz(gram: np.ndarray, stiffness: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The lowest values within the rows' span, and the weights of their vectors. Dependent rows are dropped."""
    scale = 1 / np.sqrt(np.maximum(gram.diagonal().real, 1e-300))
    sizes, axes = np.linalg.eigh(gram * scale * scale[:, None])
    frame = axes[:, sizes > 1e-8] / np.sqrt(sizes[sizes > 1e-8]) * scale[:, None]
    values, vectors = np.linalg.eigh(frame.conj().T @ stiffness @ frame)
    return values[:size], np.ascontiguousarray((frame @ vectors[:, :size]).T)
