"""Handing a field on to the next solve: whole, on the same ranks; or as a sketch, which any rank can hold."""

from dataclasses import replace as changed

import numpy as np
from msgspec.structs import replace

from ..analysis.field import Field
from ..cases.case import CellOptions, Structure
from ..crystal.cell import Cell
from ..crystal.groups import Group
from ..crystal.terms import Terms
from ..energy.derivatives import shown
from ..models.model import field_count, has_free_mean
from ..parallel.communicator import Communicator
from ..problem.problem import Problem
from ..problem.seed import Waves
from ..spectral.waves import peaks
from ..storage.records import Sketch
from ..storage.solution import Solution


def pushed(field: Field, mode: Field, size: float) -> Field:
    """The field plus a multiple of a mode, on the mode's basis."""
    return Field(mode.basis, mode.basis.resampled(field.basis, field.x) + size * mode.x, field.cell)


def seed_of(field: Field) -> Waves:
    """For a solve that begins on its last grid."""
    return Waves(field.basis.terms(field.x), fits_any_grid=False)


def from_field(base: Solution, field: Field, method: str, group: Group | None = None, **solver: object) -> Problem:
    """A solve in a fixed cell, on the field's own grid, of the model and potential of `base`."""
    grid = replace(base.case.grid, shape=list(field.shape), symmetry="auto" if group else "none")
    options = replace(base.case.solver, method=method, max_time=None, **solver)
    case = replace(base.case, structure=Structure(), cell=CellOptions(relax=False), grid=grid, solver=options)
    return Problem(case, field.cell, False, group, field.shape, seed_of(field), None, potential=base.potential)


def from_sketch(problem: Problem, sketch: Sketch, comm: Communicator) -> Problem:
    """The problem, begun from a sketch that has its symmetry."""
    terms = Terms(
        np.reshape(sketch.modes, (-1, len(sketch.shape))),
        np.array(sketch.values).view(complex).ravel(),
        np.array(sketch.fields) if sketch.fields else None,
    )
    model = problem.case.model
    if problem.group:
        terms = Terms.stacked([problem.group.spread(terms.of_field(j)) for j in range(field_count(model))])
    if has_free_mean(model):
        origin, means = np.zeros((1, len(sketch.shape))), np.broadcast_to(sketch.mean, field_count(model))
        terms = Terms.stacked(
            [Terms.joined([terms.of_field(j), Terms(origin, mean)]) for j, mean in enumerate(means[:, None])]
        )
    seed = Waves(terms if comm.rank == 0 else terms.where(slice(0)), shape=tuple(sketch.shape))
    cell = Cell(np.array(sketch.reciprocal), problem.cell.projection) if problem.relax else problem.cell
    return changed(problem, cell=cell, seed=seed)


def sketch_of(field: Field, count: int = 1200) -> Sketch:
    """With about `count` waves of the whole spectrum."""
    basis = field.basis
    count //= len(basis.group.laue_operations[0]) if basis.group else 1
    waves = Terms.stacked(
        [peaks(Terms(each.basis.modes, each.x * each.basis.weight), basis.comm, count) for each in field.parts]
    )
    sizes = np.abs(waves.values)
    waves = waves.where(sizes > 1e-6 * sizes.max(initial=0))
    # Not rounded: that would take a star's coefficient off the line that symmetry holds it to.
    values = [(v.real, v.imag) for v in waves.values.tolist()]
    return Sketch(
        field.cell.reciprocal.tolist(),
        list(basis.shape),
        waves.modes.tolist(),
        values,
        [] if waves.fields is None else waves.fields.tolist(),
        shown(basis.means(field.x)),
    )
