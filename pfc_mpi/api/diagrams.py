"""`diagram`, and what it returns."""

import copy
import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ..errors import InputError, PfcError
from ..io import case_file, diagram_files
from ..models.model import Model
from ..parallel.launch import connect
from ..studies.diagram.records import PhaseMap
from .mapping import Progress, map_out
from .running import Job
from .solving import settings_from

if TYPE_CHECKING:
    from matplotlib.figure import Figure

AxisLike = Mapping[str, Any] | Sequence[Any]


class Diagram:
    """`energies`, `boundaries`, `triple_points` and `coexistence` are the rows of the CSV files, as dictionaries."""

    def __init__(self, found: PhaseMap | None, summary: dict[str, Any]) -> None:
        self._map, self._summary = found, summary
        self.finished: bool = found is not None
        self.warnings: list[str] = summary["warnings"]
        rows = {name: table[1] for name, table in diagram_files.tables(found).items()} if found else {}
        self.energies: diagram_files.Rows = rows.get("energies", [])
        self.boundaries: diagram_files.Rows = rows.get("boundaries", [])
        self.triple_points: diagram_files.Rows = rows.get("triple_points", [])
        self.coexistence: diagram_files.Rows = rows.get("coexistence", [])

    def __repr__(self) -> str:
        return f"<Diagram {self._summary['status']}: {', '.join(self._summary['stable_phases'])}>"

    def summary(self) -> dict[str, Any]:
        """What result.json holds."""
        return copy.deepcopy(self._summary)

    def plot(self) -> "Figure":
        """The regions of two parameters, or the differences of energy along one."""
        from ..plots.diagram import draw_diagram

        if self._map is None:
            raise PfcError("The diagram was stopped before it was finished. Resume it first.")
        return draw_diagram(self._map)


def diagram(
    model: Model | str | os.PathLike,
    phases: Sequence[str | Mapping[str, Any]] | None = None,
    x: AxisLike | None = None,
    y: AxisLike | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    comm: Any = None,
    callback: Callable[[Progress], object] | None = None,
    output: str | os.PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    **options: Any,
) -> Diagram:
    """Compare phases along one or two parameters. The uniform state always competes.

    model: a model; or a case file or bundled case, whose [diagram] table gives what is left out here.
    phases: names, or tables with a `name`, a `structure` and perhaps a `cell` and a `grid`.
    x, y: (parameter, start, stop, points), or a table with those keys.
    settings: values by dotted key, as with --set.
    callback: is given (solves, expected, seconds_left) after each solve, on rank 0. A true answer stops the work.
    The other arguments are those of `solve`.
    """
    ranks = connect(comm)
    with ranks.guarded():
        given: dict[str, Any] = {"model": model} if isinstance(model, Model) else {}
        tables = {} if isinstance(model, Model) else ranks.on_root(lambda: case_file.read_tables(model))
        parts = {"diagram.phases": phases, "diagram.x": _axis(x, "x"), "diagram.y": _axis(y, "y")}
        values = {key: value for key, value in parts.items() if value is not None} | settings_from(options)
        case = case_file.to_case(case_file.override(tables, values | dict(settings or {})) | given)
        return Diagram(*map_out(case, Job(ranks, output, resume, overwrite), callback))


def _axis(axis: AxisLike | None, name: str) -> Mapping[str, Any] | None:
    if axis is None or isinstance(axis, Mapping):
        return axis
    if isinstance(axis, str) or len(axis) not in (3, 4):
        raise InputError(f"{name} must be (parameter, start, stop, points), not {axis!r}.")
    return dict(zip(("parameter", "start", "stop", "points"), axis, strict=False))
