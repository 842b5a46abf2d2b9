"""φ(x) = Σ Φ(h)·exp(i k·x) over a window of physical space, where a quasicrystal has no period to tile."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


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


def frame(view: Sequence[float] | np.ndarray) -> np.ndarray:
    """The rows right, up, and towards a viewer who stands in the direction `view`. Up is z if it can be."""
    towards = np.array(view) / np.abs(view).max()
    towards /= np.linalg.norm(towards)
    right = np.cross((0, 1, 0) if abs(towards[2]) > 1 - 1e-9 else (0, 0, 1), towards)
    right /= np.linalg.norm(right)
    return np.array([right, np.cross(towards, right), towards])


def is_flat(values: np.ndarray) -> bool:
    """Whether a field is uniform but for what a solver leaves behind."""
    return bool(np.ptp(values) <= 1e-6 * max(abs(float(values.flat[0])), 1))
