"""The lowest eigenvalues of a Hessian, by preconditioned block iteration (LOBPCG). SciPy's cannot use ranks.

Products and images are carried from one iteration to the next, so each mixture of nearly dependent rows multiplies
their round-off. With a stiff symbol a new direction is almost a copy of its vector, and a few iterations would ruin
them. So the rows are kept orthonormal, and a new direction is made orthogonal to them before it is used.

On a large grid the iteration may run in single precision. That only makes the start of one in double.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from ..energy.hessian import Hessian
from ..energy.subspace import Subspace
from ..errors import PfcError

_MOST_ITERATIONS = 2000
# The further rows need only show that nothing lower is on its way.
_GUARD_TOLERANCE = 1e-2
_DEPENDENT, _ROUND_OFF = 1e-8, 1e-6
# In single precision: dependent rows, the least tolerance, and the share of it that leaves room for the rounding.
_SINGLE_DEPENDENT, _SINGLE_TOLERANCE, _SINGLE_MARGIN = 1e-4, 1e-4, 0.98

Watch = Callable[[int, float, float], object]


class _BreakdownError(PfcError):
    """The iteration gave what no Hessian can."""


class Modes(NamedTuple):
    #: Rising. Each lies above the true one, and none below the Hessian's bound.
    values: np.ndarray
    rows: np.ndarray
    converged: bool


def lowest(
    hessian: Hessian, start: np.ndarray, count: int, tolerance: float, watch: Watch | None = None, single: bool = False
) -> Modes:
    """The first `count` are wanted; further rows of `start` let a cluster converge.

    `watch` is given the iteration, the lowest value and the residual. A true answer ends the iteration.
    `single` allows single precision where it pays. The values and their residuals are in double all the same.
    """
    if single and tolerance >= _SINGLE_TOLERANCE and hessian.suits_single(start):
        with suppress(_BreakdownError):
            rows = _iterate(hessian, start, count, tolerance, watch, single=True).rows
            start = rows if len(rows) == len(start) else start
    return _iterate(hessian, start, count, tolerance, watch, single=False)


def _iterate(
    hessian: Hessian, start: np.ndarray, count: int, tolerance: float, watch: Watch | None, single: bool
) -> Modes:
    size, curvature, space = len(start), hessian.point.curvature, Subspace(hessian, start, single)
    products, active = np.zeros((2, 3 * size, 3 * size), np.result_type(start, float)), np.arange(0)
    dependent, margin = (_SINGLE_DEPENDENT, _SINGLE_MARGIN) if single else (_DEPENDENT, 1.0)
    # The lift must lie above every value that is sought, and images that were made with another one are of no use.
    hessian.lift = hessian.largest_symbol(start) + 2 * curvature
    vectors, converged = 0, False
    for iteration in range(_MOST_ITERATIONS):
        # Only the products with the new rows are not known from the last iteration.
        known, end = space.known, space.end
        products[:, :end, known:end] = space.examine()
        products[:, known:end, :known] = products[:, :known, known:end].conj().transpose(0, 2, 1)
        gram, stiffness = products[:, :end, :end]
        if not np.isfinite(stiffness).all():
            _check_bound(hessian, math.nan)
        values, mix = hessian.decided(partial(_ritz, gram, stiffness, size, vectors, active, dependent))
        if not vectors and values[-1] > hessian.lift:
            hessian.lift = values[-1] + curvature
            continue
        _check_bound(hessian, values[0])
        vectors = len(values)
        products[:, : len(mix), : len(mix)] = mix.conj() @ products[:, :end, :end] @ mix.T
        errors = np.sqrt(space.mix(mix, values) / (2 * curvature + np.abs(values)))
        allowed = np.where(np.arange(vectors) < count, tolerance, max(tolerance, _GUARD_TOLERANCE))
        converged = bool(np.all(errors <= margin * allowed))
        if (watch and watch(iteration, values[0], errors[:count].max())) or converged:
            break
        space.keep(active := np.flatnonzero(errors > margin * tolerance))
    return Modes(values, space.rows[:vectors].copy(), converged)


def _ritz(
    gram: np.ndarray, stiffness: np.ndarray, size: int, vectors: int, active: np.ndarray, dependent: float
) -> tuple[np.ndarray, np.ndarray]:
    """The lowest values within the rows' span; and the weights of their vectors, and then of the `active` ones' moves.

    The first `vectors` rows are the last iteration's. Dependent rows are dropped, and the mixtures are orthonormal.
    """
    scale = 1 / np.sqrt(np.maximum(gram.diagonal().real, 1e-300))
    sizes, axes = np.linalg.eigh(gram * scale * scale[:, None])
    independent = sizes > dependent
    frame = axes[:, independent] / np.sqrt(sizes[independent]) * scale[:, None]
    values, turn = np.linalg.eigh(frame.conj().T @ stiffness @ frame)
    mixtures = frame @ turn
    low, high = mixtures[:, :size], mixtures[:, size:]
    moves = low[vectors:, active[active < low.shape[1]]]
    across = np.linalg.svd(high.conj().T @ gram[:, vectors:] @ moves, full_matrices=False)[0]
    return values[:size], np.ascontiguousarray(np.concatenate([low, high @ across], axis=1).T)


def _check_bound(hessian: Hessian, value: float) -> None:
    bound = hessian.bound
    if not value >= bound - _ROUND_OFF * (abs(bound) + hessian.point.curvature):
        raise _BreakdownError(
            f"The eigensolver broke down: it gave {value:.6g}, and no eigenvalue lies below min D + min f″ = "
            f"{bound:.6g}. If the model is your own, check that its second derivative is finite and symmetric."
        )
