"""A seed for each of several fields: from `structure.fields`, or the same structure for all."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from ...cases.case import Case, Structure
from ...crystal import catalogue
from ...crystal.cell import Cell
from ...crystal.groups import Group
from ...crystal.terms import Terms
from ...energy.functional import Energy
from ...errors import InputError
from ...models.model import components
from ...parallel.communicator import Communicator
from ..seed import Seed, Waves
from .source import Source


@dataclass
class _Stacked(Seed):
    seeds: list[Seed]

    def vector(self, energy: Energy) -> np.ndarray:
        pairs = zip(self.seeds, components(energy.model), strict=True)
        return np.concatenate([seed.vector(Energy(model, energy.basis.part, energy.cell)) for seed, model in pairs])


class Several(Source):
    """Each field's own source sees a model of that field alone. The first ordered one sets the cell."""

    symmetric = False

    def __init__(self, case: Case, comm: Communicator, make: Callable[[Case, int], Source]) -> None:
        super().__init__(case, comm)
        whole, models = case.structure, components(case.model)
        if whole.fields is not None and len(whole.fields) != len(models):
            raise InputError(
                f"structure.fields has {len(whole.fields)} entries, but the model has {len(models)} fields."
            )
        structures = [_inherited(own, whole) for own in whole.fields] if whole.fields else [whole] * len(models)
        if any(each.repeat or each.composite for each in (whole, *structures)):
            raise InputError("A large cell takes a model of one field. For several, start from an array or a function.")
        self._sources = [
            make(replace(case, model=model, structure=replace(structure, seed=structure.seed + j)), j)
            for j, (model, structure) in enumerate(zip(models, structures, strict=True))
        ]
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
        self._refresh()
        return (self._ordered or self._sources)[0].cell(notes)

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
        self._refresh()
        seeds = [
            each.seed(cell, own)
            for each, own in zip(self._sources, self.comm.on_root(lambda: self._waves), strict=True)
        ]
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

    def _refresh(self) -> None:
        """A diagram poses one source for many models."""
        for source, model in zip(self._sources, components(self.case.model), strict=True):
            source.case, source.dimension = replace(source.case, model=model), self.dimension


def _inherited(own: Structure, whole: Structure) -> Structure:
    phase = own.phase or whole.phase
    return replace(
        own,
        phase=phase and catalogue.phase_or_uniform(phase),
        space_group=own.space_group or whole.space_group,
        amplitude=whole.amplitude if own.amplitude == "auto" else own.amplitude,
        seed=own.seed or whole.seed,
    )
