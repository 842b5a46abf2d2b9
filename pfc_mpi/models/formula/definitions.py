"""The parameters and the filters of a formula, which may be written in terms of each other, as expressions."""

import graphlib
import itertools
from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...algebra.calculus import whole_exponent
from ...algebra.expression import (
    ADD,
    POWER,
    Expression,
    Function,
    as_expression,
    evaluate,
    nodes,
    number,
    symbol,
    symbols_in,
)
from ...algebra.functions import SQRT
from ...algebra.parsing import parse
from ...algebra.vocabulary import CONSTANTS, OPERATIONS, Operation, Vocabulary
from ...errors import InputError

#: Our symbols have names that no user's can have, since a user's hides ours.
COORDINATES = {name: symbol(f"@{name}") for name in ("x", "y", "z")}
LENGTHS = {name: symbol(f"@{name}") for name in ("Lx", "Ly", "Lz")}
TIME = symbol("@t")
POSITION = COORDINATES | LENGTHS | {"t": TIME}
K2, K_PARTS = symbol("@k2"), {name: symbol(f"@{name}") for name in ("kx", "ky", "kz")}
WAVEVECTOR = {"k": SQRT(K2), **K_PARTS, "i": number(1j)}

_SUMS_OF_SQUARES = {a**2 + b**2 + c**2 for a, b, c in itertools.permutations(K_PARTS.values())}
_OF_REALS = {"absolute", "sign", "minimum", "maximum", "arctan2", "cbrt", "less", "less_equal", "greater"}
_OF_REALS |= {"greater_equal"}


class Table(NamedTuple):
    """A filter that is a cubic spline through these values, and level beyond them."""

    k: tuple[float, ...]
    values: tuple[float, ...]


class Names(NamedTuple):
    """All that a formula defines, but for the values of its numbers and arrays."""

    fields: tuple[str, ...] = ()
    filters: tuple[tuple[str, str | Table], ...] = ()
    #: The parameters that are numbers; that are formulas; and that are arrays or functions of the position.
    numbers: tuple[str, ...] = ()
    formulas: tuple[tuple[str, str], ...] = ()
    given_profiles: tuple[str, ...] = ()


class Definitions:
    def __init__(self, names: Names) -> None:
        self.names = names
        #: The symbols that are not constant.
        self.varying = {*names.given_profiles, *(str(each.name) for each in POSITION.values())}
        plain = {name: symbol(name) for name in (*names.numbers, *names.given_profiles)}
        vocabulary = self.vocabulary(plain | {name: symbol(name) for name, _ in names.formulas}, "a parameter")
        written = {name: parse(text, vocabulary, f"model.parameters.{name}") for name, text in names.formulas}
        #: Each in terms of the numbers, the given profiles and the position.
        self.parameters = plain | _substituted(written, "parameters")

    def vocabulary(self, defined: Mapping[str, Any], what: str) -> Vocabulary:
        """Of a formula in the position and in these parameters."""
        misplaced = {name: f"has '{name}', which only a filter may have." for name in WAVEVECTOR}
        misplaced |= {name: f"has the filter '{name}', which {what} cannot use." for name, _ in self.names.filters}
        misplaced |= {
            name: f"has the field '{name}', which {what} cannot use. Write that part in the energy itself."
            for name in self.names.fields
            if name not in POSITION
        }
        advice = "Give its value in model.parameters." if self.names.fields else ""
        return Vocabulary(defined, CONSTANTS | OPERATIONS | POSITION, misplaced, advice)

    @cached_property
    def filters(self) -> dict[str, Expression]:
        """Each in terms of the numbers, and of k² or the parts of k."""
        varying = self.varying_parameters
        constant = {name: value for name, value in self.parameters.items() if name not in varying}
        misplaced = {
            name: f"has '{name}', which varies in space or in time. A filter cannot: multiply by it in the energy."
            for name in (*varying, *POSITION)
        }
        misplaced |= {
            name: f"has the field '{name}'. A filter is a function of k alone, and the energy calls it on a field."
            for name in self.names.fields
            if name not in WAVEVECTOR
        }
        vocabulary = Vocabulary(
            {name: symbol(name) for name in (*constant, *dict(self.names.filters))},
            CONSTANTS | OPERATIONS | WAVEVECTOR | {"^": Operation(_power, 2), "+": Operation(_sum, 2)},
            misplaced,
            "A filter takes k, kx, ky, kz, i and what model.parameters has.",
        )
        written = {
            name: _spline(each) if isinstance(each, Table) else parse(each, vocabulary, f"model.filters.{name}")
            for name, each in self.names.filters
        }
        found = _substituted(written, "filters", constant)
        _check_real_arguments(found)
        return found

    @property
    def varying_parameters(self) -> set[str]:
        varying: set[Expression] = set()
        for node in nodes(self.parameters.values()):
            if node.name in self.varying or not varying.isdisjoint(node.arguments):
                varying.add(node)
        return {name for name, value in self.parameters.items() if value in varying}


definitions = lru_cache(maxsize=64)(Definitions)


def _substituted(
    written: Mapping[str, Any], kind: str, known: Mapping[str, Expression] | None = None
) -> dict[str, Expression]:
    """With each other's names replaced. Equal parts are shared, so however they nest, the graph stays small."""
    expressions = {name: as_expression(value) for name, value in written.items()}
    uses = {name: [each for each in symbols_in(value) if each in written] for name, value in expressions.items()}
    try:
        order = list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        circle = " → ".join(error.args[1][::-1][:12])
        raise InputError(f"model.{kind} are defined in a circle: {circle}. Write one without the others.") from None
    found = dict(known or {})
    for name in order:
        found[name] = as_expression(evaluate(expressions[name], found))
    return {name: found[name] for name in written}


def _power(base: Any, exponent: Any) -> Any:
    """An even power of k needs no square root, whose slope is infinite at 0."""
    power = POWER(base, exponent)
    is_of_k = base is WAVEVECTOR["k"] and power.function is POWER
    return K2 ** (whole // 2) if is_of_k and (whole := whole_exponent(power) or 1) % 2 == 0 else power


def _sum(left: Any, right: Any) -> Any:
    total = ADD(left, right)
    return K2 if isinstance(total, Expression) and total in _SUMS_OF_SQUARES else total


def _check_real_arguments(filters: Mapping[str, Expression]) -> None:
    complex_parts: set[Expression] = set()
    for node in nodes(filters.values()):
        if isinstance(node.value, complex) or not complex_parts.isdisjoint(node.arguments):
            complex_parts.add(node)
            if node.function and node.function.name in _OF_REALS:
                name = next(name for name, each in filters.items() if node in nodes([each]))
                raise InputError(
                    f"model.filters.{name} has i within abs, min, max, atan2 or a comparison, which take real "
                    "numbers. Write that part without i."
                )


def _spline(table: Table) -> Expression:
    from scipy.interpolate import CubicSpline

    spline, (first, last) = CubicSpline(table.k, table.values), (table.k[0], table.k[-1])

    def derivative(order: int) -> Function:
        def values(k: np.ndarray) -> np.ndarray:
            return spline(np.clip(k, first, last), order) * (not order or (first < k) & (k < last))

        return Function(f"table{order}", values, lambda k: (derivative(order + 1)(k),))

    return derivative(0)(WAVEVECTOR["k"])
