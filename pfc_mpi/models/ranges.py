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

    A wall is a positive maximum of f″. A quintic double well has one on the side where it is unbounded, and the range
    ends where f″ turns negative behind it.
    """
    moves = SIZES[1e-6 * abs(mean) < SIZES]
    sides = [mean + sign * moves[moves < abs(end - mean)] for sign, end in zip((-1, 1), domain, strict=True)]
    with np.errstate(all="ignore"):
        curvatures = [curvature(side) + np.zeros(len(side)) for side in sides]
    ends = list(domain)
    for side, (phi, own) in enumerate(zip(sides, curvatures, strict=True)):
        is_convex = ~(own < 0) & ~np.isnan(own)
        for last in np.flatnonzero(is_convex[:-1] & ~is_convex[1:]):
            beyond, inner = is_convex[last + 1 :], own[: last + 1]
            has_wall = np.any(inner - np.fmin.accumulate(inner) > 1e-3 * np.abs(inner).max()) and own[last + 1] < 0
            has_wells = any(np.any(each[: last + 1] < 0) for each in curvatures)
            is_endless = math.isinf(domain[side]) and not beyond.any()
            if has_wall and (is_endless or (has_wells and np.argmax(beyond) > _LONG_FALL)):
                ends[side] = float(phi[last])
                break
    return ends[0], ends[1]
