"""An external potential V, which adds the mean of Σ_j V_j·φ_j to the energy."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..spectral.basis import Basis


class Potential(NamedTuple):
    """On the grid that it came on. Any other grid takes the waves that it can hold."""

    basis: Basis
    x: np.ndarray

    def on(self, basis: Basis) -> np.ndarray:
        """As a vector of that basis. A potential of one field acts on each of several."""
        rows = [basis.part.resampled(self.basis.part, row) for row in self.basis.split(self.x)]
        return np.concatenate(rows * (basis.fields // len(rows)))

    def free_shifts(self) -> np.ndarray:
        """Collective."""
        return free_shifts([(self.basis.part, row) for row in self.basis.split(self.x)], len(self.basis.shape))


def free_shifts(fields: Sequence[tuple[Basis, np.ndarray]], dimension: int) -> np.ndarray:
    """The rows of directions, in fractions of the cell, along which all these fields are constant. Collective."""
    if not fields:
        return np.eye(dimension)
    moments = np.zeros((dimension, dimension))
    for basis, x in fields:
        modes, [power] = basis.modes.astype(float), basis.dots((x, x))
        moments += basis.comm.sum((modes.T * basis.weight * np.abs(x) ** 2) @ modes) / (power or 1.0)
    sizes, axes = basis.comm.on_root(lambda: np.linalg.eigh(moments))
    return axes.T[sizes <= 1e-20 + 1e-14 * sizes.max()]
