"""`solve`, `run` and `load`."""

from collections.abc import Callable, Mapping
from dataclasses import replace as changed
from typing import Any

from msgspec.structs import replace

from ..errors import InputError
from ..models.model import Model
from ..parallel.launch import connect
from ..problem.sources.given import Given
from ..solvers.loop import Record
from ..storage.folder import Folder
from ..studies.job import Job
from ..studies.solve import run as running
from ..studies.stability import report
from .arguments import CellLike, PathLike, case_of, cell_table, settings_from, wrapped
from .result import Result
from .stability import Stability


def solve(
    model: Model,
    structure: str | Mapping[str, Any] | None = None,
    *,
    cell: CellLike = None,
    start: Result | None = None,
    check: bool = False,
    comm: Any = None,
    callback: Callable[[Record], object] | None = None,
    output: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    **options: Any,
) -> Result:
    """Find one stationary state.

    structure: a phase's name, or the keys of a case's [structure] table.
    cell: its lengths, the keys of [cell], or an earlier result's cell.
    start: an earlier result, whose field and cell are the first guess.
    check: whether to test the state's stability too, for the result's `stability`.
    comm: an mpi4py communicator. By default, all the ranks that were launched.
    callback: is given each iteration's row of the history, on every rank. A true answer stops the run.
    output: a folder for checkpoints and the result; with `resume`, a checkpoint there is continued.
    options: `shape`, `symmetry`, `grid_tolerance`, `max_points`, `relax`, `amplitude`, and any key of [solver],
        [output] or [parallel], such as `method`, `tolerance` or `threads`.
    """
    ranks = connect(comm)
    with ranks.guarded():
        if start is not None and not isinstance(start, Result):
            raise InputError("start must be an earlier Result. To start from a file, give structure={'file': …}.")
        table = {"phase": structure} if isinstance(structure, str) else structure or {}
        case = case_of(model, ranks, settings_from(options), {"structure": table, "cell": cell_table(cell)})
        job, first = Job(ranks, output, resume, overwrite), Given.of(start._solution.field, ranks) if start else None
        return _checked(wrapped(Result, lambda: running.execute(case, job, callback, first)), job, check)


def run(
    case: PathLike,
    settings: Mapping[str, Any] | None = None,
    *,
    check: bool = False,
    comm: Any = None,
    callback: Callable[[Record], object] | None = None,
    output: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
) -> Result:
    """Solve a case file or a bundled case. `settings` are values by dotted key, as with --set."""
    ranks = connect(comm)
    with ranks.guarded():
        asked, job = case_of(case, ranks, settings or {}), Job(ranks, output, resume, overwrite)
        return _checked(wrapped(Result, lambda: running.execute(asked, job, callback)), job, check)


def _checked(result: Result, job: Job, check: bool) -> Result:
    if check and (found := report.check(result._solution, job.folder(), str)):
        assert result._solution.summary.stability is not None
        result.stability = Stability(result, found, result._solution.summary.stability)
    return result


def load(path: PathLike, *, comm: Any = None, model: Model | None = None) -> Result:
    """Read a run's folder or a state file. `model` restores a model written in Python, which files cannot hold."""
    ranks = connect(comm)
    with ranks.guarded():
        solution = running.load(path, ranks)
        case = solution.case if model is None else replace(solution.case, model=model)
        Folder(path, ranks).refuse_another_case(solution.case, case)
        return Result(changed(solution, case=case))
