"""The pieces of an accelerated proximal step, for two transforms and two reductions in all.

Extrapolation is linear, so the momentum m = Φ_k − Φ_{k−1} is kept in both spaces. Every difference of energies is
expanded about the extrapolated point Ψ, so it keeps its relative accuracy however small the step.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..spectral import mode_kernels, point_kernels
from .functional import Energy, Point


@dataclass(frozen=True)
class Extrapolation:
    """Ψ = Φ + s with s = w·m, and d = ∇F(Ψ) − ∇F(Φ)."""

    w: float
    energy: float
    residual: float
    #: The mean of |f″(Ψ)|.
    curvature: float
    #: E(Φ) − E(Ψ).
    gain: float
    ss: float
    sd: float
    dd: float


@dataclass(frozen=True)
class Trial:
    """Ψ⁺ = Prox_G^α(Ψ − α∇F(Ψ))."""

    alpha: float
    #: E(Ψ) − E(Ψ⁺) and ‖Ψ − Ψ⁺‖².
    gain: float
    length: float
    #: E(Φ) − E(Ψ⁺) and ‖Φ − Ψ⁺‖².
    net_gain: float
    net_length: float


class ProximalSteps:
    """Moves `point`, whose gradient and residual are then those at the last Ψ."""

    def __init__(self, energy: Energy, point: Point, momentum: np.ndarray) -> None:
        self._energy, self._point, self._momentum = energy, point, momentum
        moving = energy.basis.dots((momentum, momentum))[0] > 0
        self._real_momentum = energy.basis.to_real(momentum).copy() if moving else np.zeros_like(point.phi)

    def extrapolate(self, w: float) -> Extrapolation:
        energy, point, basis = self._energy, self._point, self._energy.basis
        real = energy.over_points(energy.bulk.extrapolate, point.phi, w, self._real_momentum)
        energy.forward()
        arrays = (basis.weight, energy.symbol.values, basis.spectrum, 1 / basis.points, point.x)
        *spectral, largest = energy.over_modes(mode_kernels.gradient_ahead, *arrays, w, self._momentum, point.gradient)
        sums = energy.comm.reduce([*(total / basis.points for total in real), *spectral], [largest])
        bulk, curvature, back, sd, dd, drift, quadratic, slope, stiffness, length, largest = sums
        gain = -w * slope + w * w * stiffness / 2 + back
        value = energy.offset + quadratic / 2 + bulk
        return Extrapolation(w, value, math.sqrt(largest), curvature, gain, w * w * length, sd, dd - drift * drift)

    def trial(self, psi: Extrapolation, alpha: float) -> Trial:
        energy, point, basis = self._energy, self._point, self._energy.basis
        arrays = (basis.weight, energy.symbol.values, point.gradient, alpha, self._momentum, basis.spectrum)
        spectral = energy.over_modes(mode_kernels.proximal_step, *arrays)
        basis.backward()
        real = energy.over_points(energy.bulk.remainder, point.phi, psi.w, self._real_momentum)
        slope, stiffness, length, overlap, rest = energy.comm.reduce([*spectral, *real])
        gain = -(slope + stiffness / 2 + rest / basis.points)
        return Trial(alpha, gain, length, psi.gain + gain, psi.ss + 2 * psi.w * overlap + length)

    def accept(self, psi: Extrapolation, trial: Trial) -> None:
        """Move to the last trial."""
        energy, point, basis = self._energy, self._point, self._energy.basis
        arrays = (energy.symbol.values, point.gradient, trial.alpha, psi.w, self._momentum, point.x)
        energy.over_modes(mode_kernels.accept_proximal_step, *arrays)
        point_kernels.accept(basis.real.size, energy.comm.threads, point.phi, psi.w, self._real_momentum, basis.real)
        point.energy, point.residual = psi.energy - trial.gain, psi.residual
        energy.relax_cell(point)
