"""The density g(u₀, u₁, …) of a local term, with its derivatives.

Every method takes a row for each u, followed by one for each coefficient that varies in space. Where the density is an
expression, rows may be expressions too, which is how the kernels are made. An entry of a result may be a bare number.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ..algebra.calculus import Powers, degree, derivative, derivatives, horner_form, taylor_coefficients
from ..algebra.expression import ZERO, Evaluator, Expression, symbol

Rows = Sequence[Any] | np.ndarray
#: Past this degree the Taylor coefficients cost more than they save.
HIGHEST_DEGREE = 12


def variable(index: int) -> Expression:
    """The symbol of a row. No constant may be named like one."""
    return symbol(f"u[{index}]")


class Density(ABC):
    #: The number of rows u.
    size: int

    @property
    def degree(self) -> int | None:
        """If g is a polynomial in u."""
        return None

    @abstractmethod
    def value(self, rows: Rows) -> Any: ...

    @abstractmethod
    def gradient(self, rows: Rows) -> Rows: ...

    @abstractmethod
    def hessian(self, rows: Rows) -> Sequence[Rows]: ...

    def value_series(self, rows: Rows, moves: Rows) -> Rows:
        """For a polynomial: the coefficients of t², t³, … in g(u + t·moves)."""
        raise NotImplementedError

    def gradient_change(self, rows: Rows, moves: Rows) -> Rows:
        """For a polynomial: g′(u + moves) − g′(u), to the relative accuracy of the moves."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class NumpyDensity(Density):
    """Given as code that takes a matrix of rows. It serves whatever cannot be written as an expression."""

    size: int
    of_value: Callable[[np.ndarray], Any]
    of_gradient: Callable[[np.ndarray], Any]
    of_hessian: Callable[[np.ndarray], Any]

    def value(self, rows: Rows) -> Any:
        return self.of_value(np.asarray(rows))

    def gradient(self, rows: Rows) -> Rows:
        return self.of_gradient(np.asarray(rows))

    def hessian(self, rows: Rows) -> Sequence[Rows]:
        return self.of_hessian(np.asarray(rows))


class _Derivatives:
    """Of one expression, whatever the values of its constants."""

    def __init__(self, expression: Expression, size: int) -> None:
        self._expression, self._names = expression, [str(variable(a).name) for a in range(size)]
        self._moves = {name: symbol(f"d{name}") for name in self._names}
        found = degree(expression, self._names)
        self.degree = None if found is None or found > HIGHEST_DEGREE else max(found, 2)
        self.value = Evaluator([expression])

    @cached_property
    def _gradient(self) -> list[Expression]:
        return [derivative(self._expression, name) for name in self._names]

    @cached_property
    def gradient(self) -> Evaluator:
        return Evaluator(self._gradient)

    @cached_property
    def hessian(self) -> Evaluator:
        lower = [derivatives(self._gradient[a:], name) for a, name in enumerate(self._names)]
        places = range(len(lower))
        return Evaluator([lower[min(a, b)][abs(a - b)] for a in places for b in places])

    @cached_property
    def value_series(self) -> Evaluator:
        [series] = taylor_coefficients([self._expression], self._moves)
        return Evaluator(series[2:] or [ZERO])

    @cached_property
    def gradient_change(self) -> Evaluator:
        return Evaluator([sum(reversed(each[1:]), ZERO) for each in taylor_coefficients(self._gradient, self._moves)])


_derivatives = lru_cache(maxsize=64)(_Derivatives)


@dataclass(frozen=True, eq=False)
class SymbolicDensity(Density):
    """An expression in `variable(0)`, `variable(1)`, … and in constants. One compilation serves all their values."""

    size: int
    expression: Expression
    constants: Mapping[str, Any]

    @property
    def degree(self) -> int | None:
        return self._derivatives.degree

    def value(self, rows: Rows) -> Any:
        return self._derivatives.value(self._values(rows))[0]

    def gradient(self, rows: Rows) -> Rows:
        return self._derivatives.gradient(self._values(rows))

    def hessian(self, rows: Rows) -> Sequence[Rows]:
        entries = self._derivatives.hessian(self._values(rows))
        return [entries[start : start + self.size] for start in range(0, len(entries), self.size)]

    def value_series(self, rows: Rows, moves: Rows) -> Rows:
        return self._derivatives.value_series(self._values(rows, moves))

    def gradient_change(self, rows: Rows, moves: Rows) -> Rows:
        return self._derivatives.gradient_change(self._values(rows, moves))

    @property
    def _derivatives(self) -> _Derivatives:
        return _derivatives(self.expression, self.size)

    def _values(self, rows: Rows, moves: Rows = ()) -> dict[str, Any]:
        named = {f"u[{a}]": row for a, row in enumerate(rows)} | {f"du[{a}]": row for a, row in enumerate(moves)}
        return {**self.constants, **named}


def polynomial_density(terms: Mapping[Powers, float]) -> SymbolicDensity:
    """From the coefficient of each set of powers."""
    powers = tuple(terms)
    constants = {f"c{index}": float(value) for index, value in enumerate(terms.values())}
    return SymbolicDensity(len(powers[0]), _polynomial(powers), constants)


@lru_cache(maxsize=64)
def _polynomial(powers: tuple[Powers, ...]) -> Expression:
    terms = {each: symbol(f"c{index}") for index, each in enumerate(powers)}
    return horner_form(terms, [variable(a) for a in range(len(powers[0]))])
