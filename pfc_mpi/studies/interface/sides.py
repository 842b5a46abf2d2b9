"""The two sides of an interface in the bulk, at the chemical potentials that they share."""

from typing import NamedTuple

import numpy as np

from ...cases.case import Case
from ...crystal.catalogue import UNIFORM
from ...models.model import means
from ...models.scales import scales
from ...models.uniform import uniform_stiffness
from ...solving.bulk import BulkPhase, existing, is_saddle, wall_harmonics
from ...solving.reservoirs import at_potentials, given_potentials, held_at, in_box, reservoir_work
from ...text import numbers_text
from .equilibrium import coexisting, coexisting_as_given, tuned_to_coexistence

#: The force on a front that a box's solves cannot tell from none, as a share of the accuracy in the model's units.
RESIDUAL_SHARE = 1e-3
# Of the accuracy, for the grid of a wall. Its error is a mean over a line that is far wider than the wall.
_WALL_SHARE = 1e-4


class Sides(NamedTuple):
    #: As `in_box` gives it. Each phase has the energy of this case.
    case: Case
    #: One phase for a tilt boundary, and otherwise two.
    phases: list[BulkPhase]
    #: The name of one that is unstable by itself, if any.
    unstable: str | None
    #: The value of the parameter that was tuned, if any.
    tuned: float | None
    #: Where they differ from what the model was given.
    warnings: list[str]

    @property
    def energy(self) -> float:
        return float(np.mean([phase.energy for phase in self.phases]))

    @property
    def error(self) -> float:
        """Two phases also miss their mean energy by half of the gap that is left between them."""
        gap = np.ptp([phase.energy for phase in self.phases])
        return float(np.mean([phase.error for phase in self.phases]) + gap / 2)


def find_sides(case: Case, names: list[str], space: int, accuracy: float, tune: str | None) -> Sides:
    """In this process alone. `space` is the box's dimension, in which the phases' stability is tested."""
    if len(names) == 1:
        return _one_side(case, names[0], space)
    tuned, warnings = None, []
    if tune is not None:
        case, phases, tuned = tuned_to_coexistence(case, names, tune)
    elif found := coexisting_as_given(case, names, RESIDUAL_SHARE * accuracy * scales(case.model).energy):
        phases = found
    else:
        phases = coexisting(case, names)
        warnings = _moved_potentials(case, phases[0].chemical_potential)
    if names[0] == UNIFORM:
        count = wall_harmonics(case, phases[0].piece.mean, phases[1].piece.mean, _WALL_SHARE * accuracy)
        phases = [phase._replace(harmonics=count) for phase in phases]
    own = [at_potentials(case, phases[0].chemical_potential, phase.piece.mean) for phase in phases]
    unstable = next((name for name, each in zip(names, own, strict=True) if _is_unstable(each, name, space)), None)
    return Sides(own[-1], phases, unstable, tuned, warnings)


def _one_side(case: Case, name: str, space: int) -> Sides:
    phase = existing(case, name)
    box = in_box(case, phase.chemical_potential, phase.piece.mean)
    energy = phase.energy + reservoir_work(case.model, phase.piece.mean) - reservoir_work(box.model, phase.piece.mean)
    return Sides(box, [phase._replace(energy=energy)], name if is_saddle(case, name, space) else None, None, [])


def _is_unstable(case: Case, name: str, space: int) -> bool:
    return uniform_stiffness(held_at(case, means(case.model))) < 0 if name == UNIFORM else is_saddle(case, name, space)


def _moved_potentials(case: Case, used: np.ndarray) -> list[str]:
    given = given_potentials(case.model)
    if np.isnan(given).any():
        return []
    # What is left of a zero is round-off.
    used = np.where(np.abs(used) < 1e-12 * np.abs(given), 0.0, used)
    return [
        f"The two phases do not coexist at the model's chemical potential, {numbers_text(given)}, so this interface is "
        f"at {numbers_text(used)}. To keep the model's, name a parameter in interface.tune."
    ]
