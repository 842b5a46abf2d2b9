"""G = ½ Σ_k Φ(k)† D(k) Φ(k). The solvers' fused passes take its diagonal, and the rest is a term of its own."""

from collections.abc import Sequence

import numpy as np

from ...models.filters import constant_filter
from ...models.free_energy import FreeEnergy
from ...parallel.threads import sweep
from ...spectral import filter_kernels, mode_kernels
from ...spectral.basis import Basis
from ..point import Point
from .multipliers import Lattice, Multiplier
from .term import Array, SpectralTerm, Term

_NONE = constant_filter(0.0)


class Diagonal(Term):
    """`values` is D_jj + shifts[j] for each entry. At h = 0 it is 0 for a field whose mean is no variable."""

    def __init__(self, form: FreeEnergy, basis: Basis, lattice: Lattice, shifts: Sequence[float]) -> None:
        self._basis, self.values = basis, np.empty(basis.size)
        self.parts = [
            Multiplier(form.quadratic.get((j, j), _NONE), lattice, shift, row, harmonic=not form.is_coupled)
            for j, (shift, row) in enumerate(zip(shifts, basis.split(self.values), strict=True))
        ]
        for part, mu in zip(self.parts, form.chemical_potentials, strict=True):
            part.at_zero *= mu is not None
        self.update()

    def update(self) -> None:
        for part in self.parts:
            part.update()

    def value(self, x: Array) -> float:
        basis = self._basis
        return mode_kernels.stiffness(basis.size, basis.comm.threads, basis.weight, self.values, x)[0] / 2

    def strain_sums(self, point: Point, moves: Array) -> list[Array]:
        basis, found = self._basis.part, []
        for part, row in zip(self.parts, self._basis.split(point.x), strict=True):
            power = np.empty(basis.size)
            mode_kernels.power(basis.size, basis.comm.threads, basis.weight, row, power)
            found.append(part.strain_sums(power, moves))
        return found

    def strain_response(self, point: Point, moves: Array, forces: Array) -> list[Array]:
        found = self.strain_sums(point, moves)
        for j, (part, row) in enumerate(zip(self.parts, self._basis.split(point.x), strict=True)):
            for force, rates in zip(forces, part.rates(moves), strict=True):
                self._basis.split(force)[j] += rates.real * row
            if part.lattice.edge.size:
                power = self._basis.part.weight * np.abs(row) ** 2 / 2
                found[j][moves[0].size :] += part.edge_stiffness(power, moves).ravel()
        return found


class Coupling(SpectralTerm):
    """Re Σ_k Σ_{i<j} Φ_i* D_ij Φ_j."""

    def __init__(self, form: FreeEnergy, basis: Basis, lattice: Lattice) -> None:
        self._basis = basis
        self.parts = {
            place: Multiplier(each, lattice) for place, each in form.quadratic.items() if place[0] != place[1]
        }
        self._entries = np.empty((len(self.parts), basis.part.size), complex)
        self.update()

    def update(self) -> None:
        for part, row in zip(self.parts.values(), self._entries, strict=True):
            part.update()
            row[...] = part.values

    def value(self, x: Array) -> float:
        return self.curvature(x) / 2

    def add_force(self, x: Array, scale: float, out: Array) -> None:
        self.add_product(x, scale, out)

    def add_product(self, v: Array, scale: float, out: Array) -> None:
        rows, images = self._basis.split(v), self._basis.split(out)
        for (i, j), part in self.parts.items():
            part.apply(rows[j], images[i], add=True, scale=scale)
            part.apply(rows[i], images[j], add=True, adjoint=True, scale=scale)

    def curvature(self, v: Array) -> float:
        basis, rows, total = self._basis.part, self._basis.split(v), 0.0
        image = np.empty(basis.size, complex)
        for (i, j), part in self.parts.items():
            part.apply(rows[j], image)
            total += 2 * mode_kernels.dot(basis.size, basis.comm.threads, basis.weight, rows[i], image)[0]
        return total

    def bounds(self, units: Sequence[float]) -> Array:
        """Gershgorin's radii, a row for each field. With those in a step's linear part, the coupling is stable."""
        radii = np.zeros((self._basis.fields, self._basis.part.size))
        for (i, j), part in self.parts.items():
            radii[i] += np.abs(part.values) * (units[j] / units[i])
            radii[j] += np.abs(part.values) * (units[i] / units[j])
        return radii

    def descent(self, diagonal: Array, shift: float, gradient: Array, out: Array) -> None:
        """out = −(this + diagonal + shift)⁻¹·gradient."""
        basis, pairs = self._basis, np.array(list(self.parts), np.int64)

        def chunk(low: int, high: int) -> None:
            work = np.empty((basis.fields, basis.fields + 1), complex)
            matrix = (basis.split(diagonal), shift, pairs, self._entries)
            filter_kernels.block_descent.compiled(low, high, *matrix, work, gradient, out)

        sweep(chunk, basis.part.size, basis.comm.threads)

    def strain_sums(self, point: Point, moves: Array) -> list[Array]:
        rows, weight = self._basis.split(point.x), self._basis.part.weight
        return [part.strain_sums(weight * rows[i].conj() * rows[j], moves) for (i, j), part in self.parts.items()]

    def strain_response(self, point: Point, moves: Array, forces: Array) -> list[Array]:
        rows = self._basis.split(point.x)
        for (i, j), part in self.parts.items():
            for force, rates in zip(forces, part.rates(moves), strict=True):
                self._basis.split(force)[i] += rates * rows[j]
                self._basis.split(force)[j] += rates.conj() * rows[i]
        return self.strain_sums(point, moves)
