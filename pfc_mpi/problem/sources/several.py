"""A seed for each of several fields: from `structure.fields`, or the same structure for all."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from msgspec.structs import replace

from ...cases.case import Case, Structure
from ...crystal import catalogue
from ...crystal.cell import Cell
from ...crystal.groups import Group
from ...crystal.terms import Terms
from ...energy.functional import Energy
from ...errors import InputError
from ...models.model import components, has_ring
from ...models.scales import field_scales
from ...parallel.communicator import Communicator
from ..fitting import best_step, fitted_size, needed_harmonics
from ..seed import Seed, Waves, no_wave_fits
from .source import Source

# A pattern's harmonics are those of exp(this × the pattern over its peak).
_SHARPNESS = 3.0
# A share of the model's scale of energy that is no round-off.
_CLEARLY = 1e-9


@dataclass
class _Stacked(Seed):
    seeds: list[Seed]

    def vector(self, energy: Energy) -> np.ndarray:
        pairs = zip(self.seeds, components(energy.model), strict=True)
        return np.concatenate([seed.vector(Energy(model, energy.basis.part, energy.cell)) for seed, model in pairs])


@dataclass
class _Led(Seed):
    """One field has the structure's waves. Each other takes those of its harmonics that lie near its own ring."""

    terms: Terms
    leader: int

    def vector(self, energy: Energy) -> np.ndarray:
        basis = energy.basis
        led = basis.zeros()
        basis.split(led)[self.leader] = basis.part.assemble(self.terms)
        if not basis.dots((led, led))[0]:
            raise no_wave_fits(basis.shape)
        shapes = self._shapes(energy, basis.split(led)[self.leader])
        led *= fitted_size(energy, led, self.leader)
        # The coupling may favour the other sign than the leader's own cubic term does.
        seeds = [self._accompanied(energy, sign * led + energy.uniform(), shapes) for sign in (1, -1)]
        own, other = (energy.point(seed.copy()).energy for seed in seeds)
        return seeds[energy.comm.broadcast(bool(other < own - _CLEARLY * energy.scales.energy))]

    def _shapes(self, energy: Energy, waves: np.ndarray) -> list[tuple[np.ndarray, float]]:
        """For each other field, its waves at unit size, and the amplitude of its model."""
        basis, part = energy.basis, energy.basis.part
        values = part.to_real(waves)
        top, bottom = basis.comm.reduce((), [values.max(initial=0), -values.min(initial=0)])
        harmonics = part.from_real(np.exp(_SHARPNESS * values / (top if top > 0.99 * bottom else -bottom)))
        harmonics[part.origin] = harmonics[part.nyquist()[0]] = 0
        shapes = []
        for index, own in enumerate(basis.comm.on_root(partial(field_scales, energy.model))):
            if index != self.leader:
                shape, symbol = basis.zeros(), basis.split(energy.quadratic.values)[index] / own.stiffness
                basis.split(shape)[index] = harmonics / (1 + np.abs(symbol)) ** 2
                shapes.append((shape / math.sqrt(basis.dots((shape, shape))[0]), own.amplitude))
        return shapes

    def _accompanied(self, energy: Energy, led: np.ndarray, shapes: list[tuple[np.ndarray, float]]) -> np.ndarray:
        """Each other field is fitted to the leader alone, so their order does not matter."""
        point = energy.point(led.copy())
        return led + sum(best_step(energy, energy.line(point, shape), size) * shape for shape, size in shapes)


class Several(Source):
    """Each field's own source sees a model of that field alone. The one whose ring is chosen sets the cell."""

    symmetric = False

    def __init__(self, case: Case, comm: Communicator, make: Callable[[Case, int], Source]) -> None:
        super().__init__(case, comm)
        whole, models = case.structure, components(case.model)
        if whole.fields is not None and len(whole.fields) != len(models):
            raise InputError(
                f"structure.fields has {len(whole.fields)} entries, but the model has {len(models)} fields."
            )
        structures = [_inherited(own, whole) for own in whole.fields] if whole.fields else [whole] * len(models)
        if any(each.repeat or each.composite for each in whole.fields or ()):
            raise InputError(
                "All the fields share one large cell, so repeat, grains, regions and dislocations belong in "
                "[structure] itself, and not in structure.fields."
            )
        self._sources = [
            make(replace(case, model=model, structure=replace(structure, seed=structure.seed + j, ring=None)), j)
            for j, (model, structure) in enumerate(zip(models, structures, strict=True))
        ]
        self._own_rings = [own.ring for own in whole.fields] if whole.fields else [None] * len(models)
        self.notes = list(dict.fromkeys(note for source in self._sources for note in source.notes))

    def dimensions(self) -> dict[str, int]:
        found = {
            f"Field {j}'s {name}": n for j, each in enumerate(self._sources, 1) for name, n in each.dimensions().items()
        }
        phases = [each.case.structure.phase for each in self._ordered if each.case.structure.phase]
        given = (
            isinstance(self.case.cell.lengths, list)
            or self.case.cell.reciprocal
            or isinstance(self.case.grid.shape, list)
        )
        return found or (
            {"The phase": max(catalogue.phase(name).cell.dimension for name in phases)} if phases and not given else {}
        )

    def cell(self, notes: list[str]) -> tuple[Cell, bool]:
        self._share_model()
        chosen = self._owner(self.case.structure.ring)
        if chosen is not None and self._ordered and chosen not in self._ordered:
            raise InputError(f"structure.ring is {self.case.structure.ring}, but that field is uniform. Give another.")
        return (chosen or (self._leaders or self._sources)[0]).cell(notes)

    def rings(self) -> list[int]:
        """Fields that share a structure may each lead it, even in one cell."""
        self._share_model()
        whole = self.case.structure
        if self.has_given_cell and (whole.fields or whole.amplitude != "auto" or whole.coefficients):
            return []
        owners = [(ring, q, self._owner(ring)) for ring, q in enumerate(self.case.model.wavenumbers, 1)]
        return [
            ring
            for ring, q, owner in owners
            if owner and owner.on_a_ring and owner in self._leaders and (self.has_given_cell or not self.is_outer(q))
        ]

    def waves(self, cell: Cell) -> Terms | None:
        self._waves = [source.waves(cell) for source in self._sources]
        return None

    def symmetry(self, cell: Cell, waves: Terms | None, notes: list[str]) -> Group | None:
        """The operations that all the fields have."""
        groups = [
            each.symmetry(cell, own, notes)
            for each, own in zip(self._sources, self._waves, strict=True)
            if each in self._ordered
        ]
        if not groups or (first := groups[0]) is None or any(group is None for group in groups):
            return None
        keys = [
            [(r.tobytes(), t.tobytes()) for r, t in zip(g.rotations, g.translations, strict=True)] for g in groups if g
        ]
        shared = set(keys[0]).intersection(*keys)
        return first.subgroup(np.array([key in shared for key in keys[0]]))

    def seed(self, cell: Cell, waves: Terms | None) -> Seed:
        self._share_model()
        seeds = [
            each.seed(cell, own)
            for each, own in zip(self._sources, self.comm.on_root(lambda: self._waves), strict=True)
        ]
        leader = self.comm.on_root(lambda: self._leader(cell))
        led = seeds[leader]
        if isinstance(led, Waves) and led.treatment == "fitted" and not (led.amplitude or self.case.structure.fields):
            harmonics = self.comm.on_root(lambda: needed_harmonics(self.case.model, cell))
            return _Led(led.terms, leader, leading=led.leading, repeatable=True, harmonics=harmonics)
        for seed in seeds:
            # The signs of another theory's fields say where each species is, so they are kept.
            if isinstance(seed, Waves) and seed.treatment == "skew":
                seed.treatment = "fitted"
        shapes, leading = (
            [seed.shape for seed in seeds if seed.shape],
            [seed.leading for seed in seeds if seed.leading is not None],
        )
        return _Stacked(
            seeds,
            shape=tuple(map(max, *shapes, shapes[0])) if shapes else None,
            leading=np.concatenate(leading) if leading else None,
            fits_any_grid=all(seed.fits_any_grid for seed in seeds),
            harmonics=max(seed.harmonics for seed in seeds),
        )

    @property
    def _ordered(self) -> list[Source]:
        return [
            each for each in self._sources if type(each) is not Source or each.case.structure.phase != catalogue.UNIFORM
        ]

    @property
    def _leaders(self) -> list[Source]:
        """Those whose rings may set the cell. A field that favours no wavelength follows one that does."""
        return [each for each in self._ordered if has_ring(each.case.model)] or self._ordered

    def _owner(self, ring: int | str | None) -> Source | None:
        """The source of the field that has this ring."""
        owners = [source for source in self._sources for _ in source.case.model.wavenumbers]
        return owners[ring - 1] if isinstance(ring, int) else None

    def _leader(self, cell: Cell) -> int:
        """The field whose ring was chosen. In a given cell, it is by default the one that the waves suit best."""
        if chosen := self._owner(self.case.structure.ring):
            return self._sources.index(chosen)
        leaders = self._leaders or self._sources
        if not self.has_given_cell or (waves := self._waves[0]) is None:
            return self._sources.index(leaders[0])
        k = np.linalg.norm(cell.wavevectors @ waves.modes[np.abs(waves.values).argmax()])
        misses = [min(abs(q - k) for q in source.case.model.wavenumbers) for source in leaders]
        return self._sources.index(leaders[int(np.argmin(misses))])

    def _share_model(self) -> None:
        """Give each field's source its part of the model and of the ring. A diagram poses one source for many."""
        ring, before = self.case.structure.ring, 0
        for source, model, own_ring in zip(self._sources, components(self.case.model), self._own_rings, strict=True):
            count = len(model.wavenumbers)
            chosen = ring - before if isinstance(ring, int) and before < ring <= before + count else own_ring
            source.case = replace(source.case, model=model, structure=replace(source.case.structure, ring=chosen))
            source.dimension = self.dimension
            before += count


def _inherited(own: Structure, whole: Structure) -> Structure:
    phase = own.phase or whole.phase
    return replace(
        own,
        phase=phase and catalogue.phase_or_uniform(phase),
        space_group=own.space_group or whole.space_group,
        amplitude=whole.amplitude if own.amplitude == "auto" else own.amplitude,
        seed=own.seed or whole.seed,
    )
