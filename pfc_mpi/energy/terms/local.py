"""F = the mean of g(u₀, u₁, …; x, t), with u_a = Σ_j K_aj * φ_j.

    ∇F = Σ_a K_a†·forward(∂g/∂u_a),    ∇²F·v = Σ_ab K_a†·forward(∂²g/∂u_a∂u_b · K_b*v).

Each u costs one transform each way. Without filters the u are the fields, and lie in their basis's own buffers.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...models.filters import IDENTITY
from ...models.free_energy import FreeEnergy
from ...models.standard import Standard
from ...spectral.basis import Basis
from ...spectral.stacked import StackedBasis
from ..point import Point
from . import passes
from .integrand import Integrand, Row
from .multipliers import Lattice, Multiplier
from .profiles import sampled
from .sweeps import Pass, Sweeper
from .term import Array, Term

# A field keeps this share of its size inside its domain, so that the round-off of a transform cannot carry it out.
_CLEARANCE = 1e-13
# In a preconditioner no field is taken to be softer than this share of the mean, nor any wave than this.
_SOFTEST_FIELD, _SOFTEST_WAVE = 0.02, 1e-6


class Local(Term):
    def __init__(self, form: FreeEnergy, basis: Basis, lattice: Lattice, standard: Standard, time: float) -> None:
        self.basis, self._units, self._floor = basis, standard.units, 1e-10 * standard.scales.stiffness
        filters, sizes = dict(form.filters), list(standard.sizes)
        #: For each field that is one of the u, its row.
        self.unfiltered = dict(form.unfiltered)
        for j, (shift, domain) in enumerate(zip(standard.shifts, form.domains, strict=True)):
            if j not in self.unfiltered and (shift or any(map(math.isfinite, domain))):
                self.unfiltered[j], filters[len(sizes), j] = len(sizes), IDENTITY
                sizes.append((standard.units[j], standard.amplitudes[j]))
        self.is_filtered = form.is_filtered or len(sizes) > form.fields
        #: K, by row and field.
        self.filters = {place: Multiplier(each, lattice) for place, each in filters.items()}
        #: The basis of the u.
        self.rows = StackedBasis(basis.part, len(sizes), basis) if self.is_filtered else basis
        self.integrand = self._integrand(form, standard, sizes)
        self.profiles = sampled(form.profiles, basis.part, lattice.cell, time)
        self._sweeper = Sweeper(self.integrand, self.profiles, basis.comm.threads)
        weights = [row.weight for row in self.integrand.rows]
        self._pair_sizes = [(1 + (a != b)) / (weights[a] * weights[b] * basis.fields) for a, b in self.integrand.pairs]
        #: The fractions that make the Hessian's stand-in the identity, in the fields' units.
        self.even_fractions = tuple(weights[a] ** 2 * (a == b) for a, b in self.integrand.pairs)
        #: The point whose forces are in the spectrum of the u, and the transform's use at which they were.
        self._forces_of: tuple[Point | None, int] = (None, 0)
        self.update()

    def _integrand(self, form: FreeEnergy, standard: Standard, sizes: Sequence[tuple[float, float]]) -> Integrand:
        rows = [Row(0.0, 0.0, -math.inf, math.inf, amplitude, 1 / size, math.inf) for size, amplitude in sizes]
        for j, a in self.unfiltered.items():
            low, high = form.domains[j]
            clearance = _CLEARANCE * max([rows[a].amplitude, *filter(math.isfinite, (abs(low), abs(high)))])
            rows[a] = rows[a]._replace(
                shift=standard.shifts[j],
                centre=form.means[j] if form.chemical_potentials[j] is None else 0.0,
                lowest=low + clearance,
                highest=high - clearance,
                stiffest=standard.stiffest[j],
            )
        bounded = tuple(a for a, row in enumerate(rows) if math.isfinite(row.lowest) or math.isfinite(row.highest))
        pairs = sorted({(a, b) for a, i in self.filters for b, j in self.filters if i == j and a <= b})
        return Integrand(form.density, rows, bounded, tuple(pairs))

    @property
    def degree(self) -> int | None:
        """If g is a polynomial."""
        return self.integrand.density.degree

    @property
    def is_bounded(self) -> bool:
        return bool(self.integrand.bounded)

    @property
    def is_compiled(self) -> bool:
        return self._sweeper.is_compiled

    def update(self) -> None:
        if not self.is_filtered:
            return
        for each in self.filters.values():
            each.update()
        places = range(self.rows.fields)
        is_felt = [any(each.values.any() for (a, _), each in self.filters.items() if a == row) for row in places]
        #: A derivative along an axis that the cell lacks is 0, and takes no transform.
        self._felt = [a for a, felt in enumerate(self.basis.comm.reduce((), is_felt)) if felt]
        self._forces_of = (None, 0)

    @cached_property
    def single(self) -> tuple[Basis, Basis]:
        """The fields' basis and that of the u, for steps in single precision."""
        twin = self.basis.in_single()
        return twin, self.rows.in_single() if self.is_filtered else twin

    def rows_of(self, basis: Basis) -> Any:
        """The basis of the u that goes with the fields' own, or with its twin."""
        return self.rows if basis is self.basis else self.single[1]

    def run(self, rule: Pass, point: Point, *arguments: Any) -> list[float]:
        """One of the `passes`."""
        return self._sweeper(rule, point.phi, *arguments)

    def backward(self, basis: Basis) -> Array:
        """The u of the fields in a basis's spectrum. They lie in a buffer."""
        if not self.is_filtered:
            basis.backward()
            return basis.real
        rows = self.rows_of(basis)
        self._multiply(basis.split(basis.spectrum), rows.split(rows.spectrum), adjoint=False)
        rows.backward(self._felt)
        for a, values in enumerate(rows.split(rows.real)):
            if a not in self._felt:
                values.fill(0)
        return rows.real

    def forward(self, basis: Basis, point: Point | None = None) -> None:
        """From forces on the u, in that buffer, to those on the fields, times `points`. They may be g′ at a `point`."""
        if not self.is_filtered:
            basis.forward()
            return
        rows = self.rows_of(basis)
        rows.forward(self._felt)
        self._multiply(rows.split(rows.spectrum), basis.split(basis.spectrum), adjoint=True)
        self._forces_of = (point, rows.transform.uses)

    def _multiply(self, given: Array, out: Array, adjoint: bool) -> None:
        """out = K·given, or K†·given."""
        filled: set[int] = set()
        for (a, j), each in self.filters.items():
            if a in self._felt:
                source, target = (a, j) if adjoint else (j, a)
                each.apply(given[source], out[target], target in filled, adjoint)
                filled.add(target)
        for target in set(range(len(out))) - filled:
            out[target].fill(0)

    def note_curvature(self, point: Point, means: Sequence[float]) -> None:
        """From the mean of |g″| for each pair."""
        total = sum(size * mean for size, mean in zip(self._pair_sizes, means, strict=True))
        point.curvature = max(total, self._floor)
        point.fractions = tuple(
            max(mean / point.curvature, _SOFTEST_FIELD * even)
            for mean, even in zip(means, self.even_fractions, strict=True)
        )

    def stiffness(self, fractions: Sequence[float], gains: Mapping[tuple[int, int], Any] | None = None) -> list:
        """For each field, Σ_ab fraction_ab·|K_a|·|K_b|: the stand-in for this term's Hessian, over `point.curvature`.

        It is a number where there are no filters. `gains` are the values of K, if not those on the basis.
        """
        if not self.is_filtered:
            return list(fractions)
        sizes = {place: np.abs(each.values if gains is None else gains[place]) for place, each in self.filters.items()}
        found = [_SOFTEST_WAVE / unit**2 for unit in self._units]
        for (a, b), fraction in zip(self.integrand.pairs, fractions, strict=True):
            for j in (j for j in range(len(found)) if fraction and (a, j) in sizes and (b, j) in sizes):
                found[j] = found[j] + (1 + (a != b)) * fraction * sizes[a, j] * sizes[b, j]
        return found

    def mean_hessian(self, means: Sequence[float]) -> Array:
        """The diagonal of K†·g″·K, with a row for each field, from the mean of g″ for each pair."""
        found = np.zeros((self.basis.fields, self.basis.part.size))
        for (a, b), mean in zip(self.integrand.pairs, means, strict=True):
            for j in (j for j in range(len(found)) if (a, j) in self.filters and (b, j) in self.filters):
                found[j] += (1 + (a != b)) * mean * (self.filters[a, j].values.conj() * self.filters[b, j].values).real
        return found

    def levels(self, means: Array) -> Array:
        """The u of a uniform state."""
        found = np.zeros(self.rows.fields)
        for (a, j), each in self.filters.items():
            found[a] += each.at_zero * means[j]
        return found

    def largest(self, values: Array, levels: Array | None = None) -> float:
        """On this rank, the largest weighted departure of some u from these levels, or from 0."""
        rows, found = self.rows.split(values), 0.0
        for a, row in enumerate(self.integrand.rows):
            level = 0.0 if levels is None else levels[a]
            found = max(found, row.weight * max(rows[a].max(initial=level) - level, level - rows[a].min(initial=level)))
        return found

    def forces(self, point: Point) -> Array:
        """∂g/∂u at the points, in the buffer, with a row for each u."""
        np.copyto(self.rows.real, point.phi)
        self.run(passes.load, point, self.rows.real, 1.0)
        return self.rows.split(self.rows.real)

    def strain_sums(self, point: Point, moves: Array) -> list[Array]:
        """In the stiffness, each g″ is taken at its mean size."""
        if not self.is_filtered:
            return []
        found = self._at_fixed_forces(point, moves)
        own = {
            a: point.curvature * each
            for (a, b), each in zip(self.integrand.pairs, point.fractions, strict=True)
            if a == b
        }
        if len(moves):
            changes = self._changes(point, moves) * np.sqrt([own[a] for a in range(len(own))])[:, None]
            found[0][moves[0].size :] += self._products(changes, changes)
        return found

    def strain_response(self, point: Point, moves: Array, forces: Array) -> list[Array]:
        if not self.is_filtered:
            return []
        found, rows, basis = self._at_fixed_forces(point, moves), self.rows, self.basis
        pulls = rows.split(rows.spectrum) / basis.points
        for (a, j), each in self._moving.items():
            for force, rates in zip(forces, each.rates(moves), strict=True):
                basis.split(force)[j] += rates.conj() * pulls[a]
        changes = self._changes(point, moves)
        images = np.empty_like(changes)
        for change, image, force in zip(changes, images, forces, strict=True):
            self.run(passes.curve, point, rows.to_real(change.ravel()), 0.0)
            self.forward(basis)
            image[...] = rows.split(rows.spectrum) / basis.points
            force += basis.spectrum / basis.points
        found[0][moves[0].size :] += self._products(changes, images)
        return found

    @property
    def _moving(self) -> dict[tuple[int, int], Multiplier]:
        return {place: each for place, each in self.filters.items() if each.function is not IDENTITY}

    def _at_fixed_forces(self, point: Point, moves: Array) -> list[Array]:
        """Of Σ_aj ⟨forward(∂g/∂u_a), K_aj·Φ_j⟩. It leaves those forces in the spectrum of the u."""
        rows, basis = self.rows, self.basis
        if self._forces_of[0] is not point or self._forces_of[1] != rows.transform.uses:
            self.forces(point)
            self.forward(basis, point)
        pulls, fields, weight = rows.split(rows.spectrum), basis.split(point.x), basis.part.weight / basis.points
        found = [each.strain_sums(weight * pulls[a].conj() * fields[j], moves) for (a, j), each in self._moving.items()]
        return found or [np.zeros(math.prod(moves.shape[1:]) + len(moves) ** 2)]

    def _changes(self, point: Point, moves: Array) -> Array:
        """∂u_a/∂e_p at a fixed Φ, as coefficients."""
        changes = np.zeros((len(moves), self.rows.fields, self.basis.part.size), complex)
        for (a, j), each in self._moving.items():
            for change, rates in zip(changes, each.rates(moves), strict=True):
                change[a] += rates * self.basis.split(point.x)[j]
        return changes

    def _products(self, left: Array, right: Array) -> Array:
        shape = (len(left), left[0].size)
        return ((left.conj() * self.basis.part.weight).reshape(shape) @ right.reshape(shape).T).real.ravel()
