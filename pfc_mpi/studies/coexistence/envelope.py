"""All the common tangents along one mean. The hull of the known states says where they are, Newton's method places
them, and every state that it solves on the way corrects the hull."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..scheduler import Inquiry
from .hull import Bridge, Curve, Node, bridges, interpolated
from .phases import Phase, State
from .tangent import DIFFERENCE, TieLine, common_tangent, contact

# Each round of solves improves the cubics where it matters, so a few are enough.
_MOST_ROUNDS, _MOST_TRIES = 8, 2


class Tangent(NamedTuple):
    phase_a: str
    phase_b: str
    tie: TieLine

    @property
    def start(self) -> float:
        return float(self.tie.a.means[0])

    @property
    def stop(self) -> float:
        return float(self.tie.b.means[0])


class Envelope:
    """The lower convex hull of phases that have one mean, from `start` to `stop`.

    `nodes` are what is known of each phase, also beyond those ends. `scale` is a change of the mean that matters, and
    the `tolerance` is a fraction of it. `kinks`, if they are known, are the means at which the lowest phase changes
    with a jump of μ. Such a change has a tangent, however shallow.
    """

    def __init__(
        self,
        phases: Mapping[str, Phase],
        nodes: Mapping[str, Iterable[Node]],
        ends: tuple[float, float],
        scale: float,
        tolerance: float,
        kinks: Sequence[float] | None = None,
    ) -> None:
        self.nodes = {name: list(nodes[name]) for name in phases}
        self._phases = {name: partial(self._record, name, phase) for name, phase in phases.items()}
        self._ends, self._scales, self._tolerance = ends, np.array([scale]), tolerance
        self._step = DIFFERENCE * scale
        self._kinks = kinks
        self._tried: list[Bridge] = []

    def _record(self, name: str, phase: Phase, means: np.ndarray, near: State | None) -> Inquiry[State | None]:
        state = yield from phase(means, near)
        self.nodes[name].append(Node(float(means[0]), state))
        return state

    def nearest(self, name: str, x: float) -> State | None:
        """Of the states that were solved."""
        states = [node.state for node in self.nodes[name] if node.state and node.state.data is not None]
        return min(states, key=lambda state: (abs(state.means[0] - x), state.means[0], state.energy), default=None)

    def _solve(self, name: str, x: float, near: State | None) -> Inquiry[State | None]:
        return self._phases[name](np.array([x]), near)

    def add_onset(self, parent: str, child: str, x: float, side: int) -> Inquiry[None]:
        """One phase grows out of another at x, towards `side`. The two then part only if the new one is concave."""
        beside = [x + side * steps * self._step for steps in (1, 2)]
        state, *_ = yield [
            self._solve(parent, x, self.nearest(parent, x)),
            *(self._solve(child, place, self.nearest(child, place)) for place in beside),
        ]
        if state:
            self.nodes[child].append(Node(x, state._replace(data=None)))

    def tangents(self) -> Inquiry[tuple[list[Tangent], list[Bridge]]]:
        """Those that reach between the ends, from left to right; and the bridges for which none was found."""
        found: list[Tangent] = []
        for _ in range(_MOST_ROUNDS):
            found, count = list(filter(self._is_supported, found)), self._count()
            wanted = [
                bridge
                for bridge in self._open_bridges(found)
                if sum(self._overlap(bridge, other) for other in self._tried) < _MOST_TRIES
            ]
            self._tried += wanted
            for tangent in filter(None, (yield [self._close(bridge) for bridge in wanted])):
                found += [tangent] * (not any(self._is_same(tangent, other) for other in found))
            if not wanted:
                yield self._probes(found)
                if self._count() == count:
                    break
        found = sorted(filter(self._is_supported, found), key=lambda tangent: tangent.start)
        return list(filter(self._is_inside, found)), self._open_bridges(found)

    def _count(self) -> int:
        return sum(len({node.x for node in nodes}) for nodes in self.nodes.values())

    def _curves(self) -> dict[str, Curve]:
        return {name: interpolated(nodes, self._step / 2) for name, nodes in self.nodes.items()}

    def _is_inside(self, piece: Bridge | Tangent) -> bool:
        return piece.start < self._ends[1] and self._ends[0] < piece.stop

    def _overlap(self, one: Bridge | Tangent, other: Bridge | Tangent) -> bool:
        return one[:2] == other[:2] and max(one.start, other.start) <= min(one.stop, other.stop) + self._step

    def _is_same(self, one: Tangent, other: Tangent) -> bool:
        """Two phases may be one state under two names."""
        near = self._step if one[:2] == other[:2] else DIFFERENCE * (one.stop - one.start)
        return max(abs(one.start - other.start), abs(one.stop - other.stop)) < near

    def _open_bridges(self, found: list[Tangent]) -> list[Bridge]:
        def is_kink(bridge: Bridge) -> bool:
            inside = (bridge.start - self._step <= x <= bridge.stop + self._step for x in self._kinks or ())
            return bridge.phase_a != bridge.phase_b and (self._kinks is None or any(inside))

        def is_closed(bridge: Bridge) -> bool:
            # A tangent that no state lies below is surer than the cubics beneath it.
            return any(
                self._overlap(bridge, tangent)
                or tangent.start - self._step <= bridge.start <= bridge.stop <= tangent.stop + self._step
                for tangent in found
            )

        return [
            bridge
            for bridge in bridges(self._curves())
            if self._is_inside(bridge) and (bridge.is_deep or is_kink(bridge)) and not is_closed(bridge)
        ]

    def _close(self, bridge: Bridge) -> Inquiry[Tangent | None]:
        ends = (bridge.phase_a, bridge.start), (bridge.phase_b, bridge.stop)
        near = [self.nearest(*end) for end in ends]
        halves = sorted({half for end in ends for half in self._middle(*end)})
        halves_near = [self.nearest(*half) for half in halves]
        solved = yield [self._solve(*end, state) for end, state in zip(ends, near, strict=True)]
        starts = list(filter(None, (state or other for state, other in zip(solved, near, strict=True))))
        if len(starts) < 2:
            return None
        phases = [self._phases[name] for name, _ in ends]
        tie = yield from common_tangent(phases, starts, self._scales, tolerance=self._tolerance)
        found = Tangent(bridge.phase_a, bridge.phase_b, tie) if tie and tie.a.means[0] < tie.b.means[0] else None
        if not (found and self._overlap(bridge, found)):
            # The bridge may be the work of a cubic through too few states.
            yield [self._solve(*half, state) for half, state in zip(halves, halves_near, strict=True)]
        return found

    def _middle(self, name: str, x: float) -> list[tuple[str, float]]:
        """Of the interval between a phase's states that holds x, if there is one and it is worth dividing."""
        places = [node.x for node in self.nodes[name] if node.state]
        low, high = max((p for p in places if p <= x), default=x), min((p for p in places if p > x), default=x)
        return [(name, (low + high) / 2)] if high - low > 2 * self._step else []

    def _is_supported(self, tangent: Tangent) -> bool:
        """Whether no known state lies below it."""
        states = (node.state for nodes in self.nodes.values() for node in nodes if node.state)
        return not any(tangent.tie.is_undercut_by(state) for state in states)

    def _probes(self, found: list[Tangent]) -> list[Inquiry]:
        """Solves where a phase may yet dip below the hull: between its states, or beyond the ends."""
        curves, probes = self._curves(), list[Inquiry]()
        for tangent in found:
            for name, curve in curves.items():
                lowest = curve.energy - curve.interpolation + curve.error - tangent.tie.potentials[0] * curve.x
                if name not in tangent[:2] and lowest.min(initial=np.inf) < tangent.tie.intercept:
                    x = float(curve.x[lowest.argmin()])
                    probes.append(self._solve(name, x, self.nearest(name, x)))
        for side, end in zip((-1, 1), self._ends, strict=True):
            here = [node.state for nodes in self.nodes.values() for node in nodes if node.state and node.x == end]
            covering = [tangent.tie.a for tangent in found if tangent.start < end < tangent.stop]
            for plane in covering or sorted(here, key=lambda state: state.energy)[:1]:
                probes += [self._look_beyond(name, plane, side, end) for name in self._phases]
        return probes

    def _look_beyond(self, name: str, plane: State, side: int, end: float) -> Inquiry[None]:
        """A phase that still falls against the hull's last tangent as it leaves the line is followed on."""
        nodes = self.nodes[name]
        last = max(nodes, key=lambda node: (side * node.x, node.state is not None), default=None)
        if not (last and last.state and last.x == end):
            return
        if side * (last.state.potentials[0] - plane.potentials[0]) < 0:
            yield from contact(self._phases[name], last.state, plane, self._scales, self._tolerance, rough=True)
