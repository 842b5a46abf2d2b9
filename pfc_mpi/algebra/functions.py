"""The functions that an expression may hold beside arithmetic, with their derivatives. A comparison gives 1 or 0."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .expression import ADD, DIVIDE, LOG, MULTIPLY, POWER, SUBTRACT, Function


def _special(name: str) -> Callable[..., Any]:
    """SciPy is slow to import, and few models need it."""

    def call(*arguments: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(*arguments)

    return call


def _comparison(name: str) -> Function:
    return Function(name, lambda a, b: getattr(np, name)(a, b) * 1.0, lambda a, b: (0, 0))


def _angle_partials(y: Any, x: Any) -> tuple[Any, Any]:
    return x / (x * x + y * y), -y / (x * x + y * y)


LESS, LESS_EQUAL, GREATER, GREATER_EQUAL, EQUAL, NOT_EQUAL = map(
    _comparison, ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal")
)
WHERE = Function("where", np.where, lambda test, a, b: (0, NOT_EQUAL(test, 0), EQUAL(test, 0)))
SIGN = Function("sign", np.sign, lambda a: (0,))
ABS = Function("absolute", np.abs, lambda a: (SIGN(a),))
MINIMUM = Function("minimum", np.minimum, lambda a, b: (LESS_EQUAL(a, b), GREATER(a, b)))
MAXIMUM = Function("maximum", np.maximum, lambda a, b: (GREATER_EQUAL(a, b), LESS(a, b)))

SQRT: Function = Function("sqrt", np.sqrt, lambda a: (0.5 / SQRT(a),))
CBRT: Function = Function("cbrt", np.cbrt, lambda a: (CBRT(a) ** -2 / 3,))
EXP: Function = Function("exp", np.exp, lambda a: (EXP(a),))
EXPM1 = Function("expm1", np.expm1, lambda a: (EXP(a),))
LOG1P = Function("log1p", np.log1p, lambda a: ((1 + a) ** -1,))

SIN: Function = Function("sin", np.sin, lambda a: (COS(a),))
COS: Function = Function("cos", np.cos, lambda a: (-SIN(a),))
TAN: Function = Function("tan", np.tan, lambda a: (1 + TAN(a) ** 2,))
ASIN = Function("arcsin", np.arcsin, lambda a: (1 / SQRT(1 - a * a),))
ACOS = Function("arccos", np.arccos, lambda a: (-1 / SQRT(1 - a * a),))
ATAN = Function("arctan", np.arctan, lambda a: ((1 + a * a) ** -1,))
ATAN2 = Function("arctan2", np.arctan2, _angle_partials)
SINH: Function = Function("sinh", np.sinh, lambda a: (COSH(a),))
COSH: Function = Function("cosh", np.cosh, lambda a: (SINH(a),))
TANH: Function = Function("tanh", np.tanh, lambda a: (1 - TANH(a) ** 2,))
ATANH = Function("arctanh", np.arctanh, lambda a: (((1 - a) * (1 + a)) ** -1,))

ERF = Function("erf", _special("erf"), lambda a: (2 / math.sqrt(math.pi) * EXP(-(a * a)),))
#: J_n(x). Its order counts as a constant.
BESSELJ: Function = Function("jv", _special("jv"), lambda n, x: (0, (BESSELJ(n - 1, x) - BESSELJ(n + 1, x)) / 2))

#: By their names in NumPy or SciPy.
FUNCTIONS = {
    each.name: each
    for each in (
        *(ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, LOG),
        *(LESS, LESS_EQUAL, GREATER, GREATER_EQUAL, EQUAL, NOT_EQUAL, WHERE, SIGN, ABS, MINIMUM, MAXIMUM),
        *(SQRT, CBRT, EXP, EXPM1, LOG1P, SIN, COS, TAN, ASIN, ACOS, ATAN, ATAN2, SINH, COSH, TANH, ATANH, ERF, BESSELJ),
    )
}
