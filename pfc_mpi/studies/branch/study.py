"""A branch as a study. Each step is one request on all the ranks, so the journal resumes it step by step."""

import math
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from msgspec.structs import replace

from ...analysis.field import Field
from ...cases.case import Case, Structure
from ...cases.model_table import AbsentModel
from ...errors import InputError, PfcError, suggest
from ...models.checks import check_model
from ...models.parameters import parameters, with_parameters
from ...problem.problem import Problem, pose
from ...problem.sources.registry import source_of
from ...solving.bulk import piece_of
from ...solving.continuation.family import SCALE, CorrectorError
from ...solving.solve import Need
from ...storage.folder import Folder
from ...storage.records import Section, read_record, write_record, write_table
from ...storage.solution import Solution
from ..scheduler import Inquiry
from ..sections import section_of
from ..study import Study
from . import states
from .course import Advance, Begin, Itinerary, Portrait, ask, shown_marks
from .keys import BranchOptions
from .records import BranchCurve, BranchSummary, Mark, Stride
from .way import Way

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The names, among a study's states, of what was given in Python.
GIVEN_START, GIVEN_POTENTIAL = "given start", "given potential"
_MOST_NEWTON_STEPS = 100


class BranchStudy(Study):
    name = "branch"
    answer_type, summary_type = Stride, BranchSummary
    solves_worth_processes = 10**9

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        if (options := case.table(BranchOptions)) is None:
            raise InputError(
                "The case has no [branch] table. Add one with parameter, low and high; 'pfc-mpi init snake' shows how."
            )
        self.options, self.expected = options, options.steps
        is_scale = options.parameter == "scale" and "scale" not in parameters(case.model)
        self._parameter = SCALE if is_scale else options.parameter
        self._ways: dict[str, Way] = {}
        self._courses: list[Itinerary] = []

    def ranks_per_solve(self, ranks: int) -> int:
        return ranks

    def check(self) -> None:
        model, options, name = self.case.model, self.options, self.options.parameter
        if not -math.inf < options.low < options.high < math.inf:
            raise InputError(f"The range of {name} is {options.low:g} to {options.high:g}. Give the lower end first.")
        if name == "mean" and model.chemical_potential is not None:
            raise InputError(
                "At a fixed chemical potential the mean is free, so it cannot be the parameter. Give model.mean in "
                "place of the chemical potential, or follow chemical_potential."
            )
        if not options.low <= self._first_value <= options.high:
            raise InputError(
                f"The branch starts at {name} = {self._first_value:.10g}, which lies outside its range, "
                f"{options.low:.10g} to {options.high:.10g}. Widen the range"
                + ("." if self._parameter == SCALE else ", or start the model within it.")
            )
        if self._parameter == SCALE and options.low <= 0:
            raise InputError(f"The cell's scale multiplies its lengths, so it cannot go down to {options.low:g}.")
        for end in (options.low, options.high) * (self._parameter != SCALE):
            try:
                check_model(with_parameters(model, {name: end}))
            except InputError as error:
                raise InputError(f"The range cannot reach {name} = {end:g}. {error}") from None
        if self.case.structure == Structure() and GIVEN_START not in self.states and not self.job.resume:
            raise InputError("A branch needs a state to start from. Give it a [structure], or start= in Python.")

    @property
    def _first_value(self) -> float:
        name, known = self._parameter, parameters(self.case.model) | {SCALE: 1.0}
        if name == "chemical_potential" and name not in known:
            raise InputError("To follow the chemical potential, give model.chemical_potential a value to start from.")
        if name not in known:
            raise InputError(f"The model has no parameter '{name}'. {suggest(name, ['scale', *list(known)[:30]])}")
        return known[name]

    def inquire(self) -> Inquiry[BranchCurve]:
        options = self.options
        self._courses = [main := Itinerary.from_start(options.parameter, (yield from ask(Begin())))]
        yield from main.follow(options.steps, options.switch)
        for fork in main.forks:
            self.expected += options.steps
            self._courses.append(child := Itinerary.from_fork(options.parameter, fork))
            yield from child.follow(options.steps, switch=False)
        curve = self._curve()
        for mark in shown_marks(curve):
            curve.sections[mark.state] = (yield from ask(Portrait(mark.state))).section  # type: ignore[assignment]
        return curve

    def _curve(self) -> BranchCurve:
        main, *children = (course.curve() for course in self._courses)
        places = {mark.state: mark.distance for mark in main.bifurcations}
        children.sort(key=lambda child: min(places.get(mark.state, math.inf) for mark in child.bifurcations))
        return replace(main, children=children)

    def answer(self, request: Begin | Advance | Portrait) -> Stride:
        stride = Stride(key=request.key)
        try:
            with np.errstate(all="ignore"):
                if isinstance(request, Begin):
                    self._begin(stride)
                elif isinstance(request, Advance):
                    self._way_for(request).advance(stride, request.pace.here, request.goal, request.switch)
                else:
                    stride.section = _centred_section(states.fetch(self, request.state).field.parts[0])
        except PfcError as error:
            return Stride(key=request.key, failure=str(error), bad_input=isinstance(error, InputError))
        return stride

    def is_final(self, answer: Stride) -> bool:
        return not answer.failure

    def _begin(self, stride: Stride) -> None:
        solution = self._solve_start(stride)
        kinds = {text: kind for kind, text in solution.summary.doubts.items()}
        stride.notes |= {kinds.get(text, text): text for text in solution.summary.warnings}
        try:
            Way(self, self.options, self._parameter, solution, self._first_value, 1.0).begin(stride)
        except CorrectorError as error:
            raise PfcError(
                f"The branch could not leave its start, since {error}. The start may lie on a bifurcation, "
                "or have soft modes that its solve did not settle. Move it a little, or lower solver.tolerance."
            ) from None

    def _solve_start(self, stride: Stride) -> Solution:
        """A start that melts on its way down may still lie near a stationary state."""
        needs, what = Need.CONVERGED | Need.RESOLVED, "The branch's start"
        solution = self.solve(self._pose, needs, "start", what=what)
        if solution.summary.found == "uniform" and self.case.solver.method == "auto":
            newton = partial(self._pose, method="stationary", max_iterations=_MOST_NEWTON_STEPS)
            solution = self.solve(newton, Need.NOTHING)
            stride.notes["melted"] = 'The start melted as it fell, so it was solved with solver.method = "stationary".'
        if solution.summary.found == "uniform" or solution.summary.status != "converged":
            raise PfcError(
                f"The branch's start is the uniform state, or melted to it, at {self.options.parameter} = "
                f"{self._first_value:.10g}. Start the model where the state exists, or give a stronger first guess."
            )
        return solution

    def _pose(self, **solver: Any) -> Problem:
        given: dict[str, Any] = self.states
        case = replace(self.case, studies=(), solver=replace(self.case.solver, max_time=None, **solver))
        return pose(source_of(case, self.comm, given.get(GIVEN_START), piece_of), potential=given.get(GIVEN_POTENTIAL))

    def _way_for(self, request: Advance) -> Way:
        """The one that took the last step, or else one that is made from the kept states."""
        way = self._ways.get(request.way)
        if way is None or way.pace != request.pace:
            # The ways of an earlier branch are done with.
            self._ways = {name: each for name, each in self._ways.items() if name[:-1] == request.way[:-1]}
            way = self._ways[request.way] = Way.restored(self, self.options, self._parameter, request.pace)
        return way

    def solution_at(self, mark: Mark) -> Solution:
        model = self.case.model
        if self._parameter != SCALE and not isinstance(model, AbsentModel):
            model = with_parameters(model, {self._parameter: mark.p})
        return states.assessed(self, mark, replace(self.case, model=model, studies=()))

    def summary(self, found: BranchCurve | None) -> BranchSummary:
        if found is None and self._courses:
            return self.summary_of(so_far := self._curve(), BranchSummary(so_far=so_far))
        return self.summary_of(found, BranchSummary()) if found else BranchSummary()

    @staticmethod
    def summary_of(curve: BranchCurve, effort: BranchSummary) -> BranchSummary:
        return replace(
            effort,
            parameter=curve.parameter,
            points=len(curve.points),
            folds=curve.rows(curve.folds),
            bifurcations=curve.rows(curve.bifurcations),
            ends=curve.end_rows(),
            children=len(curve.children),
            warnings=curve.warnings
            + [f"Child {number}: {text}" for number, child in enumerate(curve.children, 1) for text in child.warnings],
        )

    def write(self, folder: Folder, found: BranchCurve) -> None:
        write_record(folder, "branch.json", found)
        for kind in ("points", "folds", "bifurcations"):
            write_table(folder, f"{kind}.csv", found.table(kind))

    @classmethod
    def read(cls, folder: Folder) -> BranchCurve:
        return read_record(folder, "branch.json", BranchCurve)

    @staticmethod
    def draw(found: BranchCurve) -> "Figure":
        from .figure import draw_branch

        return draw_branch(found)


def _centred_section(field: Field) -> Section:
    """With a localised state in its middle, wherever in the cell that lies."""
    section = section_of(field)
    levels = np.frombuffer(section.levels, np.uint8).reshape(section.shape)
    weights = (levels - np.median(levels)) ** 2
    profiles = [weights.sum(axis=1), weights.sum(axis=0)]
    moments = np.array([np.fft.fft(profile)[1].conj() / (profile.sum() or 1) for profile in profiles])
    centre = np.zeros(max(len(field.shape), 2))
    centre[:2] = np.where(np.abs(moments) > 0.05, np.angle(moments) / (2 * np.pi), 0.5)
    return section_of(field, field.basis.comm.broadcast(centre[: len(field.shape)]))


STUDY = BranchStudy
