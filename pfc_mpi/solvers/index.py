"""The Morse index: how many eigenvalues of a Hessian are negative. Verdicts, saddles and branches all count it here."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..energy.hessian import Hessian
from .eigen import Modes


class Count(NamedTuple):
    """The lowest modes at a state that was solved to some residual."""

    hessian: Hessian
    modes: Modes
    residual: float
    #: Any further uncertainty of the values, as from a coarse grid.
    error: float = 0.0
    #: A value within this share of the lowest one does not count.
    neutral: float = 0.0

    @property
    def width(self) -> float:
        return zero_width(self.hessian, self.residual)

    def negative(self, values: np.ndarray | None = None) -> int:
        """Of its own values, or of these. Unless they have converged, the true count may be higher."""
        values = self.modes.values if values is None else values
        return int(np.sum(values < -max(self.width + self.error, -self.neutral * np.min(values, initial=0))))


def zero_width(hessian: Hessian, residual: float) -> float:
    """Eigenvalues within this of zero are zero, as far as a state that was solved to this residual can tell."""
    return 1e-6 * hessian.point.curvature + 10 * residual / hessian.energy.scales.amplitude


def count_negative(
    find: Callable[[int], Count],
    first: int,
    most: int,
    through_zero: bool = False,
    refine: Callable[[Count], bool] = lambda found: False,
) -> tuple[Count, int]:
    """Ask `find` for ever more of the lowest modes, until the last is not negative or they number `most`.

    With `through_zero` the last must be positive. `refine` may then sharpen `find`, and says if it did. Returns the
    modes, and how many of them were asked for. If all of those are negative, there may be more.
    """
    count = min(first, most)
    while True:
        found = find(count)
        values = found.modes.values
        below = int(np.sum(values <= found.width)) if through_zero else found.negative()
        if count <= below and count < most and len(values) >= count:
            count = min(below + 1 if below < len(values) else 2 * below, most)
        elif not refine(found):
            return found, count
        # Each mode takes the memory of several fields.
        del found
