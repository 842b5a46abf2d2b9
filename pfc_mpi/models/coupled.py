"""Several fields, each with a ring of its own, and a polynomial that couples them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError
from .density import Density, polynomial_density
from .model import Component, Model, settable
from .parameters import is_start
from .polynomial import check_interval, check_numbers


@dataclass(frozen=True)
class Term:
    powers: Sequence[int]
    coefficient: float

    def __post_init__(self) -> None:
        check_numbers(self, "model.terms")
        powers = tuple(np.ravel(np.array(self.powers, object)))
        if (
            not all(isinstance(power, int | np.integer) and power >= 0 for power in powers)
            or sum(powers) > limits.DEGREE
        ):
            raise InputError(
                f"A term's powers must be whole numbers from 0 that sum to at most {limits.DEGREE}, not {list(powers)}."
            )
        object.__setattr__(self, "powers", tuple(map(int, powers)))


class _Ring(Component):
    _whole: "Coupled"

    @settable
    def wavenumbers(self) -> tuple[float, ...]:
        return (self._whole.q[self._index],)

    def _lowest_symbol(self) -> float:
        return 0.0


@dataclass(frozen=True, kw_only=True)
class Coupled(Model):
    """D_j = c_j(q_j² − k²)², f = Σ coefficient·Π_j φ_j^powers[j]. `terms` may be a dictionary by their powers."""

    c: Sequence[float]
    q: Sequence[float]
    terms: Sequence[Term]
    mean: float | Sequence[float] = 0.0
    #: For all the fields, or for each, with None where the mean is fixed. In a case file that is "none".
    chemical_potential: float | Sequence[float | None] | None = None
    #: (low, high) for all the fields, or for each, with None where there are no bounds.
    domain: Any = field(default=(-math.inf, math.inf), repr=False)

    def __post_init__(self) -> None:
        check_numbers(self)
        count, given = len(self.c), self.terms
        mean = np.ravel(np.array(self.mean, object))
        if not 1 <= count <= limits.FIELDS or len(self.q) != count or len(mean) not in (1, count):
            raise InputError(
                f"model.c, q and mean need one number for each of 1 to {limits.FIELDS} fields, and the same count."
            )
        if min(*self.c, *self.q) <= 0 or not all(
            is_start(each) or (isinstance(each, int | float | np.number) and np.isfinite(each)) for each in mean
        ):
            raise InputError("Every model.c and model.q must be positive, and every model.mean a finite number.")
        try:
            entries: Any = [Term(*pair) for pair in given.items()] if isinstance(given, Mapping) else given
            terms = tuple(each if isinstance(each, Term) else Term(**each) for each in entries)
        except TypeError:
            raise InputError("model.terms must list tables of powers and a coefficient.") from None
        for term in terms:
            if len(term.powers) != count:
                raise InputError(
                    f"The term with the powers {list(term.powers)} needs {count} of them: one for each field."
                )
        object.__setattr__(self, "terms", terms)
        object.__setattr__(self, "chemical_potential", _by_field(self.chemical_potential, count))
        means = tuple(each if is_start(each) else float(each) for each in np.broadcast_to(mean, count))
        object.__setattr__(self, "mean", means if count > 1 else means[0])
        object.__setattr__(self, "domain", _intervals(self.domain))

    @property
    def fields(self) -> int:  # type: ignore[override]
        return len(self.c)

    @settable
    def wavenumbers(self) -> tuple[float, ...]:
        return tuple(self.q)

    def symbol(self, k2: np.ndarray) -> np.ndarray:
        return self._shown([self._symbol_of(index, k2) for index in range(self.fields)])

    def symbol_derivative(self, k2: np.ndarray) -> np.ndarray:
        return self._shown([self._slope_of(index, k2) for index in range(self.fields)])

    def bulk(self, phi: np.ndarray) -> np.ndarray:
        return self._derivative(phi)

    def bulk_derivative(self, phi: np.ndarray) -> np.ndarray:
        return self._shown([self._derivative(phi, j) for j in range(self.fields)])

    def bulk_second_derivative(self, phi: np.ndarray) -> np.ndarray:
        return self._shown(
            [self._shown([self._derivative(phi, j, k) for k in range(self.fields)]) for j in range(self.fields)]
        )

    def _derivative(self, phi: np.ndarray, *by: int) -> np.ndarray:
        rows = self._rows(phi)
        total = np.zeros_like(rows[0])
        for term in self.terms:
            powers, value = list(term.powers), term.coefficient
            for index in by:
                value, powers[index] = value * powers[index], powers[index] - 1
            if value:
                total = total + value * math.prod(row**power for row, power in zip(rows, powers, strict=True) if power)
        return total

    def _component(self, index: int) -> Model:
        return _Ring(self, index)

    def _symbol_of(self, index: int, k2: np.ndarray) -> np.ndarray:
        return self.c[index] * (self.q[index] ** 2 - k2) ** 2

    def _slope_of(self, index: int, k2: np.ndarray) -> np.ndarray:
        return 2 * self.c[index] * (k2 - self.q[index] ** 2)

    def _lowest_symbol(self) -> float:
        return 0.0

    def _density(self) -> Density:
        return polynomial_density(self._terms() or {(0,) * self.fields: 0.0})

    def _terms(self) -> dict[tuple[int, ...], float]:
        found = dict.fromkeys((tuple(term.powers) for term in self.terms), 0.0)
        for term in self.terms:
            found[tuple(term.powers)] += term.coefficient
        return found

    def _polynomial(self) -> tuple[float, ...] | None:
        terms = {sum(powers): value for powers, value in self._terms().items() if value}
        return tuple(terms.get(power, 0.0) for power in range(max(terms, default=0) + 1)) if self.fields == 1 else None


def _intervals(domain: Any) -> tuple[Any, ...]:
    is_by_field = isinstance(domain, list | tuple) and any(each is None or np.ndim(each) for each in domain)
    return tuple(map(_intervals, domain)) if is_by_field else check_interval(domain) or (-math.inf, math.inf)


def _by_field(potentials: Any, count: int) -> float | tuple[float | None, ...] | None:
    """As a tuple for several fields, a number for one, and None if every mean is fixed."""
    entries = list(potentials) if isinstance(potentials, list | tuple | np.ndarray) else [potentials] * count
    if len(entries) != count or not all(
        each is None or (isinstance(each, Real) and math.isfinite(each)) for each in entries
    ):
        raise InputError(
            f"model.chemical_potential is {potentials!r}. Give one finite number, or one for each of the {count} "
            "fields, with None where the mean is fixed."
        )
    found = tuple(None if each is None else float(each) for each in entries)
    return None if all(each is None for each in found) else found if count > 1 else found[0]
