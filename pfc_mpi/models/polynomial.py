"""What the named models share: keys that are checked numbers, and a polynomial bulk term, perhaps with an entropy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import lru_cache
from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.polynomial.polynomial import polyder, polytrim, polyval

from ..errors import InputError, suggest
from .model import Model
from .parameters import is_start


def check_numbers(table: Any, where: str = "model") -> None:
    """Turn the numbers of a frozen dataclass into floats, and its lists of them into tuples."""
    for key in fields(table):
        value, many = getattr(table, key.name), key.type == Sequence[float]
        if key.name == "mean" and is_start(value):
            continue
        if many or key.type is float or (key.type == float | None and value is not None):
            entries = list(value) if many and np.ndim(value) == 1 else [value]
            if not all(isinstance(entry, Real) and math.isfinite(entry) for entry in entries):
                raise InputError(f"{where}.{key.name} is {str(value)[:80]}, but it must be a finite number.")
            object.__setattr__(table, key.name, tuple(map(float, entries)) if many else float(value))


@lru_cache(maxsize=64)
def _derived(coefficients: tuple[float, ...], order: int) -> np.ndarray:
    """Kept, since this costs far more than the few values that a model's scales ask for at a time."""
    return polyder(coefficients, order)


def check_choice(name: str, value: Any, *choices: str | None) -> None:
    if not isinstance(value, str | None) or value not in choices:
        raise InputError(f"model.{name} cannot be {value!r}. {suggest(str(value), list(filter(None, choices)))}")


def check_interval(value: Any) -> tuple[float, float] | None:
    """A domain as two floats, unless it is None."""
    ends = list(value) if isinstance(value, list | tuple) or np.ndim(value) else []
    if len(ends) == 2 and all(isinstance(end, Real) for end in ends) and ends[0] < ends[1]:
        return float(ends[0]), float(ends[1])
    if value is not None:
        raise InputError(f"model.domain is {value!r:.60}, but it must be two rising numbers, such as [-1, inf].")
    return None


class _Interval(tuple):
    """A domain as a model shows it. It remembers what was `given`, since a copy's other keys may set other limits."""

    given: tuple[float, float] | None


class _Domain:
    """The key `domain`, which can only narrow the interval on which a model's bulk term is defined."""

    def __get__(self, model: Any, kind: type | None = None) -> Any:
        if model is None:
            return self
        given, (low, high) = vars(model).get("_given_domain"), model._own_domain
        interval = _Interval((max(low, given[0]), min(high, given[1])) if given else (low, high))
        interval.given = given
        return interval

    def __set__(self, model: Any, value: Any) -> None:
        value = value.given if isinstance(value, _Interval) else None if value is self else value
        vars(model)["_given_domain"] = check_interval(value)


@dataclass(frozen=True, kw_only=True)
class PolynomialModel(Model):
    chemical_potential: float | None = None
    domain: Any = field(default=_Domain(), repr=False)

    def __init_subclass__(cls) -> None:
        """A subclass's own `domain` says where its bulk term is defined."""
        if "domain" in vars(cls) and not isinstance(vars(cls)["domain"], _Domain):
            cls._own_domain = vars(cls)["domain"]  # type: ignore[method-assign]
            delattr(cls, "domain")

    @property
    def _own_domain(self) -> tuple[float, float]:
        return (-math.inf, math.inf)

    def __post_init__(self) -> None:
        check_numbers(self)

    def _coefficients(self) -> tuple[float, ...]:
        raise NotImplementedError

    def _polynomial(self) -> tuple[float, ...] | None:
        return self._coefficients()

    def bulk(self, phi: np.ndarray) -> np.ndarray:
        return polyval(phi, self._coefficients())

    def bulk_derivative(self, phi: np.ndarray) -> np.ndarray:
        return polyval(phi, _derived(self._coefficients(), 1))

    def bulk_second_derivative(self, phi: np.ndarray) -> np.ndarray:
        return polyval(phi, _derived(self._coefficients(), 2))


@dataclass(frozen=True, kw_only=True)
class EntropicModel(PolynomialModel):
    """f = Σ_i polynomial[i]·φⁱ, and with the ideal gas's entropy also (1 + φ)·ln(1 + φ) − φ."""

    polynomial: Sequence[float] = (0.0,)
    entropy: Literal["ideal-gas"] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("entropy", self.entropy, "ideal-gas", None)

    @property
    def _own_domain(self) -> tuple[float, float]:
        return (-1.0 if self.entropy else -math.inf, math.inf)

    def _coefficients(self) -> tuple[float, ...]:
        return tuple(polytrim(self.polynomial or (0.0,)).tolist())

    def _polynomial(self) -> tuple[float, ...] | None:
        return None if self.entropy else self._coefficients()

    def bulk(self, phi: np.ndarray) -> np.ndarray:
        return super().bulk(phi) + ((1 + phi) * np.log1p(phi) - phi if self.entropy else 0)

    def bulk_derivative(self, phi: np.ndarray) -> np.ndarray:
        return super().bulk_derivative(phi) + (np.log1p(phi) if self.entropy else 0)

    def bulk_second_derivative(self, phi: np.ndarray) -> np.ndarray:
        return super().bulk_second_derivative(phi) + (1 / (1 + phi) if self.entropy else 0)
