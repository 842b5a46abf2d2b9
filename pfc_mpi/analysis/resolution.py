"""How well a grid resolves a field, and which grid comes next.

Lengths in the spectrum are counted in harmonics: multiples of the model's wavenumber. The energy that the outermost
harmonic holds bounds what truncation and aliasing do to a smooth field, since both come from further out.
"""

import math
from dataclasses import dataclass

import numpy as np

from .. import limits
from ..crystal.cell import Cell
from ..crystal.groups import Group
from ..energy.functional import Energy, Point
from ..models.model import Model
from ..spectral import mode_kernels
from ..spectral.layout import Shape
from ..spectral.symmetric import make_basis

_SAFETY = 2.0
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


def periods(model: Model, cell: Cell) -> np.ndarray:
    """How many indices along each axis make one harmonic."""
    if cell.periodic:
        return np.maximum(1, max(model.wavenumbers) * np.array(cell.lengths) / (2 * np.pi))
    return np.maximum(1, min(model.wavenumbers) / np.maximum(np.linalg.norm(cell.wavevectors, axis=0), 1e-3)).round(6)


def measure(energy: Energy, point: Point) -> Tail:
    basis = energy.basis
    depth = basis.depth(periods(energy.model, energy.cell))
    arrays = (basis.weight, energy.symbol.values, point.curvature, point.x, point.gradient, depth)
    *sums, force = energy.over_modes(mode_kernels.shell_sums, *arrays)
    first, second, third, fourth, pending, force = basis.comm.reduce(sums, [force])
    # A field with only odd harmonics may have nothing in the outermost shell, so extrapolate from the next too.
    error = _SAFETY * max(first, 5 * second * second / max(fourth, 5 * second, 1e-300))
    if energy.bulk.degree is None or energy.bulk.degree > 4:
        error += _SAFETY * _aliasing(energy, point)
    decay = math.sqrt((first + second) / max(third + fourth, first + second, 1e-300))
    return Tail(error, _SOFTNESS * pending + 2e-15 * abs(point.energy), decay, math.sqrt(force))


def _aliasing(energy: Energy, point: Point) -> float:
    """A bulk term with a singularity aliases more than the spectrum's edge shows, so measure it on a finer grid."""
    basis = energy.basis
    multiples = _multiples(basis.group, len(basis.shape))
    finer = make_basis(basis.comm, tuple(map(_friendly, (1.4 * size for size in basis.shape), multiples)), basis.group)
    fine = Energy(energy.model, finer, energy.cell).point(finer.resampled(basis, point.x))
    return abs(fine.energy - point.energy)


def harmonics(shape: Shape, model: Model, cell: Cell) -> float:
    return float(np.min(np.array(shape) / (2 * periods(model, cell))))


def shape_for(count: float, model: Model, cell: Cell, group: Group | None) -> Shape:
    """The smallest quick grid that holds this many harmonics, and suits the group's translations."""
    sizes = (2 * count * periods(model, cell)).round(4)
    return tuple(map(_friendly, sizes, _multiples(group, cell.dimension)))


def _multiples(group: Group | None, dimension: int) -> Shape:
    if group is None:
        # A structure's translations then need not be known: quarters of the cell keep nearly all of them exact.
        return (4 if dimension <= 3 else 2,) * dimension
    return group.grid_multiples


def _friendly(least: float, multiple: int) -> int:
    size = multiple * math.ceil(least / multiple)
    # No prime factor above 7, unless the size is past the limit and will be refused.
    while size <= limits.AXIS_POINTS and (2 * 3 * 5 * 7) ** 14 % size:
        size += multiple
    return size
