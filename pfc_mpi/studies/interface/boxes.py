"""The solves of one angle: a box is painted, relaxed, tested and made wider.

The box is held at the bulk's chemical potential. Its width L, and its slant, are those with the least L·(E − E_bulk).
The slabs are then free of stress and at the bulk's density, so nothing is left that falls off as slowly as 1/L.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple, cast

import numpy as np
from msgspec.structs import replace

from ... import limits
from ...analysis.resolution import shape_for
from ...analysis.stability import Examination
from ...cases.case import Case, CellOptions, Grid, Structure
from ...crystal.catalogue import UNIFORM
from ...crystal.terms import Terms
from ...errors import InputError
from ...models.model import width as memory_width
from ...models.scales import scales
from ...problem.layers import Layered
from ...problem.problem import Problem
from ...problem.seed import UNPINNED, Seed, Waves
from ...solving.descent import displaced
from ...solving.handing import seed_of
from ...solving.shapes import solve_fields
from ...solving.solve import Need, UnconvergedError, UnresolvedError
from ...spectral.layout import Shape, shape_text
from ...spectral.memory import shortage
from ...storage.solution import Solution
from ..study import Study
from .geometry import Bicrystal
from .sides import RESIDUAL_SHARE, Sides
from .slabs import disorder, double, imbalance, thicken

#: Translations are ranked at this accuracy.
ROUGH = 1e-3
_MOST_EDGES, _MOST_DESCENTS = 12, 6
# A smaller box in the plane is solved in about the time that its checkpoint would take to write.
_QUICK_POINTS = 2**15
# The share of the field by which an interface is pushed off a saddle.
_PUSH = 0.2
# With more `disorder` than this in its middle, a slab is gone.
_GONE = 0.8
_MORE_MEMORY = "Use more nodes, or fewer workers: a larger interface.ranks_per_solve, or parallel.threads = 1."

Verdict = Literal["untested", "minimum", "neutral", "saddle", "undecided", "too large"]


class Box(NamedTuple):
    """A relaxed state with two interfaces."""

    solution: Solution
    #: The excess of one interface; and its error, but for that of a box too narrow.
    energy: float
    error: float
    #: The box's first edge. The excess has these first and second derivatives along its parts; 0 if not known.
    edge: np.ndarray
    slopes: np.ndarray
    curvatures: np.ndarray
    verdict: Verdict = "untested"
    #: Between the energies of its two interfaces, if they could not be made alike.
    gap: float = 0.0

    @property
    def width(self) -> float:
        return float(self.edge[0])


def is_quick(shape: Shape) -> bool:
    return len(shape) == 2 and math.prod(shape) < _QUICK_POINTS


@dataclass
class Boxes:
    """Every method is collective. Each solve has a name of its own, under which a resumed study finds it again."""

    study: Study
    sides: Sides
    geometry: Bicrystal
    accuracy: float
    #: Under states/, for the checkpoints. With None there are none.
    folder: str | None = None
    #: Of the grid, against the one that the bulk phases needed.
    fineness: float = 1.0

    def shape(self, width: float) -> Shape:
        harmonics = max(phase.harmonics for phase in self.sides.phases) * (0.75 if self.accuracy >= ROUGH else 1)
        count, model, geometry = max(harmonics, 4) * self.fineness, self.sides.case.model, self.geometry
        return self.study.comm.on_root(lambda: shape_for(count, model, geometry.cell(geometry.edge(width)), None))

    def check_size(self, shape: Shape) -> None:
        if max(shape) > limits.AXIS_POINTS:
            raise UnresolvedError(
                f"The box at {self.geometry.angle:g}° needs a {shape_text(shape)} grid, which is past the limit of "
                f"{limits.AXIS_POINTS} points an axis."
            )
        fields = solve_fields(shape, None, self.sides.case.solver) * memory_width(self.sides.case.model)
        if reason := shortage(self.study.comm, shape, fields):
            raise UnresolvedError(f"{reason} {_MORE_MEMORY}")

    def paint(self, name: str, translation: int, thickness: float) -> Box | None:
        """From two perfect slabs. None, here and below, if one side takes over the other."""
        edge, layer = self.geometry.edge(2 * thickness), self.geometry.layer(translation, thickness)
        seed = partial(Layered, Terms.empty(len(edge)), [layer], harmonics=UNPINNED)
        return self._relax(name, edge, self.shape(edge[0]), seed)

    def widen(self, name: str, box: Box) -> Box | None:
        """From a box with more of the bulk let into both slabs."""
        geometry = self.geometry
        first, second = geometry.additions(box.width)
        edge = box.edge + geometry.edge(first[0] + second[0])
        shape = self.shape(edge[0])

        def seed() -> Seed:
            terms = thicken(box.solution.field, (first, second), shape[0], geometry.wavelength)
            return Waves(terms, fits_any_grid=False)

        return self._relax(name, edge, shape, seed, box)

    def settle(self, name: str, box: Box) -> Box:
        """Follow it down if it is a saddle; and if its interfaces then differ, take the lower one for both."""
        if self.sides.unstable:
            # The way down leads out of the phase.
            return box._replace(verdict="saddle")
        box = self._descend(name, box)
        gap = imbalance(self.sides.case.model, box.solution.field, self.geometry)
        if abs(gap) <= 3 * self.accuracy * abs(box.energy):
            return box
        terms, edge = double(box.solution.field, int(gap > 0), self.geometry)
        even = self._relax(f"{name}-even", edge, box.solution.basis.shape, partial(Waves, terms, fits_any_grid=False))
        if even is None or even.energy > box.energy - abs(gap) / 4:
            return box._replace(gap=abs(gap))
        return self._descend(f"{name}-even", even)

    def _descend(self, name: str, box: Box) -> Box:
        idle = 0
        for number in range(_MOST_DESCENTS):
            try:
                found = Examination(box.solution.question(), 1, self.study.pause, quick=True).run()
            except InputError:
                # Its grid was refused for lack of memory.
                return box._replace(verdict="too large")
            if found.verdict != "saddle":
                return box._replace(verdict=cast(Verdict, found.verdict))
            # The mode lies within a wavelength or so of the interfaces, and its size is a mean over the box.
            start = displaced(found, 0, _PUSH * math.sqrt(self.geometry.wavelength / box.width))
            del found
            lower = self._relax(f"{name}-descent{number}", box.edge, start.shape, partial(seed_of, start))
            if lower is None or lower.energy > box.energy + box.error + lower.error:
                break
            idle += box.energy - lower.energy < self.accuracy * abs(box.energy) / 5
            if idle == 2:
                # As where a face is hardly pinned, and moves at no cost.
                return lower._replace(verdict="neutral")
            box = lower
        return box._replace(verdict="saddle")

    def _relax(
        self, name: str, edge: np.ndarray, shape: Shape, seed: Callable[[], Seed], like: Box | None = None
    ) -> Box | None:
        """With the first edge found by secants, a part at a time. `like` is a narrower box of the same structure."""
        self.check_size(shape)
        case, wavelength = self._case(edge[0], shape, like), self.geometry.wavelength
        # The slabs are springs, which are the softer the longer they are.
        curvatures = like.curvatures * (like.width / edge[0]) if like else np.zeros(len(edge))
        strides = np.full(len(edge), wavelength / 20)
        axis, last = 0, None
        for number in range(_MOST_EDGES):
            if (box := self._solve(f"{name}-edge{number}", case, edge, seed)) is None:
                return None
            if last:
                curvatures[axis] = max((box.slopes - last.slopes)[axis] / (box.edge - last.edge)[axis], 0)
            # Where the least is not yet in sight, it is taken to be a wavelength away.
            steps = np.divide(
                -box.slopes, curvatures, out=-np.copysign(2 * wavelength, box.slopes), where=curvatures > 0
            )
            gains = -box.slopes * steps / 2
            if self.study.comm.broadcast(gains.sum() <= self.accuracy * abs(box.energy) / 5):
                break
            axis = self.study.comm.broadcast(int(gains.argmax()))
            longest = wavelength / 2 if curvatures[axis] else min(strides[axis], wavelength / 2)
            strides[axis] *= 3
            edge = box.edge.copy()
            edge[axis] += np.clip(steps[axis], -longest, longest)
            seed, last = partial(seed_of, box.solution.field), box
        assert box is not None
        return box._replace(error=self.study.comm.broadcast(box.error + float(gains.sum())), curvatures=curvatures)

    def _case(self, width: float, shape: Shape, like: Box | None) -> Case:
        case, own = self.sides.case, self.study.comm.on_root(lambda: scales(self.sides.case.model))
        excess = abs(like.energy) if like else own.energy * self.geometry.wavelength
        # A grid that was given is blamed at a hundred times its tolerance: here, for half of the error allowed.
        grid_tolerance = max(case.energy_tolerance / 10, float(self.accuracy * excess / width / 100))
        tolerance = max(case.residual_tolerance, RESIDUAL_SHARE * self.accuracy * own.force)
        return Case(
            case.model,
            Structure(),
            CellOptions(relax=False),
            Grid(list(shape), "none", grid_tolerance),
            replace(case.solver, tolerance=tolerance, max_time=None),
            replace(case.output, snapshot_every=None),
        )

    def _has_lost_a_slab(self, solution: Solution) -> bool:
        return disorder(solution.field, self.geometry, (0,)) > _GONE

    def _solve(self, name: str, case: Case, edge: np.ndarray, seed: Callable[[], Seed]) -> Box | None:
        comm, shape = self.study.comm, cast(Shape, tuple(cast(list[int], case.grid.shape)))
        cell = comm.on_root(lambda: self.geometry.cell(edge))
        try:
            solution = self.study.solve(
                lambda: Problem(case, cell, False, None, shape, seed(), None),
                Need.CONVERGED,
                None if self.folder is None or is_quick(shape) else f"{self.folder}/{name}",
                what=f"The interface at {self.geometry.angle:g}°",
                budget=self.sides.case,
            )
        except UnconvergedError as stop:
            # Once a slab is gone, it does not matter where the rest would have come to.
            if stop.solution.summary.status != "diverged" and self._has_lost_a_slab(stop.solution):
                return None
            raise
        summary = solution.summary
        phase = summary.identity.name if summary.identity else None
        # Two slabs of uniform phases are stripes by name.
        is_one_phase = phase == UNIFORM or (phase and self.geometry.pieces[0].vectors.size)
        if is_one_phase or self._has_lost_a_slab(solution):
            return None
        # A solve that was resumed has a cell of its own.
        edge = comm.broadcast(solution.cell.vectors[:, 0])
        excess, error = solution.energy - self.sides.energy, solution.error + self.sides.error
        slopes = (np.array(summary.stress)[:, 0] + self.geometry.edge(excess)) / 2
        width = float(edge[0])
        return Box(solution, width * excess / 2, width * error / 2, edge, slopes, np.zeros(len(edge)))
