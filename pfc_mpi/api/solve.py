"""`solve`, `run` and `load`."""

import inspect
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace as changed
from importlib import import_module
from typing import Any

from msgspec.structs import replace

from ..errors import InputError
from ..models.model import Model
from ..parallel.launch import connect
from ..problem.sources.given import Given
from ..solvers.generator import Method
from ..solvers.loop import Record
from ..solving import run as running
from ..solving import stability as report
from ..solving.job import Job
from ..storage.folder import Folder
from ..storage.stored_run import open_run
from ..studies.registry import STUDY_FILES, to_case
from ..studies.saved import saved_report, saved_study
from ..studies.study import Outcome
from .arguments import (
    CellLike,
    FieldLike,
    PathLike,
    case_of,
    cell_table,
    field_like,
    potential_table,
    settings_from,
    wrapped,
)
from .functional import Functional
from .result import Result
from .stability import Stability


def solve(
    model: Model,
    structure: str | Mapping[str, Any] | Result | FieldLike = None,
    *,
    cell: CellLike = None,
    start: Result | FieldLike = None,
    potential: FieldLike | PathLike = None,
    check: bool = False,
    comm: Any = None,
    callback: Callable[[Record], object] | None = None,
    output: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    **options: Any,
) -> Result:
    """Find one stationary state.

    structure: a phase's name, or the keys of a case's [structure] table; or anything that `start` takes.
    cell: its lengths, the keys of [cell], or an earlier result's cell.
    start: the first guess: an earlier result, an array of values, or a function of the Cartesian coordinates.
    potential: an array, a function, a file or {"formula": …} of V, which adds the mean of V·φ to the energy.
    check: whether to test the state's stability too, for the result's `stability`.
    comm: an mpi4py communicator. By default, all the ranks that were launched.
    callback: is given each iteration's row of the history, on every rank. A true answer stops the run.
    output: a folder for checkpoints and the result; with `resume`, a checkpoint there is continued.
    options: `shape`, `symmetry`, `grid_tolerance`, `max_points`, `relax`, `amplitude`, and any key of [solver],
        [output] or [parallel], such as `method`, `tolerance` or `threads`. `method` may also be a generator
        `f(functional, phi)` that yields its iterates.
    """
    ranks = connect(comm)
    with ranks.guarded():
        if structure is not None and not isinstance(structure, str | os.PathLike | Mapping):
            if start is not None:
                raise InputError("Both structure and start are fields. Give one of them.")
            structure, start = None, structure
        table = {"phase": structure} if isinstance(structure, str | os.PathLike) else structure or {}
        tables = {"structure": table, "cell": cell_table(cell)} | potential_table(potential)
        method = _own_method(options.get("method"))
        options |= {"method": "python"} if method else {}
        first = Given.of(start._solution.field, ranks) if isinstance(start, Result) else field_like(start, "start")
        case, job = (
            case_of(model, ranks, settings_from(options), tables, first),
            Job(ranks, output, resume, overwrite, replaces=STUDY_FILES),
        )
        outer = None if "potential" in tables else field_like(potential, "potential")
        return _checked(wrapped(Result, lambda: running.execute(case, job, callback, first, outer, method)), job, check)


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
        asked, job = case_of(case, ranks, settings or {}), Job(ranks, output, resume, overwrite, replaces=STUDY_FILES)
        return _checked(wrapped(Result, lambda: running.execute(asked, job, callback)), job, check)


def _own_method(function: Any) -> Method | None:
    if not callable(function):
        return None
    named = getattr(function, "func", function)
    name = getattr(named, "__name__", type(named).__name__)
    try:
        # A compiled function may have no signature to check.
        with suppress(ValueError):
            inspect.signature(function).bind("functional", "phi")
    except TypeError as error:
        raise InputError(
            f"The method {name} must be a generator f(functional, phi) that yields its iterates ({error})."
        ) from error
    return Method(name, function, Functional._of)


def _checked(result: Result, job: Job, check: bool) -> Result:
    if check and (found := report.check(result._solution, job.folder(), str)):
        assert result._solution.summary.stability is not None
        result.stability = Stability(result, found, result._solution.summary.stability)
    return result


def load(path: PathLike, *, comm: Any = None, model: Model | None = None) -> Any:
    """Read a state file, or the folder of a run or a study. `model` restores one that was written in Python."""
    ranks = connect(comm)
    with ranks.guarded():
        if study := saved_study(folder := Folder(path, ranks)):
            saved = to_case(folder.read_case())
            folder.refuse_another_case(saved, case := replace(saved, model=model or saved.model))
            outcome = Outcome(study.read(folder), saved_report(path, ranks), case, ranks, folder.path)
            return import_module(f".{study.name}", __package__).wrap(outcome)
        run = open_run(folder, load_if_it_fits=True)
        case = run.case if model is None else replace(run.case, model=model)
        folder.refuse_another_case(run.case, case)
        return Result(changed(run, case=case))
