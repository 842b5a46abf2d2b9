"""The sequence of grids: coarse to fine towards a fixed grid, or on until an automatic one is fine enough."""

import math
from typing import NamedTuple

from .. import limits
from ..analysis.resolution import Tail, harmonics, periods, shape_for
from ..crystal.cell import Cell
from ..crystal.groups import Group
from ..errors import InputError
from ..models.model import width
from ..models.scales import scales
from ..parallel.communicator import Communicator
from ..problem.problem import Problem
from ..problem.seed import Waves
from ..solvers.options import SolverOptions
from ..solvers.registry import choose
from ..spectral.layout import Shape, check_process_grid, shape_text
from ..spectral.memory import check_memory
from ..spectral.subgrid import subgrid

# A coarse grid must be this much smaller than the last to be worth its set-up.
_WORTHWHILE = 0.55
# In wavelengths, multiplied over the axes.
_LARGE_CELL = 64
# With fewer harmonics, the fall of the error says little about finer grids.
_TELLING_HARMONICS = 16
# Of a picture, or another theory's field, only the pattern counts. Its own grid may be far finer than this.
_FOREIGN_HARMONICS = 12
# A field with a kink is refined past so many harmonics, or fewer in more dimensions, only if the error has no further
# to fall than this. Each factor of 4 in the error costs a grid twice as fine, and twice the iterations.
_KINK_HARMONICS, _KINK_FALL = 100, 1e-2
# A step in a potential or a parameter is followed to as many harmonics, and further while a solve takes no time.
_STEP_POINTS = 2**15


class Tolerances(NamedTuple):
    """A case's `solver.tolerance` and `grid.tolerance`, as numbers."""

    residual: float
    energy: float


def is_large(problem: Problem) -> bool:
    """Whether `auto` is solving a box in which a defect can hide from the residual."""
    case, cell = problem.case, problem.cell
    return case.solver.method == "auto" and cell.periodic and periods(case.model, cell).prod() > _LARGE_CELL


def may_rest_on_symmetry(problem: Problem) -> bool:
    """Whether the state may be a saddle that only its seed's symmetry holds up, since none is imposed.

    A perfect phase can be one, and the rounding of single precision would tip it off.
    """
    structure = problem.case.structure
    is_perfect = bool(structure.phase or structure.modes or structure.sites) and not structure.composite
    return problem.group is None and (is_perfect or not is_large(problem))


def first_shape(problem: Problem) -> Shape:
    case, seed, cell = problem.case, problem.seed, problem.cell
    if problem.shape is not None and (case.solver.method != "auto" or not seed.fits_any_grid):
        return problem.shape
    count = 3.0 if cell.periodic or cell.dimension > 4 else 4.0
    count = max(count, seed.harmonics)
    if seed.shape is not None:
        most = _FOREIGN_HARMONICS if isinstance(seed, Waves) and seed.treatment == "skew" else math.inf
        count = max(count, min(0.9 * harmonics(seed.shape, case.model, cell), most))
    elif case.solver.method in ("flow", "saddle", "stationary"):
        # A flow's path matters, not only its end; and a coarse grid has saddles of its own.
        count += 2
    while seed.misfit(shape := shape_for(count, case.model, cell, problem.group), True) is not None:
        count += 1
    return _towards(shape, problem.shape)


def next_shape(problem: Problem, shape: Shape, cell: Cell, tail: Tail, tolerances: Tolerances) -> Shape | None:
    """None if this grid is the last."""
    case, final = problem.case, problem.shape
    if shape == final or (final is None and tail.grid_error <= max(tolerances.energy, tail.sampling_error)):
        return None
    # The energy in a shell falls as the square of the force.
    fall = tolerances.energy / tail.grid_error if final is None else (tolerances.residual / (tail.force + 1e-100)) ** 2
    if fall >= 1:
        return final
    count = harmonics(shape, case.model, cell)
    if final is None and ends_at_step(problem, shape, cell, tail):
        return None
    if final is None and tail.kinked and count >= _KINK_HARMONICS / len(shape) ** 1.5 and fall < _KINK_FALL:
        return None
    if final is None and problem.needs_resolving and _is_out_of_reach(problem, shape, count, tail, tolerances):
        return None
    needed = math.log(max(fall, 1e-300)) / math.log(min(max(tail.decay, 1e-4), 0.9))
    growth = min(max(1 + needed / count, 1.05), 2.0 if len(shape) < 3 else 1.6 if len(shape) < 5 else 1.25)
    finer = tuple(map(max, shape, shape_for(count * growth, case.model, cell, problem.group)))
    if final is not None:
        finer = _towards(finer, final)
        return final if finer == shape else finer
    return finer if math.prod(finer) <= case.grid.max_points and max(finer) <= limits.AXIS_POINTS else None


def ends_at_step(problem: Problem, shape: Shape, cell: Cell, tail: Tail) -> bool:
    """Whether an automatic grid has followed a step far enough. Its error falls only as a power of the spacing."""
    is_costly = math.prod(shape) >= _STEP_POINTS or 2 * max(shape) > limits.AXIS_POINTS
    is_fine = harmonics(shape, problem.case.model, cell) >= _KINK_HARMONICS / len(shape) ** 1.5
    return tail.has_step and is_costly and is_fine


def _is_out_of_reach(problem: Problem, shape: Shape, count: float, tail: Tail, tolerances: Tolerances) -> bool:
    """Whether a quasicrystal's error, at the rate that it has fallen so far, will outlast the largest grid.

    Off its resonance ever higher harmonics come near a ring, and the last grids take minutes each.
    """
    if problem.cell.periodic or count < _TELLING_HARMONICS:
        return False
    unit, growth = (
        scales(problem.case.model).energy,
        (problem.case.grid.max_points / math.prod(shape)) ** (1 / len(shape)),
    )
    return growth * math.log(unit / tail.grid_error) < math.log(unit / tolerances.energy)


def _towards(shape: Shape, final: Shape | None) -> Shape:
    if final is None:
        return shape
    shape = tuple(map(min, shape, final))
    return shape if math.prod(shape) < _WORTHWHILE * math.prod(final) else final


def solve_fields(shape: Shape, group: Group | None, options: SolverOptions) -> float:
    """The memory of a solve on all ranks together, in real fields of the whole grid."""
    share = 1 / len(group.laue_operations[0]) / len(group.centrings) if group else 1
    solver, options = choose(options, int(math.prod(shape) * share / 2))
    vectors = (3.6 + len(shape) / 8 + solver.vectors(options)) * share
    # The symmetric basis also has its tables, and must expand its field to save it. The full grid may have the
    # elastic preconditioner's carriers and its vector.
    elastic = options.method in ("auto", "newton", "saddle") and len(shape) <= 3
    return vectors + (5 if group else 3 + (1.5 + len(shape) / 2) * elastic)


def check_size(problem: Problem, comm: Communicator, shape: Shape | None = None) -> None:
    """Refuse a grid that does not fit the seed, the memory or the process grid. By default it is the first."""
    if problem.shape is not None:
        problem.seed.check_fits(problem.shape, problem.group is not None)
    case, shape = problem.case, problem.shape or shape or comm.on_root(lambda: first_shape(problem))
    if max(shape) > limits.AXIS_POINTS:
        raise InputError(
            f"The cell needs a {shape_text(shape)} grid, past the limit of {limits.AXIS_POINTS} points an axis. "
            "Check its size."
        )
    check_memory(comm, shape, solve_fields(shape, problem.group, case.solver) * width(case.model))
    if case.parallel.process_grid != "auto":
        samples = subgrid(problem.group, problem.shape).shape if problem.group and problem.shape else problem.shape
        check_process_grid(tuple(case.parallel.process_grid), samples, comm.size)
