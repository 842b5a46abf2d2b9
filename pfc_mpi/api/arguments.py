"""From the arguments of a public function to a case."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from ..cases import case_file
from ..cases.case import Case, Output, Parallel
from ..cases.model_table import with_table
from ..crystal.cell import Cell
from ..errors import InputError, UnsavedError, suggest
from ..models.checks import check_model
from ..models.model import Model
from ..models.parameters import takes_start_mean
from ..parallel.communicator import Communicator
from ..problem.inlining import inlined
from ..problem.sources.registry import Start
from ..problem.start_mean import with_start_mean
from ..solvers.options import SolverOptions
from ..solving.bulk import piece_of
from ..studies.registry import to_case

T = TypeVar("T")
PathLike = str | os.PathLike
FieldLike = np.ndarray | Callable[..., Any] | None
CellLike = float | Sequence[float] | Mapping[str, Any] | Cell | None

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
    "ring": "structure.ring",
    "potential": "potential.file",
}


def settings_from(options: Mapping[str, Any]) -> dict[str, Any]:
    if callable(options.get("method")):
        raise InputError("Only solve takes a generator for its method. Give a method's name, or leave it out.")
    for name in options:
        if name not in _KEYS:
            raise InputError(f"Unknown argument '{name}'. {suggest(name, _KEYS)}")
    return {_KEYS[name]: value for name, value in options.items() if value is not None}


def cell_table(cell: CellLike) -> Mapping[str, Any]:
    if isinstance(cell, Cell):
        return {"reciprocal": cell.reciprocal, "projection": cell.projection}
    return cell if isinstance(cell, Mapping) else {"lengths": cell}


def field_like(value: Any, name: str) -> FieldLike:
    if value is None or callable(value):
        return value
    if isinstance(value, list | tuple) or hasattr(value, "__array__"):
        with suppress(ValueError):
            return np.asarray(value)
        if name == "potential":
            # Each field has its own array, function or number.
            return np.fromiter(value, object)
    raise InputError(
        f"{name} must be an array, a function of the coordinates or an earlier Result. To start from a file, give "
        "structure={'file': …}."
    )


def potential_table(potential: Any) -> dict[str, Any]:
    """The table of a potential that is a file or a formula."""
    if isinstance(potential, str | os.PathLike):
        return {"potential": {"file": potential}}
    return {"potential": potential} if isinstance(potential, Mapping) else {}


def case_of(
    model: Model | PathLike,
    comm: Communicator,
    settings: Mapping[str, Any],
    tables: Mapping[str, Any] | None = None,
    start: Start = None,
) -> Case:
    """Of a model with `tables`, or of a case file or bundled case. `settings` are values by dotted key.

    A model whose mean is "start" gets that of `start`, or else of the case's structure.
    """
    if isinstance(model, str | os.PathLike) and tables is None:
        read = case_file.override(comm.on_root(lambda: case_file.read_tables(model)), settings)
        return with_start_mean(to_case(comm.on_root(lambda: inlined(read))), comm, start, piece_of)
    if not takes_start_mean(model):
        comm.on_root(lambda: check_model(model))
    assert isinstance(model, Model)
    given = case_file.override(case_file.lowered(tables or {}, "The call"), settings)
    changed = with_table(model, given["model"]) if "model" in given else model
    return with_start_mean(to_case(comm.on_root(lambda: inlined(given)), changed), comm, start, piece_of)


def wrapped(wrap: Callable[[Any], T], work: Callable[[], Any]) -> T:
    """What the work found, in its public class; also where it comes with the error that it could not be saved."""
    try:
        return wrap(work())
    except UnsavedError as error:
        error.result = wrap(error.result)
        raise
