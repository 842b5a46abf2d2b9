"""What a solve returns."""

import copy
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..analysis.field import EVERY_WAVE
from ..analysis.sites import sites_of
from ..crystal.cell import Cell
from ..errors import InputError
from ..models.model import Model
from ..options import given
from ..storage import atomic
from ..storage.folder import Folder
from ..storage.solution import HISTORY, Solution
from ..text import table_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Reported:
    """An attribute that is the entry of the same name in result.json."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, result: "Result | None", owner: type) -> Any:
        return self if result is None else copy.deepcopy(getattr(result._solution.summary, self._name))


class Result:
    """A state and how it was reached. Under MPI the field stays distributed, and the methods are collective."""

    status = _Reported()
    found = _Reported()
    chemical_potential = _Reported()
    identity = _Reported()
    error_estimate = _Reported()
    iterations = _Reported()
    transforms = _Reported()
    seconds = _Reported()
    method = _Reported()
    symmetry = _Reported()
    ranks = _Reported()
    warnings = _Reported()

    #: A `Stability`, if the solve was asked to check it.
    stability: Any = None

    def __init__(self, solution: Solution) -> None:
        self._solution, self._comm = solution, solution.basis.comm

    def __repr__(self) -> str:
        notes = "".join(f"\n  warning: {warning}" for warning in self.warnings)
        return (
            f"<Result {self.status}: energy {self.energy!r}, shape {self.shape}, {self.iterations} iterations>{notes}"
        )

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(table_text(self._solution.summary.rows() | {"warnings": "\n".join(self.warnings) or None}))

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def energy(self) -> float:
        """The free energy per unit volume; NaN if the run diverged."""
        return self._number("energy")

    @property
    def mean(self) -> Any:
        """Of φ: the model's, or the one that was found at a fixed chemical potential."""
        return self.model.mean if self.model.chemical_potential is None else self._number("mean")

    @property
    def residual(self) -> float:
        return self._number("residual")

    @property
    def stress(self) -> np.ndarray | None:
        stress = self._solution.summary.stress
        return None if stress is None else np.array(stress)

    @property
    def shape(self) -> tuple[int, ...]:
        return self._solution.basis.shape

    @property
    def cell(self) -> Cell:
        return self._solution.cell

    @property
    def model(self) -> Model:
        return self._solution.case.model

    @property
    def history(self) -> np.recarray:
        """A row an iteration, with the columns of history.csv."""
        return np.array(self._solution.history, HISTORY).view(np.recarray)

    def summary(self) -> dict[str, Any]:
        """What result.json holds."""
        return self._solution.summary.as_dict()

    def field(self, shape: int | Sequence[int] | None = None) -> np.ndarray:
        """φ at the points j/N of the whole cell, on every rank. Another `shape` pads or truncates the spectrum."""
        with self._comm.guarded():
            return self._solution.field.values(shape)

    def spectrum(self, threshold: float = EVERY_WAVE) -> tuple[np.ndarray, np.ndarray]:
        """The modes h, both h and −h, and their Φ(h), where |Φ| exceeds the threshold; the strongest first."""
        with self._comm.guarded():
            return self._solution.field.spectrum(threshold)

    def sites(self) -> np.ndarray:
        """The Cartesian positions of the peaks in the cell, a row each; of the holes, if those are the spheres."""
        with self._comm.guarded():
            return sites_of(self._solution.field)

    def save(self, folder: str | os.PathLike, *, overwrite: bool = False) -> None:
        """Write a run's folder, which `load` and the commands read."""
        target = Folder(folder, self._comm)
        with self._comm.guarded(), target.locked():
            target.begin(self._solution.case, overwrite)
            target.save(self._solution)

    def plot(self, kind: str = "field", **options: Any) -> "Figure":
        """Draw the state or its convergence. A notebook shows the figure; elsewhere call its `savefig`."""
        from ..plots.kinds import prepare

        others = options.get("compare") or []
        others = [others] if isinstance(others, Result) else others
        if not isinstance(others, list | tuple) or not all(isinstance(other, Result) for other in others):
            raise InputError("compare must be a list of results. Read a run's folder with pfc_mpi.load first.")
        return prepare(self._solution, kind, options, [other._solution for other in others])()

    def export(self, path: str | os.PathLike, *, overwrite: bool = False, **options: Any) -> None:
        """Write the field in the format that the file's extension names."""
        from ..formats.format import Export
        from ..formats.registry import FORMATS, export_format

        target = Path(os.path.expanduser(path))
        kind, suffix = export_format(target), target.suffix.lower()
        chosen = given(options, kind.options, {name for each in FORMATS for name in each.options}, f"a {suffix} file")
        with self._comm.guarded():
            self._comm.on_root(lambda: atomic.check_target(target, overwrite))
            assert kind.gather is not None
            write = kind.gather(Export(self._solution.field, self.energy, self._solution.blur, suffix, chosen))
            self._comm.on_root(lambda: atomic.write(target, write))

    def _number(self, name: str) -> float:
        value = getattr(self._solution.summary, name)
        return math.nan if value is None else value
