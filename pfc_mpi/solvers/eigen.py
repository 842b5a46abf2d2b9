"""The lowest eigenvalues of a Hessian, by preconditioned block iteration (LOBPCG). SciPy's cannot use ranks."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..energy.blocks import Block
from ..energy.hessian import Hessian

_MOST_ITERATIONS = 2000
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
    size, curvature, block = len(start), hessian.point.curvature, Block(hessian, start)
    products, active = np.zeros((2, 3 * size, 3 * size), start.dtype), np.arange(0)
    hessian.lift, vectors = 0.0, 0
    for iteration in range(_MOST_ITERATIONS):
        # Only the products with the new rows are not known from the last iteration.
        known, end = block.known, block.end
        products[:, :end, known:end] = block.examine()
        products[:, known:end, :known] = products[:, :known, known:end].conj().transpose(0, 2, 1)
        values, mix = hessian.decided(partial(_ritz, products[0, :end, :end], products[1, :end, :end], size))
        moves, vectors = mix * (np.arange(end) >= vectors) if vectors else mix[:0], len(mix)
        mix = np.concatenate([mix, moves[active[active < len(moves)]]])
        products[:, : len(mix), : len(mix)] = mix.conj() @ products[:, :end, :end] @ mix.T
        hessian.lift = hessian.lift or max(values[-1], 0) + curvature
        errors = np.sqrt(block.mix(mix, values) / (2 * curvature + np.abs(values)))
        allowed = np.where(np.arange(vectors) < count, tolerance, max(tolerance, _GUARD_TOLERANCE))
        converged = bool(np.all(errors <= allowed))
        if (watch and watch(iteration, values[0], errors[:count].max())) or converged:
            break
        block.keep(active := np.flatnonzero(errors > tolerance))
    return Modes(values, block.rows[:vectors].copy(), converged)


def _ritz(gram: np.ndarray, stiffness: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The lowest values within the rows' span, and the weights of their vectors. Dependent rows are dropped."""
    scale = 1 / np.sqrt(np.maximum(gram.diagonal().real, 1e-300))
    sizes, axes = np.linalg.eigh(gram * scale * scale[:, None])
    frame = axes[:, sizes > 1e-8] / np.sqrt(sizes[sizes > 1e-8]) * scale[:, None]
    values, vectors = np.linalg.eigh(frame.conj().T @ stiffness @ frame)
    return values[:size], np.ascontiguousarray((frame @ vectors[:, :size]).T)
