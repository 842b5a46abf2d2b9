"""One step in time by Krogstad's fourth-order exponential scheme, for eight transforms a field.

The stages are written as moves from the step's start, so a stationary state stays exactly where it is. The gradient at
the step's end begins the next step. Its distance from what the last stage foretold gives the main part of the error.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..spectral import time_kernels
from ..spectral.reality import Reality
from .bounds import clearance_of
from .functional import Energy
from .motion import LinearPart, Motion
from .point import Point
from .terms import passes
from .thermal import Bath

Array = np.ndarray

# With this, runs from white noise and runs whose short waves ring have about the error that they were asked for.
_ROUGH_SHARE = 0.1
_SINGLE_FROM = 2**14


@dataclass
class Proposal:
    """The end of a step that has yet to be accepted. The arrays have a number for each field."""

    energy: float
    residual: float
    curvature: float
    fractions: tuple[float, ...]
    #: The mean of g″, for each pair of u that share a field.
    hessian: list[float]
    means: Array
    rms: Array
    errors: Array
    #: Whether a stage left the domain of f.
    outside: bool = False


class Lag(NamedTuple):
    #: The root mean square of a step's move.
    move: float
    #: The share of that by which it fell short of where the forces at its ends would take it.
    share: float


class _Rows(NamedTuple):
    """One field's share of every vector of a step."""

    linear: LinearPart
    x: Array
    gradient: Array
    #: Of the inner stages.
    spectrum: Array
    #: The sum of the first two r, and then the new field.
    total: Array
    #: A stage's field, then the gradient that is foretold, and then the new gradient.
    spare: Array
    velocity: Array
    new_velocity: Array


class Stepper:
    """Moves a point, and with inertia a velocity. Every method is collective."""

    def __init__(self, energy: Energy, motion: Motion, point: Point, velocity: Array | None, rough: bool) -> None:
        """If the steps may be `rough`, by 1e-7 of their own length, the inner stages are in single precision."""
        self.energy, self.motion, self.point, self.velocity = energy, motion, point, velocity
        self.basis, self.comm = energy.basis, energy.comm
        self._reality = Reality(self.basis.part)
        #: Whether a stage needs only the change of g′, and not the whole gradient.
        self._by_changes = not (motion.drive or energy.local.is_filtered or energy.coupling)
        single = rough and self._by_changes and energy.fits_single and self.basis.points >= _SINGLE_FROM
        self._inner = energy.single if single else self.basis
        self._outside = False
        self._scratch: list[Array] = []
        self._bath: Bath | None = None
        self._hessian = energy.load(point)
        self._linearise()

    def attempt(self, time: float, step: float, count: int) -> Proposal:
        """Try the step that follows `count` others. `accept` or `reject` must come next."""
        fields = self._split()
        # With filters the mean of the local term's Hessian depends on k, and is in the symbol already.
        shifts = [0.0] * len(fields) if self.energy.local.is_filtered else self._hessian
        for field, shift in zip(fields, shifts, strict=True):
            field.linear.prepare(step, shift, self.comm.threads)
        self._outside = False
        temperature = self.motion.temperature(time + step / 2) if self.motion.temperature else 0.0
        self._forces = [self._push(field, temperature, count, j) for j, field in enumerate(fields)]

        for field in fields:
            self._run(time_kernels.first_stage, field, field.linear.half, field.gradient, field.spectrum)
            self._coast(field, field.linear.inertial.half_v, field.spectrum)
        self._probe(fields, time + step / 2)

        for field in fields:
            vectors = (field.gradient, field.spectrum, field.total)
            self._run(time_kernels.inner_stage, field, field.linear.half, *vectors, False)
            self._coast(field, field.linear.inertial.half_v, field.spectrum)
        self._probe(fields, time + step / 2)

        for field in fields:
            vectors = (field.gradient, field.spectrum, field.total)
            self._run(time_kernels.inner_stage, field, field.linear.whole, *vectors, True)
            self._coast(field, field.linear.inertial.whole_v, field.spectrum)
        self._probe(fields, time + step)

        roughness = [self._combine(field, temperature, count, j) for j, field in enumerate(fields)]
        self._trial = self._conclude(fields, time + step, roughness)
        return self._trial

    def lag(self, step: float) -> Lag:
        """Of the step that was just tried.

        In a long step, the linear part holds back motions that are in truth free, such as a defect's creep. All stages
        then stay near the start, and agree. But the force along the move shows how far the field should have gone.
        """
        sums, weight = np.zeros(5), self.basis.part.weight
        for field, work in zip(self._split(), self.basis.split(self.basis.spectrum), strict=True):
            linear = field.linear
            move = (weight, linear.friction, field.x, field.total)
            sums[:4] += self._run(time_kernels.along_move, field, *move, field.gradient, field.spare)
            if linear.inertia:
                work.fill(0)
                for sign, velocity in ((-1, field.velocity), (1, field.new_velocity)):
                    self._coast(field._replace(velocity=velocity), sign * linear.friction, work)
                momentum = self._run(time_kernels.along_move, field, *move, work, work)[-1]
                sums[4] += linear.inertia * momentum
        square, resisted, first, last, momentum = self.comm.reduce(sums.tolist())
        missed = step * _mean_force(-first, -last) - resisted - momentum
        return Lag(math.sqrt(square), max(missed / resisted, 0.0) if resisted > 0 else 0.0)

    def accept(self) -> None:
        point, trial, scratch = self.point, self._trial, self._scratch
        point.x, scratch[0] = scratch[0], point.x
        point.gradient, scratch[1] = scratch[1], point.gradient
        if self.velocity is not None:
            self.velocity, scratch[2] = scratch[2], self.velocity
        point.energy, point.residual = trial.energy, trial.residual
        point.curvature, point.fractions, self._hessian = trial.curvature, trial.fractions, trial.hessian
        if self.motion.drive:
            self.energy = self._latest
        if self.motion.drive or self.energy.local.is_filtered:
            self._linearise()

    def reject(self, time: float) -> None:
        """`time` is the step's start."""
        if self.motion.drive:
            self.energy = self.motion.drive(time)
        if self.motion.temperature:
            self.energy.refresh(self.point)
        elif self._by_changes:
            np.copyto(self.point.phi, self.basis.to_real(self.point.x))

    def release(self) -> None:
        """Let go of the vectors that only a step needs, until the next one."""
        self._scratch = []

    def moments(self) -> tuple[Array, Array]:
        """Each field's mean, and its root mean square about that."""
        part, rows = self.basis.part, self.basis.split(self.point.x)
        waves = slice(part.origin.stop, None)
        squares = [float(part.weight[waves] @ np.abs(row[waves]) ** 2) for row in rows]
        means, variances = np.reshape(self.comm.reduce([*self._own_means(self.point.x), *squares]), (2, -1))
        return means, np.sqrt(variances)

    def _linearise(self) -> None:
        energy, motion = self.energy, self.motion
        symbols, is_filtered = self.basis.split(energy.quadratic.values), energy.local.is_filtered
        if is_filtered:
            symbols = symbols + energy.local.mean_hessian(self._hessian)
        if energy.coupling:
            symbols = symbols + energy.coupling.bounds(energy.units)
        rows = zip(motion.mobilities(energy), symbols, motion.inertia, strict=True)
        self._linear = [LinearPart(*row, lasting=not (motion.drive or is_filtered)) for row in rows]
        if motion.temperature and (self._bath is None or motion.drive):
            self._bath = Bath(energy, motion.cutoff, motion.seed)

    def _split(self) -> list[_Rows]:
        basis, point, moving = self.basis, self.point, self.velocity is not None
        self._scratch = self._scratch or [basis.zeros() for _ in range(2 + moving)]
        velocities = (self.velocity, self._scratch[2]) if self.velocity is not None else (point.x[:0], point.x[:0])
        vectors = (point.x, point.gradient, self._inner.spectrum, *self._scratch[:2], *velocities)
        return [_Rows(*row) for row in zip(self._linear, *map(basis.split, vectors), strict=True)]

    def _run(self, kernel: Any, field: _Rows, *arguments: Any) -> Any:
        return kernel(len(field.x), self.comm.threads, field.linear.shell, *arguments)

    def _coast(self, field: _Rows, weight: Array, out: Array) -> None:
        if field.linear.inertia:
            self._run(time_kernels.add_weighted, field, weight, field.velocity, out)

    def _push(self, field: _Rows, temperature: float, count: int, j: int) -> Array | None:
        """Without inertia, noise is a force that lasts the step, sized to give the linear part its exact variance."""
        if self._bath is None or field.linear.inertia:
            return None
        bath, linear = self._bath, field.linear
        shell = linear.shell[bath.entries]
        reach = linear.whole[shell, 0]
        variance = np.where(reach > 0, 2 / np.where(reach > 0, reach, 1) - linear.symbol[shell] - linear.shift, 0)
        force = np.sqrt(temperature / bath.volume * variance) * bath.draw(count, j, 0)
        field.gradient[bath.entries] += force
        return force

    def _kick(self, field: _Rows, temperature: float, count: int, j: int) -> None:
        """With inertia, the field and the velocity get the linear part's noise at the step's end."""
        if self._bath is None:
            return
        bath, linear = self._bath, field.linear
        shell, size = linear.shell[bath.entries], math.sqrt(temperature / bath.volume)
        first, second = size * bath.draw(count, j, 0), size * bath.draw(count, j, 1)
        spread = np.sqrt(linear.inertial.xx[shell])
        shared = linear.inertial.xv[shell] / np.where(spread > 0, spread, 1)
        own = np.sqrt(np.maximum(linear.inertial.vv[shell] - shared * shared, 0))
        field.total[bath.entries] += spread * first
        field.spare[bath.entries] += (linear.symbol[shell] + linear.shift) * spread * first
        field.new_velocity[bath.entries] += shared * first + own * second

    def _combine(self, field: _Rows, temperature: float, count: int, j: int) -> float:
        """From the stages to the new field, which is left in `total`.

        Returns this rank's share of the square of the error that comes of r's changing faster than the stages show.
        """
        linear, inertial = field.linear, field.linear.inertial
        if linear.inertia:
            field.new_velocity.fill(0)
            weights = (inertial.kept, inertial.of_g, inertial.middle, inertial.last)
            for pair in zip(weights, (field.velocity, field.gradient, field.total, field.spectrum), strict=True):
                self._run(time_kernels.add_weighted, field, *pair, field.new_velocity)
        vectors = (field.x, field.gradient, field.spectrum, field.total, field.spare)
        tables = (self.basis.part.weight, linear.whole, linear.ending, linear.shift)
        [roughness] = self._run(time_kernels.last_stage, field, *tables, *vectors)
        if self._bath and (force := self._forces[j]) is not None:
            field.spare[self._bath.entries] -= force
        if linear.inertia:
            self._coast(field, inertial.whole_v, field.total)
            self._coast(field, (linear.symbol + linear.shift) * inertial.whole_v, field.spare)
            self._kick(field, temperature, count, j)
            self._reality.impose(field.new_velocity)
        self._reality.impose(field.total)
        return _ROUGH_SHARE * roughness

    def _probe(self, fields: list[_Rows], time: float) -> None:
        """From a stage's move δ in the spectrum to its nonlinear remainder r = N(Φ + δ) − N(Φ) (Krogstad 2005)."""
        basis, point = self.basis, self.point
        if self._by_changes:
            inner = self._inner
            inner.backward()
            walls = self.energy.local.run(passes.stage, point, inner.real, 1 / inner.points, self._hessian)
            self._outside |= any(walls)
            inner.forward()
            return
        basis.combine(self._scratch[1], 1.0, point.x, 1.0, basis.spectrum)
        self._evaluate(self._scratch[1], time)
        if (ratio := self._mobility_ratio()) is not None:
            basis.spectrum *= ratio
        for field, force in zip(fields, self._forces, strict=True):
            linear, vectors = field.linear, (field.x, field.gradient, field.spare, field.spectrum)
            self._run(time_kernels.unexplained, field, linear.symbol, linear.shift, *vectors)
            if self._bath and force is not None:
                field.spectrum[self._bath.entries] += force

    def _evaluate(self, x: Array, time: float) -> tuple[Point, list[float]]:
        """Any energy at any time, with the mean of g″. The gradient is left in the spectrum."""
        self._latest = energy = self.motion.drive(time) if self.motion.drive else self.energy
        if self.motion.drive:
            energy.hold_means(x)
        point = Point(x, self.point.phi, self.basis.spectrum)
        hessian = energy.load(point)
        self.point.phi = point.phi
        self._outside |= energy.is_bounded and clearance_of(energy, point) <= 0
        return point, hessian

    def _mobility_ratio(self) -> Array | None:
        """How a deforming cell has changed m since the step's start."""
        if not (any(self.motion.conserved) and self.motion.deforms):
            return None
        first = np.concatenate([linear.mobility for linear in self._linear])
        return self.motion.mobilities(self._latest).ravel() / np.where(first > 0, first, 1)

    def _conclude(self, fields: list[_Rows], time: float, roughness: list[float]) -> Proposal:
        basis, part, energy, new = self.basis, self.basis.part, self.energy, self._scratch[0]
        point, local = Point(new, self.point.phi, self._scratch[1]), []
        if self._by_changes:
            local = energy.local.run(passes.load, point, basis.to_real(new), 1 / basis.points)
            energy.gather_forces(None, new, 1.0)
            self._outside |= energy.is_bounded and clearance_of(energy, point) <= 0
        else:
            point, hessian = self._evaluate(new, time)
            if (ratio := self._mobility_ratio()) is not None:
                self._scratch[1] -= (ratio - 1) * basis.spectrum
        sums = []
        for field, spectrum in zip(fields, basis.split(basis.spectrum), strict=True):
            tables = (part.weight, field.linear.ending, self._by_changes, part.origin.stop)
            sums.append(self._run(time_kernels.conclusion, field, *tables, field.total, spectrum, field.spare))
        quadratic, variances, errors, largest = zip(*sums, strict=True)
        more = [float(self._outside), *self._own_means(new), *variances, *np.add(errors, roughness)]
        if self._by_changes:
            # Without filters there is one pair for each field.
            count = basis.fields
            more += [total / basis.points for total in local[-count:]]
            more = energy.take_sums(point, local[:-count], sum(quadratic), max(largest), more)
            more, hessian = more[:-count], more[-count:]
        else:
            more = self.comm.reduce(more)
        means, variance, error = np.reshape(more[1:], (3, -1))
        numbers = (point.energy, point.residual, point.curvature, point.fractions, hessian)
        return Proposal(*numbers, means, np.sqrt(variance), np.sqrt(error), more[0] > 0)

    def _own_means(self, x: Array) -> list[float]:
        return x[self.basis.origin].real.tolist() or [0.0] * self.basis.fields


def _mean_force(first: float, last: float) -> float:
    """Over a step, of a force that grows or decays at one rate. With ends far apart, only the weaker is sure."""
    weaker, stronger = sorted((first, last))
    return (stronger - weaker) / math.log1p((stronger - weaker) / weaker) if weaker < stronger < 2 * weaker else weaker
