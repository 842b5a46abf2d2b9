"""A perfect phase, relaxed for the model of a case: what large cells are built from, and measured against."""

from typing import NamedTuple

import numpy as np

from ..analysis.field import faintest_wave
from ..analysis.pattern import pattern_of
from ..analysis.resolution import harmonics
from ..analysis.stability import Examination
from ..cases.case import Case, Grid, Structure
from ..crystal import catalogue, lattices
from ..crystal.cell import Cell
from ..crystal.pieces import Piece
from ..crystal.terms import Terms
from ..errors import InputError
from ..models.model import components
from ..models.scales import scales
from ..models.uniform import cubic_sign
from ..models.wells import UniformEnergy, uniform_minima
from ..parallel.communicator import Communicator
from ..problem.problem import pose
from ..problem.sources.registry import source_of
from ..solvers.options import SolverOptions
from ..storage.solution import Solution
from .job import Job
from .rings import on_lowest_ring
from .solve import LostError, solve

_ACCURACY = 1e-11
# Its grids grow too fast for more.
_QUASICRYSTAL_ACCURACY = 1e-4


class BulkPhase(NamedTuple):
    piece: Piece
    energy: float
    error: float
    #: An entry for each field.
    chemical_potential: np.ndarray
    #: Of the grid that resolved it.
    harmonics: float


def bulk_phase(case: Case, name: str | None, accuracy: float = _ACCURACY) -> BulkPhase | None:
    """In this process alone, to a share `accuracy` of the model's scale of energy.

    None if the phase melts or becomes another. A solve that is cut short tells neither, and raises. If `name` is the
    case's own `structure.phase`, which may be None, it is seeded from any `structure.fields` there.
    """
    model = case.model
    if name == catalogue.UNIFORM and not _structure(case, name).fields:
        lowest, uniform = uniform_minima(model)[:1], UniformEnergy(model)
        energy, potentials = float(uniform.value(lowest)[0]), uniform.potentials(lowest)[0]
        return BulkPhase(Piece.uniform(lowest[0]), energy, 0.0, potentials, 0.0)
    if (solution := _solved(case, name, accuracy)) is None:
        return None
    count = harmonics(solution.basis.shape, model, solution.cell)
    potentials = np.array(solution.summary.chemical_potential, float, ndmin=1)
    return BulkPhase(_piece(solution), solution.energy, solution.error, potentials, count)


def _piece(solution: Solution) -> Piece:
    """Each field's strongest waves, on the lattice that all of them share."""
    assert solution.measured is not None and solution.measured.pattern is not None
    pattern, field, waves = solution.measured.pattern, solution.field, []
    for part, variance, model in zip(field.parts, field.variances(), components(solution.case.model), strict=True):
        if variance <= faintest_wave(model) ** 2:
            waves.append(Terms.empty(len(pattern.basis)))
            continue
        own = pattern_of(part, pattern.blur)
        modes, inside = lattices.coordinates(own.waves.modes @ own.basis, pattern.basis)
        waves.append(Terms(modes, own.waves.values).where(inside))
    means = solution.state.field[solution.basis.origin].real.copy()
    return Piece(pattern.wavevectors, Terms.stacked(waves), means, _edges(solution.cell))


def _structure(case: Case, name: str | None) -> Structure:
    given = case.structure
    if given.fields and name == given.phase:
        return Structure(phase=name, fields=given.fields, space_group=given.space_group, ring=given.ring)
    return Structure(phase=name, ring=given.ring)


def _solved(case: Case, name: str | None, accuracy: float) -> Solution | None:
    model, structure = case.model, _structure(case, name)
    names = [each.phase for each in (structure, *(structure.fields or ())) if each.phase]
    own, periodic = scales(model), not any(map(catalogue.is_quasicrystal, names))
    # A small budget is meant for the large cell, and would save nothing here.
    grid = Grid(
        tolerance=(accuracy if periodic else _QUASICRYSTAL_ACCURACY) * own.energy,
        max_points=max(case.grid.max_points, Grid().max_points),
    )
    solver = SolverOptions(
        tolerance=(1e-10 if periodic else 1e-6) * own.force,
        max_iterations=max(case.solver.max_iterations, SolverOptions().max_iterations),
    )
    comm = Communicator().with_threads(1)
    alone = Case(model, structure, grid=grid, solver=solver)
    problem = pose(source_of(on_lowest_ring(alone, Job(comm)), comm))
    try:
        return solve(problem, Job(comm), what=f"The bulk {name or 'given'} phase")
    except LostError:
        return None


def is_saddle(case: Case, name: str, space: int) -> bool:
    """Whether an ordered phase is seen to be unstable in a space of this many dimensions. In this process alone."""
    solution = _solved(case, name, _ACCURACY)
    return solution is not None and Examination(solution.question(space), 1, quick=True).run().verdict == "saddle"


def existing(case: Case, name: str | None) -> BulkPhase:
    if (found := bulk_phase(case, name)) is None:
        raise InputError(
            f"The {name or 'given'} phase melts or becomes another at these parameters and the mean {case.model.mean}, "
            "so nothing can be built from it. Check the model and its mean with a run of that phase alone."
        )
    return found


def piece_of(case: Case, name: str | None) -> Piece:
    """A potential may hold up a phase that melts without it. A faint seed then stands for it."""
    if case.potential is None or name is None:
        return existing(case, name).piece
    if found := bulk_phase(case, name):
        return found.piece
    phase = catalogue.phase(name)
    cell = phase.cell.scaled(1 / case.model.wavenumbers[0])
    waves = [phase.seed.scaled(0.1 * scales(own).amplitude * (cubic_sign(own) or 1)) for own in components(case.model)]
    return Piece(cell.wavevectors, Terms.stacked(waves), uniform_minima(case.model)[0], _edges(cell))


def _edges(cell: Cell) -> np.ndarray:
    return cell.vectors if cell.periodic else np.zeros((len(cell.projection), 0))
