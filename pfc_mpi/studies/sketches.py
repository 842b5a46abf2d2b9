"""Handing a state from one solve of a study to the next, as a sketch that any rank can hold."""

from dataclasses import replace

import numpy as np

from ..analysis.field import Field
from ..crystal.cell import Cell
from ..crystal.terms import Terms
from ..parallel.communicator import Communicator
from ..problem.problem import Problem
from ..problem.seed import Waves
from ..spectral.waves import peaks
from ..storage.records import Sketch


def sketch_of(field: Field, count: int = 1200) -> Sketch:
    """With about `count` waves of the whole spectrum."""
    basis = field.basis
    count //= len(basis.group.laue_operations[0]) if basis.group else 1
    waves = peaks(Terms(basis.modes, field.x * basis.weight), basis.comm, count)
    sizes = np.abs(waves.values)
    waves = waves.where(sizes > 1e-6 * sizes.max(initial=0))
    # Not rounded: that would take a star's coefficient off the line that symmetry holds it to.
    values = [(v.real, v.imag) for v in waves.values.tolist()]
    return Sketch(field.cell.reciprocal.tolist(), list(basis.shape), waves.modes.tolist(), values)


def continued(problem: Problem, sketch: Sketch, comm: Communicator) -> Problem:
    """The problem, begun from a sketch that has its symmetry."""
    terms = Terms(np.reshape(sketch.modes, (-1, len(sketch.shape))), np.array(sketch.values).view(complex).ravel())
    terms = problem.group.spread(terms) if problem.group else terms
    seed = Waves(terms if comm.rank == 0 else terms.where(slice(0)), shape=tuple(sketch.shape))
    cell = Cell(np.array(sketch.reciprocal), problem.cell.projection) if problem.relax else problem.cell
    return replace(problem, cell=cell, seed=seed)
