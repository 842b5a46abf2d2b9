"""The expression that a NumPy function computes, found by calling it on objects that record what is done to them.

Each float that the function uses becomes a symbol, so the same code gives the same expression at any parameters.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np

from .expression import LOG, POWER, Expression, number, symbol
from .functions import ABS, BESSELJ, ERF, FUNCTIONS, LOG1P, MAXIMUM, MINIMUM, WHERE

# The other functions of NumPy and SciPy that can be written with ours.
_RULES: dict[str, Callable[..., Any]] = {
    **FUNCTIONS,
    "negative": lambda a: -a,
    "positive": lambda a: a,
    "conjugate": lambda a: a,
    "square": lambda a: a**2,
    "reciprocal": lambda a: a**-1,
    "fabs": ABS,
    "float_power": POWER,
    "log2": lambda a: LOG(a) / math.log(2),
    "log10": lambda a: LOG(a) / math.log(10),
    "xlogy": lambda a, b: a * LOG(b),
    "xlog1py": lambda a, b: a * LOG1P(b),
    "erfc": lambda a: 1 - ERF(a),
    "j0": lambda a: BESSELJ(0, a),
    "j1": lambda a: BESSELJ(1, a),
    "clip": lambda a, low, high: MINIMUM(MAXIMUM(a, low), high),
}
_OPERATORS = {"add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide", "pow": "power"}
_COMPARISONS = {"lt": "less", "le": "less_equal", "gt": "greater", "ge": "greater_equal", "eq": "equal"}


class _Recorder:
    """Stands for an array. Whatever it cannot record raises an error."""

    def __init__(self, expression: Expression, constants: dict[str, float]) -> None:
        self.expression, self._constants = expression, constants

    def record(self, name: str, *arguments: Any) -> Any:
        if any(isinstance(each, np.ndarray) and each.ndim for each in arguments):
            return NotImplemented
        # A whole exponent stays a number, or no polynomial could be recognised.
        is_whole = name.endswith("power") and isinstance(arguments[1], Real) and float(arguments[1]).is_integer()
        parts = [self._part(each, is_whole) for each in arguments]
        return _Recorder(_RULES[name](*parts), self._constants)

    def _part(self, value: Any, is_literal: bool) -> Expression:
        if isinstance(value, _Recorder):
            return value.expression
        if is_literal or isinstance(value, Integral):
            return number(value)
        name = f"c{len(self._constants)}"
        self._constants[name] = float(value)
        return symbol(name)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *arguments: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            return NotImplemented
        if any(isinstance(each, np.ndarray) and each.ndim for each in arguments):
            return ufunc(*(_in_array([each]) if isinstance(each, _Recorder) else each for each in arguments))
        return self.record(ufunc.__name__, *arguments)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function in (np.zeros_like, np.ones_like):
            return _Recorder(number(function is np.ones_like), self._constants)
        if function is np.polyval:
            return np.polynomial.polynomial.polyval(self, np.asarray(arguments[0])[::-1])
        return self.record(WHERE.name if function is np.where else function.__name__, *arguments)

    def __getattr__(self, name: str) -> Any:
        """NumPy takes the logarithm of an array of objects by their method `log`, and so on."""
        if name not in _RULES:
            raise AttributeError(name)
        return partial(self.record, name, self)

    def __neg__(self) -> Any:
        return self.record("negative", self)

    def __pos__(self) -> Any:
        return self

    def __abs__(self) -> Any:
        return self.record("absolute", self)

    def __bool__(self) -> bool:
        raise TypeError("a branch cannot be recorded")


def _add_operator(method: str, name: str, reflected: bool = False) -> None:
    def operate(self: _Recorder, other: Any) -> Any:
        return self.record(name, other, self) if reflected else self.record(name, self, other)

    setattr(_Recorder, f"__{'r' * reflected}{method}__", operate)


for _method, _name in (_OPERATORS | _COMPARISONS | {"ne": "not_equal"}).items():
    _add_operator(_method, _name)
for _method, _name in _OPERATORS.items():
    _add_operator(_method, _name, reflected=True)


def _in_array(recorders: Sequence[_Recorder]) -> np.ndarray:
    array = np.empty((len(recorders), 1), object)
    for row, recorder in zip(array, recorders, strict=True):
        row[0] = recorder
    return array


def trace(
    function: Callable[[Any], Any], variables: Sequence[Expression]
) -> tuple[Expression, dict[str, float]] | None:
    """The expression and the values of its constants, or None. With several variables the function gets their rows.

    A function may treat a recorder otherwise than an array, so the caller must compare the two at some points.
    """
    for arrange in (lambda rows: rows[0],) if len(variables) == 1 else (_in_array, lambda rows: _in_array(rows)[:, 0]):
        constants: dict[str, float] = {}
        try:
            result = function(arrange([_Recorder(each, constants) for each in variables]))
            result = result.item() if isinstance(result, np.ndarray) else result
        except Exception:
            continue
        if isinstance(result, _Recorder):
            return result.expression, constants
    return None
