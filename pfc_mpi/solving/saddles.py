"""What makes a stationary state a saddle: its index, and the two states that it falls to."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ..analysis.field import Field
from ..analysis.spectra import EXACT, ROUGH, Spectra
from ..crystal.groups import Group
from ..energy.sizes import amplitude_of, largest_value
from ..models.scales import field_units
from ..problem.problem import Problem
from ..solvers.eigen import lowest
from ..solvers.index import Count, count_negative
from ..solvers.saddle import NEUTRAL
from ..spectral.full import FullBasis
from ..spectral.stacked import stacked
from ..spectral.waves import noise
from ..storage.solution import Solution
from ..storage.summary import SaddleSummary
from .handing import from_field, pushed
from .job import Job
from .solve import Need, StoppedError, solve

# In a large box the soft modes crowd together, and take long to tell apart. Their signs are known much sooner.
_LARGE_POINTS = 2**16
_FIRST_MODES, _MOST_MODES, _MOST_LARGE_MODES = 3, 48, 6
#: A push along a mode changes φ by at most this share of the state's amplitude.
PUSH = 0.05
#: A front may have a whole box to cross.
MOST_ITERATIONS = 50000
# A descent ends once the force is this share of the one that its push gave.
_FALLEN = 0.01

UNSURE_INDEX = "The Hessian's lowest modes did not converge, or all grow, so the index may be higher than {}."


@dataclass
class Curvatures:
    """The Hessian's lowest eigenvalues at a stationary state. Unless they `converged`, `index` is a lower limit."""

    index: int
    eigenvalues: list[float]
    converged: bool
    #: The pushes along the lowest two modes, if the first is unstable.
    pushes: list[Field]
    #: A force at a point that is small against the one that the first push gives.
    small_force: float


def is_counted_roughly(solution: Solution) -> bool:
    """Whether the grid is so large that even an `exact` count is a rough one."""
    return math.prod(solution.basis.shape) > _LARGE_POINTS


def count_index(
    solution: Solution,
    exact: bool = True,
    up_to: int = _MOST_MODES,
    pause: Callable[[], None] = lambda: None,
    climbed: bool = False,
) -> Curvatures:
    """Among all modes of the cell's period, whatever symmetry the solve had.

    Each mode takes the memory of several fields, so a caller that need not tell high indices apart counts only `up_to`.
    With 1 it asks whether the state is a minimum.

    If the state was `climbed` to, its lowest mode counts however slightly it is negative: a saddle that is about to
    merge with a minimum is softer than the error of a rough count.
    """
    most = _MOST_LARGE_MODES if is_counted_roughly(solution) else _MOST_MODES
    exact = exact and not is_counted_roughly(solution)
    found, count = count_negative(partial(_find_modes, solution, exact, pause), _FIRST_MODES, min(up_to, most))
    hessian, modes, values = found.hessian, found.modes, found.modes.values[:count]
    index = found.negative(values)
    if climbed and values[0] < 0:
        index = max(index, 1)

    field, energy = solution.field, hessian.energy
    size = PUSH * max(amplitude_of(energy, hessian.point), PUSH * energy.scales.amplitude)
    full = stacked(FullBasis(field.basis.comm, field.shape), field.basis.fields)
    pushes = []
    for row in modes.rows[: 2 * bool(index)]:
        x = hessian.vector(row)
        # The sign of a mode is arbitrary, but must be the same when the work is resumed.
        [overlap] = energy.basis.dots((energy.scaled(x, -1), noise(energy.basis, 0)))
        factor = math.copysign(size / largest_value(energy, x), overlap)
        pushes.append(Field(full, factor * full.resampled(energy.basis, x), field.cell))
    is_sure = modes.converged and index < most
    return Curvatures(index, values.tolist(), is_sure, pushes, _FALLEN * size * abs(values[0]))


def _find_modes(solution: Solution, exact: bool, pause: Callable[[], None], count: int) -> Count:
    residual = solution.summary.residual or 0.0
    model, field, single = solution.case.model, solution.field, solution.case.solver.precision == "auto"
    if exact:
        spectra = Spectra(model, field, count, lambda text: pause(), potential=solution.potential, single=single)
        hessian, modes, _ = spectra.polished(None, EXACT)
        return Count(hessian, modes, residual, 0.0, NEUTRAL)
    # Only signs are needed, so the two rows that a spectrum adds to tell a cluster apart are left out.
    spectra = Spectra(model, field, max(count - 2, 1), str, potential=solution.potential)
    hessian = spectra.hessian(ROUGH)
    count = min(count, hessian.size - 1 - len(hessian.aside))
    modes = lowest(hessian, hessian.noise(range(count)), count, ROUGH[1], lambda *_: pause(), single)
    # The grid moves the eigenvalues as it moves those of the translations.
    return Count(hessian, modes, residual, 2 * spectra.defect(ROUGH), NEUTRAL)


def descent_from(base: Solution, field: Field, tolerance: float, group: Group | None = None) -> Problem:
    """The way down from a field, in the model and the potential of `base`."""
    iterations = max(MOST_ITERATIONS, base.case.solver.max_iterations)
    return from_field(base, field, "auto", group, max_iterations=iterations, tolerance=tolerance)


def verify(solution: Solution, job: Job) -> None:
    """Add the index and the two ends to the summary of a solve for a saddle."""
    found, summary = count_index(solution), solution.summary
    ends = []
    for sense in (1, -1) if found.index else ():
        start = pushed(solution.field, found.pushes[0], sense)
        try:
            end = solve(descent_from(solution, start, _fallen_residual(solution, found)), job, Need.NOTHING)
        except StoppedError:
            summary.warnings.append("The run was stopped before the saddle had been followed down both ways.")
            break
        ends.append((end.energy, str(end.summary.identity or end.summary.status)))
    ends.sort(reverse=True)
    summary.saddle = SaddleSummary(
        found.index, found.eigenvalues, [energy for energy, _ in ends], [name for _, name in ends]
    )
    if not found.converged:
        summary.warnings.append(UNSURE_INDEX.format(found.index))
    if found.index != 1:
        advice = ' Solve with grid.symmetry = "none", since the other modes break its symmetry.'
        advice = advice if solution.basis.group else ""
        summary.warn("index", f"The state has the index {found.index}, so it is no transition state.{advice}")


def _fallen_residual(solution: Solution, found: Curvatures) -> float:
    """A large box dilutes the residual that a push gives, which may then meet the tolerance from the start."""
    push = found.pushes[0]
    units = push.comm.on_root(lambda: field_units(solution.case.model))
    sizes = [abs(row).max(initial=0) / unit for row, unit in zip(push.basis.split(push.x), units, strict=True)]
    [strongest] = push.comm.reduce((), [max(sizes)])
    return min(solution.case.residual_tolerance, _FALLEN * abs(found.eigenvalues[0]) * strongest)
