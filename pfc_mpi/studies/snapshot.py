"""A run at one iteration: all that a result shows and a checkpoint stores."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..crystal.cell import Cell
from ..solvers.loop import Record
from ..solvers.solver import State
from ..spectral.basis import Basis
from .case import Case

#: The history as an array.
HISTORY = np.dtype(list(zip(Record._fields, ("i8", "f8", "f8", "f8", "?", "i8", "f8", "U40"), strict=True)))


@dataclass
class Course:
    """Where a run stands on its ladder of grids. The names are part of the file format."""

    #: The B with which the cell began to relax, or None if it is fixed.
    relax_from: list[list[float]] | None
    #: The residual at which the run next decides whether to change grid, or None before it has one.
    target: float | None = None
    #: The residual and the stress as the loop last saw them, so that a resumed run takes the same turns.
    seen: tuple[float, float] | None = None
    #: Whether the structure's own seed can be made again, should a coarse grid prove useless.
    reseed: bool = False
    notes: tuple[str, ...] = ()


@dataclass
class Snapshot:
    case: Case
    basis: Basis
    cell: Cell
    state: State
    course: Course
    history: list[Record]
    #: What result.json holds.
    summary: dict[str, Any]
