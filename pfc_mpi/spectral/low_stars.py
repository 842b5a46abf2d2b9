"""The lowest stars of a group as real amplitudes, with the matrix that takes them to the grid."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..crystal.groups import Group
from ..parallel.communicator import Communicator
from .layout import Shape
from .symmetric import SymmetricBasis

Array = np.ndarray


class LowStars(NamedTuple):
    """A row for each real amplitude. The first is the mean."""

    modes: Array
    weights: Array
    #: Its Φ at unit size.
    units: Array
    #: Its field on the part of the grid that the group leaves independent.
    values: Array
    #: Of its star, which may have two amplitudes.
    numbers: Array

    def where(self, keep: Array) -> "LowStars":
        return LowStars(*(column[keep] for column in self))


@lru_cache(maxsize=4)
def low_stars(group: Group, shape: Shape, padding: float) -> LowStars:
    """Those that the grid would hold were they longer by the factor `padding`."""
    basis = SymmetricBasis(Communicator().with_threads(1), shape, group)
    low = np.flatnonzero((np.abs(basis.modes) <= np.array(shape) / 2 / padding).all(axis=1))
    # Symmetry holds most stars to a line in the complex plane. Any other has a real and an imaginary amplitude.
    lines = np.where(low == 0, 1, basis.lines[low])
    stars = np.concatenate([low, low[lines == 0]])
    weights = basis.weight[stars].astype(float)
    units = np.concatenate([np.where(lines == 0, 1, lines), np.full(np.sum(lines == 0), 1j)]) / np.sqrt(weights)
    values = np.empty((len(stars), basis.real.size), np.float32)
    for row, star, unit in zip(values, stars, units, strict=True):
        basis.spectrum.fill(0)
        basis.spectrum[star] = unit
        basis.backward()
        row[...] = basis.real
    return LowStars(basis.modes[stars].astype(float), weights, units, values, stars)
