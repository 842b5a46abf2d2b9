"""`structure.repeat`, `grains`, `regions` and `dislocations`: a large cell built from pieces of relaxed phases."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from msgspec import structs

from ...cases.case import SEED_KEYS, Case, Region, Structure
from ...crystal import catalogue
from ...crystal.cell import Cell
from ...crystal.groups import Group
from ...crystal.pieces import Piece, rotation
from ...crystal.terms import Terms
from ...errors import InputError
from ...models.checks import check_model
from ...models.model import field_count
from ...models.parameters import with_parameters
from ...parallel.communicator import Communicator
from ...text import counted
from .. import layers
from ..cells import given_cell
from ..seed import UNPINNED, Seed
from .source import Source

#: Solves a phase for the model of a case, in one process. Without a name, it is the case's `structure.fields`.
PieceMaker = Callable[[Case, str | None], Piece]
# In units of 1/wavenumber.
_EDGE = 1.5


class Composite(Source):
    symmetric, on_a_ring = False, False

    def __init__(self, case: Case, comm: Communicator, make: PieceMaker | None) -> None:
        super().__init__(case, comm)
        structure = case.structure
        if keys := [key for key in SEED_KEYS if getattr(structure, key)]:
            raise InputError(
                f"A large cell is built from named phases or structure.fields, so it cannot take structure.{keys[0]}."
            )
        if make is None:
            raise InputError("This work takes one cell of a phase. Remove repeat, grains, regions and dislocations.")
        self._make = make
        if not (structure.phase or structure.fields):
            if not structure.regions:
                raise InputError("structure.repeat, grains and dislocations need a structure.phase to be made of.")
            if not all(region.phase or region.fields for region in structure.regions):
                raise InputError("A region needs a phase, or a structure.phase to take it from.")

    def dimensions(self) -> dict[str, int]:
        repeat, regions = self.case.structure.repeat, self.case.structure.regions or []
        centres = {f"The centre of region {n}": len(each.centre) for n, each in enumerate(regions, 1) if each.centre}
        return ({"structure.repeat": len(repeat)} if isinstance(repeat, list) else {}) | centres

    def cell(self, notes: list[str]) -> tuple[Cell, bool]:
        """This also makes and fits the pieces."""
        structure, made = self.case.structure, dict[str, Piece]()
        d = self.dimension
        if d > 3:
            raise InputError(
                "A large cell has one to three dimensions. For a quasicrystal, give cell.lengths as a list."
            )

        def piece(region: Region) -> Piece:
            case = self._case_of(region)
            name, key = case.structure.phase, repr((case.structure, region.mean))
            too_many = (
                f"Phase '{name or 'fields'}' has more dimensions than the cell's {d}. Give the cell more lengths."
            )
            if name not in (None, catalogue.UNIFORM) and len(catalogue.phase(name).cell.projection) > d:
                raise InputError(too_many)
            if key not in made:
                made[key] = self._make(case, name)
            if len(made[key].generators) > d:
                raise InputError(too_many)
            return made[key].embedded(d)

        def fitted(piece: Piece, axes: list[int], what: str) -> Piece:
            piece, strain = piece.fitted(cell, axes)
            if strain > 1e-5:
                notes.append(f"{what} does not fit the periodic box, and has a strain of {strain:.2%} to make it fit.")
            return piece

        ground = piece(Region())
        natural = self._supercell(ground) if structure.repeat else None
        if (found := given_cell(self.case.cell, d, natural, None) or natural) is None:
            raise InputError("This structure needs a cell. Give structure.repeat, or cell.lengths such as [200, 200].")
        cell = found
        if natural is not None:
            stretch = cell.vectors @ np.linalg.inv(natural.vectors)
            ground = replace(
                ground, generators=np.linalg.solve(stretch.T, ground.generators), vectors=stretch @ ground.vectors
            )
        if structure.grains and (structure.dislocations or not len(ground.waves.values)):
            raise InputError("structure.grains needs an ordered phase, and takes no dislocations beside it.")
        self._pieces = [
            ground if structure.grains else fitted(ground, list(range(d)), f"The {structure.phase or 'given'} phase"),
            *(
                fitted(
                    piece(region).turned(rotation(region.rotation, region.axis, d)),
                    layers.spanned_axes(region, d),
                    f"Region {number}, of {region.phase}," if region.phase else f"Region {number}",
                )
                for number, region in enumerate(structure.regions or (), 1)
            ),
        ]
        return cell, False

    def _case_of(self, region: Region) -> Case:
        """The case whose one cell a region is cut from."""
        whole, model, count = self.case.structure, self.case.model, field_count(self.case.model)
        name = region.phase and catalogue.phase_or_uniform(region.phase)
        own = whole.phase and catalogue.phase_or_uniform(whole.phase)
        if region.fields or name not in (None, own):
            structure = Structure(phase=name, fields=region.fields, ring=whole.ring)
        elif whole.fields:
            structure = Structure(phase=own, fields=whole.fields, space_group=whole.space_group, ring=whole.ring)
        else:
            structure = Structure(phase=own or catalogue.UNIFORM, ring=whole.ring)
        if region.mean is not None:
            if np.size(region.mean) != count:
                raise InputError(f"A region's mean is {region.mean}, but the model has {counted(count, 'field')}.")
            model = with_parameters(model, {"mean": np.ravel(region.mean).tolist(), "chemical_potential": None})
            check_model(model)
        return structs.replace(self.case, model=model, structure=structure)

    def waves(self, cell: Cell) -> Terms | None:
        return None

    def symmetry(self, cell: Cell, waves: Terms | None, notes: list[str]) -> Group | None:
        return None

    @cached_property
    def group(self) -> Group | None:
        """Beside `structure.fields`, a space group is that of the pieces and not of the box."""
        return None if self.case.structure.fields else super().group

    @property
    def stated(self) -> None:
        return None

    def seed(self, cell: Cell, waves: Terms | None) -> Seed:
        structure, comm, width = self.case.structure, self.comm, _EDGE / self.wavenumber
        ground, *pieces = comm.on_root(lambda: self._pieces)
        painted, regions, d = [], structure.regions or [], cell.dimension
        grains = comm.on_root(lambda: layers.random_grains(structure.grains or 1, cell.dimension, structure.seed))
        with comm.agreed():
            if structure.grains:
                painted.append(layers.grain_layer(*grains, ground, cell, width))
            elif structure.dislocations:
                painted.append(layers.dislocation_layer(structure.dislocations, ground, cell))
            terms = Terms.empty(d) if painted else self.once(ground.terms(cell))
            painted += [layers.region_layer(*pair, cell, width) for pair in zip(regions, pieces, strict=True)]
            masks = [
                layers.region_layer(
                    region, Piece.uniform(np.array([region.mean is None], float)).embedded(d), cell, width
                )
                for region in regions
            ]
        has_means = any(region.mean is not None for region in regions)
        return layers.Layered(terms, painted, masks if has_means else [], harmonics=UNPINNED)

    def _supercell(self, piece: Piece) -> Cell:
        d, count = piece.vectors.shape
        if not count:
            raise InputError("structure.repeat needs a periodic crystal. For any other phase, give cell.lengths.")
        vectors = np.eye(d) * 2 * np.pi / self.wavenumber
        vectors[:, :count] = piece.vectors
        return Cell.from_reciprocal(2 * np.pi * np.linalg.inv(vectors * np.array(self.case.structure.repeat)).T)
