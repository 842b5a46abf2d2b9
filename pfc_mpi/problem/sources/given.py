"""A field that exists already: an earlier result, or another program's."""

from dataclasses import dataclass

import numpy as np

from ...analysis.field import Field
from ...cases.case import Case
from ...crystal.catalogue import Phase
from ...crystal.cell import Cell
from ...crystal.groups import Group
from ...crystal.terms import Terms
from ...errors import InputError
from ...parallel.communicator import Communicator
from ...spectral.layout import Shape
from ...spectral.waves import peaks
from ...text import numbers_text
from ..cells import given_cell, plain_cell, shaped_for_waves, sized_for_waves, symmetrised
from ..seed import Seed, Waves
from ..symmetries import WAVES_FOR_SYMMETRY, strongest
from .source import Source


@dataclass
class Given:
    #: Spread over the ranks.
    terms: Terms
    #: The grid that it came on, or the smallest that holds it.
    shape: Shape
    cell: Cell | None = None
    #: A symmetry that it is known to have.
    group: Group | None = None
    #: Whether it comes from another theory, so that only its pattern means anything.
    foreign: bool = False

    @classmethod
    def of(cls, field: Field, comm: Communicator) -> "Given":
        basis = field.basis
        if basis.comm.size not in (1, comm.size):
            raise InputError("start is spread over other ranks than comm. Save it, and load it with this comm.")
        terms = basis.terms(field.x)
        # Every rank has its own copy of a field that was not distributed; one must stand for all.
        copied = basis.comm.size == 1 and comm.rank > 0
        return cls(terms.where(slice(0)) if copied else terms, basis.shape, field.cell, basis.group)


class GivenField(Source):
    """`described` is the structure that the case lists, whose seed this field replaces."""

    symmetric, on_a_ring = False, False

    def __init__(self, case: Case, comm: Communicator, given: Given, described: Source | None = None) -> None:
        super().__init__(case, comm)
        self.field, self._described = given, described or Source(case, comm)
        self._strongest = peaks(given.terms, comm, WAVES_FOR_SYMMETRY)

    def dimensions(self) -> dict[str, int]:
        return {"the starting field": len(self.field.shape)} | self._described.dimensions()

    def cell(self, notes: list[str]) -> tuple[Cell, bool]:
        given, options, phase = self.field, self.case.cell, self.phase
        if given.cell and options.projection and not (options.reciprocal or options.lengths):
            return Cell.from_reciprocal(given.cell.reciprocal, options.projection), False
        if cell := given_cell(options, self.dimension, phase.cell if phase else given.cell, self.group):
            return cell, False
        if given.cell is None and phase is not None and (not phase.cell.periodic or self._fills(phase)):
            return super().cell(notes)
        trusted = None if given.foreign else given.cell
        cell = symmetrised(trusted or self._scaled_cell(notes), self.stated or given.group)
        return cell, trusted is None or phase is not None

    def waves(self, cell: Cell) -> Terms | None:
        self._described.dimension = self.dimension
        return self._described.waves(cell)

    def sites(self, cell: Cell) -> int | None:
        return self._described.sites(cell)

    def seed(self, cell: Cell, waves: Terms | None) -> Seed:
        given, structure, amplitude = self.field, self.case.structure, self.amplitude
        if given.foreign:
            return Waves(given.terms, amplitude, "skew", shape=given.shape)
        return Waves(given.terms, amplitude if structure.file and not structure.phase else None, shape=given.shape)

    def seed_waves(self, waves: Terms | None) -> Terms:
        return self._strongest

    def symmetry(self, cell: Cell, waves: Terms | None, notes: list[str]) -> Group | None:
        known = self.field.group
        return known if known and self.stated in (None, known) else super().symmetry(cell, waves, notes)

    def _fills(self, phase: Phase) -> bool:
        """Whether the field is one of the phase's own cells, and not a primitive or a larger one."""
        waves = strongest(self._strongest, 200)
        if not len(waves.values):
            return False
        factor = sized_for_waves(phase.cell, waves, 1.0).lengths[0] / phase.cell.lengths[0]
        return abs(factor - 1) < 0.15 and shaped_for_waves(phase.cell, waves) is phase.cell

    def _scaled_cell(self, notes: list[str]) -> Cell:
        given, waves = self.field, strongest(self._strongest, 200)
        if not len(waves.values):
            raise InputError("The starting field is uniform, so it gives no cell and no structure. Choose another.")
        plain = given.cell or plain_cell(np.array(given.shape, float), self.group)
        cell = sized_for_waves(
            plain if given.cell or self.group else shaped_for_waves(plain, waves), waves, self.wavenumber
        )
        origin = "was scaled" if given.cell else "is not in the file; one that suits its grid and its waves was scaled"
        angles = f", angles {numbers_text(cell.angles)}" * bool(set(cell.angles) - {90})
        notes.append(f"The cell {origin} to the model's wavelength: lengths {numbers_text(cell.lengths)}{angles}.")
        return cell
