"""`solve`, `run` and `load`."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace as changed
from typing import Any

from msgspec.structs import replace

from ..crystal.cell import Cell
from ..errors import InputError, UnsavedError, suggest
from ..io import case_file, state_file
from ..io.folder import Folder
from ..io.starts import from_snapshot
from ..models.checks import check_model
from ..models.model import Model
from ..parallel.launch import connect
from ..solvers.loop import Record
from ..solvers.options import SolverOptions
from ..studies.case import Output, Parallel
from .result import Result
from .running import Job, execute, refuse_another_case

PathLike = str | os.PathLike

# The keyword arguments that are keys of a case, and where each goes.
_KEYS = {
    **{name: f"solver.{name}" for name in SolverOptions.__struct_fields__},
    **{name: f"output.{name}" for name in Output.__struct_fields__},
    **{name: f"parallel.{name}" for name in Parallel.__struct_fields__},
    "shape": "grid.shape",
    "symmetry": "grid.symmetry",
    "grid_tolerance": "grid.tolerance",
    "max_points": "grid.max_points",
    "relax": "cell.relax",
    "amplitude": "structure.amplitude",
}


def settings_from(options: Mapping[str, Any]) -> dict[str, Any]:
    for name in options:
        if name not in _KEYS:
            raise InputError(f"Unknown argument '{name}'. {suggest(name, _KEYS)}")
    return {_KEYS[name]: value for name, value in options.items() if value is not None}


def _result(work: Callable[[], Any]) -> Result:
    try:
        return Result(work())
    except UnsavedError as error:
        error.result = Result(error.result)
        raise


def solve(
    model: Model,
    structure: str | Mapping[str, Any] | None = None,
    *,
    cell: float | Sequence[float] | Mapping[str, Any] | Cell | None = None,
    start: Result | None = None,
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
    comm: an mpi4py communicator. By default, all the ranks that were launched.
    callback: is given each iteration's row of the history, on every rank. A true answer stops the run.
    output: a folder for checkpoints and the result; with `resume`, a checkpoint there is continued.
    options: `shape`, `symmetry`, `grid_tolerance`, `max_points`, `relax`, `amplitude`, and any key of [solver],
        [output] or [parallel], such as `method`, `tolerance` or `threads`.
    """
    ranks = connect(comm)
    with ranks.guarded():
        if isinstance(cell, Cell):
            cell = {"reciprocal": cell.reciprocal, "projection": cell.projection}
        tables = {
            "structure": {"phase": structure} if isinstance(structure, str) else structure or {},
            "cell": cell if isinstance(cell, Mapping) else {"lengths": cell},
        }
        check_model(model)
        tables = case_file.override(case_file.lowered(tables, "The call"), settings_from(options))
        case = case_file.to_case(tables | {"model": model})
        first = None
        if start is not None:
            if not isinstance(start, Result):
                raise InputError("start must be an earlier Result. To start from a file, give structure={'file': …}.")
            first = from_snapshot(start._usable())
            if start._snapshot.basis.comm.size == 1 and ranks.rank > 0:
                # Every rank has its own copy of a result that was not distributed; one must stand for all.
                first.terms = first.terms.where(slice(0))
            elif start._snapshot.basis.comm.size not in (1, ranks.size):
                raise InputError("start is spread over other ranks than comm. Save it, and load it with this comm.")
        return _result(lambda: execute(case, Job(ranks, output, resume, overwrite), callback, first))


def run(
    case: PathLike,
    settings: Mapping[str, Any] | None = None,
    *,
    comm: Any = None,
    callback: Callable[[Record], object] | None = None,
    output: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
) -> Result:
    """Solve a case file or a bundled case. `settings` are values by dotted key, as with --set."""
    ranks = connect(comm)
    with ranks.guarded():
        tables = case_file.override(ranks.on_root(lambda: case_file.read_tables(case)), settings or {})
        return _result(lambda: execute(case_file.to_case(tables), Job(ranks, output, resume, overwrite), callback))


def load(path: PathLike, *, comm: Any = None, model: Model | None = None) -> Result:
    """Read a run's folder or a state file. `model` restores a model written in Python, which files cannot hold."""
    ranks = connect(comm)
    with ranks.guarded():
        folder = Folder(path, ranks)
        snapshot = folder.newest(lambda file, header: state_file.read(file, header, ranks))
        case = snapshot.case if model is None else replace(snapshot.case, model=model)
        refuse_another_case(snapshot.case, case, folder)
        summary = snapshot.summary | {"warnings": folder.notes + snapshot.summary["warnings"]}
        return Result(changed(snapshot, case=case, summary=summary))
