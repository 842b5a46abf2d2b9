"""`diagram`, and what it returns."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ..errors import InputError
from ..models.model import Model
from ..storage.records import Rows
from ..studies.diagram import files
from ..studies.diagram.study import DiagramStudy
from ..studies.study import Outcome, Progress
from .findings import Findings, studied

AxisLike = Mapping[str, Any] | Sequence[Any]


class Diagram(Findings):
    """Each attribute that has the name of a CSV file holds its rows, as dictionaries."""

    _study = DiagramStudy

    def __init__(self, outcome: Outcome) -> None:
        super().__init__(outcome)
        tables = files.tables(outcome.found) if outcome.found else {}
        rows = {name: table.as_dicts() for name, table in tables.items()}
        self.energies: Rows = rows.get("energies", [])
        self.boundaries: Rows = rows.get("boundaries", [])
        self.triple_points: Rows = rows.get("triple_points", [])
        self.coexistence: Rows = rows.get("coexistence", [])
        self.critical_points: Rows = rows.get("critical_points", [])
        self.stability_limits: Rows = rows.get("stability_limits", [])

    def __repr__(self) -> str:
        return f"<Diagram {self._summary.status}: {', '.join(self._summary.stable_phases)}>"


wrap = Diagram


def diagram(
    model: Model | str | os.PathLike,
    phases: Sequence[str | Mapping[str, Any]] | None = None,
    x: AxisLike | None = None,
    y: AxisLike | None = None,
    *,
    check: bool | None = None,
    infinite: bool | None = None,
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
    check: whether to test the stability of the winners, and along one parameter of every phase.
    infinite: whether to test every phase, and take a fixed cell for one period of an infinite system.
    settings: values by dotted key, as with --set.
    callback: is given (solves, expected, seconds_left) after each solve, on rank 0. A true answer stops the work.
    The other arguments are those of `solve`.
    """
    keys = {"phases": phases, "x": _axis(x, "x"), "y": _axis(y, "y"), "check": check, "infinite": infinite}
    where: dict[str, Any] = {"comm": comm, "output": output, "resume": resume, "overwrite": overwrite}
    return studied(DiagramStudy, Diagram, model, keys, settings=settings, callback=callback, **where, **options)


def _axis(axis: AxisLike | None, name: str) -> Mapping[str, Any] | None:
    if axis is None or isinstance(axis, Mapping):
        return axis
    if isinstance(axis, str) or len(axis) not in (3, 4):
        raise InputError(f"{name} must be (parameter, start, stop, points), not {axis!r}.")
    return dict(zip(("parameter", "start", "stop", "points"), axis, strict=False))
