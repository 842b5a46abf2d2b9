"""The range of values that a field visits. A bulk term need make sense only there."""

import math
from collections.abc import Callable

import numpy as np

#: Where nothing is yet known of the units, these are tried. None is a round number, at which processors might disagree.
SIZES = 2.0 ** (np.arange(-50, 50, 0.25) + 0.1)
# A bulk term that stays concave over so many of those sizes, a factor of 100, is falling away from its wells.
_LONG_FALL = 27


def visited_range(
    curvature: Callable[[np.ndarray], np.ndarray], mean: float, domain: tuple[float, float]
) -> tuple[float, float]:
    """The domain, cut short where f falls away beyond the wall of the wells that lie round the mean.

    A quintic double well is unbounded on one side, and its range ends where f″ turns negative there. A bulk term that
    has neither two wells nor an f″ that rises first has no wall, and nothing is cut.
    """
    moves = SIZES[1e-6 * abs(mean) < SIZES]
    sides = [mean + sign * moves[moves < abs(end - mean)] for sign, end in zip((-1, 1), domain, strict=True)]
    with np.errstate(all="ignore"):
        curvatures = [curvature(side) + np.zeros(len(side)) for side in sides]
    ends, is_convex = list(domain), [own >= 0 for own in curvatures]
    has_two_wells = any(np.any(each[1:] & ~each[:-1]) for each in is_convex)
    for side, (phi, own) in enumerate(zip(sides, curvatures, strict=True)):
        for last in np.flatnonzero(is_convex[side][:-1] & (own[1:] < 0)):
            beyond, inner = is_convex[side][last + 1 :], own[: last + 1]
            rises = np.any(inner - np.fmin.accumulate(inner) > 1e-3 * np.abs(inner).max())
            if beyond.any():
                is_edge = rises and np.argmax(beyond) > _LONG_FALL and any(np.any(e[:last] < 0) for e in curvatures)
            else:
                is_edge = math.isinf(domain[side]) and (rises or has_two_wells)
            if is_edge:
                ends[side] = float(phi[last])
                break
    return ends[0], ends[1]
