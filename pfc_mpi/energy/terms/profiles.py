"""The coefficients that vary in space or in time, at the points of a basis."""

from collections.abc import Sequence

import numpy as np

from ...crystal.cell import Cell
from ...errors import InputError
from ...models.free_energy import Profile
from ...spectral.basis import Basis
from ...spectral.sampling import interpolated


def sampled(profiles: Sequence[Profile], basis: Basis, cell: Cell, time: float) -> np.ndarray:
    """A row for each. A basis that has a symmetry takes only those that are uniform. Collective."""
    rows = np.empty((len(profiles), basis.real.size))
    if not profiles:
        return rows
    block = basis.transform.real_block
    fractions = [index / size for index, size in zip(np.ogrid[block.slices], block.whole, strict=True)]
    places: list = [sum(part * each for part, each in zip(row, fractions, strict=True)) for row in cell.vectors]
    for row, profile in zip(rows, profiles, strict=True):
        if callable(profile.values):
            with np.errstate(all="ignore"):
                row.reshape(block.shape)[...] = profile.values(places, cell.lengths, time)
        else:
            row[...] = _resampled(profile.values, basis)
    if basis.comm.reduce((), [not np.isfinite(rows).all()])[0]:
        raise InputError("A parameter that varies in space or in time is not a finite number everywhere in the cell.")
    return rows


def _resampled(values: np.ndarray, basis: Basis) -> np.ndarray:
    if values.ndim != len(basis.shape):
        raise InputError(
            f"A parameter is an array with {values.ndim} axes, but the cell has {len(basis.shape)}. Make them agree."
        )
    return interpolated(values, basis)
