"""One stationary state: a solver on each grid of a ladder, and then the checks of what it found."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .. import limits
from ..crystal.cell import Cell
from ..crystal.groups import Group
from ..crystal.terms import Terms
from ..energy.functional import Energy
from ..errors import InputError
from ..models.checks import check_model
from ..models.uniform import uniform_energy
from ..parallel.communicator import Communicator
from ..solvers.loop import Loop, Observer, Status
from ..solvers.registry import choose
from ..solvers.solver import Solver, State
from ..spectral.basis import Basis
from ..spectral.layout import Shape, check_process_grid, shape_text
from ..spectral.subgrid import subgrid
from ..spectral.symmetric import make_basis
from . import ladder, memory, resolution
from .case import Case
from .identity import identify
from .problem import Problem, resolve
from .seeding import Start
from .snapshot import Course, Snapshot
from .versions import versions

# A coarse grid is left once the residual is this far below the one that a finer grid would show.
_COARSE_RESIDUAL = 1e-4
# A grid whose error is more than this share of the energy gained is no guide to the next.
_USELESS_ERROR = 1.0
# In fewer iterations than this, round-off stays too small to be worth removing.
_ROUND_OFF_GROWS = 100
# The estimate errs high, typically by this factor, so a fixed grid is only blamed past it.
_WARNING_MARGIN = 100


def prepare(case: Case, comm: Communicator, start: Start | None = None) -> Problem:
    """Everything about a case that can be refused before work begins."""
    comm.on_root(lambda: check_model(case.model))
    problem = resolve(case, comm, start)
    if problem.shape is not None:
        problem.seed.check_fits(problem.shape, problem.group is not None)
    check_size(problem, comm, problem.shape or comm.on_root(lambda: ladder.first_shape(problem)))
    return problem


def check_size(problem: Problem, comm: Communicator, shape: Shape) -> None:
    """Refuse a grid that does not fit the memory or the process grid."""
    case, shape = problem.case, problem.shape or shape
    if max(shape) > limits.AXIS_POINTS:
        raise InputError(
            f"The cell needs a {shape_text(shape)} grid, past the limit of {limits.AXIS_POINTS} points an axis. "
            "Check its size."
        )
    memory.check_memory(comm, shape, memory.solve_fields(shape, problem.group, case.solver))
    if case.parallel.process_grid != "auto":
        samples = subgrid(problem.group, problem.shape).shape if problem.group and problem.shape else problem.shape
        check_process_grid(tuple(case.parallel.process_grid), samples, comm.size)


class Run:
    solver: Solver

    def __init__(
        self,
        problem: Problem,
        comm: Communicator,
        case: Case | None = None,
        saved: Snapshot | None = None,
        started: float | None = None,
    ) -> None:
        """`case` is the one to record, where the problem was made from a rewritten one."""
        self.problem, self.case, self.comm = problem, case or problem.case, comm
        self.loop = Loop(
            list(saved.history) if saved else [],
            self.case.solver.max_iterations,
            started or time.perf_counter(),
        )
        self.warnings: list[str] = []
        with np.errstate(all="ignore"):
            if saved is not None:
                self.course = replace(saved.course)
                self._take(
                    self._energy(saved.basis, saved.cell),
                    saved.state.field if type(saved.state) is State else saved.state,
                )
                if type(saved.state) is not State and saved.course.seen:
                    self.solver.point.residual, self.solver.point.stress = saved.course.seen
            else:
                own_seed = (
                    problem.seed.shape is None and problem.seed.noise is None and self.case.structure.file is None
                )
                first = problem.cell.reciprocal.tolist() if problem.relax else None
                self.course = Course(first, reseed=own_seed, notes=tuple(problem.notes))
                energy = self._energy(self._basis(comm.on_root(lambda: ladder.first_shape(problem))), problem.cell)
                x = problem.seed.vector(energy)
                if not own_seed:
                    problem.seed.terms = Terms.empty(problem.cell.dimension)
                self._take(energy, x)

    def finish(self, observers: Sequence[Observer] = ()) -> Snapshot:
        self.loop.observers = observers
        # Divergence is found by the loop, and reported once.
        with np.errstate(all="ignore"):
            status = self._climb()
            self._note_residual()
            self.loop.refresh()
            if status == "diverged" or not math.isfinite(self.solver.point.energy):
                return self.snapshot(self._summary("diverged", {"energy": None, "residual": None}))
            return self.snapshot(self._summary(status, self._checks(status)))

    def snapshot(self, summary: dict[str, Any] | None = None) -> Snapshot:
        """The run as it stands. The arrays are the solver's own, not copies."""
        if summary is None:
            self._note_residual()
        energy, summary = self.solver.energy, summary or self._summary("interrupted", {})
        return Snapshot(
            self.case,
            energy.basis,
            energy.cell,
            self.solver.state,
            self.course,
            self.loop.history,
            self.comm.broadcast(summary),
        )

    def _note_residual(self) -> None:
        self.course.seen = (self.solver.point.residual, self.solver.point.stress)

    def _climb(self) -> Status:
        tolerance, course = self.case.solver.tolerance, self.course
        while True:
            if self.solver.energy.basis.shape == self.problem.shape:
                return self.loop.run(tolerance)
            target = max(tolerance, course.target or 0.03 * self.solver.point.residual)
            course.target = target
            status = self.loop.run(target, certify=target == tolerance and self.problem.shape is None)
            if status != "converged":
                return status
            tail = resolution.measure(self.solver.energy, self.solver.point)
            finer = self._finer(tail)
            if finer is None and target == tolerance:
                return status
            wanted = tolerance if finer is None else max(tolerance, _COARSE_RESIDUAL * tail.force, 1e-12)
            if finer is None or wanted < target / 2:
                course.target = wanted
            elif self.loop.exhausted:
                return "max-iterations"
            else:
                self._refine(finer, tail)

    def _finer(self, tail: resolution.Tail) -> Shape | None:
        problem, energy = self.problem, self.solver.energy
        if energy.ran_away and problem.shape is None:
            return None
        shape = self.comm.on_root(lambda: ladder.next_shape(problem, energy.basis.shape, energy.cell, tail))
        if shape is not None and problem.shape is None:
            fields = memory.solve_fields(shape, problem.group, self.case.solver)
            reason = memory.shortage(self.comm, shape, fields)
            if reason:
                self.warnings.append(f"{reason} The grid was not refined further.")
                return None
        return shape

    def _refine(self, shape: Shape, tail: resolution.Tail) -> None:
        coarse, x = self.solver.energy, self.solver.point.x
        gain = self.comm.broadcast(abs(uniform_energy(coarse.model) - self.solver.point.energy))
        useless = self.course.reseed and tail.grid_error > _USELESS_ERROR * gain
        # A Nyquist mode borrows a low D from its twin. Set apart on a finer grid, it would cost a huge energy.
        x[coarse.basis.nyquist()[0]] = 0
        # Quasicrystals are often saddles. Round-off that had grown all the way up the ladder would tip one off.
        if self.problem.unimposed and self.loop.history[-1].iteration >= _ROUND_OFF_GROWS:
            x = coarse.basis.assemble(self.problem.unimposed.symmetrised(coarse.basis.terms(x)))
        # The coarse solver's memory is freed before the fine one takes its own.
        del self.solver
        self.loop.release()
        self.course.target = None
        energy = self._energy(self._basis(shape), self.problem.cell if useless else coarse.cell)
        x = self.problem.seed.vector(energy) if useless else energy.basis.resampled(coarse.basis, x)
        del coarse
        self._take(energy, x)

    def _basis(self, shape: Shape) -> Basis:
        return basis_for(self.case, self.comm, shape, self.problem.group)

    def _energy(self, basis: Basis, cell: Cell) -> Energy:
        first = self.course.relax_from
        return Energy(self.case.model, basis, cell, None if first is None else np.array(first))

    def _take(self, energy: Energy, start: np.ndarray | State) -> None:
        kind, options = choose(self.case.solver, math.prod(energy.basis.block.whole))
        self.solver = kind(energy, options, start)
        self.loop.take(self.solver, resumed=isinstance(start, State))

    def _checks(self, status: Status) -> dict[str, Any]:
        energy, point, grid = self.solver.energy, self.solver.point, self.case.grid
        tail = resolution.measure(energy, point)
        found, reason = identify(self.problem, energy, point) if status == "converged" else ("unchecked", "")
        if reason:
            self.warnings.append(reason)
        if status == "max-iterations" and energy.clearance(point) < 1e-6:
            self.warnings.append(
                "The field is pressed against the edge of the bulk term's domain, and the minimum may lie closer to "
                "it than double precision can hold. Use a shallower quench or a softer symbol."
            )
        fixed = self.problem.shape is not None
        if tail.grid_error > grid.tolerance * (_WARNING_MARGIN if fixed else 1) and status == "converged":
            advice = (
                'Use a larger grid.shape, or "auto".'
                if fixed
                else ""
                if energy.ran_away
                else "Raise grid.max_points, or use more nodes."
            )
            self.warnings.append(
                f"The resolution is too low: on the {shape_text(energy.basis.shape)} grid the energy may be wrong "
                f"by {tail.grid_error:.1e}. {advice}".strip()
            )
        error = tail.grid_error + tail.solver_error
        return {"error_estimate": error, "found": found, "stress": energy.stress(point).tolist()}

    def _summary(self, status: Status, checks: dict[str, Any]) -> dict[str, Any]:
        energy, point, last = self.solver.energy, self.solver.point, self.loop.history[-1]
        basis, cell = energy.basis, energy.cell
        warnings = [*self.course.notes, *self.solver.warnings(), *self.warnings]
        if status == "diverged":
            warnings.append(f"The run diverged at iteration {last.iteration}, so there is no result.")
        return {
            "status": status,
            "energy": point.energy,
            "error_estimate": None,
            "residual": point.residual,
            "found": "unchecked",
            "iterations": last.iteration,
            "transforms": self.loop.transforms,
            "seconds": self.loop.seconds,
            "method": self.case.solver.method,
            "shape": list(basis.shape),
            "symmetry": basis.group.name if basis.group else "none",
            "ranks": self.comm.size,
            "process_grid": list(basis.transform.process_grid) or [1],
            "threads": self.comm.threads,
            "cell": {
                "lengths": cell.lengths,
                "angles": cell.angles,
                "reciprocal": cell.reciprocal.tolist(),
                "projection": cell.projection.tolist(),
            },
            "stress": None,
            "warnings": warnings,
            "versions": versions(),
        } | checks


def basis_for(case: Case, comm: Communicator, shape: Shape, group: Group | None) -> Basis:
    wanted = None if case.parallel.process_grid == "auto" else tuple(case.parallel.process_grid)
    # "auto" makes few transforms on any one grid: too few to repay planning.
    return make_basis(comm, shape, group, wanted, tune=case.solver.method != "auto" and case.grid.shape != "auto")
