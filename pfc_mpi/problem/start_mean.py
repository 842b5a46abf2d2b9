"""`mean = "start"`: the model takes the mean of the starting field, and the run's case records that number."""

import math
from typing import Any

import numpy as np
from msgspec.structs import replace

from ..analysis.resolution import shape_for
from ..cases.case import Case, Structure
from ..errors import InputError
from ..models.builtin import PhaseFieldCrystal
from ..models.model import field_count
from ..models.parameters import given_means, is_start, takes_start_mean, with_parameters
from ..parallel.communicator import Communicator
from ..spectral.oversampling import at_points, converged
from ..spectral.stacked import stacked
from . import sampling
from .cells import given_cell
from .layers import Layered
from .problem import fixed_shape, pose
from .seed import UNPINNED
from .sources.composite import PieceMaker
from .sources.file import from_file
from .sources.function import Drawn
from .sources.given import Given, GivenField
from .sources.registry import Start, formula_by_field, part_of, source_of

# A mean this far below the field's own size is round-off, which would differ with the number of ranks.
_ROUND_OFF = 1e-14
_NO_MEAN = (
    'model.mean is "start", but the start has no mean of its own. Give the mean as a number, or start from an earlier '
    'result, an array, a function, a formula, a file, or regions that all have a mean, the first with shape = "all".'
)


def with_start_mean(case: Case, comm: Communicator, start: Start, make: PieceMaker) -> Case:
    if not takes_start_mean(case.model):
        return case
    given, count = given_means(case.model), field_count(case.model)
    if start is None and case.structure.regions:
        found = _of_regions(case, comm, make)
    else:
        found = [_of_field(case, comm, start, j, count) if is_start(each) else 0 for j, each in enumerate(given)]
    means = [own if is_start(each) else each for each, own in zip(given, found, strict=True)]
    return replace(case, model=with_parameters(case.model, {"mean": comm.broadcast(means)}))


def _of_field(case: Case, comm: Communicator, start: Start, index: int, count: int) -> float:
    whole = formula_by_field(case.structure, count)
    own: Structure = whole.fields[index] if whole.fields and len(whole.fields) == count else whole
    start = part_of(start, index, count) if count > 1 else start
    if start is None and own.file:
        # The file is read as it is, for which any model serves.
        plain = replace(case, model=PhaseFieldCrystal(epsilon=0), structure=replace(own, rescale=False))
        source = from_file(plain, comm, (index, count) if count > 1 and own is whole else None)
        start = source.field if isinstance(source, GivenField) else None
    if isinstance(start, np.ndarray):
        sampling.check_array(start, comm, "The starting field")
        return _rounded(float(start.mean()), float(np.abs(start).max()))
    if isinstance(start, Given):
        values, is_mean = start.terms.values, ~start.terms.modes.any(axis=1)
        return _rounded(*comm.reduce([values[is_mean].real.sum()], [np.abs(values).max(initial=0)]))
    if start is None and own.formula is None:
        raise InputError(_NO_MEAN)
    return _of_function(Drawn(replace(case, structure=own), comm, start))


def _of_function(source: Drawn) -> float:
    """On a fixed grid, the mean of its samples there."""
    case, comm = source.case, source.comm
    cell = comm.on_root(lambda: given_cell(case.cell, source.dimension, None, None))
    if cell is None:
        raise InputError('With model.mean = "start", a function or a formula needs its cell. Give cell.lengths.')
    if shape := fixed_shape(case, cell.dimension):
        basis = sampling.grid_for(comm, shape, source.what)
        x = at_points(source.function(cell), basis, cell, source.what)
    else:
        basis, x, *_ = converged(source.function(cell), comm, cell, (16,) * cell.dimension, source.what)
    return _rounded(comm.reduce([x[basis.origin].real.sum()])[0], math.sqrt(basis.dots((x, x))[0]))


def _of_regions(case: Case, comm: Communicator, make: PieceMaker) -> list[Any]:
    regions = case.structure.regions or []
    if regions[0].shape != "all" or any(region.mean is None for region in regions):
        raise InputError(_NO_MEAN)
    model = with_parameters(case.model, {"mean": np.ravel(regions[0].mean or 0.0).tolist()})
    problem = pose(source_of(replace(case, model=model, potential=None), comm, None, make))
    shape = problem.shape or comm.on_root(lambda: shape_for(UNPINNED, model, problem.cell, None))
    basis = stacked(sampling.grid_for(comm, shape, "The start"), field_count(model))
    assert isinstance(problem.seed, Layered)
    x = problem.seed.painted(basis, basis.assemble(problem.seed.ground))
    return comm.reduce([row[basis.part.origin].real.sum() for row in basis.split(x)])


def _rounded(mean: float, size: float) -> float:
    if not math.isfinite(mean):
        raise InputError("The starting field holds a value that is not a finite number, such as NaN. Correct it.")
    return float(mean) if abs(mean) > _ROUND_OFF * size else 0.0
