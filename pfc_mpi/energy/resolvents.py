"""Linear systems in the quadratic part D. Collective."""

import numpy as np

from ..spectral import mode_kernels
from .functional import Energy

Array = np.ndarray


def solve_quadratic(energy: Energy, gradient: Array, diagonal: Array, shift: float, out: Array) -> None:
    """out = −(D + shift)⁻¹·gradient, with another diagonal in place of D's. The two vectors may be one array."""
    if energy.coupling is None:
        energy.over_modes(mode_kernels.descent, diagonal, shift, gradient, out)
        return
    if energy.comm.rank == 0:
        diagonal = _with_rigid_means(energy, diagonal)
    energy.coupling.descent(diagonal, shift, gradient, out)
    out[energy.held] = 0


def smooth(energy: Energy, gradient: Array, stiffness: float, out: Array) -> None:
    """out = −(D + stiffness)⁻¹·gradient, where each u has that stiffness in the fields' units."""
    rows = zip(
        energy.basis.split(energy.quadratic.values), energy.local.stiffness(energy.local.even_fractions), strict=True
    )
    solve_quadratic(energy, gradient, np.concatenate([row + stiffness * own for row, own in rows]), 0.0, out)


def _with_rigid_means(energy: Energy, diagonal: Array) -> Array:
    """A fixed mean must not give way to a free one that is coupled to it."""
    if not energy.free_mean or not len(energy.held):
        return diagonal
    diagonal = diagonal.copy()
    diagonal[energy.held] = 1e100
    return diagonal


def apply_resolvent(energy: Energy, v: Array, step: float, out: Array) -> None:
    """out = (1 + step·D)⁻¹·v, with the model's symbol; for a formula, its quadratic part less its least value."""
    lowered = np.add(energy.standard.shifts, energy.least_quadratic)[:, None]
    diagonal = (energy.basis.split(energy.quadratic.values) - lowered).reshape(-1)
    diagonal[energy.held] = 0
    at_zero = [part.function.at_zero - energy.least_quadratic for part in energy.quadratic.parts]
    means = v[energy.held] / (1 + step * np.array(at_zero)[~energy.free][: len(v[energy.held])])
    if step:
        solve_quadratic(energy, v / -step, diagonal, 1 / step, out)
    else:
        np.copyto(out, v)
    out[energy.held] = means
