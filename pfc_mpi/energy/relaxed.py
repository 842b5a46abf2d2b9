"""The energy with the cell always at its best for the field, and the Hessian of that energy.

The cell relaxes by itself, so it need not be an unknown. Its freedom takes B·C⁻¹·Bᵀ from the Hessian, where
C = ∂²E/∂ε² and B = ∂∇E/∂ε. That Hessian is singular just where the field and the cell together have a zero mode.
"""

import numpy as np

from .hessian import Hessian
from .strain import response

# A strain that is this much softer than the stiffest, such as one along a lamella, does nothing.
_IDLE = 1e-6


class LowRankUpdate(Hessian):
    """Another Hessian plus Σ weight·b·bᵀ, over a few rows b."""

    def __init__(self, hessian: Hessian, rows: np.ndarray, weights: np.ndarray) -> None:
        vars(self).update(vars(hessian))
        if isinstance(hessian, LowRankUpdate):
            rows, weights = np.concatenate([hessian._rows, rows]), np.concatenate([hessian._weights, weights])
        self._rows: np.ndarray = rows
        self._weights: np.ndarray = weights
        self._lowered = float((np.minimum(weights, 0) * self.dots(rows, rows)).sum())

    @property
    def bound(self) -> float:
        return super().bound + self._lowered

    def times(self, rows: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        out = super().times(rows, out)
        out += (self.products(rows, self._rows) * self._weights) @ self._rows
        return out


def with_relaxing_cell(hessian: Hessian, strains: np.ndarray | None) -> Hessian:
    """For a cell that is free to make these strains, and has no stress along them."""
    if strains is None:
        return hessian
    energy = hessian.energy
    _, stiffness, forces = response(energy, hessian.point, strains @ energy.cell.wavevectors)
    sizes, axes = hessian.decided(lambda: np.linalg.eigh(stiffness))
    felt = np.abs(sizes) > _IDLE * np.abs(sizes).max()
    return LowRankUpdate(hessian, axes.T[felt] @ hessian.packed_forces(forces[:, hessian.kept]), -1 / sizes[felt])
