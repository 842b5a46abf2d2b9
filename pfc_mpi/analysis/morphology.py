"""Spheres, cylinders, layers or a network: how a pattern's peaks join up as the level falls.

As the level falls from the highest peak, the regions above it first run through the crystal in one direction, then in
two and in three. The levels at which they do so tell the kind.
"""

from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from ..spectral.jit import kernel
from .pattern import Pattern

_POINTS_A_WAVE, _MOST_POINTS = 8, 2**20
# In units of the highest peak above the mean. A peak must stand this high, and this far above its pass to a higher one.
_LEAST_HEIGHT, _LEAST_PROMINENCE = 0.35, 0.15
# Peaks that join above the first level form a network. A rod or a layer stays clear of the next for the second.
_JOINED, _CLEAR = 0.5, 0.4

# The width in k, against the strongest wave's, over which φ² is smoothed; and the share of it that is left in a void.
_ENVELOPE, _VOID = 0.25, 0.75
# Against the strongest wave: the k below which a wave moves density about, and the size at which it parts two phases.
_LONG_WAVE, _SEPARATED = 0.55, 0.06


class Morphology(NamedTuple):
    kind: str
    #: In the primitive cell, for a packing of spheres or cylinders.
    peaks: int | None
    #: +1 if the objects are peaks of φ, −1 if they are holes, and 0 if the two are alike.
    sign: int


def morphology_of(pattern: Pattern) -> Morphology:
    values = _sampled(pattern)
    if values is None:
        return Morphology("irregular", None, 0)
    skewness = float(np.mean(values * values * values) / np.mean(values * values) ** 1.5)
    sign, n = int(np.sign(skewness)) * (abs(skewness) > 0.02), values.ndim
    if n == 1:
        return Morphology("lamellae", None, sign)
    values *= (sign or 1) / np.max(values * (sign or 1))
    levels, peaks = _flood(values)
    # A state that spans fewer dimensions than the space is told by the gap before the next.
    for span, (level, below) in enumerate(pairwise(levels), 1):
        if level > _LEAST_HEIGHT and level - below > _CLEAR:
            if span == n - 2:
                return Morphology("cylinders", None, sign)
            pierced = n == 3 and -_flood(-values)[0][2] < _JOINED
            return Morphology("perforated-lamellae" if pierced else "lamellae", None, sign)
    if levels[-1] > _JOINED:
        return Morphology("network", None, sign)
    return Morphology("spheres" if n == 3 else "cylinders", peaks, sign)


def has_void(pattern: Pattern) -> bool:
    """Whether the order dies away somewhere in the cell, so that it holds two phases side by side."""
    if (values := _sampled(pattern)) is None:
        return True
    modes = np.stack(np.meshgrid(*(np.fft.fftfreq(n, 1 / n) for n in values.shape), indexing="ij"), axis=-1)
    squares = ((modes @ pattern.metric) * modes).sum(axis=-1) / pattern.k[pattern.sizes.argmax()] ** 2
    envelope = np.fft.ifftn(np.fft.fftn(values * values) * np.exp(-squares / (2 * _ENVELOPE**2))).real
    return bool(envelope.min() < _VOID * envelope.mean())


def is_mixed(pattern: Pattern) -> bool:
    """Whether the density differs between parts of the cell, as it does between two phases that coexist."""
    slow = pattern.k < _LONG_WAVE * pattern.k[pattern.sizes.argmax()]
    return bool(pattern.sizes[slow].max(initial=0) > _SEPARATED * pattern.sizes.max())


def _sampled(pattern: Pattern) -> np.ndarray | None:
    """The primitive cell, without the harmonics that only sharpen it. None if it is too large."""
    from ducc0 import fft

    waves, lengths = pattern.tapered(1.35, 1.65), np.sqrt(np.diag(np.linalg.inv(pattern.metric)))
    wanted = np.maximum(_POINTS_A_WAVE * pattern.leading_k * lengths, 10)
    if not pattern.whole or wanted.prod() > _MOST_POINTS:
        return None
    shape = [fft.good_size(int(size), True) for size in wanted]
    spectrum = np.zeros((*shape[:-1], shape[-1] // 2 + 1), complex)
    for modes, values in ((waves.modes, waves.values), (-waves.modes, waves.values.conj())):
        stored = modes[:, -1] >= 0
        spectrum[tuple(modes[stored].T)] = values[stored]
    return fft.c2r(spectrum, tuple(range(len(shape))), shape[-1], False)


def _flood(values: np.ndarray) -> tuple[list[float], int]:
    """The levels at which the peaks span one, two and three dimensions, and the number of distinct peaks."""
    n, flat = values.ndim, values.ravel()
    steps = np.array([(*step, 0)[:3] for step in product((-1, 0, 1), repeat=n) if any(step)])
    shape, levels = np.array([*values.shape, 1][:3]), np.full(n, flat.min())
    parent, wraps = np.full(flat.size, -1), np.zeros((flat.size, 3), np.int64)
    limits = (_LEAST_HEIGHT, _LEAST_PROMINENCE)
    [peaks] = _join.compiled(0, flat.size, flat, np.argsort(-flat), shape, steps, *limits, parent, wraps, levels)
    return levels.tolist(), int(peaks)


@kernel("f8[::1], i8[::1], i8[::1], i8[:, ::1], f8, f8, i8[::1], i8[:, ::1], f8[::1]")
def _join(
    low: int, high: int, values: np.ndarray, order: np.ndarray, shape: np.ndarray, steps: np.ndarray, height: float,
    prominence: float, parent: np.ndarray, wraps: np.ndarray, levels: np.ndarray,
) -> tuple[int]:  # fmt: skip
    """Union–find from the highest point down. `wraps` is the cell of a point's parent, counted from its own.

    A region that meets itself in another cell runs on for ever that way. (a, b, c) is the first such direction, and
    then the normal of the first two.
    """
    peaks, span, a, b, c = 0, 0, 0, 0, 0
    for rank in range(low, high):
        here = order[rank]
        level, parent[here] = values[here], here
        if span == len(levels) and level < height - prominence:
            break
        x, y, z = here // (shape[1] * shape[2]), here // shape[2] % shape[1], here % shape[2]
        # The root of this point's region, and its cell.
        mine, mu, mv, mw = here, 0, 0, 0
        for s in range(len(steps)):
            i, j, k = x + steps[s, 0], y + steps[s, 1], z + steps[s, 2]
            u, v, w = (i >= shape[0]) - (i < 0), (j >= shape[1]) - (j < 0), (k >= shape[2]) - (k < 0)
            root = ((i - u * shape[0]) * shape[1] + j - v * shape[1]) * shape[2] + k - w * shape[2]
            if parent[root] < 0:
                continue
            while parent[root] != root:
                u, v, w, root = u + wraps[root, 0], v + wraps[root, 1], w + wraps[root, 2], parent[root]
            u, v, w = u - mu, v - mv, w - mw
            if root != mine:
                lower = mine
                if values[root] >= values[mine]:
                    parent[mine], wraps[mine, 0], wraps[mine, 1], wraps[mine, 2] = root, u, v, w
                    mine, mu, mv, mw = root, mu + u, mv + v, mw + w
                else:
                    parent[root], wraps[root, 0], wraps[root, 1], wraps[root, 2] = mine, -u, -v, -w
                    lower = root
                peaks += values[lower] > max(height, level + prominence)
            elif span < len(levels) and (u != 0 or v != 0 or w != 0):
                if span == 1:
                    u, v, w = b * w - c * v, c * u - a * w, a * v - b * u
                if (a * u + b * v + c * w != 0) if span == 2 else (u != 0 or v != 0 or w != 0):
                    levels[span], a, b, c = level, u, v, w
                    span += 1
    for rank in range(low, high):
        peaks += parent[rank] == rank and values[rank] > height
    return (peaks,)
