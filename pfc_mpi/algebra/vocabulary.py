"""What the names and the signs of a formula mean."""

import difflib
import math
import operator
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, NamedTuple

from ..errors import InputError
from . import functions as f
from .expression import ADD, DIVIDE, LOG, MULTIPLY, POWER, SUBTRACT, Expression, as_expression, nodes
from .tokens import is_name


class Operation(NamedTuple):
    """It may raise an `InputError` whose message is the rest of a sentence about the text."""

    call: Callable[..., Any]
    #: How many arguments it takes; None for two or more.
    arity: int | None = 1


def _divide(above: Any, below: Any) -> Any:
    if (below.value if isinstance(below, Expression) else below) == 0:
        raise ZeroDivisionError
    return DIVIDE(above, below)


def _bessel(order: Any, argument: Any) -> Any:
    """Its derivative by the order is not known. Of all symbols, only a parameter's is a plain name."""
    for node in nodes([as_expression(order)]):
        if isinstance(node.value, complex) or (node.name is not None and not is_name(node.name)):
            raise InputError("has an order of besselj that is no real number or parameter. Write besselj(order, x).")
    return f.BESSELJ(order, argument)


CONSTANTS = {"pi": math.pi, "e": math.e}
_SIGNS: dict[str, Callable[..., Any]] = {
    "+": ADD,
    "-": SUBTRACT,
    "*": MULTIPLY,
    "/": _divide,
    "^": POWER,
    "==": f.EQUAL,
    "!=": f.NOT_EQUAL,
}
_SIGNS |= {"<": f.LESS, "<=": f.LESS_EQUAL, ">": f.GREATER, ">=": f.GREATER_EQUAL}
_OF_ONE: dict[str, Callable[[Any], Any]] = {
    "sqrt": f.SQRT, "cbrt": f.CBRT, "abs": f.ABS, "sign": f.SIGN, "exp": f.EXP, "expm1": f.EXPM1, "erf": f.ERF,
    "log": LOG, "ln": LOG, "log1p": f.LOG1P,
    "log10": lambda a: LOG(a) / math.log(10), "log2": lambda a: LOG(a) / math.log(2),
    "sin": f.SIN, "cos": f.COS, "tan": f.TAN, "asin": f.ASIN, "acos": f.ACOS, "atan": f.ATAN,
    "sinh": f.SINH, "cosh": f.COSH, "tanh": f.TANH, "atanh": f.ATANH,
    "degrees": lambda a: a * (180 / math.pi), "radians": lambda a: a * (math.pi / 180),
    "|": f.ABS, "√": f.SQRT, "-…": operator.neg,
}  # fmt: skip
#: A sign is its own key. No user's name can hide one, so |…|, √ and a leading minus have theirs too.
OPERATIONS = {
    **{sign: Operation(call, 2) for sign, call in _SIGNS.items()},
    **{name: Operation(call) for name, call in _OF_ONE.items()},
    "min": Operation(lambda *values: reduce(f.MINIMUM, values), None),
    "max": Operation(lambda *values: reduce(f.MAXIMUM, values), None),
    "where": Operation(f.WHERE, 3),
    "atan2": Operation(f.ATAN2, 2),
    "besselj": Operation(_bessel, 2),
}


@dataclass(frozen=True)
class Vocabulary:
    """A name stands for a number, an expression or an `Operation`."""

    #: The user's names, which keep their letter case and hide any of ours.
    defined: Mapping[str, Any] = field(default_factory=dict)
    #: Ours, which take any letter case if they have more than one letter.
    standard: Mapping[str, Any] = field(default_factory=lambda: CONSTANTS | OPERATIONS)
    #: For a name that has a meaning elsewhere but not here, the rest of the sentence that says so.
    misplaced: Mapping[str, str] = field(default_factory=dict)
    #: The sentence that says how to define a name.
    advice: str = ""

    def meaning(self, name: str) -> Any:
        """None if it has none. A Greek letter that is not defined itself stands for its spelled name."""
        for spelling in (name, _spelled(name)):
            if spelling in self.misplaced and spelling not in self.defined:
                return None
            for table in (self.defined, self.standard):
                if spelling in table:
                    return table[spelling]
        return self.standard.get(name.lower()) if len(name) > 1 else None

    def refusal(self, name: str) -> str:
        if cause := self.misplaced.get(name) or self.misplaced.get(_spelled(name)):
            return cause
        if product := self._as_product(name):
            return f"has the unknown name '{name}'. If it is a product, write {product}."
        known = {each.lower(): each for each in (*self.standard, *self.defined) if each.isidentifier()}
        nearest = difflib.get_close_matches(name[:100].lower(), known, n=1, cutoff=0.6)
        guess = f"Did you mean '{known[nearest[0]]}'?" if nearest else ""
        return " ".join(filter(None, [f"has the unknown name '{name[:40]}'.", guess, self.advice]))

    def _as_product(self, name: str) -> str | None:
        for cut in range(1, min(len(name), 40)):
            left, right = name[:cut], name[cut:]
            if all(_spelled(part) in self.defined or part in self.defined for part in (left, right)):
                return f"{left}*{right}"
        return None


def _spelled(name: str) -> str:
    """`lambda0` for λ0, and `Gamma` for Γ."""
    words = unicodedata.name(name[0], "").split()
    if words[:1] != ["GREEK"] or len(words) != 4:
        return name
    letter = words[3].lower().replace("lamda", "lambda")
    return (letter.capitalize() if words[1] == "CAPITAL" else letter) + name[1:]
