"""The one function behind every solve that is part of larger work. Its caller says what it requires."""

from collections.abc import Callable, Sequence
from enum import Flag, auto
from typing import Any

from msgspec.structs import replace

from ..cases.case import Case
from ..cases.model_table import AbsentModel
from ..errors import PfcError
from ..models.model import chemical_potentials, means
from ..models.parameters import with_parameters
from ..problem.problem import Problem
from ..solvers.loop import Observer, Record
from ..solvers.solver import Solver, State
from ..spectral.jit import clock
from ..storage.solution import Solution
from ..storage.stored_run import Run
from ..text import counted
from .course import Course
from .job import Job
from .ladder import Ladder

#: Is asked after each iteration, and must not communicate. A true answer on any rank ends the solve.
Until = Callable[[Solver, Record], object]
#: Is asked on all ranks together, so it may communicate. The solve ends only if it agrees.
Confirm = Callable[[Solver], bool]


class Need(Flag):
    NOTHING = 0
    #: The residual has met its tolerance.
    CONVERGED = auto()
    #: An automatic grid has met its own.
    RESOLVED = auto()
    #: The state is still the one that was seeded.
    SAME_PHASE = auto()
    ALL = CONVERGED | RESOLVED | SAME_PHASE


class SolveError(PfcError):
    """A solve ended without what its caller required. `solution` is where it ended."""

    #: The same as a public `Result`, where there is one.
    result: Any = None

    def __init__(self, message: str, solution: Any = None) -> None:
        super().__init__(message)
        self.solution: Solution = solution

    def __reduce__(self) -> tuple[Any, ...]:
        # The field stays on its ranks when the error is sent to others.
        return type(self), (str(self),)


class CutShortError(SolveError):
    """The budget ran out. That says nothing of the physics, and a larger one may succeed."""


class UnconvergedError(CutShortError):
    """The iterations ran out, or the solve diverged."""


class UnresolvedError(CutShortError):
    """An automatic grid ran out of points or of memory."""


class LostError(SolveError):
    """The solve did its work, and the structure did not survive."""


class MeltedError(LostError):
    """It became uniform."""


class ChangedError(LostError):
    """It became another phase, or its cell ran away."""


class StoppedError(Exception):
    """One of the job's observers ended a solve, so the work that it was part of has no answer."""

    result: Any = None


class _Rule(Observer):
    def __init__(self, ladder: Ladder, until: Until, met: list[Until], confirm: Confirm | None) -> None:
        self._ladder, self._until, self._met, self._confirm = ladder, until, met, confirm

    def notice(self, record: Record) -> bool:
        return bool(self._until(self._ladder.solver, record))

    def act(self) -> bool:
        if self._confirm and not self._confirm(self._ladder.solver):
            return False
        self._met.append(self._until)
        return True


def solve(
    problem: Problem | Callable[[], Problem],
    job: Job,
    requires: Need = Need.ALL,
    *,
    what: str = "A solve",
    until: Until | None = None,
    confirm: Confirm | None = None,
    observer: Callable[[Ladder], Observer] | None = None,
    budget: Case | None = None,
    thorough: bool = False,
) -> Solution:
    """The solution; or a `SolveError`, whose message begins with `what`, if it is not as the caller `requires`.

    With a folder the solve has checkpoints. If the job resumes and the folder holds a state, that goes on, with the
    iterations and points of `budget` where they are more; a `problem` that is a function is then never called.
    A solve that `until` ends, and `confirm` if it is given, is returned as it is, with the status "interrupted".
    """
    rules = [until] if until else []
    if Need.SAME_PHASE in requires:
        # A cell that has run away is lost, and slow to converge.
        rules.append(_has_run_away)
    met: list[Until] = []

    def watch(ladder: Ladder) -> Sequence[Observer]:
        observers = [_Rule(ladder, rule, met, confirm if rule is until else None) for rule in rules]
        return [*observers, observer(ladder)] if observer else observers

    course = Course(job, watch, thorough)
    if folder := course.saved():
        case = folder.newest(lambda path, header: header.case)
        solution = course.resume(_with_budget(case, budget or case), folder)
    else:
        problem = problem() if callable(problem) else problem
        solution = course.begin(problem.case, problem, clock())
    # The solver's memory is let go.
    solution.state = State(solution.state.field)
    if _has_run_away in met:
        solution.summary.found = "other"
        raise ChangedError(f"{what} lost its structure: the cell ran away from its first shape or size.", solution)
    if solution.summary.status != "interrupted":
        require(solution, requires, what)
    elif not met:
        raise StoppedError
    return solution


def require(solution: Run, requires: Need, what: str) -> None:
    summary = solution.summary
    if Need.CONVERGED in requires and summary.status == "diverged":
        raise UnconvergedError(f'{what} diverged. Use solver.method = "auto", or a shorter solver.step.', solution)
    if Need.CONVERGED in requires and summary.status not in ("converged", "unresolved"):
        advice = " ".join(summary.warnings_of("domain")) or "Raise solver.max_iterations."
        raise UnconvergedError(
            f"{what} did not converge in {counted(summary.iterations, 'iteration')}: its residual is "
            f"{summary.residual:.1e}. {advice}",
            solution,
        )
    if Need.RESOLVED in requires and summary.status == "unresolved":
        reasons = " ".join(summary.warnings_of("memory", "resolution"))
        raise UnresolvedError(f"{what} was not resolved. {reasons}", solution)
    if Need.SAME_PHASE in requires and "melted" in summary.doubts:
        raise MeltedError(f"{what} lost its structure. {summary.doubts['melted']}", solution)
    if Need.SAME_PHASE in requires and "changed" in summary.doubts:
        raise ChangedError(f"{what} lost its structure. {summary.doubts['changed']}", solution)


def _has_run_away(solver: Solver, record: Record) -> bool:
    return solver.energy.ran_away


def _with_budget(case: Case, budget: Case) -> Case:
    solver = replace(case.solver, max_iterations=max(case.solver.max_iterations, budget.solver.max_iterations))
    grid = replace(case.grid, max_points=max(case.grid.max_points, budget.grid.max_points))
    model = case.model
    if isinstance(model, AbsentModel) and not isinstance(budget.model, AbsentModel):
        # A user's own class is not stored. The study has it, though perhaps with another mean or potential.
        model = with_parameters(
            budget.model, {"mean": means(model).tolist(), "chemical_potential": chemical_potentials(model)}
        )
    return replace(case, model=model, solver=solver, grid=grid)
