"""How well a grid resolves a field, and which grid comes next.

Lengths in the spectrum are counted in harmonics: multiples of the model's wavenumber. The energy that the outermost
harmonic holds bounds what truncation and aliasing do to a smooth field, since both come from further out. That bound is
free, but can be far too high. Where it matters, the field is put on a finer grid and the error is measured.
"""

import math
from dataclasses import dataclass

import numpy as np

from .. import limits
from ..crystal.cell import Cell
from ..crystal.groups import Group
from ..energy.bounds import touches_edge
from ..energy.functional import Energy
from ..energy.point import Point
from ..energy.sampling_error import SamplingError, sampling_error
from ..energy.soft import SoftEnergy
from ..energy.truncation import fall_to_minimum, shell_sums
from ..models.model import Model
from ..spectral.layout import Shape
from ..spectral.memory import shortage
from ..spectral.stacked import stacked
from ..spectral.symmetric import make_basis

_SAFETY = 2.0
# The fall to the finer grid's minimum is known only as well as the preconditioner knows the Hessian.
_DOUBT = 2.5
# The softest mode may be this much softer than the preconditioner takes it to be.
_SOFTNESS = 100.0


@dataclass(frozen=True)
class Tail:
    #: The estimated error of the energy from the grid, and from stopping the solver.
    grid_error: float
    solver_error: float
    #: The factor by which the energy of a shell falls with each harmonic.
    decay: float
    #: About the residual that the field would have on a finer grid.
    force: float
    #: Whether the field meets an edge of f's domain in a kink, so that the error falls only as the spacing squared.
    kinked: bool = False
    #: The error that the sampling of a potential or a parameter leaves on any grid, and whether one has a step.
    sampling_error: float = 0.0
    has_step: bool = False


def periods(model: Model, cell: Cell) -> np.ndarray:
    """How many indices along each axis make one harmonic."""
    if cell.periodic:
        return np.maximum(1, max(model.wavenumbers) * np.array(cell.lengths) / (2 * np.pi))
    steps = np.linalg.norm(cell.wavevectors, axis=0) / min(model.wavenumbers)
    return (1 / steps.clip(1e-3, 1)).round(6)


def measure(energy: Energy, point: Point, enough: float = math.inf, hopeless: float = math.inf) -> Tail:
    """The free bound is kept if it is within `enough`, or if the outermost shell alone holds more than `hopeless`."""
    basis = energy.basis
    first, second, third, fourth, pending, force = shell_sums(
        energy, point, basis.depth(periods(energy.model, energy.cell))
    )
    # A field with only odd harmonics may have nothing in the outermost shell, so extrapolate from the next too.
    error = _SAFETY * max(first, 5 * second * second / max(fourth, 5 * second, 1e-300))
    unbounded = enough < math.inf and not energy.aliases_little
    if (error > enough or unbounded) and first < hopeless:
        measured = _on_finer_grid(energy, point, error)
        error = error if measured is None else measured
    decay = math.sqrt((first + second) / max(third + fourth, first + second, 1e-300))
    kinked = isinstance(energy, SoftEnergy) and energy.has_stiff_symbol() and touches_edge(energy, point)
    lacking = sampling_error(energy, point) if energy.is_pinned else SamplingError()
    if _SAFETY * lacking.of_grid > error:
        # The field's own spectrum then says nothing of how much finer the grid must be.
        error, decay = _SAFETY * lacking.of_grid, 1.0
    solver_error = _SOFTNESS * pending + 2e-15 * abs(point.energy)
    return Tail(error, solver_error, decay, math.sqrt(force), kinked, lacking.of_sampling, lacking.has_step)


def _on_finer_grid(energy: Energy, point: Point, bound: float) -> float | None:
    """The converged energy is near E′ − ½Σ|g|²/(D + mean|f″|), with E′ and g on a finer grid, if one fits."""
    basis, n = energy.basis, energy.cell.dimension
    growth = 1.5 if n <= 3 else 1.3 if n == 4 else 1.2
    shape = tuple(
        map(friendly, (max(growth * size, size + 4 * (n <= 4)) for size in basis.shape), _multiples(basis.group, n))
    )
    if max(shape) > limits.AXIS_POINTS or shortage(basis.comm, shape, (3 if basis.group else 7) * energy.width):
        return None
    finer = energy.on(stacked(make_basis(basis.comm, shape, basis.group), basis.fields))
    x, edge = point.x.copy(), basis.nyquist()[0]
    # A Nyquist mode borrows a low D from its twin, and would cost a huge energy alone. The gradient brings it back.
    x[edge] = 0
    x = finer.basis.resampled(basis, x)
    fine = finer.point(x)
    fall = fall_to_minimum(finer, fine, work=x)
    change = abs(fine.energy - fall - point.energy)
    error = change + max((_SAFETY - 1) * change, _DOUBT * fall)
    if isinstance(finer, SoftEnergy):
        # Where the field touches an edge it has a kink. One step then says little, and the shells fall as a power.
        error = min(error, bound * harmonics(basis.shape, energy.model, energy.cell)) + finer.trespass(fine)
    return error if math.isfinite(error) else None


def harmonics(shape: Shape, model: Model, cell: Cell) -> float:
    return float(np.min(np.array(shape) / (2 * periods(model, cell))))


def shape_for(count: float, model: Model, cell: Cell, group: Group | None) -> Shape:
    """The smallest quick grid that holds this many harmonics, and suits the group's translations."""
    sizes = (2 * count * periods(model, cell)).round(4)
    return tuple(map(friendly, sizes, _multiples(group, cell.dimension)))


def _multiples(group: Group | None, dimension: int) -> Shape:
    if group is None:
        # A structure's translations then need not be known: quarters of the cell keep nearly all of them exact.
        return (4 if dimension <= 3 else 2,) * dimension
    return group.grid_multiples


def friendly(least: float, multiple: int) -> int:
    size = multiple * math.ceil(least / multiple)
    # No prime factor above 7, unless the size is past the limit and will be refused.
    while size <= limits.AXIS_POINTS and (2 * 3 * 5 * 7) ** 14 % size:
        size += multiple
    return size
