"""A model in its own units, about its uniform state, which is how the screen works on it in single precision."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial.polynomial import polyadd

from ...models.model import Model, settable
from ...models.scales import scales
from ...models.standard import standard
from ...models.uniform import cubic_sign, mean_stiffness, uniform_mean
from ...problem.fitting import soft_ranges

# The field is kept this far from the edge of the bulk term's domain.
_MARGIN = 1e-3
# Towards that edge, f goes on as a parabola once f″ is this large. A step of the screen could stand no more.
_STIFFEST = 10.0


class _Raised(Model):
    def __init__(self, model: Model, shift: float) -> None:
        self._model, self._shift, self.mean = model, shift, model.mean
        centre = model.mean if model.chemical_potential is None else 0.0
        self._more = (-shift * centre * centre / 2, shift * centre - (model.chemical_potential or 0.0), -shift / 2)

    @settable
    def domain(self) -> tuple[float, float]:
        return self._model.domain

    def symbol(self, k2: np.ndarray) -> np.ndarray:
        return self._model.symbol(k2) + self._shift

    def symbol_derivative(self, k2: np.ndarray) -> np.ndarray:
        return self._model.symbol_derivative(k2)

    def bulk(self, phi: np.ndarray) -> np.ndarray:
        return self._model.bulk(phi) + self._more[0] + phi * (self._more[1] + phi * self._more[2])

    def bulk_derivative(self, phi: np.ndarray) -> np.ndarray:
        return self._model.bulk_derivative(phi) + self._more[1] - self._shift * phi

    def bulk_second_derivative(self, phi: np.ndarray) -> np.ndarray:
        return self._model.bulk_second_derivative(phi) - self._shift

    def _polynomial(self) -> tuple[float, ...] | None:
        coefficients = self._model._polynomial()
        return coefficients and tuple(polyadd(coefficients, self._more).tolist())


class Typical(NamedTuple):
    """Of an ordered state that suits the bulk term."""

    #: Its root mean square.
    size: float
    #: About the largest f″ in it.
    stiffness: float


class Reduced:
    """φ = mean + amplitude·u, with the sign for which the cubic term favours peaks of u. The lowest ring is 1."""

    def __init__(self, model: Model) -> None:
        shift, self.units = standard(model).shifts[0], scales(model)
        self._form, self.mean = _Raised(model, shift), uniform_mean(model)
        self.amplitude = self.units.amplitude * (cubic_sign(model) or 1)
        self.rings = np.array(model.wavenumbers) / self.units.wavenumber
        #: What a change of the mean costs, or None if the mean is fixed.
        self.mean_stiffness = None
        if model.chemical_potential is not None:
            self.mean_stiffness = (mean_stiffness(model) + shift) / self.units.stiffness
        self._soft_range = float(soft_ranges(model)[0]) / self.units.amplitude
        low, high = sorted((np.array(model.domain) - self.mean) / self.amplitude)
        self._limits = (low + _MARGIN, high - _MARGIN) if np.isfinite([low, high]).any() else None
        self._walls = None if self._limits is None else (self._wall(self._limits[0]), self._wall(self._limits[1]))
        centre = np.array([self.mean])
        self._ground, self._level = float(self._form.bulk(centre)[0]), float(self._form.bulk_derivative(centre)[0])
        #: Of f′, from the highest power down to the first, if it is a polynomial.
        self._coefficients: list[float] = []
        if (coefficients := self._form._polynomial()) and len(coefficients) > 2 and self._limits is None:
            bulk = Polynomial(coefficients)(Polynomial([self.mean, self.amplitude])) / self.units.energy
            self._coefficients = bulk.deriv().coef[:0:-1].tolist()

    def symbol(self, k2: np.ndarray) -> np.ndarray:
        return self._form.symbol(k2 * self.units.wavenumber**2) / self.units.stiffness

    def symbol_derivative(self, k2: np.ndarray) -> np.ndarray:
        unit = self.units.wavenumber**2
        return self._form.symbol_derivative(k2 * unit) * (unit / self.units.stiffness)

    def bulk(self, u: np.ndarray) -> np.ndarray:
        """Less its tangent at the uniform state. It rises on past the edge of its domain, where a start may stray."""
        phi = self._field(u)
        values = (self._form.bulk(phi) - self._ground - self._level * (phi - self.mean)) / self.units.energy
        if self._walls is None:
            return values
        within = u.clip(*self._walls)
        return values + (u - within) * (self.slope(within) + self.slope(u)) / 2

    def slope(self, u: np.ndarray) -> np.ndarray:
        if not self._coefficients:
            change = self._form.bulk_derivative(self._field(u)) - self._level
            beyond = 0.0 if self._walls is None else _STIFFEST * (u - u.clip(*self._walls))
            return (change * (self.amplitude / self.units.energy) + beyond).astype(u.dtype)
        values = u * self._coefficients[0]
        for coefficient in self._coefficients[1:]:
            values += coefficient
            values *= u
        return values

    def curvature(self, u: np.ndarray) -> np.ndarray:
        return self._form.bulk_second_derivative(self._field(u)) / self.units.stiffness

    def typical(self, stripes: bool) -> Typical:
        """By the best multiple of bcc. Stripes gain only once their harmonics have grown, so they begin larger."""
        a, b, c = np.cos(2 * np.pi * np.indices((8, 8, 8)).reshape(3, -1) / 8)
        pattern, sizes = (a * b + b * c + c * a) / np.sqrt(0.75), np.geomspace(1e-3, 1e2, 200)
        if self._limits:
            sizes = sizes[(self._limits[0] < sizes * pattern.min()) & (sizes * pattern.max() < self._limits[1])]
        softest = self.symbol(self.rings**2).min()
        cost = max(softest + self.curvature(np.zeros(1))[0], 0)
        # Half of any quadratic cost is waived, so that there is a dip where the uniform state is stable too.
        energies = self.bulk(np.outer(sizes, pattern)).mean(axis=1) + (softest - cost / 2) * sizes**2 / 2
        dips = 1 + np.flatnonzero((energies[1:-1] < energies[:-2]) & (energies[1:-1] <= energies[2:]))
        size = sizes[dips[-1] if len(dips) else np.argmin(energies - cost * sizes**2 / 4)]
        if stripes and cost:
            size = max(size, min(0.5 * self._soft_range, sizes[-1]))
        curvatures = np.abs(self.curvature(size * pattern))
        return Typical(float(size), float(max(0.45 * np.quantile(curvatures, 0.99), 1.3 * curvatures.mean())))

    def _wall(self, limit: float) -> float:
        """Where f grows too stiff, on the way from the uniform state to this limit."""
        if np.isinf(limit):
            return limit
        u = limit * (1 - np.geomspace(1, 1e-4, 200))
        curvatures = self._form.bulk_second_derivative(self.mean + self.amplitude * u) / self.units.stiffness
        return float(max(u[curvatures < _STIFFEST], key=abs, default=0.0))

    def _field(self, u: np.ndarray) -> np.ndarray:
        return self.mean + self.amplitude * np.asarray(u if self._walls is None else u.clip(*self._walls), float)
