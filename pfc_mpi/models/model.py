"""E[Φ] = ½ Σ_h D(|k|²) |Φ(h)|² + mean of f(φ): the one form of every model."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.polynomial import Polynomial

from ..errors import InputError
from .parametrised import Parametrised

# f′(x) = Im f(x + ih)/h has no subtraction, so a tiny h gives the derivative to round-off.
_COMPLEX_STEP = 1e-30
#: Where nothing is yet known of the units, these are tried. None is a round number, at which processors might disagree.
SIZES = 2.0 ** (np.arange(-50, 50, 0.25) + 0.1)

T = TypeVar("T")


class settable(Generic[T]):
    """Like `property`, but an instance may set its own value. One number then stands for a tuple of one."""

    def __init__(self, default: Callable[[Any], T]) -> None:
        self._default, self._name, self.__doc__ = default, default.__name__, default.__doc__

    def __get__(self, model: Any, kind: type | None = None) -> T:
        if model is None:
            return self  # type: ignore[return-value]
        return vars(model)[self._name] if self._name in vars(model) else self._default(model)

    def __set__(self, model: Any, value: Any) -> None:
        try:
            vars(model)[self._name] = tuple(float(each) for each in np.ravel(value))
        except (TypeError, ValueError):
            raise InputError(f"A model's {self._name} must be given as numbers, not as {value!r}.") from None


class Model(Parametrised):
    """The base of every model. A user's own needs only `symbol` and `bulk`, written with NumPy.

    Derivatives that are not overridden are taken automatically. A `bulk` made of +, −, *, / and whole powers
    is recognised as a polynomial, and runs as fast as a built-in model.
    """

    #: With several, `bulk` is given an array with a row for each field, and `symbol` gives a row for each.
    fields: int = 1
    #: The spatial mean of φ, which is held fixed. With several fields it may be a list.
    mean: Any = 0.0
    #: If this is given the mean is free, and `mean` is at most a first guess. The energy is then E − μ·mean.
    chemical_potential: float | None = None

    @settable
    def domain(self) -> tuple[float, float]:
        """The open interval of φ on which f is defined."""
        return (-math.inf, math.inf)

    def symbol(self, k2: np.ndarray) -> np.ndarray:
        """D(k²), which is bounded below."""
        raise NotImplementedError

    def bulk(self, phi: np.ndarray) -> np.ndarray:
        """f(φ)."""
        raise NotImplementedError

    def symbol_derivative(self, k2: np.ndarray) -> np.ndarray:
        """dD/d(k²)."""
        return np.imag(self.symbol(k2 + 1j * _COMPLEX_STEP)) / _COMPLEX_STEP

    def bulk_derivative(self, phi: np.ndarray) -> np.ndarray:
        """f′(φ); with several fields, a row for each."""
        if field_count(self) > 1:
            steps = 1j * _COMPLEX_STEP * np.eye(len(phi))[:, :, None]
            return np.imag([self.bulk(phi + step) for step in steps]) / _COMPLEX_STEP
        return np.imag(self.bulk(phi + 1j * _COMPLEX_STEP)) / _COMPLEX_STEP

    def bulk_second_derivative(self, phi: np.ndarray) -> np.ndarray:
        """f″(φ); with several fields, a matrix of rows."""
        if field_count(self) > 1:
            step = 1e-5 * self._reach
            moves = step * np.eye(len(phi))[:, :, None]
            changes = [np.subtract(self.bulk_derivative(phi + h), self.bulk_derivative(phi - h)) for h in moves]
            return np.array(changes) / (2 * step)
        low, high = self.domain
        step = 1e-5 * np.minimum(self._reach + np.abs(phi), np.minimum(phi - low, high - phi))
        # Near an edge the step is a few units of round-off, so the one that is really taken is measured.
        step = np.maximum(step, 4e-16 * np.abs(phi))
        above, below = phi + step, phi - step
        return (self.bulk_derivative(above) - self.bulk_derivative(below)) / (above - below)

    @settable
    def wavenumbers(self) -> tuple[float, ...]:
        """The |k| that the model favours. The first sets the size of a phase's cell."""
        if field_count(self) > 1:
            return tuple(k for each in components(self) for k in each.wavenumbers)
        # Far from its rings a user's symbol may overflow, so the usual units are tried first.
        rings = self._dips(1e-3, 1e3) or self._dips(1e2, 1e13) or self._dips(1e-9, 1e-2)
        return rings or (self._wall_wavenumber(),)

    def _wall_wavenumber(self) -> float:
        """For a symbol that only rises: the |k| at which it has taken up half the depth of f″'s lowest point.

        That is the inverse width of a wall between two uniform phases. Where f is convex it is that of any wall.
        """
        phi, k = sample_points(self), 2.0 ** np.arange(-60.1, 60)
        with np.errstate(all="ignore"):
            for _ in range(6):
                lowest = np.argmin(self.bulk_second_derivative(phi)).clip(1, len(phi) - 2)
                phi = np.linspace(phi[lowest - 1], phi[lowest + 1], len(phi))
            level = self.symbol(k * k)[0]
            deepest, usual = level + self.bulk_second_derivative(np.array([phi.mean(), self.mean]))
            rise = -deepest / 2 if deepest < 0 else usual
            for _ in range(9):
                past = np.argmax(self.symbol(k * k) - level > rise)
                if past == 0:
                    return 1.0
                k = np.linspace(k[past - 1], k[past], 65)
        return float(k[0])

    def _dips(self, least: float, most: float) -> tuple[float, ...]:
        """The lowest few minima of the symbol, for |k| in this range."""
        k = np.geomspace(least, most, 1 + round(1000 * math.log10(most / least)))
        with np.errstate(all="ignore"):
            symbol = self.symbol(k * k)
        dips = np.flatnonzero((symbol[1:-1] < symbol[:-2]) & (symbol[1:-1] <= symbol[2:])) + 1
        # Round-off makes dips on a plateau. A true one has higher ground on both sides.
        left, right = np.fmax.accumulate(symbol), np.fmax.accumulate(symbol[::-1])[::-1]
        depths = np.minimum(left, right)[dips] - symbol[dips]
        dips = dips[depths > 1e-9 * (depths.max(initial=0) + np.abs(symbol[dips]))]
        dips = dips[np.argsort(symbol[dips])[:4]]
        low, high = k[dips - 1], k[dips + 1]
        for _ in range(50):
            middle = (low + high) / 2
            rising = self.symbol_derivative(middle * middle) > 0
            low, high = np.where(rising, low, middle), np.where(rising, middle, high)
        return tuple(sorted(low.tolist()))

    @cached_property
    def _reach(self) -> float:
        """Roughly how far φ must move for f′ to grow faster than a square. It sizes small steps and samples."""
        if field_count(self) > 1:
            return min(each._reach for each in components(self))
        room = min(self.mean - self.domain[0], self.domain[1] - self.mean)
        if math.isfinite(room):
            return room
        moves = SIZES[1e-3 * abs(self.mean) < SIZES]
        with np.errstate(all="ignore"):
            here = self.bulk_derivative(np.full(1, float(self.mean)))
            below, above = (np.abs(self.bulk_derivative(self.mean + sign * moves) - here) for sign in (-1, 1))
            change = np.maximum(below, above)
            # Four of the sizes make a factor of 2.
            steep = (change[4:] > 5.3 * change[:-4]) & (change[:-4] > 1e-9 * np.abs(here))
        # A pure power is steep from the start, and has no size of its own.
        found = moves[1:-4][steep[1:] & ~steep[:-1]]
        return float(found[0]) if len(found) else abs(self.mean) or 1.0

    def _doubts(self) -> list[str]:
        """What looks like a mistake in the model, though it can be solved."""
        return []

    def _component(self, index: int) -> "Model":
        return Component(self, index)

    def _symbol_of(self, index: int, k2: np.ndarray) -> np.ndarray:
        return self.symbol(k2)[index]

    def _slope_of(self, index: int, k2: np.ndarray) -> np.ndarray:
        return self.symbol_derivative(k2)[index]

    def _terms(self) -> dict[tuple[int, ...], float] | None:
        """The coefficient of each set of powers, if f is a polynomial in several fields."""
        return None

    def _lowest_symbol(self) -> float:
        rings = self.wavenumbers
        k = np.concatenate([rings, min(rings) * np.geomspace(1e-3, 1e3, 601)])
        with np.errstate(all="ignore"):
            return float(np.nanmin(self.symbol(k * k)))

    def _polynomial(self) -> tuple[float, ...] | None:
        """The coefficients of f from the constant up, if it is a polynomial."""
        if field_count(self) > 1:
            return None
        variable: Any = Polynomial([0.0, 1.0])
        try:
            result: Any = self.bulk(variable)
        except Exception:
            return None
        if not isinstance(result, Polynomial):
            return None
        # A branch on φ can let the symbolic argument through and still be no polynomial.
        phi = sample_points(self)
        values = self.bulk(phi)
        same = np.allclose(result(phi), values, rtol=1e-12, atol=1e-12 * np.median(np.abs(values)))
        return tuple(map(float, result.trim().coef)) if same else None


class Component(Model):
    """One field of several, with the others held at their means."""

    def __init__(self, whole: Model, index: int) -> None:
        self._whole, self._index, self._means = whole, index, means(whole)
        self.mean = float(self._means[index])

    def symbol(self, k2: np.ndarray) -> np.ndarray:
        return self._whole._symbol_of(self._index, k2)

    def symbol_derivative(self, k2: np.ndarray) -> np.ndarray:
        return self._whole._slope_of(self._index, k2)

    def bulk(self, phi: np.ndarray) -> np.ndarray:
        return self._whole.bulk(self._among(phi)).reshape(phi.shape)

    def bulk_derivative(self, phi: np.ndarray) -> np.ndarray:
        return self._whole.bulk_derivative(self._among(phi))[self._index].reshape(phi.shape)

    def _polynomial(self) -> None:
        return None

    def _among(self, phi: np.ndarray) -> np.ndarray:
        return np.where(np.arange(len(self._means))[:, None] == self._index, phi.ravel(), self._means[:, None])


def field_count(model: Model) -> int:
    return model.fields if type(model.fields) is int else 1


def means(model: Model) -> np.ndarray:
    return np.broadcast_to(np.array(model.mean, float), field_count(model))


def components(model: Model) -> list[Model]:
    """A model of one field for each of its own."""
    return [model] if field_count(model) == 1 else [model._component(index) for index in range(field_count(model))]


def has_ring(model: Model) -> bool:
    """Whether any symbol falls as |k| grows. If none does, no wavelength is favoured."""
    for each in components(model):
        with np.errstate(all="ignore"):
            values = each.symbol((min(each.wavenumbers) * np.array([1e-3, 0.25, 0.5, 0.8, 1])) ** 2)
        if np.any(values[1:] < values[:-1]):
            return True
    return False


def require_one_field(model: Model, what: str) -> None:
    if field_count(model) > 1:
        raise InputError(
            f"{what} takes a model of one field, and this one has {field_count(model)}. Several fields work in runs, "
            "diagrams, branches, runs in time and the test of stability."
        )


def sample_points(model: Model) -> np.ndarray:
    """Values of φ spread over the part of the domain that a solve is likely to visit."""
    low, high = model.domain
    reach = 8 * model._reach
    return np.linspace(max(low, model.mean - reach), min(high, model.mean + reach), 40)[1:-1]
