"""Small arithmetic, such as 2*sqrt(6)*pi. The text is parsed and walked against a whitelist, never run."""

import ast
import math
import operator
import re
from collections.abc import Callable

from .. import limits
from ..errors import InputError, suggest
from ..text import normalise, parse_number, quoted

# No tau, which here is a model's parameter.
_CONSTANTS = {"pi": math.pi, "e": math.e}
_FUNCTIONS: dict[str, Callable[[float], float]] = {
    "sqrt": math.sqrt, "cbrt": math.cbrt, "abs": math.fabs, "exp": math.exp,
    "log": math.log, "ln": math.log, "log10": math.log10, "log2": math.log2,
    "sin": math.sin, "cos": math.cos, "tan": math.tan, "asin": math.asin, "acos": math.acos,
    "atan": math.atan, "sinh": math.sinh, "cosh": math.cosh, "tanh": math.tanh,
    "degrees": math.degrees, "radians": math.radians,
}  # fmt: skip
# math.pow raises where ** would give a complex number.
_OPERATORS: dict[type, Callable[[float, float], float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
}
_SPELLINGS = str.maketrans({"^": "**", "×": "*", "·": "*", "÷": "/", "π": "pi"})
_LITERAL = re.compile(r"(?<![\w.])(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?")
_SYNTAX = "Use numbers, pi, + - * / ^, brackets and functions, as in 2*sqrt(6)*pi."


def evaluate(text: str) -> float:
    """The value of an expression, which is a finite real number."""
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise InputError(
            f"The expression has {len(text):,} characters, past the limit of {limits.EXPRESSION_CHARACTERS}."
        )
    try:
        return _value(_parse(text))
    except InputError as error:
        cause = str(error)
    except (SyntaxError, RecursionError, MemoryError):
        cause = f"is not a number or an arithmetic expression. {_SYNTAX}"
    except ZeroDivisionError:
        cause = "divides by zero."
    except OverflowError:
        cause = "is too large to be a finite number."
    except ValueError:
        cause = "has no finite real value: check its roots, powers and logarithms."
    raise InputError(f"{quoted(text)} {cause}")


def _parse(text: str) -> ast.expr:
    plain = " ".join(normalise(text).lower().translate(_SPELLINGS).split())
    if re.search(r"\d,\d", plain):
        raise InputError("has a comma in a number. Use a decimal point, as in 0.5, and no separator of thousands.")
    if not re.fullmatch(r"[a-z0-9.+\-*/() ]+", plain):
        raise SyntaxError
    # Respelling each literal admits 1d-8 and 007, and leaves no integer whose powers could grow for ever.
    return ast.parse(_LITERAL.sub(_respelt, plain).strip(), mode="eval").body


def _respelt(literal: re.Match[str]) -> str:
    try:
        return f" {parse_number(literal[0])!r} "
    except ValueError:
        raise OverflowError from None


def _value(node: ast.expr) -> float:
    match node:
        case ast.Constant(float(value)):
            result = value
        case ast.Name(name) if name in _CONSTANTS:
            result = _CONSTANTS[name]
        case ast.UnaryOp(ast.UAdd() | ast.USub() as sign, operand):
            result = -_value(operand) if isinstance(sign, ast.USub) else _value(operand)
        case ast.BinOp(left, operation, right) if type(operation) in _OPERATORS:
            result = _OPERATORS[type(operation)](_value(left), _value(right))
        case ast.Call(ast.Name(name), [argument], []) if name in _FUNCTIONS:
            result = _FUNCTIONS[name](_value(argument))
        case ast.Name("inf" | "infinity" | "nan"):
            raise InputError("is not a finite number.")
        case ast.Name(name) | ast.Call(ast.Name(name)) if name not in _CONSTANTS | _FUNCTIONS:
            raise InputError(f"has the unknown name '{name}'. {suggest(name, [*_CONSTANTS, *_FUNCTIONS])}")
        case _:
            raise SyntaxError
    if not math.isfinite(result):
        raise OverflowError
    return result
