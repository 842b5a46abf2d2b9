"""The solve that a user asks for, whose every outcome is a result."""

from collections.abc import Callable

from msgspec.structs import replace

from ..cases.case import Case, PotentialOptions, Structure
from ..errors import InputError
from ..problem.potentials import PotentialLike
from ..problem.problem import pose
from ..problem.sources.registry import Start, source_of
from ..solvers.generator import Method
from ..solvers.loop import Callback, Record
from ..spectral.jit import clock
from ..storage.solution import Solution
from .bulk import piece_of
from .course import Course
from .job import Job
from .rings import look_for_lower_forms, on_lowest_ring

Watch = Callable[[Record], object] | None


def execute(
    case: Case,
    job: Job,
    callback: Watch = None,
    start: Start = None,
    potential: PotentialLike = None,
    method: Method | None = None,
) -> Solution:
    if case.studies and case.structure == Structure():
        study = case.studies[0].name
        raise InputError(f"The case describes a {study}. Use '{study}' in place of 'run', or add a [structure].")
    case, job.comm = replace(case, studies=()), job.ranks_for(case)
    if potential is not None and case.potential is None:
        case = replace(case, potential=PotentialOptions())
    if method:
        # It works on arrays, which have every point of the grid.
        case = replace(case, grid=replace(case.grid, symmetry="none"))
    can_stop = job.signalled is not bool or case.solver.max_time is not None
    stoppers = [Callback(job.stopper(case))] if can_stop else []
    observers = [Callback(callback), *stoppers] if callback else stoppers
    aside = Job(job.comm, observers=stoppers)
    case = on_lowest_ring(case, Job(job.comm), has_start=start is not None)

    def conclude(solution: Solution) -> None:
        if case.solver.method == "saddle" and solution.summary.status == "converged":
            from .saddles import verify

            verify(solution, aside)
        if start is None:
            look_for_lower_forms(solution, aside)

    course = Course(job, lambda ladder: observers, thorough=True, conclude=conclude, method=method)
    if folder := course.saved():
        return course.resume(case, folder, potential)
    source = source_of(case, job.comm, start, piece_of)
    began = clock()
    problem = pose(source, potential=potential)
    del source
    return course.begin(case, problem, began)
