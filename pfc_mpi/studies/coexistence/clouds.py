"""Coexistence along a line through the space of several conserved means.

Tie lines then cross the line. A phase is stable alone where no state lies below its tangent plane (Michelsen's test).
That ends at a cloud point, whose tie line leads to a shadow off the line.
"""

from collections.abc import Mapping, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from ..scheduler import Inquiry
from .phases import Phase, State
from .tangent import DIFFERENCE, Quadratic, TieLine, common_tangent, contact

#: A phase's name, and a state of it.
Named = tuple[str, State]
# A cloud point whose test finds a lower shadow is sought again with that one.
_MOST_SHADOWS = 3
# As a fraction of the scales: how far from a concave state the search for its shadows begins.
_PUSH = 0.05


class Cloud(NamedTuple):
    phase: str
    shadow: str
    #: From the cloud point to its shadow.
    tie: TieLine
    #: The side of it on which the phase parts: +1 for larger means.
    side: int


class Verdict(NamedTuple):
    """Of the lowest phase at one place."""

    phase: str
    state: State
    #: The states below its tangent plane, the lowest first.
    shadows: list[Named]


class Isopleth:
    """`places` hold the states that exist at rising values of the mean `field`, at which the other means are fixed.

    `others` are further known states of each phase, off the line, from which shadows may be sought.
    """

    def __init__(
        self,
        phases: Mapping[str, Phase],
        places: Sequence[Mapping[str, State]],
        others: Mapping[str, Sequence[State]],
        field: int,
        scales: np.ndarray,
        tolerance: float,
    ) -> None:
        self._phases, self._places, self._others = phases, [place for place in places if place], others
        self._field, self._scales, self._tolerance = field, scales, tolerance

    def clouds(self, crossings: Sequence[tuple[Named, Named]] = ()) -> Inquiry[tuple[list[Cloud], list[Verdict]]]:
        """The cloud points in their order along the line, and the verdict at each place.

        `crossings` are pairs of states of equal means and energies, each of which lies inside a region of coexistence.
        """
        lowest = [min(place.items(), key=lambda named: named[1].energy) for place in self._places]
        shadows = yield [self._shadows(*named) for named in lowest]
        verdicts = [Verdict(*named, own) for named, own in zip(lowest, shadows, strict=True)]
        # A phase that is stable at none of its places may still be so between them.
        runs = [list(run) for _, run in groupby(verdicts, key=lambda verdict: verdict.phase)]
        is_hidden = [all(verdict.shadows for verdict in run) for run in runs for _ in run]
        attempts = []
        for pair in pairwise(range(len(verdicts))):
            for own, other in (pair, pair[::-1]):
                inside, outside = verdicts[own], verdicts[other]
                rival = [(outside.phase, outside.state)] * (inside.phase != outside.phase)
                if not inside.shadows or (is_hidden[own] and rival):
                    # Another phase's shadow in this one is merely this one again.
                    beyond = [named for named in outside.shadows if not rival or named[0] != inside.phase]
                    attempts.append(self._cloud((inside.phase, inside.state), rival + beyond))
        found = self._distinct((yield attempts))
        # The places may be too far from a narrow region, or too deep in a wide one.
        attempts = [
            self._cloud(own, [other])
            for pair in crossings
            for own, other, side in ((*pair, 1), (*pair[::-1], -1))
            if not self._has_edge(found, own, side)
        ]
        found = self._distinct(found + (yield attempts))
        # One edge's shadow is a start for the other edge.
        attempts = [
            self._cloud((cloud.shadow, cloud.tie.b), [(cloud.phase, cloud.tie.a)])
            for cloud in found
            if not self._has_edge(found, (cloud.shadow, cloud.tie.a), -cloud.side)
        ]
        found = self._distinct(found + (yield attempts))
        # A window of stability may lie between two places that both fail.
        attempts = [
            self._cloud((cloud.phase, cloud.tie.a), verdict.shadows)
            for cloud in found
            for verdict in self._next_to(cloud, verdicts, found)
        ]
        found = self._distinct(found + (yield attempts))
        return sorted(found, key=lambda cloud: cloud.tie.a.means[self._field]), verdicts

    def _next_to(self, cloud: Cloud, verdicts: list[Verdict], clouds: list[Cloud]) -> list[Verdict]:
        """The nearest place on the cloud point's stable side, unless another cloud point comes first."""

        def offset(state: State) -> float:
            return float(cloud.side * (cloud.tie.a.means - state.means)[self._field])

        end = min((x for other in clouds if (x := offset(other.tie.a)) > 0), default=np.inf)
        inside = [verdict for verdict in verdicts if 0 < offset(verdict.state) < end]
        return sorted(inside, key=lambda verdict: offset(verdict.state))[:1]

    def _has_edge(self, clouds: list[Cloud], inside: Named, side: int) -> bool:
        """Whether the phase is known to part towards `side`, at the nearest cloud point before this state."""
        offsets = [side * (inside[1].means - cloud.tie.a.means)[self._field] for cloud in clouds]
        before = sorted((offset, index) for index, offset in enumerate(offsets) if offset > 0)
        return any((clouds[index].phase, clouds[index].side) == (inside[0], side) for _, index in before[:1])

    def _distinct(self, clouds: Sequence[Cloud | None]) -> list[Cloud]:
        found: list[Cloud] = []
        for cloud in filter(None, clouds):
            found += [cloud] * (not any(self._is_same(cloud, other) for other in found))
        return found

    def _is_same(self, one: Cloud, other: Cloud) -> bool:
        is_near = self._distance(one.tie.a, other.tie.a) < DIFFERENCE
        return is_near and (one.phase, one.side) == (other.phase, other.side)

    def _distance(self, one: State, other: State) -> float:
        return float(np.abs((one.means - other.means) / self._scales).max())

    def _shadows(self, name: str, plane: State) -> Inquiry[list[Named]]:
        starts = [(other, state) for other in self._phases for state in self._starts(other, plane)]
        starts = [(other, state) for other, state in starts if other != name or self._distance(state, plane) > _PUSH]
        own = Quadratic(self._phases[name], plane, self._scales)
        if (yield from own.measure()) and not own.is_convex:
            pushed = yield [own.phase(plane.means + sign * _PUSH * own.softest, plane) for sign in (-1, 1)]
            starts += [(name, state) for state in pushed if state]
        ends = yield [
            contact(self._phases[other], state, plane, self._scales, self._tolerance, rough=other != name)
            for other, state in starts
        ]
        mu = plane.potentials
        below = [
            (other, end)
            for (other, _), end in zip(starts, ends, strict=True)
            if end.intercept(mu) < plane.intercept(mu) - end.error - plane.error
            and (other != name or self._distance(end, plane) > DIFFERENCE)
        ]
        return sorted(below, key=lambda named: named[1].intercept(mu))

    def _starts(self, name: str, plane: State) -> list[State]:
        """The states on the line that lie lower against the plane than their neighbours, and the lowest one off it."""
        states = [place[name] for place in self._places if name in place]
        heights = np.array([np.inf, *(state.intercept(plane.potentials) for state in states), np.inf])
        dips = np.flatnonzero((heights[1:-1] < heights[:-2]) & (heights[1:-1] <= heights[2:]))
        beside = sorted(self._others.get(name, ()), key=lambda state: state.intercept(plane.potentials))
        return [states[index] for index in dips] + beside[:1]

    def _cloud(self, inside: Named, shadows: list[Named]) -> Inquiry[Cloud | None]:
        (name, start), along = inside, np.diag(self._scales)[self._field]
        through = next(iter(self._places[0].values())).means
        for _ in range(_MOST_SHADOWS):
            if not shadows:
                break
            (other, shadow), *shadows = shadows
            pair = self._phases[name], self._phases[other]
            tie = yield from common_tangent(pair, (start, shadow), self._scales, through, along, 0.0, self._tolerance)
            if tie is None:
                continue
            lower = [named for named in (yield from self._shadows(name, tie.a)) if tie.is_undercut_by(named[1])]
            own = Quadratic(pair[0], tie.a, self._scales)
            if not lower and (yield from own.measure()):
                # The shadow's height above the plane changes by −(m_b − m_a)·dμ.
                return Cloud(name, other, tie, int(np.sign((tie.b.means - tie.a.means) @ own.hessian @ along)))
            start, shadows = tie.a, lower
        return None
