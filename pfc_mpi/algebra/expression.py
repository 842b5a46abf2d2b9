"""An expression is a graph in which equal parts are one object, so a common subexpression is worked out once.

Nothing here recurses, since a long sum is a deep graph. Nothing is rearranged either, but for sums with 0 and products
with 0 or 1: an expression keeps the round-off of the form in which it was written.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from weakref import WeakValueDictionary

import numpy as np


@dataclass(frozen=True, eq=False)
class Function:
    """A function of numbers or arrays. Given an expression, it builds another."""

    name: str
    of_arrays: Callable[..., Any]
    #: Its derivative by each argument, as expressions in the arguments.
    partials: Callable[..., Sequence[Any]]

    def __call__(self, *arguments: Any) -> Any:
        if not any(isinstance(each, Expression) for each in arguments):
            return self.of_arrays(*arguments)
        return _simplified(self, tuple(map(as_expression, arguments)))


class Expression:
    """A number, a symbol, or a function of other expressions. Make one with `number`, `symbol` and the operators."""

    __slots__ = ("__weakref__", "arguments", "function", "name", "value")
    # NumPy's numbers then leave an operation to the reflected methods.
    __array_ufunc__ = None

    function: Function | None
    arguments: tuple["Expression", ...]
    #: Of a symbol.
    name: str | None
    #: Of a number.
    value: Any

    def __add__(self, other: Any) -> "Expression":
        return ADD(self, other)

    def __radd__(self, other: Any) -> "Expression":
        return ADD(other, self)

    def __sub__(self, other: Any) -> "Expression":
        return SUBTRACT(self, other)

    def __rsub__(self, other: Any) -> "Expression":
        return SUBTRACT(other, self)

    def __mul__(self, other: Any) -> "Expression":
        return MULTIPLY(self, other)

    def __rmul__(self, other: Any) -> "Expression":
        return MULTIPLY(other, self)

    def __truediv__(self, other: Any) -> "Expression":
        return DIVIDE(self, other)

    def __rtruediv__(self, other: Any) -> "Expression":
        return DIVIDE(other, self)

    def __pow__(self, other: Any) -> "Expression":
        return POWER(self, other)

    def __rpow__(self, other: Any) -> "Expression":
        return POWER(other, self)

    def __neg__(self) -> "Expression":
        return MULTIPLY(-1, self)


def _power_partials(base: Expression, exponent: Expression) -> tuple[Expression, Expression]:
    return exponent * base ** (exponent - 1), base**exponent * LOG(base)


ADD = Function("add", np.add, lambda a, b: (1, 1))
SUBTRACT = Function("subtract", np.subtract, lambda a, b: (1, -1))
MULTIPLY = Function("multiply", np.multiply, lambda a, b: (b, a))
DIVIDE = Function("divide", np.divide, lambda a, b: (b**-1, -(a * b**-2)))
POWER = Function("power", lambda a, b: (a if isinstance(a, np.ndarray) else np.asarray(a + 0.0)) ** b, _power_partials)
LOG = Function("log", np.log, lambda a: (a**-1,))

_KNOWN: WeakValueDictionary[Any, Expression] = WeakValueDictionary()


def _node(
    function: Function | None = None, arguments: tuple[Expression, ...] = (), name: str | None = None, value: Any = None
) -> Expression:
    key = (function, *map(id, arguments), name, value)
    if (node := _KNOWN.get(key)) is None:
        node = _KNOWN[key] = Expression()
        node.function, node.arguments, node.name, node.value = function, arguments, name, value
    return node


def number(value: Any) -> Expression:
    value = complex(value)
    return _node(value=value if value.imag else value.real + 0.0)


def symbol(name: str) -> Expression:
    return _node(name=name)


def as_expression(value: Any) -> Expression:
    return value if isinstance(value, Expression) else number(value)


ZERO, ONE = number(0), number(1)


def _simplified(function: Function, arguments: tuple[Expression, ...]) -> Expression:
    if all(each.value is not None for each in arguments):
        with np.errstate(all="ignore"):
            return number(function.of_arrays(*(each.value for each in arguments)))
    first, last = arguments[0], arguments[-1]
    if function in (ADD, SUBTRACT) and last is ZERO:
        return first
    if (function is ADD and first is ZERO) or (function is MULTIPLY and first is ONE):
        return last
    if function in (MULTIPLY, DIVIDE, POWER) and last is ONE:
        return first
    if (function is MULTIPLY and ZERO in arguments) or (function is DIVIDE and first is ZERO):
        return ZERO
    if function is POWER and last is ZERO:
        return ONE
    return _node(function, arguments)


def nodes(roots: Iterable[Expression]) -> list[Expression]:
    """Every part of these expressions once, each after its arguments."""
    done: dict[Expression, None] = {}
    waiting = [(root, False) for root in reversed(list(roots))]
    while waiting:
        node, is_ready = waiting.pop()
        if is_ready:
            done[node] = None
        elif node not in done:
            waiting.append((node, True))
            waiting += [(argument, False) for argument in reversed(node.arguments)]
    return list(done)


def symbols_in(*roots: Expression) -> list[str]:
    return [node.name for node in nodes(roots) if node.name is not None]


class Evaluator:
    """Expressions as a function of their symbols' values, which may be numbers, arrays or other expressions."""

    def __init__(self, roots: Sequence[Expression]) -> None:
        self._roots, every = tuple(roots), nodes(roots)
        self._leaves = [node for node in every if node.function is None]
        last_uses = {argument: node for node in every for argument in node.arguments}
        spent: dict[Expression, list[Expression]] = {}
        for argument in last_uses.keys() - set(roots):
            spent.setdefault(last_uses[argument], []).append(argument)
        #: Each operation, with the parts whose arrays can be freed after it.
        self._steps = [(node, node.function, spent.get(node, [])) for node in every if node.function]

    def __call__(self, values: Mapping[str, Any]) -> list[Any]:
        """A symbol that has no value stays a symbol."""
        known = {node: node.value if node.name is None else values.get(node.name, node) for node in self._leaves}
        is_numeric = not any(isinstance(each, Expression) for each in known.values())
        for node, function, spent in self._steps:
            known[node] = (function.of_arrays if is_numeric else function)(*[known[each] for each in node.arguments])
            for argument in spent:
                del known[argument]
        return [known[root] for root in self._roots]


def evaluate(expression: Expression, values: Mapping[str, Any]) -> Any:
    return Evaluator([expression])(values)[0]


def spelling(roots: Sequence[Expression]) -> str:
    """A text that is the same for the same expressions, in every run."""
    places: dict[Expression, int] = {}
    lines = []
    for node in nodes(roots):
        places[node] = len(places)
        head = node.function.name if node.function else node.name or repr(node.value)
        lines.append(" ".join([head, *(str(places[argument]) for argument in node.arguments)]))
    return "\n".join([*lines, *(str(places[root]) for root in roots)])
