"""E[Φ] = ½ Σ_h D(|k|²) |Φ(h)|² + mean of f(φ): the one form of every model."""

import math
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

# f′(x) = Im f(x + ih)/h has no subtraction, so a tiny h gives the derivative to round-off.
_COMPLEX_STEP = 1e-30


class Model:
    """The base of every model. A user's own needs only `symbol` and `bulk`, written with NumPy.

    Derivatives that are not overridden are taken automatically. A `bulk` made of +, −, *, / and whole powers
    is recognised as a polynomial, and runs as fast as a built-in model.
    """

    #: The spatial mean of φ, which is held fixed.
    mean: float = 0.0
    #: If this is given the mean is free, and `mean` is at most a first guess. The energy is then E − μ·mean.
    chemical_potential: float | None = None

    @property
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
        """f′(φ)."""
        return np.imag(self.bulk(phi + 1j * _COMPLEX_STEP)) / _COMPLEX_STEP

    def bulk_second_derivative(self, phi: np.ndarray) -> np.ndarray:
        """f″(φ)."""
        low, high = self.domain
        step = 1e-5 * np.minimum(1 + np.abs(phi), np.minimum(phi - low, high - phi))
        return (self.bulk_derivative(phi + step) - self.bulk_derivative(phi - step)) / (2 * step)

    @property
    def wavenumbers(self) -> tuple[float, ...]:
        """The |k| that the model favours. The first sets the size of a phase's cell."""
        k = np.geomspace(1e-3, 1e3, 6001)
        symbol = self.symbol(k * k)
        dips = np.flatnonzero((symbol[1:-1] < symbol[:-2]) & (symbol[1:-1] <= symbol[2:])) + 1
        # Round-off makes dips on a plateau. A true one has higher ground on both sides.
        left, right = np.fmax.accumulate(symbol), np.fmax.accumulate(symbol[::-1])[::-1]
        dips = dips[np.minimum(left, right)[dips] - symbol[dips] > 1e-9 * (1 + np.abs(symbol[dips]))]
        dips = dips[np.argsort(symbol[dips])[:4]]
        low, high = k[dips - 1], k[dips + 1]
        for _ in range(50):
            middle = (low + high) / 2
            rising = self.symbol_derivative(middle * middle) > 0
            low, high = np.where(rising, low, middle), np.where(rising, middle, high)
        return tuple(sorted(low.tolist())) or (1.0,)

    def _lowest_symbol(self) -> float:
        k = np.concatenate([self.wavenumbers, np.geomspace(1e-3, 1e3, 601)])
        with np.errstate(all="ignore"):
            return float(np.nanmin(self.symbol(k * k)))

    def _polynomial(self) -> tuple[float, ...] | None:
        """The coefficients of f from the constant up, if it is a polynomial."""
        variable: Any = Polynomial([0.0, 1.0])
        try:
            result: Any = self.bulk(variable)
        except Exception:
            return None
        if not isinstance(result, Polynomial):
            return None
        # A branch on φ can let the symbolic argument through and still be no polynomial.
        phi = sample_points(self)
        same = np.allclose(result(phi), self.bulk(phi), rtol=1e-12, atol=1e-12)
        return tuple(map(float, result.trim().coef)) if same else None


def sample_points(model: Model) -> np.ndarray:
    """Values of φ spread over the part of the domain that a solve is likely to visit."""
    low, high = model.domain
    return np.linspace(max(low, model.mean - 8), min(high, model.mean + 8), 40)[1:-1]
