"""Models whose symbol comes from a liquid's correlations: Gaussian peaks, or a table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polytrim

from ..errors import InputError
from .polynomial import PolynomialModel, check_numbers


@dataclass(frozen=True)
class Peak:
    k: float
    width: float = 1.0
    height: float = 1.0

    def __post_init__(self) -> None:
        check_numbers(self, "model.peaks")
        if min(self.k, self.width, self.height) <= 0:
            raise InputError("The k, width and height of each of model.peaks must be positive.")


@dataclass(frozen=True)
class XPFC(PolynomialModel):
    """D = 1 − max_i height_i·exp(−(|k| − k_i)²/(2·width_i²)), f = −ηφ³/6 + χφ⁴/12."""

    peaks: Sequence[Peak | float]
    eta: float = 1.0
    chi: float = 1.0
    mean: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        try:
            entries: Any = [self.peaks] if np.isscalar(self.peaks) or isinstance(self.peaks, Mapping) else self.peaks
            peaks = tuple(
                each if isinstance(each, Peak) else Peak(**each) if isinstance(each, Mapping) else Peak(*np.ravel(each))
                for each in entries
            )
        except TypeError:
            peaks = ()
        if not peaks:
            raise InputError("model.peaks must list at least one table of k, and perhaps its width and height.")
        object.__setattr__(self, "peaks", peaks)

    @property
    def wavenumbers(self) -> tuple[float, ...]:
        return tuple(sorted(self._peaks[0].tolist()))

    @cached_property
    def _peaks(self) -> np.ndarray:
        return np.array([list(vars(peak).values()) for peak in self.peaks]).T

    def _coefficients(self) -> tuple[float, ...]:
        return (0.0, 0.0, 0.0, -self.eta / 6, self.chi / 12)

    def _lowest_symbol(self) -> float:
        return 1 - float(self._peaks[2].max())

    def _highest(self, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The highest Gaussian, and its slope in k."""
        value, slope = np.zeros_like(k), np.zeros_like(k)
        for centre, width, height in self._peaks.T:
            gaussian = height * np.exp(-(((k - centre) / width) ** 2) / 2)
            value, slope = (
                np.maximum(value, gaussian),
                np.where(gaussian > value, gaussian * (centre - k) / width**2, slope),
            )
        return value, slope

    def symbol(self, k2: np.ndarray) -> np.ndarray:
        return 1 - self._highest(np.sqrt(k2))[0]

    def symbol_derivative(self, k2: np.ndarray) -> np.ndarray:
        return -self._highest(np.sqrt(k2))[1] / (2 * np.sqrt(k2))


@dataclass(frozen=True, kw_only=True)
class Tabulated(PolynomialModel):
    """D is a cubic spline through `values` at the wavenumbers `k`, and level beyond them. f = Σ_i polynomial[i]·φⁱ."""

    k: Sequence[float]
    values: Sequence[float]
    polynomial: Sequence[float]
    mean: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.k) != len(self.values) or len(self.k) < 5 or self.k[0] < 0 or np.any(np.diff(self.k) <= 0):
            raise InputError(
                "A tabulated symbol needs at least 5 rows, with k rising from 0 or more and never repeated."
            )
        if np.argmin(self.values) in (0, len(self.k) - 1):
            raise InputError(
                "The tabulated symbol is lowest at an end of its table, so it favours no wavelength. Extend the table; "
                "and if it holds a correlation C(k), give D = 1 − C."
            )

    @cached_property
    def wavenumbers(self) -> tuple[float, ...]:
        """The dips that reach at least half way down from the table's median."""
        values, dips = np.array(self.values), self._spline.derivative().roots(extrapolate=False)
        dips = dips[(self._spline(dips, 2) > 0) & (self._spline(dips) < (values.min() + np.median(values)) / 2)]
        dips = dips[np.argsort(self._spline(dips))]
        # Noise in the table splits a dip into several.
        apart = [k for i, k in enumerate(dips) if k > 0.05 * dips[0] and np.all(np.abs(dips[:i] / k - 1) > 0.05)]
        return tuple(sorted(map(float, apart[:4]))) or (self.k[int(values.argmin())],)

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import CubicSpline

        return CubicSpline(self.k, self.values)

    def _coefficients(self) -> tuple[float, ...]:
        return tuple(polytrim(self.polynomial or (0.0,)).tolist())

    def symbol(self, k2: np.ndarray) -> np.ndarray:
        return self._spline(np.sqrt(k2).clip(self.k[0], self.k[-1]))

    def symbol_derivative(self, k2: np.ndarray) -> np.ndarray:
        k = np.sqrt(k2)
        return np.where((self.k[0] < k) & (k < self.k[-1]), self._spline(k, 1) / (2 * k), 0.0)
