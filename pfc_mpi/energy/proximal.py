"""The pieces of an accelerated proximal step, for two transforms and two reductions in all.

Extrapolation is linear, so the momentum m = Φ_k − Φ_{k−1} is kept in both spaces. Every difference of energies is
expanded about the extrapolated point Ψ, so it keeps its relative accuracy however small the step.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..spectral import proximal_kernels
from .functional import Energy
from .point import Point
from .resolvents import solve_quadratic
from .terms import passes
from .terms.sweeps import Pass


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


class FusedSteps:
    """Moves `point`, whose gradient and residual are then those at the last Ψ.

    Its coefficients lag a step behind until `settle`. Two cores often share their memory bandwidth, and moving them
    in the next trial's pass saves reading three vectors.
    """

    def __init__(self, energy: Energy, point: Point, momentum: np.ndarray) -> None:
        self._energy, self._point, self._momentum = energy, point, momentum
        [self._square] = energy.basis.dots((momentum, momentum))
        self._real_momentum = np.zeros_like(point.phi)
        if self._square > 0:
            np.copyto(energy.basis.spectrum, momentum)
            np.copyto(self._real_momentum, energy.local.backward(energy.basis))
        # What the last `accept` left in the real buffer: w, the transform's use at that time, and the sums.
        self._ready: tuple[float, int, list[float]] = (math.nan, 0, [])
        # α and w of an accepted step that the coefficients have yet to take.
        self._owed: tuple[float, float] | None = None

    def extrapolate(self, w: float) -> Extrapolation:
        energy, basis = self._energy, self._energy.basis
        if self._ready[:2] != (w, basis.transform.uses):
            self._prepare(passes.extrapolate, w)
        bulk, rest, ss, sd, dd, *more = energy.comm.reduce([each / basis.points for each in self._ready[2]])
        # The other terms are linear, so their force is the same at Ψ.
        energy.gather_forces(None, self._point.x, basis.points)
        local, there = energy.local, replace(self._point)
        local.note_curvature(there, more[local.rows.fields :])
        dd -= sum(more[a] ** 2 for j, a in local.unfiltered.items() if not energy.free[j])
        # With filters the sums over the u are not those over the fields. ⟨d, d⟩ only sizes a first trial.
        return Extrapolation(w, bulk, there.curvature, rest, w * w * self._square if local.is_filtered else ss, sd, dd)

    def trial(self, psi: Extrapolation, alpha: float) -> Trial:
        energy, point, basis = self._energy, self._point, self._energy.basis
        arrays = (basis.weight, energy.quadratic.values, point.gradient, alpha, self._momentum, basis.spectrum)
        if psi.gain is None:
            ahead = (1 / basis.points, point.x, psi.w, self._owed is not None, *(self._owed or (0.0, 0.0)))
            spectral = energy.over_modes(proximal_kernels.first_trial, *arrays, *ahead)
            self._owed = None
        else:
            spectral = energy.over_modes(proximal_kernels.trial, *arrays)
        real = energy.local.run(passes.remainder, point, self._real_momentum, energy.local.backward(basis), psi.w)
        linear = sum(each.value(point.x) + psi.w * each.value(self._momentum) for each in energy.spectral)
        sums = energy.comm.reduce([linear, *real, *spectral[:7]], spectral[7:])
        linear, rest, slope, stiffness, length, overlap, *at_psi = sums
        if psi.gain is None:
            quadratic, slope_m, stiffness_m, largest = at_psi
            psi.energy, psi.residual = energy.offset + quadratic / 2 + linear + psi.bulk, math.sqrt(largest)
            psi.gain = -psi.w * slope_m + psi.w * psi.w * stiffness_m / 2 + psi.rest
        gain = -(slope + stiffness / 2 + rest / basis.points)
        return Trial(alpha, gain, length, psi.gain + gain, psi.ss + 2 * psi.w * overlap + length)

    def accept(self, psi: Extrapolation, trial: Trial, next_w: float) -> None:
        """Move to the last trial. The same pass over real space begins the next extrapolation."""
        energy, point = self._energy, self._point
        self._owed = trial.alpha, psi.w
        self._square = trial.net_length
        self._prepare(passes.move_and_extrapolate, psi.w, next_w)
        point.energy, point.residual = psi.energy - trial.gain, psi.residual
        if energy.strains is not None:
            self.settle()
            energy.relax_cell(point)

    def settle(self) -> None:
        if self._owed is not None:
            energy, point = self._energy, self._point
            arrays = (energy.quadratic.values, point.gradient, *self._owed, self._momentum, point.x)
            energy.over_modes(proximal_kernels.accept, *arrays)
            self._owed = None

    def refuse(self, psi: Extrapolation) -> None:
        """Stay at Φ. Its energy was noted before the last step of the cell, and is now known after it."""
        if self._energy.strains is not None and psi.gain is not None:
            self._point.energy = psi.energy + psi.gain

    def _prepare(self, rule: Pass, *weights: float) -> None:
        local = self._energy.local
        sums = local.run(rule, self._point, self._real_momentum, local.rows.real, *weights)
        self._ready = (weights[-1], self._energy.basis.transform.uses, sums)


class PlainSteps:
    """The same for any energy, by its lines, at twice the transforms. Each field is in its own unit."""

    def __init__(self, energy: Energy, point: Point, momentum: np.ndarray) -> None:
        self._energy, self._point, self._momentum = energy, point, momentum
        self._psi = replace(point, x=point.x.copy(), phi=point.phi.copy(), gradient=point.gradient.copy())
        self._step = energy.basis.zeros()

    def extrapolate(self, w: float) -> Extrapolation:
        energy, point, psi, step = self._energy, self._point, self._psi, self._step
        _copy(point, psi)
        if not w:
            return Extrapolation(w, 0.0, point.curvature, 0.0, 0.0, 0.0, 0.0, point.energy, point.residual, 0.0)
        np.copyto(step, self._momentum)
        line = energy.line(psi, step)
        if line.limit <= w:
            return Extrapolation(w, math.inf, point.curvature, 0.0, 0.0, 0.0, 0.0)
        gain = -line.at(w)[0]
        energy.move(psi, w, step)
        change = psi.gradient - point.gradient - energy.quadratic.values * step
        if energy.coupling:
            energy.coupling.add_product(step, -1.0, change)
            change[energy.held] = 0
        ss, sd, dd = energy.basis.dots(
            (step, energy.scaled(step, -2)), (step, change), (change, energy.scaled(change, 2))
        )
        return Extrapolation(w, psi.energy, psi.curvature, 0.0, ss, sd, dd, psi.energy, psi.residual, gain)

    def trial(self, psi: Extrapolation, alpha: float) -> Trial:
        energy, step = self._energy, self._step
        metric = energy.scaled(np.full(energy.basis.size, 1 / alpha), -2)
        solve_quadratic(energy, self._psi.gradient, energy.quadratic.values + metric, 0.0, step)
        weighted = energy.scaled(step, -2)
        length, overlap = energy.basis.dots((step, weighted), (self._momentum, weighted))
        line = energy.line(self._psi, step)
        gain = -line.at(1.0)[0] if line.limit > 1 else -math.inf
        return Trial(alpha, gain, length, (psi.gain or 0.0) + gain, psi.ss + 2 * psi.w * overlap + length)

    def accept(self, psi: Extrapolation, trial: Trial, next_w: float) -> None:
        energy = self._energy
        energy.advance(self._psi, 1.0, self._step)
        energy.basis.combine(self._momentum, psi.w, self._momentum, 1.0, self._step)
        _copy(self._psi, self._point)

    def settle(self) -> None:
        pass

    def refuse(self, psi: Extrapolation) -> None:
        pass


def _copy(source: Point, target: Point) -> None:
    for name, value in vars(source).items():
        if isinstance(value, np.ndarray):
            np.copyto(getattr(target, name), value)
        else:
            setattr(target, name, value)


def proximal_steps(energy: Energy, point: Point, momentum: np.ndarray) -> FusedSteps | PlainSteps:
    """The fused passes need a diagonal D, one unit for all the fields, and a cell that moves without a transform."""
    needs_lines = energy.coupling or energy.has_units or (energy.local.is_filtered and energy.strains is not None)
    return (PlainSteps if needs_lines else FusedSteps)(energy, point, momentum)
