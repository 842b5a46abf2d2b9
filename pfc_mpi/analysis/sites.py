"""The places of a field's peaks, or of its holes if those are its objects."""

from itertools import product

import numpy as np

from ..errors import InputError
from .field import Field
from .windows import over_window, strongest

# A parabola through points this close places a peak to a thousandth of a wavelength; a large cell gets fewer.
_POINTS_A_WAVE, _FEWEST, _MOST_POINTS = 24, 8, 2**22
_LEAST_HEIGHT = 0.35


def sites_of(field: Field) -> np.ndarray:
    """Cartesian, a row each, in the cell; for a quasicrystal, in the window of its picture. It gathers the field."""
    if field.basis.fields > 1:
        return np.concatenate([sites_of(part) for part in field.parts])
    cell, wave = field.cell, strongest(field)
    d = len(cell.projection)
    if wave is None:
        return np.zeros((0, d))
    if d > 3:
        raise InputError(f"Sites are found in one to three dimensions, and this field has {d}.")
    if cell.periodic:
        waves = np.array(cell.lengths) * wave[1] / (2 * np.pi)
        density = np.clip((_MOST_POINTS / waves.prod()) ** (1 / d), _FEWEST, _POINTS_A_WAVE)
        values = field.values((4 * np.ceil(waves * density / 4)).astype(int).tolist())
        return field.basis.comm.on_root(lambda: _peaks(values, density) / values.shape % 1 @ cell.vectors.T)
    summed = over_window(field, np.eye(d), None)

    def in_window() -> np.ndarray:
        block = summed()
        last = np.array(block.values.shape) - 1
        found = _peaks(block.values, last[0] / block.edges[0, 0] * 2 * np.pi / wave[1])
        return block.origin + found[((found > 1) & (found < last - 1)).all(axis=1)] / last @ block.edges.T

    return field.basis.comm.on_root(in_window)


def _peaks(values: np.ndarray, density: float) -> np.ndarray:
    """In units of the grid, which has `density` points a wavelength. A ridge counts once."""
    from scipy import ndimage
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    values = values - values.mean()
    values *= 1 if np.mean(values**3) >= -0.02 * np.mean(values**2) ** 1.5 else -1
    # Smoothing leaves one top on a peak with a flat or dimpled summit.
    values = ndimage.gaussian_filter(values, density / 12, mode="wrap")
    top, n = values.max(), values.ndim
    places = np.argwhere(
        (values >= ndimage.maximum_filter(values, 3, mode="wrap") - 1e-9 * top) & (values > _LEAST_HEIGHT * top)
    )
    tree = KDTree(places, boxsize=values.shape)
    labels = connected_components(tree.sparse_distance_matrix(tree, density / 4))[1]
    places = places[np.unique(labels, return_index=True)[1]]

    def at(step: np.ndarray) -> np.ndarray:
        return values[tuple(((places + step) % values.shape).T)]

    unit = np.eye(n, dtype=int)
    slopes = np.stack([(at(e) - at(-e)) / 2 for e in unit], axis=-1)
    curvatures = np.empty((len(places), n, n))
    for i, j in product(range(n), repeat=2):
        a, b = unit[i], unit[j]
        curvatures[:, i, j] = (
            at(a) + at(-a) - 2 * at(0 * a) if i == j else (at(a + b) + at(-a - b) - at(a - b) - at(b - a)) / 4
        )
    return (places - (np.linalg.pinv(curvatures, 1e-4) @ slopes[..., None])[..., 0].clip(-1, 1)).round(9)
