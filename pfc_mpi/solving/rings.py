"""A phase on each of a model's rings: which is the lowest, and whether a lone solve has missed a lower form."""

from dataclasses import replace as changed

from msgspec.structs import replace

from ..cases.case import Case, CellOptions, Grid, Structure
from ..energy import strain
from ..energy.functional import Energy
from ..errors import PfcError
from ..models.scales import scales
from ..models.uniform import uniform_energy
from ..problem.problem import Problem, pose, rings_of
from ..problem.sources.registry import source_of
from ..solvers.options import SolverOptions
from ..storage.solution import Solution
from .job import Job
from .solve import LostError, StoppedError, solve

# Of a rough solve, as shares of the model's scales: the grid's error in the energy, and the residual.
_ROUGH_ENERGY, _ROUGH_FORCE = 1e-6, 1e-6
# Relaxing a quasicrystal's scale matters if it adds this share to the energy that the phase gains.
_MATTERS = 0.01


def roughened(problem: Problem, job: Job) -> Problem:
    """The same problem, to be solved only well enough to tell which of two states is the lower."""
    case, own = problem.case, job.comm.on_root(lambda: scales(problem.case.model))
    energy, force = job.comm.on_root(lambda: (case.energy_tolerance, case.residual_tolerance))
    grid = replace(case.grid, tolerance=max(_ROUGH_ENERGY * own.energy, energy))
    solver = replace(case.solver, tolerance=max(_ROUGH_FORCE * own.force, force))
    return changed(problem, case=replace(case, grid=grid, solver=solver))


def on_lowest_ring(case: Case, job: Job, has_start: bool = False) -> Case:
    """The case with the number of a ring in place of "lowest". A solve that is cut short raises."""
    if case.structure.ring != "lowest":
        return case
    plain = _plain(case)
    rings = rings_of(source_of(plain, job.comm)) if has_own_seed(plain.structure) and not has_start else []
    found = {ring: _try_ring(plain, ring, job) for ring in rings if len(rings) > 1}
    energies = {ring: solution.energy for ring, solution in found.items() if solution}
    ring = job.comm.broadcast(min(energies, key=energies.__getitem__) if energies else min(rings, default=None))
    return replace(case, structure=replace(case.structure, ring=ring))


def look_for_lower_forms(solution: Solution, job: Job) -> None:
    """Warn if the named phase is lower on another ring, or with its scale relaxed, where the case left that open."""
    case, summary = solution.case, solution.summary
    structure, name = case.structure, case.structure.phase
    if not name or not has_own_seed(structure) or structure.repeat or structure.composite or case.is_pinned:
        return
    if summary.status != "converged" or case.solver.method in ("saddle", "stationary"):
        return
    plain = _plain(case)
    source = source_of(plain, job.comm)
    rings = rings_of(source) if structure.ring is None else []
    is_held = case.cell.relax == "auto" and not solution.cell.periodic and not source.has_given_cell
    try:
        others = {ring: _try_ring(plain, ring, job) for ring in rings if ring > 1}
        lower = {ring: other.energy for ring, other in others.items() if other and _is_lower(other, solution)}
        if lower:
            ring = min(lower, key=lower.__getitem__)
            summary.warnings.append(
                f"The {name} phase has the energy {lower[ring]:.5g} on ring {ring}, the model's wavenumber "
                f'{case.model.wavenumbers[ring - 1]:.6g}, which is lower. Set structure.ring to {ring} or "lowest".'
            )
        if is_held and (summary.found != "expected" or _scale_matters(solution)):
            relaxed = _try_ring(replace(plain, cell=CellOptions(relax=True)), None, job)
            if relaxed and _is_lower(relaxed, solution):
                summary.warnings.append(
                    f"The quasicrystal's scale was held fixed. Relaxed, it has the energy {relaxed.energy:.5g}, which "
                    "is lower. Set cell.relax to true, or to false to keep the scale."
                )
    except (PfcError, StoppedError) as error:
        summary.warnings.append(f"The phase was not compared with its other forms. {error}".strip())


def has_own_seed(structure: Structure) -> bool:
    """Whether the case alone says what to lay on a ring."""
    return all(
        (each.phase or each.modes or each.sites or structure.phase) and not (each.file or each.random)
        for each in structure.fields or [structure]
    )


def _plain(case: Case) -> Case:
    """The case of one cell, on an automatic grid, with the quickest solver and at least its usual budget."""
    structure, cell = case.structure, case.cell
    if structure.repeat or structure.composite:
        structure, cell = Structure(phase=structure.phase), CellOptions()
    grid = Grid(max_points=max(case.grid.max_points, Grid().max_points))
    solver = SolverOptions(max_iterations=max(case.solver.max_iterations, SolverOptions().max_iterations))
    return Case(case.model, structure, cell, grid, solver)


def _try_ring(case: Case, ring: int | None, job: Job) -> Solution | None:
    """A rough solve. None if the phase melts or becomes another."""
    problem = roughened(pose(source_of(case, job.comm), ring=ring), job)
    try:
        return solve(problem, job, what=f"The solve on ring {ring or 1}")
    except LostError:
        return None


def _is_lower(other: Solution, solution: Solution) -> bool:
    """Or whether it exists where the solution has lost its structure."""
    is_lower = other.energy + other.error < solution.energy - solution.error
    return solution.basis.comm.broadcast(is_lower or solution.summary.found in ("uniform", "other"))


def _scale_matters(solution: Solution) -> bool:
    """By what one step of the scale alone gains."""
    model, field = solution.case.model, solution.field
    share = strain.gain_of_one_step(Energy(model, field.basis, field.cell), field.x.copy()) / abs(
        uniform_energy(model) - solution.energy
    )
    return field.basis.comm.broadcast(bool(share > _MATTERS))
