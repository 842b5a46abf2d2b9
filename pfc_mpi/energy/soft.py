"""The energy with soft edges, for a field that presses against an edge of f's domain: see `terms.soft`."""

from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from .bounds import clearance_of, take_means
from .functional import Energy
from .point import Point
from .terms.soft import SoftLocal

Array = np.ndarray

# φ − ψ counts in the residual as if it were held by this many times the model's stiffness.
_FIRM = 100.0
# φ may be outside the domain by this share of the amplitude.
_ALLOWED = 1e-8


def first_spring(energy: Energy) -> float:
    """Stiff enough that ψ has only one minimum, in the fields' units."""
    return max(spring * unit**2 for spring, unit in zip(energy.standard.springs, energy.units, strict=True))


class SoftEnergy(Energy):
    """Its residual counts φ − ψ as well as the gradient, so it is small only at a true solution."""

    _local_type = SoftLocal
    local: SoftLocal
    #: u, as a vector of the basis.
    multiplier: Array
    #: The force less u, which is β·(φ − ψ); and its largest entry.
    shortfall: Array
    lag: float
    #: The largest entry of the gradient, at this u.
    pull: float

    @classmethod
    def of(cls, energy: Energy) -> Self:
        return cls(energy.model, energy.basis, energy.cell, energy.relax_from, energy.potential, energy, energy.time)

    @property
    def spring(self) -> float:
        return self.local.spring

    @spring.setter
    def spring(self, value: float) -> None:
        self.local.spring = value

    def point(self, x: Array, fit: bool = True) -> Point:
        """x need not fit f's domain, and is taken to be nearly stationary."""
        take_means(self, x)
        np.copyto(self.basis.spectrum, x)
        point = Point(x, self.local.backward(self.basis).copy(), self.basis.zeros())
        self.local.start_at(point)
        self.tie(point, self._balancing_force(point))
        return point

    def take_over(self, point: Point) -> None:
        """A point of the true energy. The multiplier begins as its force, so that the field feels no jolt."""
        self.local.start_at(point)
        self.tie(point, self._of_bounded(self.local.true_forces(point)[list(self.local.integrand.bounded)]))

    def tie(self, point: Point, multiplier: Array) -> None:
        """Take another multiplier, and work the point out again."""
        self.multiplier = multiplier
        self.local.multiplier[...] = self.basis.split(self.basis.to_real(multiplier))[self.local.fields]
        self.refresh(point)

    def is_pressed(self) -> bool:
        """Whether the last point is held more by a spring than by f, anywhere."""
        return self.comm.reduce((), [self.local.stiffest()])[0] > self.spring / 2

    def has_stiff_symbol(self) -> bool:
        """Whether the grid's shortest waves are stiffer than the spring. The field then meets an edge in a kink."""
        rows = self.basis.split(self.scaled(self.quadratic.values, 2))[self.local.fields]
        return self.comm.reduce((), [rows.max(initial=0)])[0] > first_spring(self)

    def trespass(self, point: Point) -> float:
        """About the work of pushing φ back into f's domain, wherever it has left by more than a solve allows."""
        basis, force = self.basis, self.multiplier.copy()
        force[basis.origin] = 0
        works = np.abs(basis.split(basis.to_real(force))).sum(axis=1) @ self.amplitudes
        return max(0.0, -clearance_of(self, point) - _ALLOWED) * self.comm.reduce([works])[0] / basis.points

    def evaluate(
        self,
        point: Point,
        local: Sequence[float],
        change: Array | None = None,
        also: Callable[[], Sequence[float]] = tuple,
    ) -> list[float]:
        more = super().evaluate(point, local, change, also)
        self.shortfall = self._of_bounded(self.local.shortfall())
        [self.lag] = self.comm.reduce((), [np.abs(self.scaled(self.shortfall, 1)).max(initial=0)])
        self.pull = point.residual
        point.residual = max(self.pull, _FIRM * self.scales.stiffness * self.lag / self.spring)
        return more

    def _of_bounded(self, rows: Array) -> Array:
        """The vector that has these values for the fields with bounds, and 0 for the others."""
        self.basis.real.fill(0)
        self.basis.split(self.basis.real)[self.local.fields] = rows
        return self.basis.from_real()

    def _balancing_force(self, point: Point) -> Array:
        """What balances every other force on a bounded field, with the mean that fits f′ far from the edges."""
        basis, local, bounded = self.basis, self.local, list(self.local.integrand.bounded)
        forces = local.true_forces(point)
        local.rows.split(local.rows.real)[...] = forces
        local.rows.split(local.rows.real)[bounded] = 0
        self.gather_forces(None, point.x, basis.points)
        others = basis.split(basis.to_real(basis.spectrum / basis.points + self.quadratic.values * point.x))
        balance = -others[local.fields]
        for row, j, force, psi in zip(balance, local.fields, forces[bounded], local.inside, strict=True):
            if not self.free[j]:
                weights = np.minimum(psi - self.form.domains[j][0], self.form.domains[j][1] - psi) ** 2
                total, weight = self.comm.reduce([np.sum(weights * (force - row)), weights.sum()])
                row += total / weight
        return self._of_bounded(balance)
