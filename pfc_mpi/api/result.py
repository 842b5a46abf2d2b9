"""What a solve returns."""

import copy
import math
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..crystal.cell import Cell
from ..crystal.terms import Terms
from ..errors import InputError, PfcError
from ..io.folder import Folder
from ..models.model import Model
from ..spectral.sampling import gathered
from ..studies.memory import check_memory
from ..studies.snapshot import HISTORY, Snapshot

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Reported:
    """An attribute that is the entry of the same name in result.json."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, result: "Result | None", owner: type) -> Any:
        return self if result is None else copy.deepcopy(result._snapshot.summary[self._name])


class Result:
    """A state and how it was reached. Under MPI the field stays distributed, and the methods are collective."""

    status = _Reported()
    found = _Reported()
    error_estimate = _Reported()
    iterations = _Reported()
    transforms = _Reported()
    seconds = _Reported()
    method = _Reported()
    symmetry = _Reported()
    ranks = _Reported()
    warnings = _Reported()

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot

    def __repr__(self) -> str:
        notes = "".join(f"\n  warning: {warning}" for warning in self.warnings)
        return (
            f"<Result {self.status}: energy {self.energy!r}, shape {self.shape}, {self.iterations} iterations>{notes}"
        )

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def energy(self) -> float:
        """The free energy per unit volume; NaN if the run diverged."""
        return self._number("energy")

    @property
    def residual(self) -> float:
        return self._number("residual")

    @property
    def stress(self) -> np.ndarray | None:
        stress = self._snapshot.summary["stress"]
        return None if stress is None else np.array(stress)

    @property
    def shape(self) -> tuple[int, ...]:
        return self._snapshot.basis.shape

    @property
    def cell(self) -> Cell:
        return self._snapshot.cell

    @property
    def model(self) -> Model:
        return self._snapshot.case.model

    @property
    def history(self) -> np.recarray:
        """A row an iteration, with the columns of history.csv."""
        return np.array(self._snapshot.history, HISTORY).view(np.recarray)

    def summary(self) -> dict[str, Any]:
        """What result.json holds."""
        return copy.deepcopy(self._snapshot.summary)

    def field(self, shape: int | Sequence[int] | None = None) -> np.ndarray:
        """φ at the points j/N of the whole cell, on every rank. Another `shape` pads or truncates the spectrum."""
        basis, x = self._usable().basis, self._snapshot.state.field
        sizes = basis.shape if shape is None else tuple(np.atleast_1d(shape).tolist())
        sizes *= len(basis.shape) if len(sizes) == 1 else 1
        if len(sizes) != len(basis.shape) or not all(isinstance(size, int) and 0 < size <= 2**14 for size in sizes):
            raise InputError(f"shape must be one positive whole number or {len(basis.shape)} of them, not {shape!r}.")
        sizes = basis.comm.broadcast(sizes)
        check_memory(basis.comm, sizes, 3 + 2 * basis.comm.size)
        with basis.comm.guarded():
            return gathered(basis, x, sizes)

    def spectrum(self, threshold: float = 1e-12) -> tuple[np.ndarray, np.ndarray]:
        """The modes h, both h and −h, and their Φ(h), where |Φ| exceeds the threshold; the strongest first."""
        basis, x = self._usable().basis, self._snapshot.state.field
        with basis.comm.guarded():
            terms = basis.terms(np.where(np.abs(x) > threshold, x, 0))
            parts = basis.comm.allgather(terms.where(terms.values != 0))
            return basis.comm.on_root(lambda: self._sorted(Terms.joined(parts).merged(), threshold))

    @staticmethod
    def _sorted(half: Terms, threshold: float) -> tuple[np.ndarray, np.ndarray]:
        waves = half.where(half.modes.any(axis=1)).scaled(0.5)
        whole = Terms.joined([half.where(~half.modes.any(axis=1)), waves, Terms(-waves.modes, waves.values.conj())])
        order = np.argsort(-np.abs(whole.values).astype(np.float32), kind="stable")
        order = order[np.abs(whole.values[order]) > threshold]
        return whole.modes[order].astype(int), whole.values[order]

    def save(self, folder: str | os.PathLike, *, overwrite: bool = False) -> None:
        """Write a run's folder, which `load` and the commands read."""
        target = Folder(folder, self._snapshot.basis.comm)
        with target.comm.guarded(), target.locked():
            target.begin(self._snapshot.case, overwrite)
            target.save(self._snapshot)

    def plot(self, kind: str = "field", **options: Any) -> "Figure":
        """Draw the state or its convergence. A notebook shows the figure; elsewhere call its `savefig`."""
        from .pictures import plot

        return plot(self, kind, **options)

    def export(self, path: str | os.PathLike, *, overwrite: bool = False, **options: Any) -> None:
        """Write the field in the format that the file's extension names."""
        from .pictures import export

        export(self, path, overwrite=overwrite, **options)

    def _number(self, name: str) -> float:
        value = self._snapshot.summary[name]
        return math.nan if value is None else value

    def _usable(self) -> Snapshot:
        if self.status == "diverged":
            raise PfcError("The run diverged, so it has no field. See its warnings.")
        return self._snapshot
