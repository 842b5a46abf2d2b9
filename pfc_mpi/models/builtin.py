"""The named models. Those here that have rings have D = c Π_j (q_j² − k²)², divided by k² for Ohta–Kawasaki."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polytrim

from ..errors import InputError
from .correlations import XPFC, Tabulated
from .coupled import Coupled
from .model import Model, settable
from .polynomial import EntropicModel, PolynomialModel


@dataclass(frozen=True)
class _Rings(PolynomialModel):
    """A product of squares for the symbol, and a polynomial for the bulk term."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.wavenumbers or min(self.wavenumbers) <= 0:
            raise InputError(f"The model's wavenumbers are {list(self.wavenumbers)}; each q must be positive.")
        if not 0 < self._stiffness() < math.inf:
            raise InputError(
                "The model's stiffness (c, or xi squared) must be positive. Below zero the energy is unbounded "
                "below, and at zero there is no length scale."
            )

    @settable
    def wavenumbers(self) -> tuple[float, ...]:
        return (1.0,)

    def _stiffness(self) -> float:
        raise NotImplementedError

    def _lowest_symbol(self) -> float:
        return 0.0

    def symbol(self, k2: np.ndarray) -> np.ndarray:
        first, *rest = self.wavenumbers
        product = first * first - k2
        for q in rest:
            product *= q * q - k2
        return self._stiffness() * product * product

    def symbol_derivative(self, k2: np.ndarray) -> np.ndarray:
        first, *rest = self.wavenumbers
        product, slope = first * first - k2, -1.0
        for q in rest:
            product, slope = product * (q * q - k2), slope * (q * q - k2) - product
        return 2 * self._stiffness() * slope * product


@dataclass(frozen=True, kw_only=True)
class LandauBrazovskii(_Rings):
    """D = ξ²(1 − k²)², f = τφ²/2 − γφ³/6 + φ⁴/24."""

    xi: float = 1.0
    tau: float
    gamma: float
    mean: float = 0.0

    def _stiffness(self) -> float:
        return self.xi * self.xi

    def _coefficients(self) -> tuple[float, ...]:
        return (0.0, 0.0, self.tau / 2, -self.gamma / 6, 1 / 24)


@dataclass(frozen=True, kw_only=True)
class OhtaKawasaki(LandauBrazovskii):
    """D = ξ²(1 − k²)²/k², with the bulk term of Landau–Brazovskii. The mean costs no long-range energy."""

    def symbol(self, k2: np.ndarray) -> np.ndarray:
        return super().symbol(k2) / k2

    def symbol_derivative(self, k2: np.ndarray) -> np.ndarray:
        return self._stiffness() * (1 - 1 / (k2 * k2))


@dataclass(frozen=True, kw_only=True)
class LifshitzPetrich(_Rings):
    """D = c(q₁² − k²)²(q₂² − k²)², f = εφ²/2 − κφ³/3 + φ⁴/4."""

    c: float
    epsilon: float
    kappa: float
    q1: float = 1.0
    q2: float = 2 * math.cos(math.pi / 12)
    mean: float = 0.0

    @settable
    def wavenumbers(self) -> tuple[float, ...]:
        return (self.q1, self.q2)

    def _stiffness(self) -> float:
        return self.c

    def _coefficients(self) -> tuple[float, ...]:
        return (0.0, 0.0, self.epsilon / 2, -self.kappa / 3, 1 / 4)


@dataclass(frozen=True, kw_only=True)
class PhaseFieldCrystal(_Rings):
    """Elder's model: D = (1 − k²)², f = −εφ²/2 + φ⁴/4, about a mean density."""

    epsilon: float
    mean: float = 0.0

    def _stiffness(self) -> float:
        return 1.0

    def _coefficients(self) -> tuple[float, ...]:
        return (0.0, 0.0, -self.epsilon / 2, 0.0, 1 / 4)


@dataclass(frozen=True)
class SwiftHohenberg(_Rings):
    """The energy whose relaxational flow is ∂u/∂t = r·u − (q² + ∇²)²u + b2·u² + b3·u³ + b5·u⁵.

    Its mean is free, at a chemical potential of 0, unless it is given.
    """

    r: float
    b2: float = 0.0
    b3: float = -1.0
    b5: float = 0.0
    q: float = 1.0
    mean: float | None = None

    def __post_init__(self) -> None:
        if self.mean is None:
            object.__setattr__(self, "mean", 0.0)
            object.__setattr__(self, "chemical_potential", self.chemical_potential or 0.0)
        super().__post_init__()

    @settable
    def wavenumbers(self) -> tuple[float, ...]:
        return (self.q,)

    def _stiffness(self) -> float:
        return 1.0

    def _coefficients(self) -> tuple[float, ...]:
        coefficients = (0.0, 0.0, -self.r / 2, -self.b2 / 3, -self.b3 / 4, 0.0, -self.b5 / 6)
        return coefficients[: 7 if self.b5 else 5 if self.b3 else 4 if self.b2 else 3]


@dataclass(frozen=True, kw_only=True)
class Custom(_Rings, EntropicModel):
    """D = c Π_j (q_j² − k²)², f = Σ_i polynomial[i]·φⁱ + θ/2·[(1+φ)ln(1+φ) + (1−φ)ln(1−φ)], and any entropy."""

    c: float = 1.0
    q: Sequence[float] = (1.0,)
    theta: float = 0.0
    mean: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.theta < 0:
            raise InputError(f"model.theta is {self.theta:g}; it is a temperature and cannot be negative.")

    @settable
    def wavenumbers(self) -> tuple[float, ...]:
        return tuple(self.q)

    @property
    def _own_domain(self) -> tuple[float, float]:
        return (-1.0, 1.0) if self.theta else super()._own_domain

    def _stiffness(self) -> float:
        return self.c

    def _polynomial(self) -> tuple[float, ...] | None:
        return None if self.theta else super()._polynomial()

    def bulk(self, phi: np.ndarray) -> np.ndarray:
        mixing = (1 + phi) * np.log1p(phi) + (1 - phi) * np.log1p(-phi) if self.theta else 0
        return super().bulk(phi) + self.theta / 2 * mixing

    def bulk_derivative(self, phi: np.ndarray) -> np.ndarray:
        return super().bulk_derivative(phi) + (self.theta * np.arctanh(phi) if self.theta else 0)

    def bulk_second_derivative(self, phi: np.ndarray) -> np.ndarray:
        return super().bulk_second_derivative(phi) + (self.theta / ((1 - phi) * (1 + phi)) if self.theta else 0)


@dataclass(frozen=True)
class CahnHilliard(PolynomialModel):
    """D = κk², f = Σ_i polynomial[i]·φⁱ. It has no ring, so it favours no wavelength."""

    kappa: float
    polynomial: Sequence[float]
    mean: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.kappa <= 0:
            raise InputError(f"model.kappa is {self.kappa:g}; it is the cost of a gradient, and must be positive.")

    @settable
    def wavenumbers(self) -> tuple[float, ...]:
        return self._wall

    @cached_property
    def _wall(self) -> tuple[float, ...]:
        return self._wall_wavenumbers() or (1.0,)

    def _coefficients(self) -> tuple[float, ...]:
        return tuple(polytrim(self.polynomial or (0.0,)).tolist())

    def _lowest_symbol(self) -> float:
        return 0.0

    def symbol(self, k2: np.ndarray) -> np.ndarray:
        return self.kappa * k2

    def symbol_derivative(self, k2: np.ndarray) -> np.ndarray:
        return np.full(np.shape(k2), self.kappa)


MODELS: dict[str, Any] = {
    "lb": LandauBrazovskii,
    "lp": LifshitzPetrich,
    "ok": OhtaKawasaki,
    "pfc": PhaseFieldCrystal,
    "sh": SwiftHohenberg,
    "ch": CahnHilliard,
    "custom": Custom,
    "xpfc": XPFC,
    "tabulated": Tabulated,
    "coupled": Coupled,
}


def name_of(model: Model) -> str | None:
    """A built-in model's name in case files. A subclass may have changed anything, so it has none."""
    return next((name for name, kind in MODELS.items() if type(model) is kind), None)
