"""What a field's short waves hold of its energy, as far as the diagonal of the Hessian tells. Collective."""

import numpy as np

from ..spectral import mode_kernels
from .functional import Energy
from .point import Point
from .preconditioners.diagonal import Preconditioner


def _diagonal(energy: Energy, point: Point) -> Preconditioner:
    diagonal = Preconditioner(energy)
    diagonal.update(point, point.curvature)
    return diagonal


def shell_sums(energy: Energy, point: Point, depth: np.ndarray) -> list[float]:
    """See `mode_kernels.shell_sums`. The last number, the square of a force, is in the fields' units."""
    own, basis = _diagonal(energy, point), energy.basis
    diagonal = energy.scaled(own.diagonal, 2)
    vectors = (energy.scaled(point.x, -1), energy.scaled(point.gradient, 1))
    *sums, force = energy.over_modes(mode_kernels.shell_sums, basis.weight, diagonal, own.shift, *vectors, depth)
    return basis.comm.reduce(sums, [force])


def fall_to_minimum(energy: Energy, point: Point, work: np.ndarray) -> float:
    """½⟨g, H⁻¹g⟩: what one Newton step would gain. It overwrites the vector `work`."""
    _diagonal(energy, point).descent(point.gradient, work)
    return -energy.basis.dots((point.gradient, work))[0] / 2


def relative_stiffness(energy: Energy, point: Point) -> np.ndarray:
    """For each entry, the diagonal of the Hessian over the mean of |f″|, in the fields' units."""
    own = _diagonal(energy, point)
    return energy.scaled(own.diagonal + own.shift, 2) / point.curvature
