"""The graph of the minima and saddles that are known, the best chain through it, and the gap to work on next.

It holds only numbers and the names of states. The field names are part of the format of landscape.json.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from ...storage.records import Versioned

# Each failure makes a gap count as this much wider: before the ends are joined, and afterwards, when a second string
# would most likely find the same saddle again.
_SETBACK, _SETBACK_WHEN_JOINED = 1.5, 4.0
# Once the ends are joined, a gap is tried at most this often.
_TRIES_WHEN_JOINED = 2


class Minimum(Struct):
    state: str
    energy: float
    #: To each earlier minimum, once the two are aligned, in the root mean square of φ.
    distances: list[float]
    #: Whether a chain may end here.
    goal: bool = False
    #: False if the Hessian's lowest mode did not converge, so that it may be a saddle.
    tested: bool = True


class Slope(Struct):
    """The way from a saddle down to a minimum."""

    minimum: int
    #: As the crow flies, in the root mean square of φ.
    length: float


class Saddle(Struct):
    state: str
    energy: float
    index: int
    eigenvalues: list[float]
    #: Whether the eigenvalues converged.
    counted: bool
    slopes: tuple[Slope, Slope]


class Link(NamedTuple):
    """A saddle of a chain, by its number, with the slope that leads up to it and the one that leads on."""

    saddle: int
    up: Slope
    down: Slope


class Gap(NamedTuple):
    """Two minima, by their numbers."""

    higher: int
    lower: int


class Landscape(Versioned):
    """Every chain begins at minimum 0."""

    minima: list[Minimum] = []
    saddles: list[Saddle] = []
    #: The gaps that a string was laid across, in order.
    tried: list[Gap] = []
    #: How many strings have brought nothing since the barrier was last lowered.
    fruitless: int = 0

    @property
    def goals(self) -> list[int]:
        return [number for number, minimum in enumerate(self.minima) if minimum.goal]

    def chains_from(self, first: int, ceiling: float = math.inf) -> dict[int, list[Link]]:
        """To each minimum that it reaches over saddles no higher than `ceiling`, the chain with the fewest."""
        chains: dict[int, list[Link]] = {first: []}
        waiting = deque([first])
        while waiting:
            here = waiting.popleft()
            for number, saddle in enumerate(self.saddles):
                for up, down in (saddle.slopes, saddle.slopes[::-1]):
                    if saddle.energy <= ceiling and up.minimum == here and down.minimum not in chains:
                        chains[down.minimum] = [*chains[here], Link(number, up, down)]
                        waiting.append(down.minimum)
        return chains

    def best_chain(self) -> list[Link]:
        """The chain to a goal whose highest saddle is lowest. It is empty if none is known."""
        for ceiling in sorted(saddle.energy for saddle in self.saddles):
            chains = self.chains_from(0, ceiling)
            if found := [chains[goal] for goal in self.goals if goal in chains]:
                return min(found, key=len)
        return []

    def top(self) -> float:
        """The energy of the best chain's highest saddle, or infinity."""
        return max((self.saddles[link.saddle].energy for link in self.best_chain()), default=math.inf)

    def count_reached(self, ceiling: float) -> int:
        """How many minima are joined to the first one, or to a goal, below `ceiling`."""
        return len({number for end in (0, *self.goals) for number in self.chains_from(end, ceiling)})

    def partial_chain(self, first: int, targets: list[int]) -> list[Link]:
        """From one minimum as near to any of the targets as the known saddles lead."""
        chains = self.chains_from(first)
        return chains[min(chains, key=lambda here: min(self.distance(here, target) for target in targets))]

    def distance(self, one: int, other: int) -> float:
        return 0.0 if one == other else self.minima[max(one, other)].distances[min(one, other)]

    def gap_between(self, one: int, other: int) -> Gap:
        return Gap(*sorted((one, other), key=lambda number: (-self.minima[number].energy, number)))

    def next_gap(self, ceiling: float) -> Gap | None:
        """The first missing link on the most promising way to a goal that stays below `ceiling`.

        Known saddles cost next to nothing, and a gap costs the fourth power of its width, since a string across two
        narrow gaps is far more likely to succeed than one across their sum.
        """
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra

        count = len(self.minima)
        widest = max(width for minimum in self.minima for width in minimum.distances)
        setback = _SETBACK if ceiling == math.inf else _SETBACK_WHEN_JOINED
        # A cost of 0 stands for no link at all.
        costs, known = np.zeros((count, count)), set()
        for one, other in zip(*np.tril_indices(count, -1), strict=True):
            gap = self.gap_between(int(one), int(other))
            tries = self.tried.count(gap)
            if self.minima[gap.higher].energy < ceiling and (ceiling == math.inf or tries < _TRIES_WHEN_JOINED):
                costs[gap] = 1e-6 + (setback**tries * self.distance(*gap) / widest) ** 4
        for saddle in self.saddles:
            if saddle.energy < ceiling:
                gap = self.gap_between(*(slope.minimum for slope in saddle.slopes))
                costs[gap] = 1e-9
                known.add(gap)
        totals, before = dijkstra(csr_array(costs + costs.T), indices=0, return_predecessors=True)
        here = min(self.goals, key=lambda goal: totals[goal])
        first = None
        while math.isfinite(totals[here]) and here != 0:
            gap = self.gap_between(here, int(before[here]))
            first = first if gap in known else gap
            here = int(before[here])
        return first
