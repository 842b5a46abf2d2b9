"""The summary of a solve: how it ran, and once it has ended, how far it can be trusted."""

import math
import time

from msgspec.structs import replace

from ...analysis import resolution
from ...problem.problem import Problem
from ...solvers.loop import Loop, Status
from ...solvers.solver import Solver
from ...spectral.layout import shape_text
from ...storage.summary import CellSummary, Summary
from ..versions import versions
from .found import identify

# The estimate errs high, typically by this factor, so a fixed grid is only blamed past it.
_WARNING_MARGIN = 100


def progress(solver: Solver, loop: Loop, warnings: list[str]) -> Summary:
    energy, basis = solver.energy, solver.energy.basis
    return Summary(
        status="interrupted",
        energy=solver.point.energy,
        residual=solver.point.residual,
        iterations=loop.history[-1].iteration,
        transforms=loop.transforms,
        seconds=loop.seconds,
        method=solver.options.method,
        shape=list(basis.shape),
        symmetry=basis.group.name if basis.group else "none",
        ranks=basis.comm.size,
        process_grid=list(basis.transform.process_grid) or [1],
        threads=basis.comm.threads,
        cell=CellSummary.of(energy.cell),
        warnings=warnings,
        versions=versions(),
    )


def assessed(summary: Summary, status: Status, problem: Problem, solver: Solver) -> Summary:
    energy, point, began = solver.energy, solver.point, time.perf_counter()
    if status == "diverged" or not math.isfinite(point.energy):
        warning = f"The run diverged at iteration {summary.iterations}, so there is no result."
        return replace(summary, status="diverged", energy=None, residual=None, warnings=[*summary.warnings, warning])
    transforms, tail = energy.basis.transforms, resolution.measure(energy, point)
    found, reason = identify(problem, energy, point) if status == "converged" else ("unchecked", "")
    warnings = [*summary.warnings, *filter(None, [reason])]
    if status == "max-iterations" and energy.clearance(point) < 1e-6:
        warnings.append(
            "The field is pressed against the edge of the bulk term's domain, and the minimum may lie closer to "
            "it than double precision can hold. Use a shallower quench or a softer symbol."
        )
    fixed = problem.shape is not None
    if tail.grid_error > problem.case.grid.tolerance * (_WARNING_MARGIN if fixed else 1) and status == "converged":
        advice = 'Use a larger grid.shape, or "auto".' if fixed else "Raise grid.max_points, or use more nodes."
        warnings.append(
            f"The resolution is too low: on the {shape_text(energy.basis.shape)} grid the energy may be wrong "
            f"by {tail.grid_error:.1e}. {advice}"
        )
    return replace(
        summary,
        status=status,
        error_estimate=tail.grid_error + tail.solver_error,
        found=found,
        stress=energy.stress(point).tolist(),
        warnings=warnings,
        transforms=summary.transforms + energy.basis.transforms - transforms,
        seconds=summary.seconds + time.perf_counter() - began,
    )
