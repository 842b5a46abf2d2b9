"""Filling in a landscape: a string across a gap finds its passes, and each is solved for and followed down.

All of it is rough. It runs on the terrain's grid, and a solve ends once the force at every point is small, since a
large box dilutes the residual. The landscape is saved after each string, so that a resumed study goes on from there.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...analysis.field import Field
from ...crystal.groups import Group
from ...energy.sizes import local_force
from ...problem.problem import Problem
from ...solvers.loop import Record
from ...solvers.saddle import NEUTRAL
from ...solvers.solver import Solver
from ...solving.handing import from_field, pushed
from ...solving.saddles import Curvatures, count_index, descent_from
from ...storage.folder import Folder
from ...storage.records import FORMAT_VERSION, read_record, write_record
from ...storage.solution import Solution
from ..study import Study
from .fields import on_basis
from .landscape import Gap, Landscape, Minimum, Saddle, Slope
from .store import Store
from .strings import String, lay_string, most_different_point
from .terrain import Terrain

#: The folder under states/ that holds the landscape and its states.
ROUGH = "rough"
_RECORD = "landscape.json"
# As shares of the model's scale of force: the force at a point that ends a solve, and a residual that always does.
_SMALL_FORCE, _TINY_RESIDUAL = 1e-5, 1e-10
# The force at a point is looked at every so many iterations of a descent.
_LOOK_EVERY = 3
_MOST_NEWTON_STEPS = 40
# A solve that its rule has ended counts as interrupted.
_AT_REST = ("interrupted", "converged")
# How often a state that is unstable in too many directions is pushed off along one of them.
_MOST_ESCAPES = 3
# Against the lowest, a mode below this may be neutral, since a rough count of several fields errs by as much again.
# It gets several times the usual push.
_SOFT, _LONG_PUSH = 2 * NEUTRAL, 3.0
# The pushes off a saddle, as shares of the usual one. A minimum may lie so close that the first carries past it.
_PUSHES = (1.0, 0.1)
# How often a string without a top is laid again along the stretch beside its end, and with how many images.
_MOST_ZOOMS, _ZOOM_IMAGES = 4, 7
# The search for a lower barrier ends after at most so many strings that brought nothing.
_MOST_PATIENCE = 6


class _Passes(NamedTuple):
    """What a relaxed string shows."""

    tops: list[Field]
    middle: Field
    #: A saddle below this energy has nothing to do with the string.
    least: float


class Explorer:
    """Every method is collective. A state that falls below `floor` is a goal, and is followed no further."""

    def __init__(self, study: Study, store: Store, terrain: Terrain, floor: float = -math.inf) -> None:
        self._pause, self._store, self.terrain, self._floor = study.pause, store, terrain, floor
        self._comm, self._base = study.comm, terrain.base
        path = study.path_of(ROUGH)
        self._folder = None if path is None else Folder(path, self._comm)
        self.landscape = Landscape(FORMAT_VERSION)
        if self._folder and self._folder.holds(_RECORD):
            self.landscape = read_record(self._folder, _RECORD, Landscape)
        #: Whether there was more to try when the strings were used up.
        self.ran_out = False
        self._fresh: list[str] = []

    def save(self) -> None:
        """Write the landscape down, and discard the states that it has no use for."""
        if self._folder:
            write_record(self._folder, _RECORD, self.landscape)
        used = {each.state for each in self.landscape.minima} | {each.state for each in self.landscape.saddles}
        for name in self._fresh:
            if name not in used:
                self._store.discard(name)
        self._fresh = []

    def explore(self, most_strings: int, images: int, least_patience: int) -> None:
        """Work on the gaps until the ends are joined, and then on a way round the highest saddle.

        That is given up after `least_patience` strings have brought nothing, and two more for each minimum on the way.
        """
        for _ in range(most_strings):
            if (gap := self._choose_gap(least_patience)) is None:
                return
            # The first string spans the whole way, and a later one only a part.
            self.cross(gap, images // 2 + 1 if self.landscape.tried else images)
        self.ran_out = self._choose_gap(least_patience) is not None

    def cross(
        self, gap: Gap, images: int, centre: np.ndarray | None = None, group: Group | None = None, keep: bool = False
    ) -> None:
        """Lay a string across a gap, and add the saddles at its tops.

        With a `centre`, the lower minimum spreads from there as it lies. With a `group`, the string has that symmetry,
        and so have the saddles if they `keep` it.
        """
        landscape = self.landscape
        tries, name = landscape.tried.count(gap), f"{ROUGH}/{len(landscape.tried) + 1}"
        ceiling, known = landscape.top() - self.terrain.margin, len(landscape.saddles)
        reached = landscape.count_reached(ceiling)
        passes = self._find_passes(gap, max(images, 5) + 2 * min(tries, 4), tries, centre, group)
        for number, start in enumerate(passes.tops, 1):
            self._add_saddle(f"{name}.{number}", start, group, keep, passes.least)
        if len(landscape.saddles) == known and ceiling == math.inf:
            # A minimum in between would narrow the gap.
            self.add_minimum(f"{name}.middle", passes.middle)
        landscape.tried.append(gap)
        if landscape.top() < ceiling or ceiling == math.inf:
            landscape.fruitless = 0
        elif landscape.count_reached(ceiling) == reached:
            # A further minimum within reach would have been a step on a lower way.
            landscape.fruitless += 1
        self.save()

    def add_end(self, name: str, end: Solution, goal: bool, tested: bool = True) -> None:
        """A state that is known to be a minimum, or is taken to be one."""
        name = f"{ROUGH}/{name}"
        self._append(name, self._descend(name, self.terrain.take(end.field)), goal, tested)

    def add_minimum(self, name: str, start: Field, group: Group | None = None, force: float = math.inf) -> int | None:
        """Follow a field down, and return the number of the minimum that it comes to; or None if it came to none."""
        for _ in range(_MOST_ESCAPES + 1):
            end = self._descend(name, start, group, force)
            if end.summary.status not in _AT_REST:
                return None
            if end.energy < self._floor:
                return self._append(name, end, goal=True)
            if (known := self._find(end, self.landscape.minima)) is not None:
                return known
            # A descent keeps the symmetry of its start, and may come to rest on a saddle.
            found = count_index(end, exact=False, up_to=1, pause=self._pause)
            if not found.index:
                return self._append(name, end, goal=False, tested=found.converged)
            name, start, group = f"{name}-on", pushed(end.field, found.pushes[0], 1), None
            force = found.small_force
        return None

    def field_of(self, state: Minimum | Saddle) -> Field:
        return self._store.fetch(state.state).field

    def _choose_gap(self, least_patience: int) -> Gap | None:
        landscape = self.landscape
        chain = landscape.best_chain()
        if chain and landscape.fruitless >= min(least_patience + 2 * (len(chain) - 1), _MOST_PATIENCE):
            return None
        return self._comm.on_root(partial(landscape.next_gap, landscape.top() - self.terrain.margin))

    def _find_passes(
        self, gap: Gap, images: int, tries: int, centre: np.ndarray | None, group: Group | None
    ) -> _Passes:
        terrain, minima = self.terrain, self.landscape.minima
        first, last = (terrain.take(self.field_of(minima[number])) for number in gap)
        if centre is None:
            last = terrain.align(first, last)
        if centre is None and terrain.is_box and terrain.is_wide and not self.landscape.tried:
            centre = most_different_point(terrain, first, last, 0)
        string = lay_string(terrain, first, last, images, tries, centre, group)
        if group is None:
            string.shake(len(self.landscape.tried))
        string.relax(self._pause, self._floor)
        energies = string.energies
        tops = [string.field(place) for place in string.tops()]
        if tries or not tops:
            # The energy must rise from a minimum. If the string shows no rise, a low pass hides beside that end.
            if energies[1] <= energies[0]:
                tops += self._find_hidden_pass(string.closer(0, 2, _ZOOM_IMAGES))
            if energies[-2] <= energies[-1] >= self._floor:
                tops += self._find_hidden_pass(string.closer(-1, -3, _ZOOM_IMAGES))
        return _Passes(tops, string.field(images // 2), max(energies.min(), self._floor))

    def _find_hidden_pass(self, string: String) -> list[Field]:
        """The first top of a string, or of ever shorter ones from its first image; or none."""
        for _ in range(_MOST_ZOOMS):
            string.relax(self._pause)
            if places := string.tops():
                return [string.field(places[0])]
            string = string.closer(0, 2, _ZOOM_IMAGES)
        return []

    def _add_saddle(self, name: str, start: Field, group: Group | None, keep: bool, least: float) -> None:
        """The saddle of index 1 near a start, unless it is known or none is found above the energy `least`."""
        if group:
            # This is many times quicker, and the symmetry is let go afterwards.
            name += "-round"
            saddle = self._climb(name, start, group, least)
            if saddle and keep and (found := count_index(saddle, exact=False, pause=self._pause)).index:
                self._follow_down(name, saddle, found, group)
                return
            name, start = f"{name}-free", saddle.field if saddle else start
        for escapes in range(_MOST_ESCAPES + 1):
            saddle = self._climb(name, start, None, least)
            if saddle is None or self._find(saddle, self.landscape.saddles) is not None:
                return
            found = count_index(saddle, exact=False, up_to=3, pause=self._pause, climbed=True)
            if found.index == 1 and group and not escapes:
                name, saddle, found = self._break_symmetry(name, saddle, found, least)
            if found.index == 1:
                self._follow_down(name, saddle, found, group)
            if found.index <= 1:
                return
            name, start = f"{name}-on", pushed(saddle.field, found.pushes[1], 1)

    def _break_symmetry(
        self, name: str, saddle: Solution, found: Curvatures, least: float
    ) -> tuple[str, Solution, Curvatures]:
        """A lower saddle along a second mode that may be neutral; or else the same one.

        Such a mode may only turn a nucleus, or may lead a long way to another shape, which is lower by percents.
        """
        if len(found.pushes) < 2 or (softness := found.eigenvalues[1] / abs(found.eigenvalues[0])) > _SOFT:
            return name, saddle, found
        start = pushed(saddle.field, found.pushes[1], _LONG_PUSH)
        force = max(-softness, _SOFT / 10) * _LONG_PUSH * found.small_force
        lower = self._climb(f"{name}-on", start, None, least, force)
        if lower and lower.energy < saddle.energy:
            other = count_index(lower, exact=False, up_to=3, pause=self._pause, climbed=True)
            if other.index == 1:
                return f"{name}-on", lower, other
        return name, saddle, found

    def _follow_down(self, name: str, saddle: Solution, found: Curvatures, group: Group | None) -> None:
        """Add a saddle with its two minima. The descents keep as much of `group` as the saddle and its mode have."""
        group = group and self.terrain.shared_symmetry(group, saddle.field, found.pushes[0])
        for number, share in enumerate(_PUSHES, 1):
            one = self._fall(f"{name}-a{number}", saddle, found, share, group)
            other = one and self._fall(f"{name}-b{number}", saddle, found, -share, group)
            if one is None or other is None:
                return
            if one.minimum != other.minimum:
                break
        assert one and other
        self.landscape.saddles.append(
            Saddle(name, saddle.energy, found.index, found.eigenvalues, found.converged, (one, other))
        )

    def _fall(self, name: str, saddle: Solution, found: Curvatures, push: float, group: Group | None) -> Slope | None:
        start = pushed(saddle.field, found.pushes[0], push)
        number = self.add_minimum(name, start, group, abs(push) * found.small_force)
        if number is None:
            return None
        # The descent's own end lies as the saddle does, which a known copy of it need not.
        end = on_basis(self._store.fetch(self._fresh[-1]).field, saddle.basis)
        return Slope(number, self.terrain.unit.root_mean_square(end.basis, end.x - saddle.field.x))

    def _climb(
        self, name: str, start: Field, group: Group | None, least: float, force: float = math.inf
    ) -> Solution | None:
        """None if the solver comes to no saddle, or slides below the energy `least`."""
        scales = self.terrain.scales
        force = min(force, _SMALL_FORCE * scales.force)

        def pose() -> Problem:
            return from_field(self._base, start, "saddle", group, **limits)

        def may_be_over(solver: Solver, record: Record) -> bool:
            return record.energy < least or record.residual <= force

        def is_over(solver: Solver) -> bool:
            return solver.point.energy < least or local_force(solver.energy, solver.point) <= force

        limits = {"max_iterations": _MOST_NEWTON_STEPS, "tolerance": _TINY_RESIDUAL * scales.force}
        saddle = self._solve(name, pose, until=may_be_over, confirm=is_over)
        return saddle if saddle.summary.status in _AT_REST and saddle.energy >= least else None

    def _descend(self, name: str, start: Field, group: Group | None = None, force: float = math.inf) -> Solution:
        """Until the force at every point is small, and below `force` too; or until the energy is below the floor."""
        scales = self.terrain.scales
        force = min(force, _SMALL_FORCE * scales.force)

        def pose() -> Problem:
            return descent_from(self._base, start, _TINY_RESIDUAL * scales.force, group)

        def may_be_over(solver: Solver, record: Record) -> bool:
            return record.energy < self._floor or (record.residual <= force and record.iteration % _LOOK_EVERY == 0)

        def is_over(solver: Solver) -> bool:
            return solver.point.energy < self._floor or local_force(solver.energy, solver.point) <= force

        return self._solve(name, pose, until=may_be_over, confirm=is_over)

    def _solve(self, name: str, pose: Callable[[], Problem], **more: Any) -> Solution:
        self._fresh.append(name)
        # A failure is handled by trying another way, so a resumed solve gets no larger budget.
        return self._store.solve(name, pose, budget=None, **more)

    def _find(self, solution: Solution, known: Sequence[Minimum | Saddle]) -> int | None:
        for number, each in enumerate(known):
            near = self.terrain.may_be_same(each.energy, solution.energy)
            if near and self.terrain.is_same(self._store.fetch(each.state), solution):
                return number
        return None

    def _append(self, name: str, solution: Solution, goal: bool, tested: bool = True) -> int:
        minima, field = self.landscape.minima, self.terrain.take(solution.field)
        distances = [self.terrain.distance(self.field_of(each), field) for each in minima]
        minima.append(Minimum(name, solution.energy, distances, goal, tested))
        return len(minima) - 1
