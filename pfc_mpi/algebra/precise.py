"""The value of an expression in arithmetic of many digits, where doubles would lose all of theirs to cancellation."""

import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

from .expression import Expression, nodes

_OPERATORS: dict[str, Callable[..., Any]] = {
    "add": operator.add, "subtract": operator.sub, "multiply": operator.mul, "divide": operator.truediv,
    "less": operator.lt, "less_equal": operator.le, "greater": operator.gt, "greater_equal": operator.ge,
    "equal": operator.eq, "not_equal": operator.ne, "absolute": abs, "minimum": min, "maximum": max,
}  # fmt: skip
_MPMATH_NAMES = {"arcsin": "asin", "arccos": "acos", "arctan": "atan", "arctan2": "atan2", "arctanh": "atanh"}
_MPMATH_NAMES |= {"jv": "besselj"}
# Unlike a double, such a number never overflows. A tower of powers would fill the memory, so it is cut off here.
_MOST_BITS = 2**14


def precise_value(expression: Expression, values: Mapping[str, Any], digits: int) -> complex:
    """It is NaN where the expression has no value. A function that mpmath lacks, such as a spline, takes doubles."""
    from mpmath import mp

    known: dict[Expression, Any] = {}
    with mp.workdps(digits):
        for node in nodes([expression]):
            arguments = [known[argument] for argument in node.arguments]
            try:
                value = _apply(mp, node, arguments) if arguments else values.get(node.name or "", node.value)
                value = mp.mpmathify(value + 0)
            except (ArithmeticError, ValueError, TypeError, AttributeError):
                value = mp.nan
            if mp.isfinite(value) and abs(mp.mag(value)) > _MOST_BITS:
                value = mp.zero if mp.mag(value) < 0 else mp.sign(value) * mp.inf
            known[node] = value
        value = complex(known[expression])
    return value if math.isfinite(math.hypot(value.real, value.imag)) else complex("nan")


def _apply(mp: Any, node: Expression, arguments: list[Any]) -> Any:
    assert node.function is not None
    name = node.function.name
    if name == "where":
        return arguments[1] if arguments[0] else arguments[2]
    if name in _OPERATORS:
        return _OPERATORS[name](*arguments)
    # The series of a function may take very long at a huge argument, where nothing cancels anyway.
    is_huge = any(mp.mag(each) > 64 for each in arguments[name == "power" :])
    precise = getattr(mp, _MPMATH_NAMES.get(name, name), None)
    if precise is None or (is_huge and name not in ("sqrt", "cbrt", "log", "log1p", "arctan")):
        doubles = [complex(each) if mp.im(each) else float(mp.re(each)) for each in arguments]
        return node.function(*doubles).item()
    return precise(*arguments)
