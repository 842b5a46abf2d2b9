"""A perfect phase, relaxed for the model of a case: what large cells are built from, and measured against."""

from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from ..analysis.pattern import waves_of_fields
from ..analysis.resolution import harmonics
from ..analysis.stability import Examination
from ..cases.case import Case, CellOptions, Grid, Structure
from ..crystal import catalogue
from ..crystal.cell import Cell
from ..crystal.pieces import Piece
from ..crystal.terms import Terms
from ..errors import InputError
from ..models.homogeneous import homogeneous
from ..models.lattices import lattice_rings
from ..models.model import Model, components
from ..models.scales import scales
from ..models.uniform import cubic_sign
from ..models.wells import UniformEnergy, field_amplitudes, uniform_minima, wall_wavenumber
from ..parallel.communicator import Communicator
from ..problem.layers import Layered
from ..problem.problem import Problem, pose
from ..problem.seed import Waves
from ..problem.sources.registry import source_of
from ..solvers.options import SolverOptions
from ..storage.solution import Solution
from .job import Job
from .orientation import own_cell
from .reservoirs import given_potentials, held_at
from .rings import on_lowest_ring
from .solve import LostError, Need, solve

_ACCURACY = 1e-11
# Its grids grow too fast for more.
_QUASICRYSTAL_ACCURACY = 1e-4
_ROUND_OFF = 50 * np.finfo(float).eps
# Two walls lie half of this apart. Only their grid is wanted, so they may still be drifting.
_WALL_WAVELENGTHS, _WALL_RESIDUAL = 6, 1e-6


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
    case's own `structure.phase`, which may be None, it is seeded from any `structure.fields` there. A parameter that
    varies in space has its typical value.
    """
    model = case.model
    if name == catalogue.UNIFORM and not _structure(case, name).fields:
        return uniform_phase(model, uniform_minima(model)[0])
    solution = _solved(case, name, accuracy)
    return _phase(solution) if solution else None


def relaxed_phase(case: Case, piece: Piece, accuracy: float) -> BulkPhase | None:
    """From a periodic piece as it lies, for an energy that depends on direction. None if it melts or runs away."""
    cell, (grid, solver) = own_cell(piece), _budget(case, accuracy, 1e-10)
    alone = Case(homogeneous(case.model), Structure(), CellOptions(relax=True), grid, solver)
    try:
        problem = Problem(alone, cell, True, None, None, Waves(piece.terms(cell)), None)
        return _phase(solve(problem, Job(Communicator().with_threads(1)), what="The turned bulk phase"))
    except LostError:
        return None


def _phase(solution: Solution) -> BulkPhase:
    count = harmonics(solution.basis.shape, solution.case.model, solution.cell)
    potentials = np.array(solution.summary.chemical_potential, float, ndmin=1)
    return BulkPhase(_piece(solution), solution.energy, solution.error, potentials, count)


def uniform_phase(model: Model, means: np.ndarray) -> BulkPhase:
    """At these means, which should be one of its `uniform_minima`."""
    uniform = UniformEnergy(model)
    energy, potentials = float(uniform.value(means[None])[0]), uniform.potentials(means[None])[0]
    error = _ROUND_OFF * (abs(energy) + uniform.unit)
    return BulkPhase(
        Piece.uniform(means), energy, error, np.where(uniform.free, given_potentials(model), potentials), 0.0
    )


def wall_harmonics(case: Case, one: np.ndarray, other: np.ndarray, accuracy: float) -> float:
    """Of a grid that resolves the wall between the uniform phases with these means, as `bulk_phase` does a crystal.

    Two walls are solved for on a line. Every mean is held midway, so they cannot run away.
    """
    model = homogeneous(held_at(case, (one + other) / 2))
    cell = Cell.from_lengths(
        [_WALL_WAVELENGTHS * 2 * np.pi / min(wall_wavenumber(model, each) for each in (one, other))]
    )

    def paint(fractions: np.ndarray, values: np.ndarray) -> None:
        share = (1 + np.tanh(_WALL_WAVELENGTHS * np.cos(2 * np.pi * fractions[:, 0]))) / 2
        values[...] = np.outer(one, share) + np.outer(other, 1 - share)

    grid, solver = _budget(replace(case, model=model), accuracy, _WALL_RESIDUAL)
    alone = Case(model, Structure(), CellOptions(relax=False), grid, solver)
    problem = Problem(alone, cell, False, None, None, Layered(Terms.empty(1), [paint]), None)
    walls = solve(problem, Job(Communicator().with_threads(1)), Need.CONVERGED, what="The flat wall")
    return harmonics(walls.shape, case.model, cell)


def leading_wavenumber(model: Model, piece: Piece) -> float:
    """Of the model's wavenumbers, the nearest to the piece's strongest wave; or if it is uniform, that of its wall."""
    sizes = [np.abs(own.values) / size for own, size in zip(piece.parts, field_amplitudes(model), strict=True)]
    if not len(strengths := np.concatenate(sizes)):
        return wall_wavenumber(model, piece.mean)
    k = np.linalg.norm(piece.k[strengths.argmax()])
    return min(model.wavenumbers, key=lambda own: abs(np.log(own / k)))


def _piece(solution: Solution) -> Piece:
    """Each field's strongest waves, on the lattice that all of them share."""
    assert solution.measured is not None and solution.measured.pattern is not None
    pattern = solution.measured.pattern
    waves = waves_of_fields(pattern, solution.field, solution.case.model)
    means = solution.state.field[solution.basis.origin].real.copy()
    return Piece(pattern.wavevectors, Terms.stacked(waves), means, _edges(solution.cell))


def _structure(case: Case, name: str | None) -> Structure:
    given = case.structure
    if given.fields and name == given.phase:
        return Structure(phase=name, fields=given.fields, space_group=given.space_group, ring=given.ring)
    return Structure(phase=name, ring=given.ring)


def _solved(case: Case, name: str | None, accuracy: float) -> Solution | None:
    model, structure = homogeneous(case.model), _structure(case, name)
    names = [each.phase for each in (structure, *(structure.fields or ())) if each.phase]
    periodic = not any(map(catalogue.is_quasicrystal, names))
    grid, solver = _budget(case, *((accuracy, 1e-10) if periodic else (_QUASICRYSTAL_ACCURACY, 1e-6)))
    comm = Communicator().with_threads(1)
    alone = Case(model, structure, grid=grid, solver=solver)
    problem = pose(source_of(on_lowest_ring(alone, Job(comm)), comm))
    try:
        return solve(problem, Job(comm), what=f"The bulk {name or 'given'} phase")
    except LostError:
        return None


def _budget(case: Case, accuracy: float, residual: float) -> tuple[Grid, SolverOptions]:
    """Both are shares of the model's scales. A small budget is meant for the large cell, and would save nothing."""
    own = scales(case.model)
    grid = Grid(tolerance=accuracy * own.energy, max_points=max(case.grid.max_points, Grid().max_points))
    iterations = max(case.solver.max_iterations, SolverOptions().max_iterations)
    return grid, SolverOptions(tolerance=residual * own.force, max_iterations=iterations)


def is_saddle(case: Case, name: str, space: int) -> bool:
    """Whether an ordered phase is seen to be unstable in a space of this many dimensions. In this process alone."""
    solution = _solved(case, name, _ACCURACY)
    return solution is not None and Examination(solution.question(space), 1, quick=True).run().verdict == "saddle"


def existing(case: Case, name: str | None) -> BulkPhase:
    if (found := bulk_phase(case, name)) is None:
        raise InputError(
            f"The {name or 'given'} phase melts or becomes another at these parameters and the mean {case.model.mean}, "
            "so nothing can be built from it. Check the model and its mean with a run of that phase alone."
            f"{ring_advice(case)}"
        )
    return found


def ring_advice(case: Case) -> str:
    """A sentence for a phase that was not found, if it was sought on only one of the model's rings."""
    rings = len(lattice_rings(case.model))
    return " It was sought on the first ring, and structure.ring chooses another." * (
        rings > 1 and not case.structure.ring
    )


def piece_of(case: Case, name: str | None) -> Piece:
    """A potential, or a parameter that varies in space, may hold up a phase that melts without it."""
    if not case.is_pinned or name is None:
        return existing(case, name).piece
    found = bulk_phase(case, name)
    return found.piece if found else faint_piece(case, name)


def faint_piece(case: Case, name: str, share: float = 0.1) -> Piece:
    """A catalogue phase's seed, with this share of each field's amplitude."""
    phase = catalogue.phase(name)
    cell = phase.cell.scaled(1 / case.model.wavenumbers[0])
    sizes = share * field_amplitudes(case.model) * [cubic_sign(own) or 1 for own in components(case.model)]
    waves = [phase.seed.scaled(size) for size in sizes]
    return Piece(cell.wavevectors, Terms.stacked(waves), uniform_minima(case.model)[0], _edges(cell))


def _edges(cell: Cell) -> np.ndarray:
    return cell.vectors if cell.periodic else np.zeros((len(cell.projection), 0))
