"""`Functional`: the energy itself, for those who study algorithms."""

from collections.abc import Sequence
from typing import Any, Self

from ..crystal.catalogue import UNIFORM
from ..crystal.cell import Cell
from ..energy.functional import Energy
from ..energy.on_arrays import OnArrays
from ..energy.potential import Potential
from ..errors import InputError
from ..models.model import Model, field_count
from ..parallel.communicator import Communicator
from ..parallel.launch import connect
from ..problem.problem import pose
from ..problem.sampling import grid_for
from ..problem.sources.registry import source_of
from ..solving.job import Job
from ..spectral.layout import Shape
from ..spectral.stacked import stacked
from .arguments import CellLike, FieldLike, PathLike, case_of, cell_table, field_like, potential_table, settings_from


class Functional(OnArrays):
    """A model's energy on a fixed grid in a fixed cell, with its gradient and Hessian, as functions of real arrays.

    cell: its lengths, the keys of [cell], or an earlier result's cell.
    shape: the number of points along each axis.
    potential, comm, threads: as for `solve`.

    An array holds φ at the points j/N, with the field axis first if there are several. Under MPI it is this rank's
    `block` of that, and every method is collective.
    """

    def __init__(
        self,
        model: Model,
        *,
        cell: CellLike = None,
        shape: int | Sequence[int] | None = None,
        potential: FieldLike | PathLike = None,
        comm: Any = None,
        threads: int | None = None,
    ) -> None:
        ranks = connect(comm)
        with ranks.guarded():
            tables = {"structure": {"phase": UNIFORM}, "cell": cell_table(cell)} | potential_table(potential)
            outer = None if "potential" in tables else field_like(potential, "potential")
            tables |= {} if outer is None else {"potential": {}}
            case = case_of(model, ranks, settings_from({"shape": shape, "threads": threads}), tables)
            if cell is None or case.grid.shape == "auto":
                raise InputError("A Functional needs a cell and a shape, such as cell=[40, 40], shape=64.")
            ranks = Job(ranks).ranks_for(case)
            problem = pose(source_of(case, ranks), potential=outer)
            assert problem.shape is not None
            super().__init__(on_grid(problem.case.model, ranks, problem.shape, problem.cell, problem.potential))

    @classmethod
    def _of(cls, energy: Energy) -> Self:
        made = object.__new__(cls)
        OnArrays.__init__(made, energy)
        return made


def on_grid(model: Model, comm: Communicator, shape: Shape, cell: Cell, potential: Potential | None) -> Energy:
    basis = stacked(grid_for(comm, shape, "The functional"), field_count(model))
    return Energy(model, basis, cell, potential=potential)
