"""The energy on one basis: the sum of its terms, and the small protocol that everything above it uses.

To evaluate: `point`, `refresh`. Along a line: `line`, `advance`. The Hessian: `hessian`. By strain: `stress`. Zero
modes: `free_shifts`. The same energy elsewhere: `on`. Every method is collective. The modules beside this one have the
rest: `preconditioners`, `resolvents`, `derivatives`, `bounds` and `sizes`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..crystal.cell import Cell
from ..models.model import Model, free_energy, width
from ..models.standard import ROUND_OFF, Standard, least_quadratic, standard
from ..spectral import mode_kernels
from ..spectral.basis import Basis
from ..spectral.reality import Reality
from . import strain
from .bounds import fit_to_domain
from .line import Line, polynomial_rest
from .point import Point
from .potential import Potential, free_shifts
from .terms import passes
from .terms.linear import ChemicalPotentialTerm, PotentialTerm
from .terms.local import Local
from .terms.multipliers import Lattice
from .terms.quadratic import Coupling, Diagonal
from .terms.term import SpectralTerm, Term

Array = np.ndarray

# The points from which single precision pays, and the scales whose every step it can hold.
_SINGLE_FROM, _SINGLE_RANGE = 2**16, (1e-18, 1e18)


class Energy:
    """With `relax_from`, every move of the field is followed by a step of the cell.

    That is the B with which the relaxation began. A cell that runs away from it is fixed from then on.
    The energy of a nearby model, `like`, lends its scales and its guess of a free mean, which are slow to work out.
    """

    #: Once steps in single precision have been taken, whose rounding is not that of a real field.
    _reality: Reality | None = None
    _local_type: type[Local] = Local

    def __init__(
        self,
        model: Model,
        basis: Basis,
        cell: Cell,
        relax_from: Array | None = None,
        potential: Potential | None = None,
        like: "Energy | None" = None,
        time: float = 0.0,
    ) -> None:
        self.model, self.basis, self.comm, self.time = model, basis, basis.comm, time
        self.potential = potential and potential.following(model, basis)
        self.relax_from, self.form = relax_from, free_energy(model)
        form = self.form

        def decide() -> tuple[Standard, bool, Array | None]:
            lost = relax_from is not None and strain.has_run_away(cell, relax_from)
            free = None if relax_from is None or lost else strain.free_strains(cell, basis.group)
            is_alike = like is not None and like.form.filters.keys() == form.filters.keys()
            return (
                like.standard if like and is_alike and like.form.domains == form.domains else standard(model),
                lost,
                free,
            )

        #: `strains` are those that the cell is free to make.
        numbers, self.ran_away, self.strains = self.comm.on_root(decide)
        self.scales, self.units, self.amplitudes = numbers.scales, numbers.units, np.array(numbers.amplitudes)
        #: Whether the fields are so unlike that each is measured in its own unit.
        self.has_units = any(unit != 1 for unit in self.units)
        #: Which means are variables. `means` has a first guess for those, and the values of the others.
        self.free = np.array([mu is not None for mu in form.chemical_potentials])
        self.means, self.free_mean = np.where(self.free, numbers.means, form.means), bool(self.free.any())
        #: The entries that are no variables: those of h = 0, unless the mean is free.
        self.held: Any = basis.origin
        if self.free_mean:
            self.held = np.flatnonzero(~self.free & (self.comm.rank == 0)) * basis.part.size
        #: The part of G that belongs to those.
        self.offset = sum(
            each.at_zero * form.means[i] ** 2 / 2
            for (i, j), each in form.quadratic.items()
            if i == j and not self.free[i]
        )
        self._make_terms(Lattice(basis.part, cell), numbers)

    def _make_terms(self, lattice: Lattice, numbers: Standard) -> None:
        form, basis, self.lattice = self.form, self.basis, lattice
        self.quadratic = Diagonal(form, basis, lattice, numbers.shifts)
        # The model was judged round its rings. D must not be negative on any wave that this cell has.
        depths = self.comm.reduce((), [-part.values.min(initial=0) for part in self.quadratic.parts])
        raised = [
            1.001 * d * (d * u * u > ROUND_OFF * self.scales.stiffness) for d, u in zip(depths, self.units, strict=True)
        ]
        if any(raised):
            numbers = numbers._replace(shifts=tuple(np.add(numbers.shifts, raised).tolist()))
            self.quadratic = Diagonal(form, basis, lattice, numbers.shifts)
        self.standard = numbers
        self.local = self._local_type(form, basis, lattice, numbers, self.time)
        self.coupling = Coupling(form, basis, lattice) if form.is_coupled else None
        #: The terms that need no transform, but for the diagonal of D, which the fused passes take themselves.
        self.spectral: list[SpectralTerm] = [self.coupling] if self.coupling else []
        if self.potential is not None:
            self.spectral.append(PotentialTerm(basis, self.potential.on(basis)))
        if any(form.chemical_potentials):
            self.spectral.append(ChemicalPotentialTerm(basis, form.chemical_potentials))
        self.terms: list[Term] = [self.quadratic, self.local, *self.spectral]

    def on(self, basis: Basis | None = None, model: Model | None = None) -> Self:
        """The same energy on another basis, or of a nearby model, in this cell held fixed."""
        return type(self)(model or self.model, basis or self.basis, self.cell, None, self.potential, self, self.time)

    @property
    def cell(self) -> Cell:
        return self.lattice.cell

    def set_cell(self, cell: Cell) -> None:
        """Points must then be refreshed."""
        self.lattice.cell = cell
        for term in self.terms:
            term.update()

    @property
    def is_bounded(self) -> bool:
        """Whether a step can leave the domain of f."""
        return self.local.is_bounded

    @property
    def is_pinned(self) -> bool:
        """Whether a potential or a parameter varies in space, so that a translation may cost energy."""
        return self.potential is not None or self.form.varies_in_space

    @property
    def aliases_little(self) -> bool:
        """Whether the edge of a field's spectrum bounds the grid's error, as it does for a plain quartic."""
        return (self.local.degree or math.inf) <= 4 and not (self.local.is_filtered or self.form.varies_in_space)

    @property
    def width(self) -> int:
        return width(self.model)

    def pinning_fields(self) -> list[tuple[Basis, Array]]:
        """Each potential and each parameter that varies in space, as a vector with its basis."""
        part = self.basis.part
        fields = [(part, part.from_real(row)) for row in self.local.profiles if self.form.varies_in_space]
        if (potential := self.potential) is not None:
            fields += [(potential.basis.part, row) for row in potential.basis.split(potential.x)]
        return fields

    def free_shifts(self) -> Array:
        """The rows of directions, in fractions of the cell, along which a translation costs nothing."""
        return free_shifts(self.pinning_fields(), self.cell.dimension)

    @property
    def fits_single(self) -> bool:
        """Whether steps in single precision can be taken in the model's units."""
        (low, high), own = _SINGLE_RANGE, self.scales
        sizes = [size for unit in self.units for size in (own.force / unit, own.amplitude * unit)]
        return self.local.is_compiled and not self.is_bounded and all(low < size < high for size in sizes)

    @property
    def suits_single(self) -> bool:
        """Whether they also repay the fresh evaluations that they need."""
        return self.fits_single and self.strains is None and self.basis.points >= _SINGLE_FROM

    @property
    def single(self) -> Basis:
        """The basis for steps in single precision."""
        return self.local.single[0]

    def basis_of(self, vector: Array) -> Basis:
        return self.single if vector.dtype == np.complex64 else self.basis

    def over_modes(self, kernel: Any, *arguments: Any) -> Any:
        return kernel(self.basis.size, self.comm.threads, *arguments)

    def scaled(self, x: Array, power: int) -> Array:
        """Each field times this power of its unit. A move has −1, a force 1, and the norm's metric −2. It may be x."""
        if not self.has_units:
            return x
        return (self.basis.split(x) * np.array(self.units)[:, None] ** power).reshape(x.shape)

    def squared_wavenumbers(self, least: bool = False) -> Array:
        """|k|² for each entry; for a Nyquist mode, the mean of its two, or the `least`."""
        return np.tile(self.lattice.squares(least), self.basis.fields)

    def uniform(self) -> Array:
        """The vector of the uniform state at `means`."""
        x = self.basis.zeros()
        x[self.basis.origin] = self.means[: len(x[self.basis.origin])]
        return x

    def hold_means(self, x: Array) -> None:
        """Give x the means that are fixed."""
        if self.comm.rank == 0:
            x[self.held] = self.means[~self.free]

    def point(self, x: Array, fit: bool = True) -> Point:
        """Start at x, which is kept and not copied.

        With `fit` it takes the model's fixed means, and shrinks to fit f's domain. Otherwise it is taken as it is, and
        its energy is that of its own means.
        """
        point = Point(x, np.empty(self.local.rows.real.size), self.basis.zeros())
        if fit:
            fit_to_domain(self, x)
        self._examine(point)
        if not fit:
            point.energy += self._cost_of_means(x)
        return point

    def _cost_of_means(self, x: Array) -> float:
        """What the terms leave out, since they take the fixed means to be the model's."""
        own, total = self.basis.means(x), 0.0
        for j in np.flatnonzero(~self.free):
            part, mean = self.quadratic.parts[j], self.means[j]
            total += part.function.at_zero * (own[j] ** 2 - mean**2) + part.shift * (own[j] - mean) ** 2
        return float(total) / 2

    def refresh(self, point: Point) -> None:
        """Work everything out again from the coefficients alone."""
        if self._reality is not None:
            self._reality.impose(point.x, self.basis.fields)
        self._examine(point)

    def line(self, point: Point, direction: Array) -> Line:
        """The energy along a direction, for one transform of each u and one reduction. `advance` must come next."""
        basis, local = self.basis_of(direction), self.local
        arrays = (basis.weight, self.quadratic.values, point.gradient, direction, basis.spectrum)
        slope, stiffness = self.over_modes(mode_kernels.load_direction, *arrays)
        stiffness += sum(term.curvature(direction) for term in self.spectral)
        work, count = local.backward(basis), local.rows.fields
        sums = local.run(passes.expand, point, work)
        nearness = max(sums.pop(), 0.0) if local.is_bounded else 0.0
        slope, stiffness, square, overlap, *rest, nearness = self.comm.reduce(
            [slope, stiffness, *(total / basis.points for total in sums)], [nearness]
        )
        means, drifts, series = rest[:count], rest[count : 2 * count], rest[2 * count :]

        def along(t: float) -> tuple[float, float, float]:
            if t == 0:
                return 0.0, 0.0, 2 * series[0]
            value, first, second = self.comm.reduce(local.run(passes.along, point, work, t))
            return value / basis.points, first / basis.points, second / basis.points

        size = math.sqrt(max(square - sum(mean * mean for mean in means), 1e-300))
        growth = (overlap - sum(mean * drift for mean, drift in zip(means, drifts, strict=True))) / size
        exact, limit = local.degree is not None, 1 / nearness if nearness > 0 else math.inf
        return Line(slope, stiffness / 2, polynomial_rest(series) if exact else along, exact, limit, size, growth)

    def line_from_uniform(self, direction: Array) -> Line:
        """The energy of multiples of a field, with that field's own root mean square for `size`."""
        zero, levels = self.basis.zeros(), self.local.levels(self.means)
        line = self.line(Point(zero, np.repeat(levels, self.basis.part.real.size), zero), direction)
        return replace(line, size=math.sqrt(self.basis.dots((direction, self.scaled(direction, -2)))[0]))

    def advance(
        self,
        point: Point,
        t: float,
        direction: Array,
        change: Array | None = None,
        also: Callable[[], Sequence[float]] = tuple,
    ) -> list[float]:
        """Move by t along the last line, for one transform of each u and one reduction, and let the cell take a step.

        `direction` becomes the step and `change` the change of the gradient. `also` gives more sums, once the
        gradient is new, to be reduced with the energy's; they are returned.
        """
        if direction.dtype == np.complex64:
            assert change is not None
            return self._increment(point, t, direction, change, also)
        if self.strains is None or not self.local.is_filtered:
            self.over_modes(mode_kernels.advance, point.x, t, direction)
            self.relax_cell(point)
            return self.evaluate(point, self.local.run(passes.advance, point, self.local.rows.real, t), change, also)
        # Filters feel the cell, so its step needs the forces at the new field, and then fresh transforms.
        before = point.gradient.copy()
        self.move(point, t, direction)
        self.relax_cell(point)
        if change is not None:
            np.subtract(point.gradient, before, out=change)
        return self.comm.reduce(also())

    def move(self, point: Point, t: float, direction: Array) -> None:
        """As `advance`, in the cell as it is."""
        self.over_modes(mode_kernels.advance, point.x, t, direction)
        self.evaluate(point, self.local.run(passes.advance, point, self.local.rows.real, t))

    def relax_cell(self, point: Point) -> None:
        strain.step_cell(self, point)

    def hessian(self, point: Point, v: Array, out: Array, holds_means: bool = True) -> None:
        """out = ∇²E·v, for two transforms of each u."""
        basis = self.basis
        np.copyto(basis.spectrum, v)
        self.local.run(passes.curve, point, self.local.backward(basis), 0.0)
        self.local.forward(basis)
        for term in self.spectral:
            term.add_product(v, basis.points, basis.spectrum)
        self.over_modes(mode_kernels.hessian_product, self.quadratic.values, basis.spectrum, 1 / basis.points, v, out)
        if holds_means:
            out[self.held] = 0
        elif self.comm.rank == 0:
            own = [part.function.at_zero + part.shift - part.at_zero for part in self.quadratic.parts]
            out[basis.origin] += own * v[basis.origin]

    @cached_property
    def least_quadratic(self) -> float:
        return self.comm.on_root(lambda: least_quadratic(self.model))

    def stress(self, point: Point) -> Array:
        return strain.stress(self, point)

    def _examine(self, point: Point) -> None:
        self.load(point)
        if self.strains is not None:
            point.stress = strain.largest_stress(self, point)

    def load(self, point: Point) -> list[float]:
        """Evaluate a point from its coefficients. Returns the mean of g″ for each pair."""
        np.copyto(self.basis.spectrum, point.x)
        if point.phi.size != self.local.rows.real.size:
            # It comes from an energy at another time, whose D needed no shift.
            point.phi = np.empty(self.local.rows.real.size)
        sums = self.local.run(passes.load, point, self.local.backward(self.basis), 1.0)
        count = 1 + len(self.local.integrand.pairs)
        return self.evaluate(point, sums[:count], also=lambda: [each / self.basis.points for each in sums[count:]])

    def gather_forces(self, point: Point | None, x: Array, scale: float) -> None:
        """From g′ in the real buffer to `scale` times the gradient at x, less its diagonal part, in the spectrum."""
        self.local.forward(self.basis, point)
        for term in self.spectral:
            term.add_force(x, scale, self.basis.spectrum)
        self.basis.spectrum[self.held] = 0

    def evaluate(
        self,
        point: Point,
        local: Sequence[float],
        change: Array | None = None,
        also: Callable[[], Sequence[float]] = tuple,
    ) -> list[float]:
        """Finish what a pass of the local term has begun, given its sums."""
        basis = self.basis
        self.gather_forces(point, point.x, basis.points)
        arrays = (basis.weight, self.quadratic.values, basis.spectrum, 1 / basis.points, point.x, point.gradient)
        if change is None:
            quadratic, largest = self.over_modes(mode_kernels.gradient, *arrays)
        else:
            quadratic, largest = self.over_modes(mode_kernels.gradient_and_change, *arrays, change)
        return self.take_sums(point, local, quadratic, largest, also())

    def _increment(
        self, point: Point, t: float, direction: Array, change: Array, also: Callable[[], Sequence[float]]
    ) -> list[float]:
        """Only changes are transformed, so each error is 1e-7 of a step. They add up until the next `refresh`."""
        single, local = self.single, self.local
        self._reality = self._reality or Reality(self.basis.part)
        sums = local.run(passes.increment, point, local.rows_of(single).real, t)
        local.forward(single)
        for term in self.spectral:
            term.add_product(direction, t * single.points, single.spectrum)
        single.spectrum[self.held] = 0
        force = (single.weight, self.quadratic.values, single.spectrum, 1 / single.points)
        vectors = (point.x, point.gradient, direction, change)
        quadratic, largest = self.over_modes(mode_kernels.increment, *force, t, *vectors)
        return self.take_sums(point, sums, quadratic, largest, also())

    def take_sums(
        self, point: Point, local: Sequence[float], quadratic: float, largest: float, more: Sequence[float]
    ) -> list[float]:
        """From this rank's Σg and Σ|g″|, ⟨x, Dx⟩ and max |∇E|², to the point's numbers. It reduces `more` as well."""
        if self.has_units:
            largest = float(np.abs(self.scaled(point.gradient, 1)).max(initial=0)) ** 2
        spectral = quadratic / 2 + sum(term.value(point.x) for term in self.spectral)
        means = [total / self.basis.points for total in local]
        spectral, bulk, *rest, largest = self.comm.reduce([spectral, *means, *more], [largest])
        point.energy = self.offset + spectral + bulk
        # A maximum skips over NaN, which would leave a ruined field with no residual at all.
        point.residual = math.sqrt(largest) if math.isfinite(point.energy) else math.inf
        self.local.note_curvature(point, rest[: len(local) - 1])
        return rest[len(local) - 1 :]
