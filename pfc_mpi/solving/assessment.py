"""The summary of a solve: how it ran, and once it has ended, how far it can be trusted."""

import math

from msgspec.structs import replace

from ..analysis import resolution
from ..analysis.identity import Measured, identify
from ..energy.bounds import touches_edge
from ..energy.derivatives import shown_chemical_potential, shown_mean
from ..problem.problem import Problem
from ..solvers.loop import Loop, Status
from ..solvers.solver import Solver
from ..spectral.jit import clock
from ..spectral.layout import shape_text
from ..storage.summary import CellSummary, Summary
from .found import found
from .shapes import Tolerances, ends_at_step
from .versions import versions

# A grid that the user chose is blamed only when its error is this many times the tolerance of an automatic one.
_WARNING_MARGIN = 100
# The transforms on which measuring the error costs nothing to speak of, and the share of the energy not worth it.
_QUICK_POINTS, _ROUND_OFF = 2**17, 1e-13


def progress(solver: Solver, loop: Loop, warnings: list[str]) -> Summary:
    energy, basis = solver.energy, solver.energy.basis
    return Summary(
        status="interrupted",
        energy=solver.point.energy,
        residual=solver.point.residual,
        iterations=loop.history[-1].iteration,
        transforms=loop.transforms,
        seconds=loop.seconds,
        method=solver.name,
        shape=list(basis.shape),
        symmetry=basis.group.name if basis.group else "none",
        ranks=basis.comm.size,
        process_grid=list(basis.transform.process_grid) or [1],
        threads=basis.comm.threads,
        cell=CellSummary.of(energy.cell),
        warnings=warnings,
        versions=versions(),
    )


def assessed(
    summary: Summary,
    status: Status,
    problem: Problem,
    solver: Solver,
    tolerances: Tolerances,
    tail: resolution.Tail | None,
    thorough: bool,
) -> tuple[Summary, Measured | None]:
    """`tail` is the error of the grid, if it has been measured since the last step."""
    energy, point, began = solver.energy, solver.point, clock()
    if status == "diverged" or not math.isfinite(point.energy):
        warning = f"The run diverged at iteration {summary.iterations}, so there is no result."
        if not point.energy > 0 and solver.options.method not in ("flow", "sis", "python"):
            warning += " The field escaped from the wells of the energy, which is unbounded below beyond them."
        warnings = [*summary.warnings, warning]
        return replace(summary, status="diverged", energy=None, residual=None, warnings=warnings), None
    basis, fixed = energy.basis, problem.shape is not None
    allowed, transforms = tolerances.energy * (_WARNING_MARGIN if fixed else 1), basis.transforms
    if status != "converged":
        tail = resolution.measure(energy, point)
    elif thorough and basis.points <= _QUICK_POINTS:
        known, tail = tail, resolution.measure(energy, point, _ROUND_OFF * abs(point.energy))
        # The grid was accepted by its free bound, which stands if it is the lower.
        tail = known if known and known.grid_error <= allowed < tail.grid_error else tail
    elif tail is None or tail.grid_error > allowed:
        tail = resolution.measure(energy, point, allowed)
    error = tail.grid_error + tail.solver_error + tail.sampling_error
    summary = replace(summary, status=status, error_estimate=error, stress=energy.stress(point).tolist())
    measured = None
    if status == "max-iterations" and touches_edge(energy, point):
        summary.warn(
            "domain",
            'The field is pressed against the edge of the bulk term\'s domain, where only the method "auto" '
            "converges, and may take many iterations. Use it, with a larger solver.max_iterations.",
        )
    if status == "converged":
        measured = identify(energy, point, error, tolerances.residual)
        summary.identity, summary.chemical_potential = measured.identity, shown_chemical_potential(energy, point)
        summary.mean = shown_mean(energy, point)
        summary.found, reason = basis.comm.on_root(lambda: found(problem, energy, measured))
        if reason:
            summary.warn("melted" if summary.found == "uniform" else "changed", reason)
    if status == "converged" and tail.has_step and tail.grid_error + tail.sampling_error > allowed:
        summary.warn(
            "step",
            "The potential or a parameter has a step, or a wall too thin to sample, so the energy converges slowly and "
            f"may be wrong by {error:.1e}. Round it off, as with tanh, and make it continuous across the cell's faces.",
        )
    is_at_step = not fixed and basis.comm.on_root(lambda: ends_at_step(problem, basis.shape, energy.cell, tail))
    if status == "converged" and tail.grid_error > max(allowed, tail.sampling_error) and not is_at_step:
        advice = 'Use a larger grid.shape, or "auto".' if fixed else "Raise grid.max_points, or use more nodes."
        if tail.kinked:
            advice = (
                "The field meets the edge of the bulk term's domain in a kink, so the error falls only as the square "
                "of the spacing. Allow a larger grid.tolerance, or fix a finer grid.shape."
            )
        summary.warn(
            "resolution",
            f"The resolution is too low: on the {shape_text(basis.shape)} grid the energy may be wrong "
            f"by {tail.grid_error:.1e}. {advice}",
        )
        summary.status = status if fixed else "unresolved"
    summary.transforms += basis.transforms - transforms
    summary.seconds += clock() - began
    return summary, measured
