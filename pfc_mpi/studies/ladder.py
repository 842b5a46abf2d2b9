"""The sequence of grids: coarse to fine towards a fixed grid, or on until an automatic one is fine enough."""

import math

from .. import limits
from ..crystal.cell import Cell
from ..spectral.layout import Shape
from .problem import Problem
from .resolution import Tail, harmonics, shape_for

# A coarse grid must be this much smaller than the last to be worth its set-up.
_WORTHWHILE = 0.55


def first_shape(problem: Problem) -> Shape:
    case, seed, cell = problem.case, problem.seed, problem.cell
    if problem.shape is not None and (case.solver.method != "auto" or seed.noise is not None):
        return problem.shape
    count = 3.0 if cell.periodic or cell.dimension > 4 else 4.0
    if seed.shape is not None:
        count = max(count, 0.9 * harmonics(seed.shape, case.model, cell))
    elif case.solver.method == "flow":
        # A flow's path matters, not only its end.
        count += 2
    while seed.misfit(shape := shape_for(count, case.model, cell, problem.group), True) is not None:
        count += 1
    return _towards(shape, problem.shape)


def next_shape(problem: Problem, shape: Shape, cell: Cell, tail: Tail) -> Shape | None:
    """None if this grid is the last."""
    case, final = problem.case, problem.shape
    if shape == final or (final is None and tail.grid_error <= case.grid.tolerance):
        return None
    # The energy in a shell falls as the square of the force.
    fall = (
        case.grid.tolerance / tail.grid_error if final is None else (case.solver.tolerance / (tail.force + 1e-300)) ** 2
    )
    if fall >= 1:
        return final
    count = harmonics(shape, case.model, cell)
    needed = math.log(max(fall, 1e-300)) / math.log(min(max(tail.decay, 1e-4), 0.9))
    growth = min(max(1 + needed / count, 1.05), 2.0 if len(shape) < 3 else 1.6 if len(shape) < 5 else 1.25)
    finer = tuple(map(max, shape, shape_for(count * growth, case.model, cell, problem.group)))
    if final is not None:
        finer = _towards(finer, final)
        return final if finer == shape else finer
    return finer if math.prod(finer) <= case.grid.max_points and max(finer) <= limits.AXIS_POINTS else None


def _towards(shape: Shape, final: Shape | None) -> Shape:
    if final is None:
        return shape
    shape = tuple(map(min, shape, final))
    return shape if math.prod(shape) < _WORTHWHILE * math.prod(final) else final
