"""What a solve returns."""

import copy
import math
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self
from warnings import warn

import numpy as np

from ..analysis.field import EVERY_WAVE
from ..analysis.grains import UNDIVIDED
from ..analysis.measures import grain_table, grains_of
from ..analysis.shells import structure_factor
from ..analysis.sites import check_kind, sites_of
from ..crystal.cell import Cell
from ..errors import InputError
from ..models.model import Model, chemical_potentials, means
from ..options import number
from ..solving.solve import Need, SolveError, StoppedError, require
from ..storage.folder import Folder
from ..storage.solution import HISTORY, Solution, known_model
from ..storage.stored_run import Run, StoredRun, in_memory
from ..text import table_text
from .functional import Functional, on_grid

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Reported:
    """An attribute that is the entry of the same name in result.json."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, result: "Result | None", owner: type) -> Any:
        return self if result is None else copy.deepcopy(getattr(result._run.summary, self._name))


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

    def __init__(self, solution: Run) -> None:
        self._run, self._comm = solution, solution.comm

    @property
    def _solution(self) -> Solution:
        """In the ranks' memory. A run that was too large to load is refused here, and not before."""
        return in_memory(self._run)

    def __repr__(self) -> str:
        notes = "".join(f"\n  warning: {warning}" for warning in self.warnings)
        return (
            f"<Result {self.status}: energy {self.energy!r}, shape {self.shape}, {self.iterations} iterations>{notes}"
        )

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(table_text(self._run.summary.rows() | {"warnings": "\n".join(self.warnings) or None}))

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def energy(self) -> float:
        """The free energy per unit volume; NaN if the run diverged."""
        return self._number("energy")

    @property
    def mean(self) -> Any:
        """Of φ, or of each field: the model's, or the one that was found at a fixed chemical potential."""
        found: Any = self._run.summary.mean
        if found is None and self.model.chemical_potential is None and isinstance(self.model.mean, tuple):
            return self.model.mean
        if found is None:
            fixed = [mu is None for mu in chemical_potentials(self.model)]
            found = np.where(fixed, means(self.model), math.nan)
        values: list[float] = np.ravel(found).tolist()
        return values if len(values) > 1 else values[0]

    @property
    def residual(self) -> float:
        return self._number("residual")

    @property
    def stress(self) -> np.ndarray | None:
        stress = self._run.summary.stress
        return None if stress is None else np.array(stress)

    @property
    def shape(self) -> tuple[int, ...]:
        return self._run.shape

    @property
    def cell(self) -> Cell:
        return self._run.cell

    @property
    def model(self) -> Model:
        return self._run.case.model

    @property
    def history(self) -> np.recarray:
        """A row an iteration, with the columns of history.csv."""
        return np.array(self._run.history, HISTORY).view(np.recarray)

    def summary(self) -> dict[str, Any]:
        """What result.json holds."""
        return self._run.summary.as_dict()

    def require(self) -> Self:
        """This result, if it is converged, resolved and still the structure that was asked for.

        Otherwise it raises the `SolveError` that says why, or `StoppedError`. Either has this as its `result`.
        """
        try:
            if self.status == "interrupted":
                raise StoppedError(f"The solve was stopped at iteration {self.iterations}. Resume it.")
            if self.status in ("frame", "finished", "snapshot"):
                raise InputError("This is a moment of a run, and not its end. Relax it with solve(model, result).")
            require(self._run, Need.ALL, "The solve")
        except (SolveError, StoppedError) as error:
            error.result = self
            raise
        return self

    def functional(self) -> Functional:
        """The energy on this result's grid and in its cell, with its potential, and with no symmetry imposed."""
        run = self._run
        with self._comm.guarded():
            potential = None if isinstance(run, StoredRun) and not run.has_potential else self._solution.potential
            return Functional._of(on_grid(self.model, self._comm, self.shape, self.cell, potential))

    def field(self, shape: int | Sequence[int] | None = None) -> np.ndarray:
        """φ at the points j/N of the whole cell, on every rank. Another `shape` pads or truncates the spectrum."""
        with self._comm.guarded():
            return self._run.shown.values(shape)

    def spectrum(self, threshold: float = EVERY_WAVE) -> tuple[np.ndarray, np.ndarray]:
        """The modes h, both h and −h, and their Φ(h), where |Φ| exceeds the threshold; the strongest first."""
        number({"threshold": threshold}, "threshold")
        with self._comm.guarded():
            modes, values = self._run.shown.spectrum(threshold)
        return modes, values

    def sites(self, of: str = "auto") -> np.ndarray:
        """The Cartesian positions of the "peaks" or the "holes", a row each; by default, of the sharper."""
        check_kind(of)
        with self._comm.guarded():
            return sites_of(self._run.shown, of)

    def structure_factor(self, width: float | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The mean |k| of each shell of this `width`, and the mean of volume·|Φ|² in it, with a row for each field."""
        field = self._run.shown
        reach = float(np.linalg.norm(self.cell.wavevectors, axis=0) @ self.shape)
        width = None if width is None else number({"width": width}, "width", 1e-7 * reach)
        with self._comm.guarded():
            k, values = structure_factor(field, width)
        return k, values if len(values) > 1 else values[0]

    def grains(self) -> np.recarray:
        """A row for each grain, the largest first: `volume`, `orientation`, `angle`, `axis`, `centre` and `lattice`.

        `orientation` is the matrix that turns the catalogue's phase into the grain, by `angle` degrees about `axis`.
        """
        if not self.cell.periodic or self.cell.dimension > 3:
            raise InputError(
                "Grains are found in a periodic cell of one to three dimensions. A quasicrystal that is given by "
                "projection is a single grain."
            )
        with self._comm.guarded():
            grains = grains_of(self._run.shown, known_model(self._run.case))
            table = grain_table(grains, self.cell.dimension)
        if grains and not grains.complete:
            warn(f"{UNDIVIDED} This list leaves that part out.", stacklevel=2)
        return table

    def save(self, folder: str | os.PathLike, *, overwrite: bool = False) -> None:
        """Write a run's folder, which `load` and the commands read."""
        target = Folder(folder, self._comm)
        with self._comm.guarded(), target.locked():
            target.begin(self._run.case, overwrite)
            target.save(self._solution)

    def plot(self, kind: str = "field", **options: Any) -> "Figure":
        """Draw the state or its convergence. A notebook shows the figure; elsewhere call its `savefig`."""
        from ..plots.kinds import prepare

        others = options.get("compare") or []
        others = [others] if isinstance(others, Result) else others
        if not isinstance(others, list | tuple) or not all(isinstance(other, Result) for other in others):
            raise InputError("compare must be a list of results. Read a run's folder with pfc_mpi.load first.")
        with self._comm.guarded():
            drawing = prepare(self._run, kind, options, [other._run for other in others])
        return drawing()

    def export(self, path: str | os.PathLike, *, overwrite: bool = False, **options: Any) -> None:
        """Write the field in the format that the file's extension names."""
        from .exports import export_run

        export_run(self._run, path, overwrite, options)

    def _number(self, name: str) -> float:
        value = getattr(self._run.summary, name)
        return math.nan if value is None else value
