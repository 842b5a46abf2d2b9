"""The terms that are linear in the fields."""

from collections.abc import Sequence

import numpy as np

from ...spectral import mode_kernels
from ...spectral.basis import Basis
from .term import Array, SpectralTerm


class PotentialTerm(SpectralTerm):
    """The mean of Σ_j V_j·φ_j, for the vector V."""

    def __init__(self, basis: Basis, potential: Array) -> None:
        self._basis, self.potential = basis, potential

    def value(self, x: Array) -> float:
        basis = self._basis
        return mode_kernels.dot(basis.size, basis.comm.threads, basis.weight, self.potential, x)[0]

    def add_force(self, x: Array, scale: float, out: Array) -> None:
        self._basis.combine(out, 1.0, out, scale, self.potential)


class ChemicalPotentialTerm(SpectralTerm):
    """−Σ_j μ_j·mean_j, over the fields whose means are free."""

    def __init__(self, basis: Basis, potentials: Sequence[float | None]) -> None:
        self._origin = basis.origin
        self._potentials = np.array([mu or 0.0 for mu in potentials if basis.comm.rank == 0])

    def value(self, x: Array) -> float:
        return -float(self._potentials @ x[self._origin].real)

    def add_force(self, x: Array, scale: float, out: Array) -> None:
        out[self._origin] -= scale * self._potentials
