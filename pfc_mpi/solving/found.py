"""Is the state that was found the one that was asked for?"""

import numpy as np

from ..analysis.identity import Measured
from ..analysis.morphology import has_void
from ..analysis.naming import resembles
from ..crystal.catalogue import UNIFORM
from ..crystal.groups import group_number, space_group
from ..energy.functional import Energy
from ..models.model import free_energy
from ..models.uniform import cubic_sign, uniform_stiffness
from ..problem.problem import Problem


def found(problem: Problem, energy: Energy, measured: Measured) -> tuple[str, str]:
    """ "expected", "uniform", "other" or "unchecked"; and the reason, if a user should be warned."""
    structure, model = problem.case.structure, energy.model
    # Defects and potentials change a phase's symmetry, so there is then no name to expect.
    name = None if structure.composite or energy.is_pinned or structure.phase == UNIFORM else structure.phase
    # Fields that were seeded apart have together less symmetry than each.
    name = None if structure.fields and energy.basis.fields > 1 else name
    if measured.pattern is None and structure.phase == UNIFORM and not structure.composite:
        return "uniform", ""
    if measured.pattern is None:
        advice = " That is unstable at these parameters, so check the cell and structure.amplitude."
        return "uniform", "The state has melted to the uniform one." + advice * (
            uniform_stiffness(model) < -1e-9 * energy.scales.stiffness
        )
    if energy.ran_away:
        return "other", (
            "The cell ran away from its first shape or size, and was then held fixed, so its stress is not zero. The "
            "state is no longer the structure that was asked for, or the first cell was far off."
        )
    if (structure.dislocations or (structure.grains or 0) > 1) and measured.identity.name:
        return (
            "other",
            f"The defects have moved and healed, which leaves one crystal of the {measured.identity.name} phase.",
        )
    if (not name and problem.reference is None) or problem.case.solver.method == "saddle":
        return "unchecked", ""
    if reason := _unlike_phase(name, energy, measured) if name else _unlike_seed(problem, energy, measured):
        asked = name or "the structure that was seeded"
        return "other", f"The state is no longer {asked}: {reason}. Its energy is that of another phase."
    return "expected", ""


def _unlike_phase(name: str, energy: Energy, measured: Measured) -> str:
    if measured.identity.name != name:
        return f"it is {measured.identity}"
    inverted = measured.shape.kind != "lamellae" and measured.shape.sign * cubic_sign(energy.model) < 0
    return "its peaks and holes are exchanged" * inverted


def _is_just(group: str | int | None, energy: Energy, measured: Measured) -> bool:
    """Whether this is the state's whole group, the run's cell is its own, and its order fills that cell."""
    pattern, identity, n = measured.pattern, measured.identity, energy.cell.dimension
    assert pattern is not None
    if identity.dimension != n or identity.space_group != group_number(group or 1, n):
        return False
    cells = round(abs(np.linalg.det(pattern.basis)))
    return cells == len(space_group(group or 1, n).centrings) and not has_void(pattern)


def _unlike_seed(problem: Problem, energy: Energy, measured: Measured) -> str:
    pattern, peaks = measured.pattern, measured.shape.peaks
    assert pattern is not None and problem.reference is not None
    if problem.case.structure.strict and not _is_just(problem.case.structure.space_group, energy, measured):
        return f"it is {measured.identity}, or has another cell"
    if problem.sites and peaks and pattern.dimension == energy.cell.dimension:
        count = peaks * round(abs(np.linalg.det(pattern.basis)))
        if count != problem.sites:
            return f"its {problem.sites} sites have become {count} peaks, and it is {measured.identity}"
    rings = np.array(energy.model.wavenumbers)
    if free_energy(energy.model).is_filtered:
        # A filter that oscillates has shallow rings without end, and the seed only guesses at the waves on those.
        rings = rings[rings <= rings[np.abs(rings - pattern.k[pattern.sizes.argmax()]).argmin()]]
    if resembles(pattern, problem.reference, rings, energy.cell.wavevectors):
        return ""
    return f"its strongest waves are other ones, and it is {measured.identity}"
