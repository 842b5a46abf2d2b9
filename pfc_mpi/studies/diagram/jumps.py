"""Where a mean is free the uniform state may pass from one well to another, as a vapour condenses."""

import numpy as np

from ...models.scales import field_scales
from ...models.uniform import uniform_means
from .plan import Plan
from .records import UNIFORM, Boundary, Place

#: As a share of the axis: how far to each side of a jump the slopes are clear of it.
CLEARANCE = 3e-5
# Halving a smooth interval halves the change of the means. A root leaves up to 2^(−1/3) of it, and a jump all.
_SMOOTH, _JUMP = 0.6, 0.99
# In the model's units: a smaller change of the means is round-off.
_LEAST = 1e-6


def uniform_jumps(plan: Plan, low: Place, high: Place, axis: int) -> list[Boundary]:
    """The first-order boundaries of the uniform state with itself between two places, by bisection."""
    if plan.is_pinned or not plan.means.free or high[axis] <= low[axis]:
        return []
    amplitudes, span = np.array([each.amplitude for each in field_scales(plan.model(low))]), plan.spans[axis]

    def place(x: float) -> Place:
        return (*low[:axis], float(x), *low[axis + 1 :])

    def change(start: float, stop: float) -> float:
        one, other = (uniform_means(plan.model(place(x))) / amplitudes for x in (start, stop))
        return float(np.linalg.norm((other - one)[plan.means.free]))

    start, stop, ratios = low[axis], high[axis], [1.0]
    while stop - start > plan.options.tolerance * span and start < (middle := (start + stop) / 2) < stop:
        if (whole := change(start, stop)) < _LEAST or max(ratios[-2:]) < _SMOOTH:
            return []
        start, stop = max((start, middle), (middle, stop), key=lambda half: change(*half))
        ratios.append(change(start, stop) / whole)
    x = (start + stop) / 2
    before, after = (place(x + side * CLEARANCE * span) for side in (-1, 1))
    normal = np.subtract(plan.uniform(before).slopes, plan.uniform(after).slopes)
    # Two wells that are mirror images are level everywhere, and round-off chooses between them.
    is_kink = ratios[-1] > _JUMP and normal[axis] * span > 10 * CLEARANCE * plan.unit
    if not is_kink:
        return []
    found = Boundary(place(x), UNIFORM, UNIFORM, "first-order", tuple(normal.tolist()))
    return [*uniform_jumps(plan, low, before, axis), found, *uniform_jumps(plan, after, high, axis)]
