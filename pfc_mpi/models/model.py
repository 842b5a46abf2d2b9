"""The base of every model, and the plain kind: E[Φ] = ½ Σ_h D(|k|²) |Φ(h)|² + the mean of f(φ)."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, lru_cache, partial, wraps
from typing import Any, Generic, TypeVar

import numpy as np

from ..errors import InputError
from .density import Density, NumpyDensity, SymbolicDensity, polynomial_density
from .differentiation import complex_step, slope_of, traced
from .filters import IDENTITY, IsotropicFilter
from .free_energy import FreeEnergy
from .parametrised import Parametrised
from .ranges import SIZES, visited_range
from .rings import find_rings, wall_wavenumber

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
            is_by_field = self._name == "domain" and any(each is None or np.ndim(each) for each in value)
            vars(model)[self._name] = tuple(value) if is_by_field else tuple(float(each) for each in np.ravel(value))
        except (TypeError, ValueError):
            raise InputError(f"A model's {self._name} must be given as numbers, not as {value!r}.") from None


class Model(Parametrised):
    """The base of every model. A user's own needs only `symbol` and `bulk`, written with NumPy.

    Derivatives that are not overridden are taken automatically. `bulk` is traced and compiled, so it runs as fast as a
    built-in model's. One that cannot be traced, since it branches on φ or calls other code, is run as it is.
    """

    #: With several, `bulk` is given an array with a row for each field, and `symbol` gives a row for each.
    fields: int = 1
    #: The spatial mean of φ, which is held fixed. With several fields it may be a list.
    mean: Any = 0.0
    #: If this is given the mean is free, and `mean` is at most a first guess. The energy is then E − μ·mean. With
    #: several fields it may be a list, with None for a field whose mean is fixed.
    chemical_potential: Any = None

    @settable
    def domain(self) -> tuple[float, float]:
        """The open interval of φ on which f is defined. With several fields it may be a list of them, or of None."""
        return (-math.inf, math.inf)

    def symbol(self, k2: np.ndarray) -> np.ndarray:
        """D(k²), which is bounded below."""
        raise NotImplementedError

    def bulk(self, phi: np.ndarray) -> np.ndarray:
        """f(φ)."""
        raise NotImplementedError

    def symbol_derivative(self, k2: np.ndarray) -> np.ndarray:
        """dD/d(k²)."""
        rows = range(field_count(self))
        return self._shown([slope_of(partial(self._symbol_of, j), k2, (type(self), j)) for j in rows])

    def bulk_derivative(self, phi: np.ndarray) -> np.ndarray:
        """f′(φ); with several fields, a row for each."""
        rows = self._rows(phi)
        if (density := self._traced()) is not None:
            return self._shown(_filled(density.gradient(rows), rows[0]))
        units = np.eye(len(rows)).reshape(len(rows), len(rows), *(1,) * rows[0].ndim)
        return self._shown([complex_step(self.bulk, phi, self._shown(unit)) for unit in units])

    def bulk_second_derivative(self, phi: np.ndarray) -> np.ndarray:
        """f″(φ); with several fields, a matrix of rows."""
        rows = self._rows(phi)
        if (density := self._traced()) is not None:
            return self._shown([self._shown(_filled(row, rows[0])) for row in density.hessian(rows)])
        changes = []
        for j, (part, (low, high)) in enumerate(zip(components(self), domains(self), strict=True)):
            step = 1e-5 * np.minimum(part._reach + np.abs(rows[j]), np.minimum(rows[j] - low, high - rows[j]))
            # Near an edge the step is a few units of round-off, so the one that is really taken is measured.
            step = np.maximum(step, 4e-16 * np.abs(rows[j]))
            above, below = np.array([rows, rows], float)
            above[j] += step
            below[j] -= step
            change = np.subtract(self.bulk_derivative(self._shown(above)), self.bulk_derivative(self._shown(below)))
            changes.append(change / (above[j] - below[j]))
        return self._shown(changes)

    @settable
    def wavenumbers(self) -> tuple[float, ...]:
        """The |k| that the model favours. The first sets the size of a phase's cell."""
        parts = components(self)
        if parts[0] is self:
            return self._own_wavenumbers() or (1.0,)
        return tuple(k for each in parts for k in each.wavenumbers)

    def _free_energy(self) -> FreeEnergy:
        """The adapter from `symbol` and `bulk` to the form that every model has."""
        quadratic = {}
        for j, part in enumerate(components(self)):
            quadratic[j, j] = IsotropicFilter(part.symbol, part.symbol_derivative, part._symbol_of_mean())
        return FreeEnergy(
            quadratic,
            dict.fromkeys(quadratic, IDENTITY),
            self._density(),
            tuple(means(self).tolist()),
            chemical_potentials(self),
            domains(self),
        )

    def _density(self) -> Density:
        if (coefficients := self._polynomial()) is not None:
            # Every polynomial up to a quartic shares one set of kernels.
            padded = (*coefficients, *(0.0,) * (5 - len(coefficients)))
            return polynomial_density({(power,): value for power, value in enumerate(padded)})
        count = field_count(self)
        return self._traced() or NumpyDensity(
            count,
            lambda rows: self.bulk(self._shown(rows)),
            lambda rows: np.reshape(self.bulk_derivative(self._shown(rows)), rows.shape),
            lambda rows: np.reshape(self.bulk_second_derivative(self._shown(rows)), (count, *rows.shape)),
        )

    def _traced(self) -> SymbolicDensity | None:
        return traced(self.bulk, means(self), type(self))

    def _rows(self, phi: np.ndarray) -> np.ndarray:
        """With the field axis, which the public methods of a model of one field leave out."""
        return np.asarray(phi) if field_count(self) > 1 else np.asarray(phi)[None]

    def _shown(self, rows: Any) -> np.ndarray:
        """The reverse."""
        return np.asarray(rows) if field_count(self) > 1 else rows[0]

    def _own_wavenumbers(self) -> tuple[float, ...]:
        """Of a model of one field. It has none if nothing in it sets a length."""
        return find_rings(self.symbol, self.symbol_derivative) or self._wall_wavenumbers()

    def _wall_wavenumbers(self) -> tuple[float, ...]:
        found = wall_wavenumber(self.symbol, self.bulk_second_derivative, sample_points(self), self.mean)
        return () if found is None else (found,)

    @cached_property
    def _reach(self) -> float:
        """Of one field: roughly how far φ must move for f′ to grow faster than a square. It sizes steps and samples."""
        [(low, high)], [mean] = domains(self), means(self)
        if math.isfinite(room := min(mean - low, high - mean)):
            return float(room)
        moves = SIZES[1e-3 * abs(mean) < SIZES]
        with np.errstate(all="ignore"):
            here = self.bulk_derivative(np.full(1, mean))
            below, above = (np.abs(self.bulk_derivative(mean + sign * moves) - here) for sign in (-1, 1))
            change = np.maximum(below, above)
            # Four of the sizes make a factor of 2.
            steep = (change[4:] > 5.3 * change[:-4]) & (change[:-4] > 1e-9 * np.abs(here))
        # A pure power is steep from the start, and has no size of its own.
        found = moves[1:-4][steep[1:] & ~steep[:-1]]
        return float(found[0] if len(found) else abs(mean) or 1.0)

    def _doubts(self) -> list[str]:
        """What looks like a mistake in the model, though it can be solved."""
        return []

    def _field_count(self) -> int:
        return self.fields if type(self.fields) is int else 1

    def _field_names(self) -> list[str]:
        count = field_count(self)
        return [f"phi{j + 1}" for j in range(count)] if count > 1 else ["phi"]

    def _means(self) -> np.ndarray:
        return np.zeros(field_count(self)) + self.mean

    def _chemical_potentials(self) -> tuple[float | None, ...]:
        given = self.chemical_potential
        return tuple(given) if isinstance(given, list | tuple | np.ndarray) else (given,) * field_count(self)

    def _domains(self) -> tuple[tuple[float, float], ...]:
        given: Any = self.domain
        if given[0] is not None and not np.ndim(given[0]):
            return (tuple(given),) * field_count(self)
        return tuple((-math.inf, math.inf) if each is None else tuple(each) for each in given)

    def _components(self) -> list["Model"]:
        count = field_count(self)
        return [self._component(j) for j in range(count)] if count > 1 else [self]

    def _component(self, index: int) -> "Model":
        return Component(self, index)

    def _symbol_of(self, index: int, k2: np.ndarray) -> np.ndarray:
        return self.symbol(k2)[index] if field_count(self) > 1 else self.symbol(k2)

    def _slope_of(self, index: int, k2: np.ndarray) -> np.ndarray:
        return self.symbol_derivative(k2)[index]

    def _symbol_of_mean(self) -> float:
        """D(0) of one field. Where that is infinite, as for a long-range model, the mean is taken to cost nothing."""
        with np.errstate(all="ignore"):
            at_zero = float(self.symbol(np.zeros(1))[0])
        return at_zero if math.isfinite(at_zero) else 0.0

    def _lowest_symbol(self) -> float:
        """Of one field. Waves far longer than its rings are left out, since a formula may lose its digits there."""
        rings = self.wavenumbers
        k = np.concatenate([[0.0], rings, min(rings) * np.geomspace(0.03, 1e3, 451)])
        with np.errstate(all="ignore"):
            values = self.symbol(k * k)
        return float(np.min(values[np.isfinite(values)], initial=math.inf))

    def _polynomial(self) -> tuple[float, ...] | None:
        """The coefficients of f from the constant up, for a built-in model of one field that has them."""
        return None

    def _third_derivative_sign(self, mean: float) -> float:
        """Of one field, about this mean."""
        [(low, high)] = domains(self)
        step = 1e-3 * min(self._reach, mean - low, high - mean)
        below, above = self.bulk_second_derivative(mean + np.array([-step, step]))
        return float(np.sign(above - below)) if abs(above - below) > 1e-9 * abs(above) else 0.0


class Component(Model):
    """One field of several, with the others held at their means. It is a guide to scales, rings and seeds."""

    def __init__(self, whole: Model, index: int) -> None:
        self._whole, self._index, self._centre = whole, index, means(whole)
        self.mean, self.domain = float(self._centre[index]), domains(whole)[index]
        self.chemical_potential = chemical_potentials(whole)[index]

    @settable
    def wavenumbers(self) -> tuple[float, ...]:
        """A field that has no length of its own takes that of the first one that has."""
        others = (each._own_wavenumbers()[:1] for each in components(self._whole))
        return self._own_wavenumbers() or next(filter(None, others), (1.0,))

    def symbol(self, k2: np.ndarray) -> np.ndarray:
        return self._whole._symbol_of(self._index, k2) + np.zeros(np.shape(k2))

    def symbol_derivative(self, k2: np.ndarray) -> np.ndarray:
        return self._whole._slope_of(self._index, k2) + np.zeros(np.shape(k2))

    def bulk(self, phi: np.ndarray) -> np.ndarray:
        return self._whole.bulk(self._among(phi)).reshape(phi.shape)

    def bulk_derivative(self, phi: np.ndarray) -> np.ndarray:
        return self._whole.bulk_derivative(self._among(phi))[self._index].reshape(phi.shape)

    def bulk_second_derivative(self, phi: np.ndarray) -> np.ndarray:
        return self._whole.bulk_second_derivative(self._among(phi))[self._index][self._index].reshape(phi.shape)

    def _traced(self) -> None:
        return None

    def _among(self, phi: np.ndarray) -> np.ndarray:
        return np.where(np.arange(len(self._centre))[:, None] == self._index, phi.ravel(), self._centre[:, None])


def _filled(rows: Any, like: np.ndarray) -> list[np.ndarray]:
    return [row + np.zeros(like.shape) for row in rows]


def remembered(function: Callable[[Model], T]) -> Callable[[Model], T]:
    """A user's own model may be changed between two calls, so only the answers for ours are kept."""
    cached = lru_cache(maxsize=1024)(function)

    @wraps(function)
    def call(model: Model) -> T:
        if type(model).__module__.startswith(__package__):
            with suppress(TypeError):
                return cached(model)
        return function(model)

    return call


@remembered
def free_energy(model: Model) -> FreeEnergy:
    return model._free_energy()


def width(model: Model) -> int:
    """The memory of its solves, over that for one plain field."""
    form = free_energy(model)
    return form.fields + form.is_filtered * math.ceil(0.6 * form.density.size) + len(form.profiles) // 4


def field_count(model: Model) -> int:
    return model._field_count()


def means(model: Model) -> np.ndarray:
    """Of each field. One that is free is a first guess."""
    return model._means()


def chemical_potentials(model: Model) -> tuple[float | None, ...]:
    """Of each field, or None where its mean is fixed."""
    return model._chemical_potentials()


def has_free_mean(model: Model) -> bool:
    return any(each is not None for each in chemical_potentials(model))


def domains(model: Model) -> tuple[tuple[float, float], ...]:
    return model._domains()


def components(model: Model) -> list[Model]:
    """A plain model of one field for each of its own."""
    return model._components()


def has_ring(model: Model) -> bool:
    """Whether any symbol falls as |k| grows. If none does, no wavelength is favoured."""
    for each in components(model):
        with np.errstate(all="ignore"):
            values = each.symbol((min(each.wavenumbers) * np.array([1e-3, 0.25, 0.5, 0.8, 1])) ** 2)
        if np.any(values[1:] < values[:-1] - 1e-12 * np.abs(values[1:])):
            return True
    return False


@remembered
def visited(model: Model) -> tuple[float, float]:
    """The values that the field of a model of one field takes, unless it escapes from its wells."""
    if (coefficients := model._polynomial()) is not None and len(coefficients) <= 5:
        # A quartic has nothing beyond its wells.
        return domains(model)[0]
    return visited_range(model.bulk_second_derivative, float(means(model)[0]), domains(model)[0])


def sample_points(model: Model) -> np.ndarray:
    """Values of φ spread over the part of that range where a solve is likely to go."""
    (low, high), [mean], reach = visited(model), means(model), 8 * model._reach
    return np.linspace(max(low, mean - reach), min(high, mean + reach), 40)[1:-1]
