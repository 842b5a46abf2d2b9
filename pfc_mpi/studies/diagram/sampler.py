"""One form of a phase at one place: continued from its neighbour, or else from its seed."""

import math
from collections.abc import Callable
from dataclasses import replace as changed

import numpy as np
from msgspec.structs import replace

from ...analysis.field import Field
from ...analysis.stability import Examination
from ...cases.case import Case
from ...energy.derivatives import parameter_derivative
from ...energy.functional import Energy
from ...energy.potential import Potential
from ...errors import PfcError
from ...problem.problem import Problem, pose, rings_of
from ...problem.sources.registry import source_of
from ...problem.sources.source import Source
from ...problem.symmetries import kept_operations
from ...solving.bulk import piece_of
from ...solving.handing import from_sketch, sketch_of
from ...solving.job import Job
from ...solving.rings import roughened
from ...solving.shapes import check_size
from ...solving.solve import ChangedError, CutShortError, LostError, MeltedError
from ...solving.stability import summarised
from ...spectral.full import FullBasis
from ...spectral.stacked import stacked
from ...storage.solution import Solution
from ..shortfalls import FAILURES, Shortfall
from ..study import Study
from . import likeness
from .folds import fold_towards
from .plan import Plan
from .records import UNIFORM, Place, Request, Sample

# A share of the model's scale of energy by which two solves of one state may differ, beside their grids' errors.
_SAME_ENERGY = 1e-9
# A quasicrystal whose scale relaxes by less than this share has both of its stars on rings.
_SAME_SCALE = 2e-3
# The waves and strains of a fixed cell do not count, so as in `stability` they are only tested where that is quick.
_QUICK_POINTS = 2**15
# A cell that holds three periods can strain them by a sixth.
_NEAR_RING = 0.2


class Sampler:
    def __init__(self, plan: Plan, study: Study) -> None:
        self._plan, self._study = plan, study
        self._sources: dict[str, Source] = {}
        self._potential: Potential | None = None

    def problem(self, phase: str, at: Place) -> Problem:
        problem = pose(self._source(phase), self._plan.model(at), self._potential)
        self._potential, problem.needs_resolving = problem.potential, True
        check_size(problem, self._study.comm)
        return problem

    def sample(self, request: Request) -> Sample:
        try:
            sample = self._sample(request)
        except FAILURES as error:
            if self._study.comm.size > 1 and not isinstance(error, PfcError):
                # The group's other ranks know nothing of it.
                raise
            sample = self._failure(request, error)
        # The answer must have the key of its request.
        unstable_to = (sample.unstable_to or ()) if request.check else None
        ring = sample.ring or self._plan.forms[request.phase].ring or 1
        return replace(sample, unstable_to=unstable_to, towards=request.towards, ring=ring)

    def _source(self, phase: str) -> Source:
        if phase not in self._sources:
            self._sources[phase] = source_of(self._plan.cases[phase], self._study.comm, make=piece_of)
        return self._sources[phase]

    def _sample(self, request: Request) -> Sample:
        plan, neighbour = self._plan, request.neighbour
        ring = plan.forms[request.phase].ring
        first = plan.name(request.phase)
        if ring and ring > len(plan.model(request.at).wavenumbers) and neighbour and first in plan.cases:
            # An inner ring has gone, which renumbers this one. The state itself goes on.
            problem = self.problem(first, request.at)
            return self._try(request, problem, lambda: self._continue(problem, request.at, neighbour))
        if ring and ring not in rings_of(self._source(request.phase), plan.model(request.at)):
            # Here it would be the same state as another form.
            return Sample(*request.key[:3], "changed")
        if self._study.comm.on_root(lambda: plan.is_barren(request.at)):
            return Sample(*request.key[:3], "melted")
        problem = self.problem(request.phase, request.at)
        tries = []
        if neighbour and neighbour.memory and self._has_same_group(problem, neighbour):
            tries.append(self._try(request, problem, lambda: self._continue(problem, request.at, neighbour)))
            # Once the rings have moved, the seed may lead to a lower state than the neighbour does. So it may in a
            # pinned cell, where a neighbour that has lost its order still counts as a state.
            if tries[0].exists and not (plan.is_pinned or plan.is_retuned(neighbour.at, request.at)):
                return tries[0]
        tries.append(seeded := self._try(request, problem, lambda: self._seed(problem)))
        if problem.relax and not problem.cell.periodic and not _has_kept_scale(seeded, problem):
            tries.append(self._try(request, problem, lambda: self._hold_then_relax(problem)))
        return self._lowest(tries)

    def _has_same_group(self, problem: Problem, neighbour: Sample) -> bool:
        """A sketch has one wave of each star. An anisotropic model may gain symmetry at a special value of an axis."""
        if not self._plan.is_anisotropic:
            return True
        one, other = problem.group, self.problem(neighbour.phase, neighbour.at).group
        return np.array_equal(one.rotations, other.rotations) if one and other else one is other

    def _lowest(self, tries: list[Sample]) -> Sample:
        """That one start melts says nothing while another has not been followed to its end."""
        failed = next((sample for sample in tries if sample.has_failed), None)
        if not (found := [sample for sample in tries if sample.exists]):
            return failed or tries[-1]
        best = min(found, key=lambda sample: sample.energy)
        best = next(sample for sample in found if sample.energy <= best.energy + self._margin(sample, best))
        is_undercut = failed and failed.reached is not None and failed.reached < best.energy - self._margin(best)
        return failed if failed and is_undercut else best

    def _try(self, request: Request, problem: Problem, solve: Callable[[], Solution]) -> Sample:
        try:
            solution = solve()
        except CutShortError as error:
            return self._failure(request, error)
        except LostError as error:
            summary = error.solution.summary
            lost = Sample(*request.key[:3], "melted" if isinstance(error, MeltedError) else "changed")
            return self._with_doubts(replace(lost, iterations=summary.iterations), error.solution)
        # In a pinned cell no closed form stands for the uniform state, so its own seed must.
        if solution.summary.found == "uniform" and not (self._plan.is_pinned and _is_flat(problem.case)):
            return Sample(*request.key[:3], "melted", iterations=solution.summary.iterations)
        return self._with_doubts(self._measure(request, problem, solution), solution)

    def _seed(self, problem: Problem) -> Solution:
        # A solve lets go of its problem's seed.
        solution = self._study.solve(changed(problem))
        if likeness.is_unnamed(problem.case) and solution.summary.found != "uniform":
            seed = likeness.field_of(problem.seed, solution)
            if not likeness.resembles_seed(seed, solution):
                raise ChangedError("The state is no longer the one that was seeded.", solution)
        return solution

    def _hold_then_relax(self, problem: Problem) -> Solution:
        """A quasicrystal's seed has two stars. If the rings suit only one, a free scale serves the outer."""
        job = Job(self._study.comm)
        held = self._study.solve(roughened(changed(problem, relax=False), job))
        return self._study.solve(from_sketch(problem, sketch_of(held.field), job.comm))

    def _continue(self, problem: Problem, at: Place, neighbour: Sample) -> Solution:
        """A state without a name is known to be its neighbour's own by leading back to it."""
        start = self._start(problem, at, neighbour)
        solution = self._study.solve(changed(start))
        if not likeness.is_unnamed(problem.case) or solution.summary.found == "uniform":
            return solution
        if likeness.has_hardly_moved(likeness.field_of(start.seed, solution), solution):
            return solution
        here = Sample(neighbour.phase, at, None, "converged", memory=sketch_of(solution.field))
        back = self._study.solve(self._start(self.problem(neighbour.phase, neighbour.at), neighbour.at, here))
        if self._study.comm.broadcast(abs(back.energy - neighbour.energy) > self._margin(back, neighbour)):
            raise ChangedError("The state has jumped to another branch.", solution)
        return solution

    def _start(self, problem: Problem, at: Place, neighbour: Sample) -> Problem:
        """A cell that relaxes moves with its ring, or it might settle on another."""
        assert neighbour.memory is not None
        start = from_sketch(problem, neighbour.memory, self._study.comm)
        before, now = (self._plan.model(place).wavenumbers for place in (neighbour.at, at))
        if not problem.relax or before == now or len(before) != len(now):
            return start
        chosen = problem.case.structure.ring
        ring = (chosen if isinstance(chosen, int) else neighbour.ring or 1) - 1
        return changed(start, cell=start.cell.scaled(before[ring] / now[ring]))

    def _margin(self, *solved: Sample | Solution) -> float:
        return 3 * sum(each.error for each in solved) + _SAME_ENERGY * self._plan.unit

    def _failure(self, request: Request, error: BaseException) -> Sample:
        shortfall = Shortfall.of(error, self._plan.cases[request.phase])
        if not isinstance(error, CutShortError):
            return Sample(*request.key[:3], "failed", shortfall=shortfall)
        summary = error.solution.summary
        reached = None if summary.energy is None else summary.energy + (summary.error_estimate or 0.0)
        return Sample(
            *request.key[:3], "unconverged", iterations=summary.iterations, shortfall=shortfall, reached=reached
        )

    @staticmethod
    def _with_doubts(sample: Sample, solution: Solution) -> Sample:
        """A grid that the user fixed may be too coarse, and no budget mends that."""
        case, doubts = solution.case, " ".join(solution.summary.warnings_of("resolution"))
        if not doubts:
            return sample
        return replace(sample, shortfall=Shortfall(doubts, case.solver.max_iterations, case.grid.max_points))

    def _measure(self, request: Request, problem: Problem, solution: Solution) -> Sample:
        summary, sketch = solution.summary, sketch_of(solution.field)
        sizes = np.array(
            [math.hypot(*value) * any(mode) for value, mode in zip(sketch.values, sketch.modes, strict=True)]
        )
        strongest = sketch.modes[int(sizes.argmax())] if len(sizes) else np.zeros(len(sketch.shape))
        wavenumber = float(np.linalg.norm(solution.cell.wavevectors @ strongest))
        sample = Sample(
            *request.key[:3],
            "converged",
            solution.energy,
            solution.error,
            self._slopes(solution, request.at),
            None if problem.relax else wavenumber,
            tuple(summary.cell.lengths),
            tuple(summary.cell.angles),
            summary.iterations,
            sketch,
            ring=1 + int(np.abs(np.subtract(problem.case.model.wavenumbers, wavenumber)).argmin()),
            fold=request.towards and fold_towards(self._plan, solution, request.at, request.towards, self._study),
        )
        if self._plan.means.axis is not None:
            means = solution.basis.means(solution.field.x).tolist()
            potentials = np.ravel(np.array(summary.chemical_potential, float)).tolist()
            sample = replace(sample, means=tuple(means), potentials=tuple(potentials))
        # A potential's own pattern has a name too, but is no phase of the model unless it lies on a ring.
        is_on_ring = np.any(np.abs(wavenumber / np.array(problem.case.model.wavenumbers) - 1) < _NEAR_RING)
        if self._plan.is_pinned and summary.identity and is_on_ring:
            sample = replace(sample, identity=summary.identity.name)
        said = {*problem.notes, *summary.doubts.values()}
        sample = replace(sample, warnings=tuple(warning for warning in summary.warnings if warning not in said))
        return self._study.comm.broadcast(self._tested(sample, solution) if request.check else sample)

    def _tested(self, sample: Sample, solution: Solution) -> Sample:
        options = self._plan.options
        question = solution.question(options.dimension)
        infinite = changed(question, relaxed=True)
        test = Examination(infinite if options.infinite else question, count=2, quick=True).run()
        sample = replace(sample, unstable_to=tuple(test.unstable_to), undecided=test.verdict == "undecided")
        if sample.undecided:
            reasons = [each for each in summarised(solution, test).warnings if each not in solution.summary.warnings]
            return replace(sample, warnings=(*sample.warnings, *reasons))
        is_small = solution.cell.periodic and solution.basis.points <= _QUICK_POINTS
        if test.question.relaxed or test.unstable_to or not is_small:
            return sample
        beyond = Examination(infinite, count=2, quick=True).run()
        return replace(sample, unstable_if_infinite=tuple(beyond.unstable_to))

    def _slopes(self, solution: Solution, at: Place) -> Place:
        """At a stationary state, dE/dp is the partial derivative at a fixed field and cell."""
        field = solution.field
        around = [self._plan.neighbours(at, axis) for axis in range(len(self._plan.axes))]
        if (group := field.basis.group) and self._plan.is_anisotropic:
            kept = (kept_operations(group, field.cell, model) for pair in around for model in pair[:2])
            if not field.comm.on_root(lambda: all(map(all, kept))):
                whole = stacked(FullBasis(field.comm, field.shape), field.basis.fields)
                field = Field(whole, whole.resampled(field.basis, field.x), field.cell)
        own = Energy(solution.case.model, field.basis, field.cell, potential=solution.potential)
        return tuple(parameter_derivative(own, field.x, *each)[0] for each in around)


def _is_flat(case: Case) -> bool:
    return case.structure.phase == UNIFORM and not case.structure.composite


def _has_kept_scale(sample: Sample, problem: Problem) -> bool:
    return sample.exists and abs(sample.lengths[0] / problem.cell.lengths[0] - 1) < _SAME_SCALE
