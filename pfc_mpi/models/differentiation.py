"""The derivatives of a user's NumPy functions: exact from their traces, or else numerical."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from ..algebra.expression import Expression
from ..algebra.tracing import trace
from .density import SymbolicDensity, variable
from .ranges import SIZES

Function = Callable[[np.ndarray], Any]

# f′(x) = Im f(x + ih)/h has no subtraction, so a tiny h gives the derivative to round-off.
_COMPLEX_STEP = 1e-30
# As a share of the argument. The error of the fourth-order formula is then its round-off, about 1e-12.
_DIFFERENCE_STEP = 1e-4


@lru_cache(maxsize=256)
def _verdict(expression: Expression, code: Any) -> list[bool]:
    """Holds whether this code does to arrays what it did to the recorder, once that is known."""
    return []


def traced(function: Function, centre: np.ndarray, code: Any) -> SymbolicDensity | None:
    """A function of one array, or of a row for each entry of `centre`, as an expression; if it can be traced.

    The first time that some `code` gives an expression, the two are compared at points of every size round the centre.
    """
    with np.errstate(all="ignore"):
        found = trace(function, [variable(a) for a in range(len(centre))])
        if found is None:
            return None
        density = SymbolicDensity(len(centre), *found)
        if not (verdict := _verdict(density.expression, code)):
            turns = np.cos(np.outer(np.arange(1, len(centre) + 1), np.arange(len(SIZES))))
            points = centre[:, None] + SIZES * turns
            verdict.append(_agree(lambda: function(points if len(centre) > 1 else points[0]), density.value(points)))
    return density if verdict[0] else None


def _agree(plain: Callable[[], Any], values: Any) -> bool:
    try:
        expected, values = np.broadcast_arrays(np.asarray(plain(), float), values)
    except (TypeError, ValueError, ArithmeticError):
        return False
    # Where digits cancel, NumPy's own functions may round otherwise than their traces.
    is_known = np.isfinite(expected)
    return bool(is_known.any() and np.isclose(values, expected, rtol=1e-9, atol=0)[is_known].mean() > 0.99)


def complex_step(function: Function, points: np.ndarray, direction: Any = 1.0) -> np.ndarray:
    """The complex-step derivative (Squire and Trapp, SIAM Review 40, 110). The function must be analytic."""
    return np.imag(function(points + 1j * _COMPLEX_STEP * direction)) / _COMPLEX_STEP


def central_difference(function: Function, points: np.ndarray) -> np.ndarray:
    """Of fourth order, for positive points."""
    factors = 1 + _DIFFERENCE_STEP * np.array([[-2.0], [-1], [1], [2]])
    far_below, below, above, far_above = np.reshape(function((factors * points.ravel()).ravel()), (4, *points.shape))
    return (8 * (above - below) - (far_above - far_below)) / (12 * _DIFFERENCE_STEP * points)


def slope_of(function: Function, squares: np.ndarray, code: Any) -> np.ndarray:
    """The derivative of a function of k²."""
    if (density := traced(function, np.zeros(1), code)) is not None:
        return density.gradient([squares])[0] + np.zeros(np.shape(squares))
    rough = central_difference(function, squares)
    try:
        exact = complex_step(function, squares)
    except (TypeError, ValueError):
        return rough
    return np.where(np.abs(exact - rough) <= 1e-8 * (np.abs(rough) + np.abs(function(squares)) / squares), exact, rough)
