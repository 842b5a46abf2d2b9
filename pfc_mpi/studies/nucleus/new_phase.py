"""The new phase in the bulk: the piece that balls are cut from, and what drives it. It runs in one process."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...cases.case import Case
from ...crystal import catalogue
from ...crystal.pieces import Piece, rotation
from ...crystal.terms import Terms
from ...errors import InputError
from ...models.model import has_ring
from ...models.scales import scales
from ...models.symmetry import isotropic_axes
from ...models.uniform import uniform_stiffness
from ...solving.bulk import (
    BulkPhase,
    bulk_phase,
    existing,
    faint_piece,
    relaxed_phase,
    ring_advice,
    uniform_phase,
    wall_harmonics,
)
from ...solving.orientation import lowest_turn
from ...solving.reservoirs import by_field, held_at, in_box, reservoir_work
from ...storage.solution import Solution
from ..routes.units import CommonUnit
from .keys import NucleusOptions
from .placing import best_turn
from .uniform import metastable_pair, other_wells

# As shares of the model's scale of energy: the least drive that counts, and the error of the bulk phase.
_LEAST_DRIVE, _BULK_ACCURACY = 1e-8, 1e-9
# Of each wave of a phase that does not exist as the catalogue has it, as a share of the model's amplitude.
_SEED_AMPLITUDE = 1.0
# The grid holds at least so many harmonics; and so many of a phase that does not exist by itself.
_LEAST_HARMONICS, _UNKNOWN_HARMONICS = 4.0, 5.0

UNSTABLE = "There is no nucleus: the parent is unstable, with the eigenvalue {:.3g}, so it changes without a barrier."


@dataclass
class NewPhase:
    case: Case
    options: NucleusOptions
    #: As the catalogue spells it.
    name: str

    @cached_property
    def uniform_pair(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The means of a uniform parent and of the new phase, if that is uniform too."""
        return metastable_pair(self.case) if self.name == catalogue.UNIFORM else None

    def solve_for_harmonics(self, others: Iterable[str] = ()) -> float:
        """Of a grid that resolves it, and these other phases."""
        accuracy = 100 * self.case.energy_tolerance / scales(self.case.model).energy
        phases = [bulk_phase(self.case, name, accuracy) for name in sorted({self.name, *others})]
        wall = wall_harmonics(self.case, *self.uniform_pair, accuracy) if self.uniform_pair else 0.0
        return max(_LEAST_HARMONICS, wall, *(each.harmonics if each else _UNKNOWN_HARMONICS for each in phases))

    def solve(self, parent: Solution, means: np.ndarray, waves: Terms, unit: CommonUnit) -> tuple[Piece, float]:
        """As it is at the parent's chemical potentials, and how far below the parent it then lies.

        `means` and `waves` are the parent's, and the waves are in the common unit.
        """
        case, is_pinned = self.case, parent.potential is not None or self.case.is_pinned
        is_uniform = parent.summary.found == "uniform"
        if is_uniform and not is_pinned and (stiffness := uniform_stiffness(held_at(case, means))) < 0:
            raise InputError(UNSTABLE.format(stiffness))
        potentials = by_field(parent.summary.chemical_potential, len(means))
        box = in_box(case, potentials, means)
        if self.name != catalogue.UNIFORM:
            piece, found = self._turned_crystal(box, parent, waves, unit)
        elif is_uniform or not has_ring(box.model):
            if not len(wells := other_wells(case, potentials, means)):
                raise InputError(
                    "There is no nucleus: at the parent's chemical potential it is the only uniform phase."
                )
            found = uniform_phase(box.model, wells[0])
            piece = found.piece.embedded(parent.cell.dimension)
        else:
            found = existing(box, self.name)
            piece = found.piece.embedded(parent.cell.dimension)
        if found is None and not is_pinned:
            raise InputError(
                f"There is no nucleus: the {self.name} phase does not exist at these parameters.{ring_advice(case)}"
            )
        work = reservoir_work(case.model, means) - reservoir_work(box.model, means)
        drive = parent.energy + work - found.energy if found else 0.0
        if drive <= _LEAST_DRIVE * scales(case.model).energy and not is_pinned:
            raise InputError(
                f"There is no nucleus: the parent is already the lower phase, by {-drive:.3g} for each unit of "
                f"volume, so a piece of {self.name} of any size shrinks."
            )
        return piece, drive

    def _turned_crystal(
        self, box: Case, parent: Solution, waves: Terms, unit: CommonUnit
    ) -> tuple[Piece, BulkPhase | None]:
        """The new phase as it will lie. If it does not exist in the bulk, the piece is only a seed."""
        found, dimension = bulk_phase(box, self.name, _BULK_ACCURACY), parent.cell.dimension
        piece = found.piece if found else faint_piece(box, self.name, _SEED_AMPLITUDE)
        if len(piece.generators) > dimension:
            raise InputError(
                f"Phase '{self.name}' has more dimensions than the cell's {dimension}. Give the cell more lengths."
            )
        piece, angle, axis = piece.embedded(dimension), self.options.rotation, self.options.axis
        is_anisotropic = bool(piece.vectors.size) and isotropic_axes(box.model) < dimension
        if angle == "auto" and is_anisotropic and parent.summary.found == "uniform":
            angle = lowest_turn(box.model, piece, axis)
        elif angle == "auto":
            angle = best_turn(piece, waves, parent.cell, axis, unit)
        piece = piece.turned(rotation(angle, axis, dimension))
        if is_anisotropic:
            found = relaxed_phase(box, piece, _BULK_ACCURACY)
            return found.piece if found else piece, found
        return piece, found
