"""Is a state still the user's own structure? It has no name to be checked by, and may be a pulse or a patch."""

import math

import numpy as np

from ...analysis.field import Field
from ...cases.case import Case
from ...energy.functional import Energy
from ...models.scales import field_units
from ...problem.seed import Seed
from ...spectral.waves import squared_wavenumbers
from ...storage.solution import Solution

# The overlap of two spectra below which they are two structures, and above which they are surely one.
_LEAST_OVERLAP, _SURE_OVERLAP = 0.7, 0.9999
# The width in k, against the leading waves', over which φ² is smoothed into an envelope.
_ENVELOPE = 0.25
# In wavelengths: how much the ordered part may widen or narrow without having gained or lost a row of peaks.
_MOST_GROWTH = 0.75


def is_unnamed(case: Case) -> bool:
    """Whether a solve's own check of what it found would miss a peak that comes or goes."""
    structure = case.structure
    is_given = bool(structure.file or structure.coefficients or structure.regions)
    return is_given and not (structure.strict or case.is_pinned)


def field_of(seed: Seed, solution: Solution) -> Field:
    """Where a solve began, on the grid and in the cell where it ended."""
    return Field(solution.basis, seed.vector(Energy(solution.case.model, solution.basis, solution.cell)), solution.cell)


def has_hardly_moved(start: Field, solution: Solution) -> bool:
    units = field_units(solution.case.model)
    return start.comm.broadcast(_overlap(start.measured_in(units), solution.field.measured_in(units)) > _SURE_OVERLAP)


def resembles_seed(seed: Field, solution: Solution) -> bool:
    """By its strongest waves, unless the solve has checked those; and by the width of its ordered part."""
    seed, state = (each.measured_in(field_units(solution.case.model)).blended() for each in (seed, solution.field))
    if solution.summary.found != "expected" and state.comm.broadcast(_overlap(seed, state) < _LEAST_OVERLAP):
        return False
    if not state.cell.periodic:
        return True
    squares = squared_wavenumbers(state.basis.modes, state.cell.wavevectors)
    powers = state.basis.weight * _sizes(state) ** 4
    moment, total = state.comm.reduce([(powers * squares).sum(), powers.sum()])
    wavenumber, n = math.sqrt(moment / total), state.cell.dimension
    before, after = (_ordered_share(each, squares / wavenumber**2) ** (1 / n) for each in (seed, state))
    # Order that is confined along fewer axes than the cell has shows as a change of the longest one's share.
    wavelengths = max(state.cell.lengths) * wavenumber / (2 * np.pi)
    return state.comm.broadcast(abs(after - before) * wavelengths < _MOST_GROWTH)


def _sizes(field: Field) -> np.ndarray:
    """|Φ| without the means."""
    sizes = np.abs(field.x)
    field.basis.split(sizes)[:, field.basis.part.origin] = 0
    return sizes


def _overlap(one: Field, other: Field) -> float:
    a, b, weight = _sizes(one), _sizes(other), one.basis.weight
    shared, first, second = one.comm.reduce([(weight * a * b).sum(), (weight * a * a).sum(), (weight * b * b).sum()])
    return shared / math.sqrt(first * second) if first * second else 0.0


def _ordered_share(field: Field, squares: np.ndarray) -> float:
    """Of the cell, in which the envelope is above half of its height. `squares` are k² over the leading waves'."""
    basis, comm = field.basis, field.comm
    smoothing = np.exp(-squares / (2 * _ENVELOPE**2))
    # The local mean is no order.
    values = basis.to_real(field.x * (1 - smoothing))
    envelope = basis.to_real(basis.from_real(values * values) * smoothing)
    [top] = comm.reduce((), [envelope.max(initial=0)])
    return comm.reduce([float((envelope > top / 2).sum())])[0] / basis.points
