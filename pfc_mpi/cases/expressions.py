"""Small arithmetic, such as 2*sqrt(6)*pi, wherever a case takes a real number."""

import math
import re
from functools import cache
from typing import Any

from .. import limits
from ..errors import InputError
from ..text import quoted

# NumPy's functions round differently on different processors, and a resumed case must have the same numbers.
_EXACT = ("sqrt", "cbrt", "exp", "log", "log10", "log2", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh")
_SYNTAX = (
    "is not a number or an arithmetic expression. Use numbers, pi, + - * / ^, brackets and functions, as in "
    "2*sqrt(6)*pi."
)


@cache
def _vocabulary() -> Any:
    from ..algebra.vocabulary import CONSTANTS, OPERATIONS, Operation, Vocabulary

    functions = {name: Operation(getattr(math, name)) for name in (*_EXACT, "tanh", "degrees", "radians")}
    return Vocabulary(
        standard=CONSTANTS | OPERATIONS | functions | {"ln": Operation(math.log), "^": Operation(math.pow, 2)},
        misplaced=dict.fromkeys(("inf", "infinity", "nan"), "is not a finite number."),
        advice="It must be a number or an arithmetic expression.",
    )


def evaluate(text: str) -> float:
    """The value of an expression, which is a finite real number."""
    # The parser needs NumPy, which a case of plain numbers can be read without.
    from ..algebra.parsing import parse
    from ..algebra.tokens import FormulaError

    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise InputError(
            f"The expression has {len(text):,} characters, past the limit of {limits.EXPRESSION_CHARACTERS}."
        )
    if re.search(r"\d,\d", text):
        cause = "has a comma in a number. Use a decimal point, as in 0.5, and no separator of thousands."
    elif re.search(r"[\[{]", text):
        # A list is no number.
        cause = _SYNTAX
    else:
        try:
            return float(parse(text.lower(), _vocabulary(), "It"))
        except FormulaError as error:
            cause = _SYNTAX if error.is_syntax else error.cause
    raise InputError(f"{quoted(text)} {cause}")
