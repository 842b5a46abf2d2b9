"""One translation at one angle: its box is made wider until the excess energy has converged."""

import math
from dataclasses import dataclass, replace
from functools import partial

from ...solving.solve import CutShortError
from .boxes import ROUGH, Box, Boxes, is_quick
from .slabs import disorder

_MOST_PAINTINGS, _MOST_WIDENINGS = 8, 8
# With more `disorder` than this half way to its faces, a slab is not its phase.
_FOREIGN = 0.3
# How far a slab may have moved on the way down from a saddle, in halves of its width.
_DRIFTS = (-0.5, -0.25, 0, 0.25, 0.5)


@dataclass
class Growth:
    """Every method is collective."""

    boxes: Boxes
    translation: int
    #: The widest box that can be trusted, if any; and how far its energy is from that of the one before.
    box: Box | None = None
    change: float = math.inf
    #: Whether another structure spread from the interfaces in wider boxes.
    invaded: bool = False
    #: What kept it from a wider box, if a budget did.
    cut_short: str = ""
    _count: int = 0
    _paintings: int = 0

    @property
    def error(self) -> float:
        return self.change + self.box.error if self.box else math.inf

    def rank(self) -> None:
        """Go just far enough to compare it with other translations."""
        rough = replace(self.boxes, accuracy=max(self.boxes.accuracy, ROUGH))
        self._begin(rough, rough.geometry.thickness(self.translation))
        self._widen(rough, only_quick=True)

    def converge(self) -> None:
        """Go on from where `rank` ended."""
        accuracy = self.boxes.accuracy
        if self.box is None or self.invaded or (accuracy >= ROUGH and self.change <= accuracy * abs(self.box.energy)):
            return
        try:
            self._widen(self.boxes)
        except CutShortError as error:
            if math.isinf(self.change):
                raise
            self.cut_short = str(error)

    def _next_name(self) -> str:
        self._count += 1
        return f"box{self._count}"

    def _begin(self, boxes: Boxes, thickness: float) -> None:
        """Two interfaces that are too close may meet and vanish, so thicker slabs are tried until they do not."""
        # An unstable phase only decays the sooner in a thicker slab.
        most = 2 if boxes.sides.unstable else _MOST_PAINTINGS
        self.box, self.change = None, math.inf
        while self.box is None and self._paintings < most:
            self._paintings += 1
            self.box = boxes.paint(self._next_name(), self.translation, thickness)
            thickness *= 1.5

    def _widen(self, boxes: Boxes, only_quick: bool = False) -> None:
        last, last_change = self.box, self.change
        for _ in range(_MOST_WIDENINGS):
            if last is None:
                break
            shape = boxes.shape(1.5 * last.width)
            if only_quick and not is_quick(shape):
                break
            if not only_quick and math.isfinite(self.change) and math.prod(shape) > boxes.sides.case.grid.max_points:
                self.cut_short = f"It needs about {math.prod(shape):,} points. Raise grid.max_points."
                break
            if (box := boxes.widen(self._next_name(), last)) is None:
                self._begin(boxes, last.width)
                last, last_change = self.box, self.change
                continue
            if _is_sinking(last, box):
                self.box, self.change, self.invaded = None, math.inf, True
                break
            allowed, is_coarse = boxes.accuracy * abs(box.energy), "resolution" in box.solution.summary.doubts
            if is_coarse:
                boxes = replace(boxes, fineness=1.25 * boxes.fineness)
            elif abs(box.energy - last.energy) <= allowed:
                box = boxes.settle(self._next_name(), box)
            change = abs(box.energy - last.energy)
            foreign = partial(disorder, box.solution.field, boxes.geometry, (-0.5, 0.5))
            if change <= allowed or foreign() < _FOREIGN:
                self.box, self.change = box, change
            elif box.energy < last.energy - last_change and foreign(_DRIFTS) >= _FOREIGN:
                # The energy falls ever faster, since the slabs are turning into something lower than their phase.
                self.invaded = True
                break
            if change <= allowed and not is_coarse:
                break
            last, last_change = box, change
        if self.box and self.box.verdict == "untested":
            settled = boxes.settle(self._next_name(), self.box)
            self.change += abs(settled.energy - self.box.energy)
            self.box = settled


def _is_sinking(narrow: Box, wide: Box) -> bool:
    """Whether the excess is negative and in proportion to the width: the slabs themselves are then below the bulk.

    `disorder` misses a lower structure that repeats as the phase does, such as one of its own sets of stripes.
    """
    fall, growth = narrow.energy - wide.energy, 1 - narrow.width / wide.width
    return wide.energy < -wide.error and fall > -wide.energy * growth / 2
