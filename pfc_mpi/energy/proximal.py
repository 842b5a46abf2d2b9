"""The pieces of an accelerated proximal step, for two transforms and two reductions in all.

Extrapolation is linear, so the momentum m = Φ_k − Φ_{k−1} is kept in both spaces. Every difference of energies is
expanded about the extrapolated point Ψ, so it keeps its relative accuracy however small the step.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..spectral import proximal_kernels
from .functional import Energy, Point


@dataclass
class Extrapolation:
    """Ψ = Φ + s with s = w·m, and d = ∇F(Ψ) − ∇F(Φ)."""

    w: float
    #: F(Ψ), which is infinite outside the bulk term's domain.
    bulk: float
    #: The mean of |f″(Ψ)|.
    curvature: float
    #: F(Φ) − F(Ψ) + ⟨∇F(Ψ), s⟩.
    rest: float
    ss: float
    sd: float
    dd: float
    #: E(Ψ), the residual there, and E(Φ) − E(Ψ). The first trial finds them, in its own pass over the modes.
    energy: float = math.nan
    residual: float = math.nan
    gain: float | None = None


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
    """Moves `point`, whose gradient and residual are then those at the last Ψ.

    Its coefficients lag a step behind until `settle`. Two cores often share their memory bandwidth, and moving them
    in the next trial's pass saves reading three vectors.
    """

    def __init__(self, energy: Energy, point: Point, momentum: np.ndarray) -> None:
        self._energy, self._point, self._momentum = energy, point, momentum
        moving = energy.basis.dots((momentum, momentum))[0] > 0
        self._real_momentum = energy.basis.to_real(momentum).copy() if moving else np.zeros_like(point.phi)
        # What the last `accept` left in the real buffer: w, the transform's use at that time, and the sums.
        self._ready: tuple[float, int, list[float]] = (math.nan, 0, [])
        # α and w of an accepted step that the coefficients have yet to take.
        self._owed: tuple[float, float] | None = None

    def extrapolate(self, w: float) -> Extrapolation:
        energy, basis = self._energy, self._energy.basis
        if self._ready[:2] != (w, basis.transform.uses):
            self._prepare(False, 0.0, w)
        bulk, curvature, rest, ss, sd, dd, drift = energy.comm.reduce([each / basis.points for each in self._ready[2]])
        energy.forward()
        return Extrapolation(w, bulk, curvature, rest, ss, sd, dd - drift * drift * (not energy.free_mean))

    def trial(self, psi: Extrapolation, alpha: float) -> Trial:
        energy, point, basis = self._energy, self._point, self._energy.basis
        arrays = (basis.weight, energy.symbol.values, point.gradient, alpha, self._momentum, basis.spectrum)
        if psi.gain is None:
            ahead = (1 / basis.points, point.x, psi.w, self._owed is not None, *(self._owed or (0.0, 0.0)))
            spectral = energy.over_modes(proximal_kernels.first_trial, *arrays, *ahead)
            self._owed = None
        else:
            spectral = energy.over_modes(proximal_kernels.trial, *arrays)
        basis.backward()
        real = energy.over_points(energy.bulk.remainder, point.phi, psi.w, self._real_momentum)
        rest, slope, stiffness, length, overlap, *at_psi = energy.comm.reduce([*real, *spectral[:7]], spectral[7:])
        if psi.gain is None:
            quadratic, slope_m, stiffness_m, largest = at_psi
            psi.energy, psi.residual = energy.offset + quadratic / 2 + psi.bulk, math.sqrt(largest)
            psi.gain = -psi.w * slope_m + psi.w * psi.w * stiffness_m / 2 + psi.rest
        gain = -(slope + stiffness / 2 + rest / basis.points)
        return Trial(alpha, gain, length, psi.gain + gain, psi.ss + 2 * psi.w * overlap + length)

    def accept(self, psi: Extrapolation, trial: Trial, next_w: float) -> None:
        """Move to the last trial. The same pass over real space begins the next extrapolation."""
        energy, point = self._energy, self._point
        self._owed = trial.alpha, psi.w
        self._prepare(True, psi.w, next_w)
        point.energy, point.residual = psi.energy - trial.gain, psi.residual
        if energy.strains is not None:
            self.settle()
            energy.relax_cell(point)

    def settle(self) -> None:
        if self._owed is not None:
            energy, point = self._energy, self._point
            arrays = (energy.symbol.values, point.gradient, *self._owed, self._momentum, point.x)
            energy.over_modes(proximal_kernels.accept, *arrays)
            self._owed = None

    def refuse(self, psi: Extrapolation) -> None:
        """Stay at Φ. Its energy was noted before the last step of the cell, and is now known after it."""
        if self._energy.strains is not None and psi.gain is not None:
            self._point.energy = psi.energy + psi.gain

    def _prepare(self, move: bool, last: float, w: float) -> None:
        energy = self._energy
        sums = energy.over_points(energy.bulk.extrapolate, self._point.phi, self._real_momentum, move, last, w)
        self._ready = (w, energy.basis.transform.uses, sums)
