"""`branch`, and what it returns."""

import os
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any

from ..errors import InputError, PfcError
from ..models.model import Model
from ..models.parameters import takes_start_mean
from ..parallel.launch import connect
from ..problem.sources.given import Given
from ..storage.records import Rows
from ..studies.branch.records import BranchCurve
from ..studies.branch.study import GIVEN_POTENTIAL, GIVEN_START, BranchStudy
from ..studies.study import Outcome
from ..text import counted
from .arguments import CellLike, FieldLike, PathLike, case_of, cell_table, field_like, potential_table
from .findings import Findings, studied
from .result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Branch(Findings):
    """`points`, `folds`, `bifurcations` and `ends` are lists of rows, in order along the branch."""

    _study = BranchStudy

    def __init__(self, outcome: Outcome, child: BranchCurve | None = None) -> None:
        super().__init__(outcome)
        self._curve = curve = child or outcome.found or outcome.summary.so_far
        self.points: Rows = curve.rows(curve.points) if curve else []
        self.folds: Rows = curve.rows(curve.folds) if curve else []
        self.bifurcations: Rows = curve.rows(curve.bifurcations) if curve else []
        self.ends: Rows = curve.end_rows() if curve and self.finished else []
        self.children: list[Branch] = [Branch(outcome, each) for each in curve.children] if curve else []
        if child:
            self._summary = BranchStudy.summary_of(child, self._summary)
            self.warnings = child.warnings

    def __repr__(self) -> str:
        notes = "".join(f"\n  warning: {warning}" for warning in self.warnings)
        counts = ", ".join(counted(len(getattr(self, f"{noun}s")), noun) for noun in ("point", "fold", "bifurcation"))
        return f"<Branch {self._summary.status}: {counts}>{notes}"

    def result(self, i: int | Mapping[str, Any]) -> Result:
        """The state of `points[i]`, or of any row, such as `folds[0]`."""
        if isinstance(i, Integral) and not -len(self.points) <= int(i) < len(self.points):
            raise InputError(f"The branch has {counted(len(self.points), 'point')}, so there is none numbered {i}.")
        row: Any = self.points[int(i)] if isinstance(i, Integral) else i
        name = row.get("state") if isinstance(row, Mapping) else None
        mark = next((mark for mark in (self._curve.marks if self._curve else ()) if mark.state == name), None)
        if mark is None:
            raise InputError("result takes the number of a point, or a row of this branch, such as folds[0].")
        study = self._worker()
        with study.comm.guarded():
            return Result(study.solution_at(mark))

    def plot(self, quantity: str = "rms") -> "Figure":
        """The root mean square, or the "energy", against the parameter."""
        from ..studies.branch.figure import draw_branch

        if self._curve is None:
            raise PfcError("The branch was stopped before its first point. Resume it first.")
        return draw_branch(self._curve, quantity)


wrap = Branch


def branch(
    model: Model | PathLike,
    structure: str | Mapping[str, Any] | Result | FieldLike = None,
    along: Sequence[Any] | None = None,
    *,
    cell: CellLike = None,
    start: Result | FieldLike = None,
    potential: FieldLike | PathLike = None,
    settings: Mapping[str, Any] | None = None,
    **options: Any,
) -> Branch:
    """Solve at the model's own parameters, and follow that state both ways along one of them, round its folds.

    model: a model; or, alone, a case file or bundled case with a [branch] table.
    structure, cell, start, potential: as for `solve`.
    along: (parameter, low, high). The parameter is any of the model's, or "scale" for every length of the cell.
    steps: the most steps, both ways together (400).
    switch: whether to follow the branches that leave each simple bifurcation too, as `children`.
    options: `step`, `max_index`; the options of `solve`; and `settings`, `comm`, `callback`, `output` and the rest as
        for `diagram`.
    """
    if along is not None and (isinstance(along, str) or not isinstance(along, Sequence) or len(along) != 3):
        raise InputError(f"Give the parameter with its range, such as ('tau', -0.1, 0.1), not {along!r}.")
    if along is None and isinstance(model, Model):
        raise InputError("branch needs a model, a structure, and the parameter with its range: ('tau', -0.1, 0.1).")
    if structure is not None and not isinstance(structure, str | os.PathLike | Mapping):
        if start is not None:
            raise InputError("Both structure and start are fields. Give one of them.")
        structure, start = None, structure
    tables = {"structure": {"phase": structure} if isinstance(structure, str | os.PathLike) else structure or {}}
    tables |= {"cell": {} if cell is None else cell_table(cell)} | potential_table(potential)
    values: dict[str, Any] = {f"{name}.{key}": value for name, table in tables.items() for key, value in table.items()}
    given: dict[str, Any] = {}
    if potential is not None and "potential" not in tables:
        values["potential"], given[GIVEN_POTENTIAL] = {}, field_like(potential, "potential")
    if isinstance(start, Result):
        given[GIVEN_START] = Given.of(start._solution.field, connect(options.get("comm")))
    elif start is not None:
        given[GIVEN_START] = field_like(start, "start")
    if takes_start_mean(model):
        model = case_of(model, connect(options.get("comm")), values, start=given.get(GIVEN_START)).model
    keys = dict(zip(("parameter", "low", "high"), along or (), strict=False))
    return studied(BranchStudy, Branch, model, keys, given, settings=values | dict(settings or {}), **options)
