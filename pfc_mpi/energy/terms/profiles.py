"""The coefficients that vary in space or in time, at the points of a basis."""

from collections.abc import Sequence

import numpy as np

from ...crystal.cell import Cell
from ...errors import InputError
from ...models.free_energy import Profile
from ...spectral.basis import Basis
from ...spectral.oversampling import Sampled, of_array, on_grid, remembered

_WHAT = "A parameter that varies in space"


def sampled(profiles: Sequence[Profile], basis: Basis, cell: Cell, time: float) -> np.ndarray:
    """A row for each. A basis that has a symmetry takes only those that are uniform. Collective."""
    rows = np.empty((len(profiles), basis.real.size))
    if not profiles:
        return rows
    block = basis.transform.real_block
    fractions = [index / size for index, size in zip(np.ogrid[block.slices], block.whole, strict=True)]
    places: list = [sum(part * each for part, each in zip(row, fractions, strict=True)) for row in cell.vectors]
    for row, profile in zip(rows, profiles, strict=True):
        if callable(profile.values) and profile.is_linear and profile.varies_in_space:
            row[...] = _projected(profile, basis, cell, time)
        elif callable(profile.values):
            with np.errstate(all="ignore"):
                row.reshape(block.shape)[...] = profile.values(places, cell.lengths, time)
        else:
            row[...] = _interpolated(profile, basis, cell)
    if basis.comm.reduce((), [not np.isfinite(rows).all()])[0]:
        raise InputError("A parameter that varies in space or in time is not a finite number everywhere in the cell.")
    return rows


def spectrum_of(profile: Profile, basis: Basis, cell: Cell) -> Sampled:
    """Of one that is constant in time, with at least the waves of this basis, and all others that matter."""
    values = profile.values
    if callable(values):
        return remembered(
            values, lambda *places: values(places, cell.lengths, 0.0), basis.comm, cell, basis.shape, _WHAT
        )
    if values.ndim != len(basis.shape):
        raise InputError(
            f"A parameter is an array with {values.ndim} axes, but the cell has {len(basis.shape)}. Make them agree."
        )
    return of_array(values, basis.comm)


def _projected(profile: Profile, basis: Basis, cell: Cell, time: float) -> np.ndarray:
    values = profile.values
    if not profile.varies_in_time:
        return _interpolated(profile, basis, cell)
    assert callable(values)
    return basis.to_real(on_grid(lambda *places: values(places, cell.lengths, time), basis, cell, _WHAT).x)


def _interpolated(profile: Profile, basis: Basis, cell: Cell) -> np.ndarray:
    if isinstance(profile.values, np.ndarray) and profile.values.shape == basis.shape:
        return profile.values[basis.transform.real_block.slices].ravel()
    own, x, *_ = spectrum_of(profile, basis, cell)
    return basis.to_real(basis.resampled(own, x))
