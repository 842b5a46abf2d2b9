"""One way along a branch, on all the ranks: a step, and everything that is found within it."""

import math
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

from ...energy.derivatives import shown_chemical_potential
from ...solving.continuation.events import find_turn, find_uniform_end
from ...solving.continuation.family import CorrectorError, Family, Node
from ...solving.continuation.predictor import Arc
from ...solving.continuation.walker import Walker, node_of
from ...storage.solution import Solution
from ..study import Study
from . import states
from .bifurcations import Crossing, are_exchanged, depart, find_crossings
from .index import Spectrum, count_modes
from .keys import BranchOptions
from .records import End, Foothold, Fork, Mark, Stride

# Two states at one value of the parameter are the same if their energies and sizes agree to this share.
_SAME, _MAYBE_SAME = 1e-6, 1e-2
# A grid that could not grow is blamed when its error is this many times what was wanted.
_WARNING_MARGIN = 100
# To part modes that cross zero in opposite senses, a step is halved at most so many times.
_HALVINGS = 6


class Way:
    def __init__(
        self, study: Study, options: BranchOptions, parameter: str, solution: Solution, p: float, heading: float
    ) -> None:
        """At a state that was solved for at this value of the parameter."""
        self._study, self._options = study, options
        family = Family.through(solution, study.case.model, parameter, (options.low, options.high), p)
        self._walker = Walker.at(replace(family, pause=study.pause), solution, study.case, p, heading, options.step)
        self._spectrum: Spectrum | None = None
        #: The last point that it reached.
        self.pace: Foothold | None = None

    @classmethod
    def restored(cls, study: Study, options: BranchOptions, parameter: str, pace: Foothold) -> "Way":
        way = cls(study, options, parameter, states.fetch(study, pace.here.state), pace.here.p, pace.here.heading)
        walker = way._walker
        walker.family = family = replace(walker.family, size=pace.size or walker.family.size)
        walker.length, walker.peak = pace.length or math.inf, pace.peak
        if pace.behind and (behind := states.fetch(study, pace.behind.state)).basis.shape == family.basis.shape:
            walker.behind = node_of(family, behind, pace.behind.p, pace.behind.heading)
        return way

    def begin(self, stride: Stride) -> None:
        """Make the first point."""
        walker = self._walker
        walker.resolve()
        self._spectrum = self._count(walker.family, walker.here, stride)
        stride.pace = Foothold(self._mark(stride.key, walker.family, walker.here, 0.0, self._spectrum.index()))

    def advance(self, stride: Stride, start: Mark, goal: Mark | None, switch: bool) -> None:
        """Fill in the stride from `start`, where the way stands. `goal` is where the other way stands."""
        walker = self._walker
        if walker.has_left:
            stride.end = End("range", start)
            return
        try:
            if uniform := find_uniform_end(walker):
                distance = start.distance + start.rms / walker.family.size
                stride.end = End("uniform", self._mark(stride.key, walker.family, uniform, distance, None))
            else:
                self._step(stride, start, goal, switch)
        except CorrectorError as error:
            stride.end = End("collapsed", start)
            stride.notes[f"collapsed {stride.key}"] = (
                f"The branch could not be followed beyond {self._at(start.p)}: the step collapsed, since {error}. "
                "That is no fold, and says nothing of where the state ends. The branch up to there is kept. A finer "
                "grid or a narrower range may help."
            )
        self.pace = stride.pace

    def _step(self, stride: Stride, start: Mark, goal: Mark | None, switch: bool) -> None:
        walker = self._walker
        before = self._spectrum or self._count(walker.family, walker.here, stride)
        arc = walker.advance()
        family = arc.family
        self._judge_grid(stride, arc.second)
        closing = _closing(arc, goal) if goal and goal.state != start.state else None
        arc = Arc(family, arc.first, closing) if closing else arc
        turn = find_turn(arc)

        def mark(name: str, node: Node, index: int | None, multiplicity: int) -> Mark:
            distance = start.distance + family.length(node.place - arc.first.place)
            return self._mark(name, family, node, distance, index, multiplicity)

        crossings = []
        if turn and not turn.is_fold:
            crossings = [
                Crossing(turn.node, self._count(family, turn.node, stride, before).index(at_turn=True), 1, None)
            ]
        else:
            self._spectrum = after = self._count(family, arc.second, stride, before)
            if turn:
                index = self._count(family, turn.node, stride, before).index(at_turn=True)
                stride.folds.append(mark(f"{stride.key}-fold", turn.node, index, 1))
            crossings = self._crossings(arc, before, after, turn.node if turn else None, stride)
            here = mark(stride.key, arc.second, after.index(), 0)
            stride.pace = Foothold(here, start, walker.length, family.size, walker.peak)
            stride.end = End("closed", here) if closing else End("range", here) if walker.has_left else None
        for number, crossing in enumerate(crossings, 1):
            name = f"{stride.key}-bifurcation-{number}"
            stride.bifurcations.append(origin := mark(name, crossing.node, crossing.negative, crossing.multiplicity))
            if switch and crossing.multiplicity == 1:
                self._switch(family, crossing, origin, stride)
        if turn and not turn.is_fold:
            stride.end = End("bifurcation", stride.bifurcations[0])

    def _crossings(
        self, arc: Arc, before: Spectrum, after: Spectrum, fold: Node | None, stride: Stride, halvings: int = _HALVINGS
    ) -> list[Crossing]:
        if not (before.complete and after.complete):
            return []
        if halvings and are_exchanged(before, after, fold):
            with suppress(CorrectorError):
                middle = self._count(arc.family, arc.corrected(0.5), stride, before)
                halves = Arc(arc.family, arc.first, middle.node), Arc(arc.family, middle.node, arc.second)
                found = []
                for half, ends in zip(halves, pairwise((before, middle, after)), strict=True):
                    turns = half.first.tangent.p * half.second.tangent.p < 0
                    found += self._crossings(half, *ends, fold if turns else None, stride, halvings - 1)
                return found
        crossings, failure = find_crossings(arc, before, after, fold)
        if failure:
            stride.notes[f"bifurcation {stride.key}"] = (
                f"The index changes between {self._at(arc.first.p)} and {arc.second.p:.10g}, but a bifurcation "
                f"could not be placed there: {failure}."
            )
        return crossings

    def _switch(self, family: Family, crossing: Crossing, origin: Mark, stride: Stride) -> None:
        try:
            family, nodes = depart(family, crossing, self._options.step)
        except CorrectorError as error:
            stride.notes[f"switch {origin.state}"] = f"No branch was found to leave at {self._at(origin.p)}: {error}."
            return
        firsts = []
        for node, side in zip(nodes, "ab", strict=False):
            index = self._count(family, node, stride).index()
            firsts.append(self._mark(f"{origin.state}-{side}0", family, node, self._options.step / 4, index))
        stride.forks.append(Fork(origin, firsts))

    def _count(self, family: Family, node: Node, stride: Stride, near: Spectrum | None = None) -> Spectrum:
        most = self._options.max_index
        spectrum = count_modes(family, node, near, most)
        if spectrum.negative() > most:
            stride.notes["max_index"] = (
                f"The index is above branch.max_index = {most} at {self._at(node.p)}, and perhaps elsewhere. Such "
                "points have no index, and no bifurcations are placed among them."
            )
        elif not spectrum.complete:
            stride.notes["eigensolver"] = (
                f"The eigensolver did not converge at {self._at(node.p)}, and perhaps elsewhere. Such points have no "
                "index, and no bifurcations are placed beside them."
            )
        return spectrum

    def _judge_grid(self, stride: Stride, node: Node) -> None:
        grids = self._walker.grids
        if grids.error > _WARNING_MARGIN * grids.wanted:
            advice = "Raise grid.max_points" if grids.problem.shape is None else 'Use a larger grid.shape, or "auto"'
            stride.notes["resolution"] = (
                f"The resolution is too low at {self._at(node.p)}, and perhaps beyond: the energy may be wrong by "
                f"{grids.error:.1e}, and the folds with it. {advice}."
            )

    def _mark(
        self, name: str, family: Family, node: Node, distance: float, index: int | None, multiplicity: int = 0
    ) -> Mark:
        """Keep a node's state, and describe it."""
        states.keep(self._study, name, family, node, self._walker.grids.error)
        energy, point = node.energy, node.point
        means = family.basis.comm.broadcast(point.x[family.basis.origin].real.tolist())
        return Mark(
            name,
            node.p,
            point.energy,
            means if len(means) > 1 else means[0],
            node.rms,
            shown_chemical_potential(energy, point),
            index,
            multiplicity,
            distance,
            energy.cell.lengths,
            math.copysign(1, node.tangent.p),
        )

    def _at(self, p: float) -> str:
        return f"{self._options.parameter} = {p:.10g}"


def _closing(arc: Arc, goal: Mark) -> Node | None:
    """The node at which a step runs into the other way, or into a translated or mirrored copy of it."""
    shares = [0.0, *(share for share in arc.turning_points() if 0 < share < 1), 1.0]
    for low, high in pairwise(shares):
        if not goal.heading * arc.p(low) > goal.heading * goal.p >= goal.heading * arc.p(high):
            continue
        if math.isclose(arc.interpolated(arc.share_at(goal.p, low, high)).rms, goal.rms, rel_tol=_MAYBE_SAME):
            node = arc.corrected_at(goal.p, low, high)
            gap = abs(node.point.energy - goal.energy) / node.energy.scales.energy
            if math.isclose(node.rms, goal.rms, rel_tol=_SAME) and gap < _SAME:
                return node
    return None
