"""A field over whole cells or over a window, as finely as a picture needs. Collective."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from .field import Field

# By dimension: the points that look smooth, the most that are quick, and a default window in wavelengths.
_ENOUGH = {1: 1000, 2: 500**2, 3: 80**3}
_MOST = {1: 10**5, 2: 1600**2, 3: 128**3}
_WAVELENGTHS = {1: 20, 2: 14, 3: 4}
# Weaker waves than this cannot be told from the error of a solve.
_FAINTEST = 1e-7


@dataclass(frozen=True, eq=False)
class Block:
    """Values at evenly spaced points of a parallelepiped, with both its faces along every axis."""

    values: np.ndarray
    #: As columns.
    edges: np.ndarray
    origin: np.ndarray


def tiled(field: np.ndarray, vectors: np.ndarray, tiles: Sequence[int]) -> Block:
    """Whole cells of a periodic field."""
    extra = [(0, size * (count - 1) + 1) for size, count in zip(field.shape, tiles, strict=True)]
    return Block(np.pad(field, extra, "wrap"), vectors * tiles, np.zeros(field.ndim))


def summed(wavevectors: np.ndarray, values: np.ndarray, bounds: np.ndarray, shape: Sequence[int]) -> Block:
    """By a non-uniform FFT, in one to three dimensions. `bounds` has a row (from, to) for each axis."""
    from ducc0.nufft import nu2u

    low, widths = bounds[:, 0], bounds[:, 1] - bounds[:, 0]
    steps = widths / (np.array(shape) - 1)
    # The transform counts its points from the middle of the grid.
    middle = low + steps * (np.array(shape) // 2)
    grid = np.zeros(shape, complex)
    if len(values):
        nu2u(
            points=values * np.exp(1j * wavevectors @ middle),
            coord=np.ascontiguousarray(wavevectors * steps % (2 * math.pi)),
            forward=False,
            epsilon=1e-12,
            out=grid,
        )
    return Block(grid.real.copy(), np.diag(widths), low)


def over_cells(field: Field, tiles: tuple[int, ...]) -> Block:
    points, d = math.prod(field.shape) * math.prod(tiles), len(tiles)
    budget = min(max(points, _ENOUGH[d] * math.prod(tiles) ** 0.5), _MOST[d]) / math.prod(tiles)
    lengths = np.array(field.cell.lengths)
    shape = (lengths * (budget / lengths.prod()) ** (1 / d)).round().astype(int).clip(4, 2**14)
    return tiled(field.values(shape.tolist()), field.cell.vectors, tiles)


def strongest(field: Field) -> tuple[float, float] | None:
    """|Φ| and |k| of the strongest wave, unless the state is uniform."""
    field = field.blended()
    # A low threshold would gather every mode of a large grid.
    for threshold in (1e-2, 1e-4, _FAINTEST):
        modes, values = field.spectrum(threshold)
        sizes = np.linalg.norm(modes @ field.cell.wavevectors.T, axis=1)
        for index in np.flatnonzero(sizes > 1e-9)[:1]:
            return float(abs(values[index])), float(sizes[index])
    return None


def over_window(
    field: Field,
    axes: np.ndarray,
    bounds: np.ndarray | None,
    shape: tuple[int, ...] | None = None,
    precision: float = 1e-6,
) -> Callable[[], Block]:
    """Gather the waves; what is returned sums them, on one rank.

    `axes` has the window's directions as rows. Waves below `precision` times the strongest are left out.
    """
    modes, values = field.spectrum(precision * (strongest(field) or (1.0,))[0])
    wavevectors = modes @ (axes @ field.cell.wavevectors).T
    bounds, shape = window_for(field, len(axes), bounds, shape)
    return lambda: summed(wavevectors, values, bounds, shape)


def window_for(
    field: Field, d: int, bounds: np.ndarray | None, shape: tuple[int, ...] | None
) -> tuple[np.ndarray, tuple[int, ...]]:
    """The bounds and the grid of a window, where they are not given."""
    wavelength = 2 * math.pi / (strongest(field) or (1.0, 1.0))[1]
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
    return bounds, shape
