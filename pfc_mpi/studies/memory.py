"""Refusing a grid that cannot fit, before anything is allocated."""

import math

from .. import limits
from ..crystal.groups import Group
from ..errors import InputError
from ..parallel.communicator import Communicator
from ..parallel.resources import available_memory
from ..solvers.options import SolverOptions
from ..solvers.registry import choose
from ..spectral.layout import Shape, shape_text

# Below this, asking the system costs more than it could save.
_ALWAYS_FITS = 2**27


def solve_fields(shape: Shape, group: Group | None, options: SolverOptions, ranks: int) -> float:
    """The memory of a solve on all ranks together, in real fields of the whole grid."""
    share = 1 / len(group.laue_operations[0]) / len(group.centrings) if group else 1
    solver, options = choose(options, int(math.prod(shape) * share / 2))
    vectors = (3.6 + len(shape) / 8 + solver.vectors(options)) * share
    # The symmetric basis also has its tables, and must expand its field to save it. Transposes take a buffer.
    return vectors + (5 if group else 3) + (ranks > 1)


def shortage(comm: Communicator, shape: Shape, fields: float) -> str | None:
    """Why the grid does not fit, or None if it does."""
    points = math.prod(shape)
    total = 8 * fields * points
    if total < _ALWAYS_FITS:
        return None
    needed, free = total * comm.ranks_on_node / comm.size, available_memory()
    needed, free = max(comm.allgather((needed, free)), key=lambda node: node[0] / node[1])
    if needed <= free and points <= limits.GRID_POINTS:
        return None
    reason = (
        f"{needed / 1e9:,.1f} GB on a node that has {free / 1e9:,.1f} GB free"
        if needed > free
        else f"and has more than the limit of {limits.GRID_POINTS:.1e} points"
    )
    return f"A {shape_text(shape)} grid needs about {total / 1e9:,.1f} GB of memory: {reason}."


def check_memory(comm: Communicator, shape: Shape, fields: float) -> None:
    if reason := shortage(comm, shape, fields):
        raise InputError(f"{reason} Use a smaller grid.shape, or more nodes.")
