"""An external potential V, which adds the mean of Σ_j V_j·φ_j to the energy."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..crystal.cell import Cell
from ..models.formula.position import position_formula
from ..models.formula.profiles import PositionFormula
from ..models.model import Model
from ..parallel.communicator import Communicator
from ..spectral.basis import Basis
from ..spectral.layout import Shape
from ..spectral.oversampling import Sampled, on_grid, on_one_grid, remembered

_WHAT = "potential.formula"


class Formulas(NamedTuple):
    """What a potential was sampled from, so that it can follow the model's parameters and the time."""

    texts: tuple[str | float, ...]
    #: In the model that it was last sampled for.
    functions: tuple[PositionFormula, ...]
    #: In any other cell the potential moves with the material.
    cell: Cell

    @classmethod
    def of(cls, texts: Sequence[str | float], model: Model, cell: Cell) -> "Formulas":
        return cls(tuple(texts), tuple(position_formula(text, model, _WHAT) for text in texts), cell)

    @property
    def vary_in_time(self) -> bool:
        return any(each.varies_in_time for each in self.functions)

    def sampled(self, comm: Communicator, least: Shape) -> "Potential":
        """Until they have converged, at the time 0."""
        cell = self.cell
        rows = [remembered(each, each.in_cell(cell.lengths), comm, cell, least, _WHAT) for each in self.functions]
        return Potential.of(rows, self)


@dataclass(frozen=True, eq=False)
class Potential:
    """On the grid that it came on. Any other grid takes the waves that it can hold."""

    basis: Basis
    x: np.ndarray
    #: For each field, if it was a function: the `error` and the `missing` part of its sampling.
    errors: tuple[tuple[float, float], ...] = ()
    formulas: Formulas | None = None

    @classmethod
    def of(cls, rows: Sequence[Sampled], formulas: Formulas | None = None) -> "Potential":
        """From a row for each field."""
        return cls(*on_one_grid(rows), tuple((row.error, row.missing) for row in rows), formulas)

    def following(self, model: Model, basis: Basis, time: float | None = None) -> "Potential":
        """At a model's parameters, for a solve on this basis; or quickly, for one stage of a time step. Collective."""
        if self.formulas is None:
            return self
        now = Formulas.of(self.formulas.texts, model, self.formulas.cell)
        if now.functions == self.formulas.functions and (time is None or not now.vary_in_time):
            return self
        if time is None:
            return now.sampled(basis.comm, basis.shape)
        rows = [on_grid(each.in_cell(now.cell.lengths, time), basis.part, now.cell, _WHAT) for each in now.functions]
        return Potential.of(rows, now)

    def on(self, basis: Basis) -> np.ndarray:
        """As a vector of that basis. A potential of one field acts on each of several."""
        rows = [basis.part.resampled(self.basis.part, row) for row in self.basis.split(self.x)]
        return np.concatenate(rows * (basis.fields // len(rows)))

    def free_shifts(self) -> np.ndarray:
        """Collective."""
        return free_shifts([(self.basis.part, row) for row in self.basis.split(self.x)], len(self.basis.shape))


def free_shifts(fields: Sequence[tuple[Basis, np.ndarray]], dimension: int) -> np.ndarray:
    """The rows of directions, in fractions of the cell, along which all these fields are constant. Collective."""
    if not fields:
        return np.eye(dimension)
    moments = np.zeros((dimension, dimension))
    for basis, x in fields:
        modes, [power] = basis.modes.astype(float), basis.dots((x, x))
        moments += basis.comm.sum((modes.T * basis.weight * np.abs(x) ** 2) @ modes) / (power or 1.0)
    sizes, axes = basis.comm.on_root(lambda: np.linalg.eigh(moments))
    return axes.T[sizes <= 1e-20 + 1e-14 * sizes.max()]
