"""A result's field over whole cells or over a window, as finely as a picture needs. Collective."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError
from ...plots.windows import Block, summed, tiled

if TYPE_CHECKING:
    from ..result import Result

# By dimension: the points that look smooth, the most that are quick, and a default window in wavelengths.
_ENOUGH = {1: 1000, 2: 500**2, 3: 80**3}
_MOST = {1: 10**5, 2: 1600**2, 3: 128**3}
_WAVELENGTHS = {1: 20, 2: 14, 3: 4}
# Weaker waves than this cannot be told from the error of a solve.
_FAINTEST = 1e-7


def over_cells(result: "Result", tiles: tuple[int, ...]) -> Block:
    points, d = math.prod(result.shape) * math.prod(tiles), len(tiles)
    budget = min(max(points, _ENOUGH[d] * math.prod(tiles) ** 0.5), _MOST[d]) / math.prod(tiles)
    lengths = np.array(result.cell.lengths)
    shape = (lengths * (budget / lengths.prod()) ** (1 / d)).round().astype(int).clip(4, 2**14)
    return tiled(result.field(shape.tolist()), result.cell.vectors, tiles)


def strongest(result: "Result") -> tuple[float, float] | None:
    """|Φ| and |k| of the strongest wave, unless the state is uniform."""
    # A low threshold would gather every mode of a large grid.
    for threshold in (1e-2, 1e-4, _FAINTEST):
        modes, values = result.spectrum(threshold)
        sizes = np.linalg.norm(modes @ result.cell.wavevectors.T, axis=1)
        for index in np.flatnonzero(sizes > 1e-9)[:1]:
            return float(abs(values[index])), float(sizes[index])
    return None


def over_window(
    result: "Result",
    axes: np.ndarray,
    bounds: np.ndarray | None,
    shape: tuple[int, ...] | None = None,
    precision: float = 1e-6,
) -> Callable[[], Block]:
    """Gather the waves; what is returned sums them, on one rank.

    `axes` has the window's directions as rows. Waves below `precision` times the strongest are left out.
    """
    d, (amplitude, wavenumber) = len(axes), strongest(result) or (1.0, 1.0)
    modes, values = result.spectrum(precision * amplitude)
    wavevectors = modes @ (axes @ result.cell.wavevectors).T
    wavelength = 2 * math.pi / wavenumber
    if bounds is None:
        bounds = np.tile([-0.5, 0.5], (d, 1)) * float(f"{_WAVELENGTHS[d] * wavelength:.2g}")
    if shape is None:
        waves = np.ptp(bounds, axis=1) / wavelength
        density = min(max(24, (_ENOUGH[d] / waves.prod()) ** (1 / d)), (_MOST[d] / waves.prod()) ** (1 / d))
        if density < 4 or waves.max() > _MOST[1] / 4:
            raise InputError(
                f"The window is {waves.max():.0f} wavelengths wide, too many to resolve. "
                f"Choose one less than {wavelength * _MOST[d] ** (1 / d) / 4:.0f} wide."
            )
        # An odd number of points has one at the centre of symmetry.
        shape = tuple(((waves * density).clip(4, _MOST[1]).astype(int) | 1).tolist())
    return lambda: summed(wavevectors, values, bounds, shape)
