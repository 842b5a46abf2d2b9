"""The work of a search, each piece on one rank: a trial, a rough solve of a candidate, an exact one, and its test."""

import math
from dataclasses import dataclass, fields
from functools import lru_cache

import numpy as np
from msgspec.structs import replace
from threadpoolctl import threadpool_limits

from ...analysis.field import Field
from ...analysis.measures import leading_field
from ...analysis.morphology import has_void, is_mixed
from ...analysis.pattern import Pattern, pattern_of, waves_of_fields
from ...analysis.stability import Examination
from ...analysis.symmetry import setting_of
from ...cases.case import Case, CellOptions, Structure
from ...crystal import catalogue
from ...crystal.groups import group_number
from ...crystal.terms import Terms
from ...energy.functional import Energy
from ...models.scales import field_units, scales
from ...problem.fitting import needed_harmonics
from ...problem.problem import Problem, pose
from ...problem.seed import Seed, Waves
from ...problem.sources.registry import source_of
from ...problem.symmetries import kept_operations, usable_part
from ...solving.descent import descend
from ...solving.job import Job
from ...solving.solve import CutShortError, Need, require
from ...storage.solution import Solution
from ..sections import section_of
from ..shortfalls import FAILURES, Shortfall
from ..study import Study
from .keys import SearchOptions
from .records import Contender, Task
from .screen import Screen, Screened, completed
from .trials import TrialBox, box_of

_CANDIDATES, _MOST_DESCENT_POINTS = 4, 2**18
# A state is kept as its waves down to this share of the strongest, to so many digits.
_FAINTEST, _DIGITS = 0.02, 10
# A rough solve's error from its grid, as a share of the energy gained; and its residual, as one of the model's scale.
_ROUGH_ERROR, _ROUGH_RESIDUAL = 1e-6, 1e-6
# It may take this share of the case's iterations and points, and at least these.
_ROUGH_SHARE, _ROUGH_ITERATIONS, _ROUGH_POINTS = 1 / 16, 400, 2**22
_REMEMBERED_TRIALS = 2048
_FINISHED = Need.CONVERGED | Need.RESOLVED


@dataclass
class _WithMeans(Seed):
    waves: Seed
    means: np.ndarray

    def vector(self, energy: Energy) -> np.ndarray:
        x = self.waves.vector(energy)
        x[energy.basis.origin] = self.means[: len(x[energy.basis.origin])]
        return x


class Tasks:
    def __init__(self, study: Study, options: SearchOptions) -> None:
        self._study, self._options, self._screen = study, options, Screen(study.case.model, options.dimension)
        # Each start that is solved comes from its trial again, which may well have run here.
        self._run_trial = lru_cache(_REMEMBERED_TRIALS)(self._screen_trial)

    def answer(self, task: Task) -> Task:
        work = {"trial": self._try, "polish": self._polish, "solve": self._finish, "test": self._test}[task.kind]
        # BLAS's threads would compete with the other workers, and could round differently.
        with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
            try:
                return work(task)
            except FAILURES as error:
                return self._failure(task, error)

    def solve_again(self, state: Contender) -> Solution:
        return self._study.solve(self._pose(state), Need.CONVERGED, what=f"The solve of {state.name or 'a state'}")

    def _try(self, task: Task) -> Task:
        _, starts = self._run_trial(int(task.subject))
        return replace(task, candidates=[start.candidate for start in starts])

    def _polish(self, task: Task) -> Task:
        """Its subject is a start, as "trial.place"; or a catalogue phase, as "name" or "name@ring"."""
        name, _, ring = task.subject.partition("@")
        if name in catalogue.entries():
            case = self._case(Structure(phase=name, ring=int(ring or 1)), CellOptions(relax=True), rough=True)
            return self._solve(task, pose(source_of(case, self._study.comm)))
        trial, place = map(int, task.subject.split("."))
        box, starts = self._run_trial(trial)
        if place >= len(starts):
            # Another processor has rounded the trial differently.
            return task
        case, cell = self._case(Structure(), CellOptions(relax=True), rough=True), starts[place].cell
        waves = [_in_dimension(box.group.spread(own), cell.dimension) for own in starts[place].waves]
        seed = Waves(Terms.stacked(waves), harmonics=needed_harmonics(case.model, cell))
        group = (
            None if self._screen.space else usable_part(box.group, kept_operations(box.group, cell, case.model), False)
        )
        return self._solve(task, Problem(case, cell, True, group, None, seed, None))

    def _finish(self, task: Task) -> Task:
        assert task.state is not None
        return self._solve(task, self._pose(task.state))

    def _test(self, task: Task) -> Task:
        assert task.state is not None
        study = self._study
        solution = study.solve(self._pose(task.state), _FINISHED, what="The solve for its test of stability")
        found = Examination(solution.question(self._options.dimension), 2, study.pause).run()
        tested = replace(task, state=replace(task.state, verdict=found.verdict, unstable_to=tuple(found.unstable_to)))
        if not found.unstable_to:
            return tested
        solution.case = self._case(Structure(), CellOptions(), rough=True)
        try:
            end = descend(solution, found, Job(study.comm, observers=study.observers), None, _MOST_DESCENT_POINTS)
            require(end, _FINISHED, "The way down from it")
        except CutShortError as error:
            return self._failure(tested, error)
        except FAILURES:
            # No workable cell holds the instability. The verdict still says that something lower exists.
            return tested
        return replace(tested, fallen=self._describe(end, f"below {task.subject}"))

    def _solve(self, task: Task, problem: Problem) -> Task:
        solution = self._study.solve(problem, _FINISHED, what="It", until=lambda solver, _: solver.energy.ran_away)
        state = self._describe(solution, task.subject, problem.case.structure.ring)
        if state and task.kind == "solve" and solution.cell.periodic:
            shown = leading_field(solution.field, solution.case.model)
            state = replace(state, section=section_of(shown, _highest_peak(shown)))
        return replace(task, state=state, lost=state is None, reached=None if state else solution.summary.energy)

    def _failure(self, task: Task, error: BaseException) -> Task:
        """An exact solve that fails leaves the rough state standing."""
        solution = error.solution if isinstance(error, CutShortError) else None
        reached = solution.summary.energy if solution else None
        return replace(task, shortfall=Shortfall.of(error, self._study.case), reached=reached)

    def _case(self, structure: Structure, cell: CellOptions, rough: bool = False) -> Case:
        whole = self._study.case
        grid = replace(whole.grid, shape="auto", symmetry="auto")
        solver = replace(whole.solver, method="auto", max_time=None)
        if rough:
            points = max(_ROUGH_POINTS, int(_ROUGH_SHARE * grid.max_points))
            iterations = max(_ROUGH_ITERATIONS, int(_ROUGH_SHARE * solver.max_iterations))
            grid = replace(grid, tolerance=_ROUGH_ERROR * self._screen.gain, max_points=points)
            solver = replace(solver, tolerance=_ROUGH_RESIDUAL * scales(whole.model).force, max_iterations=iterations)
        return Case(whole.model, structure, cell, grid, solver)

    def _pose(self, state: Contender) -> Problem:
        comm = self._study.comm
        problem = pose(source_of(self._case(state.structure, state.cell), comm))
        if state.mean is not None and state.structure.phase is None:
            shared = {field.name: getattr(problem.seed, field.name) for field in fields(Seed)}
            problem.seed = _WithMeans(problem.seed, np.ravel(state.mean), **shared)
        return problem

    def _screen_trial(self, trial: int) -> tuple[TrialBox, list[Screened]]:
        """Its box, and its best starts that differ."""
        box, distinct = box_of(trial, self._options, self._screen.rings), list[Screened]()
        for start in self._screen.run(box, np.random.default_rng([self._options.seed, trial])):
            if all(abs(start.candidate.spread - other.candidate.spread) > 0.05 for other in distinct):
                distinct.append(start)
            if len(distinct) == _CANDIDATES:
                break
        return box, distinct

    def _describe(self, solution: Solution, origin: str, ring: int | str | None = None) -> Contender | None:
        """None for what is no phase: a lost cell, the uniform state, a frozen disorder, or a crystal beside a void."""
        identity = solution.summary.identity
        if identity is None or identity.kind in ("uniform", "irregular"):
            return None
        state = Contender(solution.energy, solution.error, identity, Structure(), CellOptions(relax=True), origin)
        if not solution.cell.periodic:
            structure = Structure(phase=identity.name, ring=ring if isinstance(ring, int) and ring > 1 else None)
            return replace(state, structure=structure) if catalogue.is_quasicrystal(identity.name) else None
        pattern = pattern_of(solution.field.measured_in(field_units(solution.case.model)), solution.blur)
        if has_void(pattern) or self._is_too_large(pattern):
            return None
        waves = waves_of_fields(pattern, solution.field, solution.case.model)
        structure, cell = _as_turned(pattern, waves) if self._screen.space else _in_own_setting(pattern, waves)
        is_mixture = identity.name is None and is_mixed(pattern)
        return replace(state, structure=structure, cell=cell, mixed=is_mixture, mean=solution.summary.mean)

    def _is_too_large(self, pattern: Pattern) -> bool:
        most = self._options.max_volume
        return most != "auto" and pattern.dimension == self._options.dimension and pattern.volume > 1.05 * most


def _in_own_setting(pattern: Pattern, waves: list[Terms]) -> tuple[Structure, CellOptions]:
    setting = setting_of(pattern)
    change = pattern.wavevectors.T @ np.linalg.pinv(setting.frame) / (2 * np.pi)
    moved = []
    for own in waves:
        modes = np.rint(own.modes @ change)
        moved.append(setting.group.symmetrised(Terms(modes, own.values * np.exp(-2j * np.pi * modes @ setting.origin))))
    structure = replace(_listed(moved), space_group=group_number(setting.group.name, pattern.dimension))
    return structure, CellOptions(setting.cell.lengths, setting.cell.angles or None, relax=True)


def _as_turned(pattern: Pattern, waves: list[Terms]) -> tuple[Structure, CellOptions]:
    """Its primitive cell as it lies in space, for an energy that depends on direction."""
    cell = completed(pattern.wavevectors)
    structure = _listed([_in_dimension(own, cell.dimension) for own in waves])
    return structure, CellOptions(reciprocal=cell.reciprocal.tolist(), relax=True)


def _listed(waves: list[Terms]) -> Structure:
    """From each field's merged waves."""
    structures = []
    for own in waves:
        sizes = np.abs(own.values)
        if not sizes.any():
            structures.append(Structure(phase=catalogue.UNIFORM))
            continue
        kept = own.where(sizes > _FAINTEST * sizes.max())
        # Adding 0 takes the sign off a zero.
        values = (kept.values / 2).round(_DIGITS - math.ceil(math.log10(sizes.max()))) + 0.0
        coefficients = [(value.real, value.imag) if value.imag else value.real for value in values.tolist()]
        structures.append(Structure(modes=kept.modes.tolist(), coefficients=coefficients))
    return Structure(fields=structures) if len(structures) > 1 else structures[0]


def _in_dimension(waves: Terms, dimension: int) -> Terms:
    return Terms(np.pad(waves.modes, ((0, 0), (0, dimension - waves.modes.shape[1]))), waves.values)


def _highest_peak(field: Field) -> np.ndarray:
    """Its place, in fractions of the cell. Of equal ones, it is the first."""
    values = field.values()
    heights = np.abs(values - values.mean())
    first = np.argmax((heights / heights.max()).round(6))
    return np.array(np.unravel_index(first, values.shape)) / values.shape
