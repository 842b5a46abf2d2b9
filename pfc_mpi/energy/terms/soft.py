"""The local term with soft edges: the augmented Lagrangian method (Nocedal and Wright, chapter 17).

At an edge of its domain g″ spans many orders, and g′ hangs on digits of φ that no transform keeps. So g is given a
field ψ of its own for each that has bounds, which a multiplier u and a spring of stiffness β tie to φ:

    g̃(φ) = min over ψ of  g(ψ) + u·(φ − ψ) + β/2·(φ − ψ)².

g̃ is defined for every φ, its g̃″ is at most β, and its force u + β·(φ − ψ) is accurate however near ψ is to the edge.
Once u equals that force, ψ is φ, and the energy and its gradient are the true ones.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...models.free_energy import FreeEnergy
from ...models.standard import Standard
from ...parallel.threads import sweep
from ...spectral.basis import Basis
from ..point import Point
from . import passes
from .integrand import Integrand
from .local import Local
from .multipliers import Lattice
from .sweeps import Pass
from .term import Array

_MOST_STEPS = 100
# Newton's steps square the error, so one that is this share of the way to the edge is the last that matters. Where
# several fields have bounds each takes its step alone, and the error only falls by the ratio of g″ to the spring.
_LAST_STEP, _LAST_OF_SEVERAL = 3e-8, 1e-13
# Below this share of the amplitude, a step's energy is lost in the round-off of g̃, and is found from the force.
_SMALL_STEP = 1e-5


class _Tied(NamedTuple):
    """At each point: g̃, g̃′ and g̃″. The points are the last axis."""

    value: Array
    force: Array
    curvature: Array


class SoftLocal(Local):
    degree, is_bounded, is_compiled = None, False, False

    def __init__(self, form: FreeEnergy, basis: Basis, lattice: Lattice, standard: Standard, time: float) -> None:
        super().__init__(form, basis, lattice, standard, time)
        count, points, self._bounded = self.rows.fields, basis.part.real.size, list(self.integrand.bounded)
        owners = {a: j for j, a in self.unfiltered.items()}
        #: Those that have bounds.
        self.fields = [owners[a] for a in self._bounded]
        self._domains = [form.domains[j] for j in self.fields]
        self._weights = np.array([row.weight for row in self.integrand.rows])[:, None]
        #: β, in the fields' units.
        self.spring = max(standard.springs[j] * standard.units[j] ** 2 for j in self.fields)
        #: For each bounded field: u, and the last ψ that was found, from which the next search begins.
        self.multiplier, self.inside = np.zeros((2, len(self.fields), points))
        #: At the field that the last move reached.
        self.tied = _Tied(np.zeros(points), np.zeros((count, points)), np.zeros((count, count, points)))

    def start_at(self, point: Point) -> None:
        for psi, a in zip(self.inside, self._bounded, strict=True):
            row = self.integrand.rows[a]
            np.clip(self.rows.split(point.phi)[a], row.lowest, row.highest, out=psi)

    def true_forces(self, point: Point) -> Array:
        """g′ at ψ."""
        u = self.rows.split(point.phi).copy()
        u[self._bounded] = self.inside
        return _filled(self._sweeper.integrand(0, u.shape[1]).gradient(u), u.shape[1])

    def shortfall(self) -> Array:
        """β·(φ − ψ) for each bounded field."""
        return self.tied.force[self._bounded] - self.multiplier

    def stiffest(self) -> float:
        """The largest g̃″ of a bounded field on this rank."""
        return max((self.tied.curvature[a, a] / self._weights[a] ** 2).max(initial=0) for a in self._bounded)

    def run(self, rule: Pass, point: Point, *arguments: Any) -> list[float]:
        work, *numbers = arguments
        own = getattr(self, f"_{rule.__name__}")
        sums = sweep(
            own, self.inside.shape[1], self.basis.comm.threads, *map(self.rows.split, (point.phi, work)), *numbers
        )
        return [*super().run(passes.sizes, point, work), *sums] if rule is passes.expand else sums

    def _load(self, low: int, high: int, phi: Array, work: Array, scale: float) -> list[float]:
        phi[:, low:high] = work[:, low:high]
        return self._advance(low, high, phi, work, 0.0)

    def _advance(self, low: int, high: int, phi: Array, work: Array, t: float) -> list[float]:
        phi[:, low:high] += t * work[:, low:high]
        tied = self._tie(low, high, phi[:, low:high])
        for kept, new in zip(self.tied, tied, strict=True):
            kept[..., low:high] = new
        work[:, low:high] = tied.force
        return [float(each.sum()) for each in (tied.value, *self.integrand.curvatures(list(tied.curvature)))]

    def _expand(self, low: int, high: int, phi: Array, work: Array) -> list[float]:
        return [_quadratic_form(self.tied.curvature[..., low:high], work[:, low:high]) / 2]

    def _along(self, low: int, high: int, phi: Array, work: Array, t: float) -> list[float]:
        d, here = work[:, low:high], _Tied(*(each[..., low:high] for each in self.tied))
        there = self._tie(low, high, phi[:, low:high] + t * d)
        step, change = t * d, there.force - here.force
        is_small = (np.abs(step) < [[_SMALL_STEP * row.amplitude] for row in self.integrand.rows]).all(axis=0)
        plain = there.value - here.value - (here.force * step).sum(axis=0)
        rest = np.where(is_small, (step * change).sum(axis=0) / 2, plain)
        return [float(rest.sum()), float((change * d).sum()), _quadratic_form(there.curvature, d)]

    def _curve(self, low: int, high: int, phi: Array, work: Array, lift: float) -> list[float]:
        d = work[:, low:high]
        d[...] = (self.tied.curvature[..., low:high] * d).sum(axis=1) - lift * self._weights**2 * d
        return []

    def _tie(self, low: int, high: int, phi: Array) -> _Tied:
        g, bounded, count = self._sweeper.integrand(low, high), self._bounded, high - low
        springs, multiplier = self.spring * self._weights[bounded] ** 2, self.multiplier[:, low:high]
        u = phi.copy()
        u[bounded] = self.inside[:, low:high]
        curvature = self._settle(g, u, multiplier + springs * phi[bounded], springs[:, 0])
        self.inside[:, low:high] = u[bounded]
        stretch = phi[bounded] - u[bounded]
        force = _filled(g.gradient(u), count) if len(bounded) < len(u) else np.empty_like(u)
        force[bounded] = multiplier + springs * stretch
        for a, [spring] in zip(bounded, springs, strict=True):
            _eliminate(curvature, a, spring, (u[a] == g.rows[a].lowest) | (u[a] == g.rows[a].highest))
        return _Tied(g.value(u) + (stretch * (multiplier + springs / 2 * stretch)).sum(axis=0), force, curvature)

    def _settle(self, g: Integrand, u: Array, loads: Array, springs: Array) -> Array:
        """Move each ψ to where g′ + β·ψ is its load, or to the edge. Returns g″ there."""
        curvature, going = np.empty((len(u), *u.shape)), np.arange(u.shape[1])
        last = _LAST_STEP if len(springs) == 1 else _LAST_OF_SEVERAL
        for _ in range(_MOST_STEPS):
            old, moving = u[:, going], np.zeros(len(going), bool)
            here = replace(g, profiles=[row[going] for row in g.profiles])
            forces, hessian = here.gradient(old), np.array([_filled(row, len(going)) for row in here.hessian(old)])
            for a, load, spring, (low, high) in zip(self._bounded, loads, springs, self._domains, strict=True):
                row, psi = g.rows[a], old[a]
                hessian[a, a] = np.maximum(hessian[a, a], -spring / 2)
                step = (load[going] - spring * psi - forces[a]) / (spring + hessian[a, a])
                # Towards an edge the step is taken in the logarithm of the distance to it.
                room = np.minimum(np.where(step > 0, high - psi, psi - low), 1e30 * row.amplitude)
                new = (psi - np.sign(step) * room * np.expm1(-np.abs(step) / room)).clip(row.lowest, row.highest)
                near = np.minimum(row.amplitude, np.minimum(high - psi, psi - low))
                moving |= np.abs(new - psi) > np.maximum(last * near, 4e-16 * np.abs(psi))
                u[a, going] = new
            curvature[..., going] = hessian
            if not len(going := going[moving]):
                break
        return curvature


def _eliminate(curvature: Array, a: int, spring: float, is_pressed: Array) -> None:
    """The Schur complement: from the Hessian in ψ_a to that in φ_a. At an edge ψ_a cannot move."""
    row = curvature[a].copy()
    compliance = np.where(is_pressed, 0.0, 1 / (spring + row[a]))
    curvature -= row[:, None] * (row * compliance)
    curvature[a] = curvature[:, a] = spring * compliance * row
    curvature[a, a] = np.where(is_pressed, spring, curvature[a, a])


def _quadratic_form(matrices: Array, d: Array) -> float:
    return float(((matrices * d).sum(axis=1) * d).sum())


def _filled(rows: Any, count: int) -> Array:
    return np.array([np.broadcast_to(row, count) for row in rows], float)
