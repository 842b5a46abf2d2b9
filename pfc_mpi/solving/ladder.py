"""A solver on each grid of a ladder, from coarse to fine."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from msgspec import structs

from ..analysis import resolution
from ..cases.case import Case
from ..crystal.cell import Cell
from ..energy.functional import Energy
from ..models.model import field_count
from ..models.uniform import uniform_energy
from ..parallel.communicator import Communicator
from ..problem.problem import Problem
from ..problem.seed import Seed
from ..solvers.generator import Generated, Method
from ..solvers.loop import Loop, Observer, Status
from ..solvers.registry import choose
from ..solvers.solver import Solver, State
from ..spectral.basis import Basis
from ..spectral.jit import clock
from ..spectral.layout import Shape
from ..spectral.memory import shortage
from ..spectral.stacked import stacked
from ..spectral.symmetric import make_basis
from ..storage.solution import Rung, Solution
from ..storage.summary import Summary
from . import shapes
from .assessment import assessed, progress

# A coarse grid is left once the residual is this far below the one that a finer grid would show.
_COARSE_RESIDUAL = 1e-4
# A grid whose error is more than this share of the energy gained is no guide to the next.
_USELESS_ERROR = 1.0
# An outermost shell that holds this many times the tolerance shows a grid to be too coarse without a finer one.
_HOPELESS = 1e4
# In fewer iterations than this, round-off stays too small to be worth removing.
_ROUND_OFF_GROWS = 100

# In one cell of a crystal, the force at a point is at most about this many times the residual.
_LOCAL_FORCE = 100


class Ladder:
    solver: Solver

    def __init__(
        self,
        problem: Problem,
        comm: Communicator,
        case: Case | None = None,
        saved: Solution | None = None,
        started: float | None = None,
        method: Method | None = None,
    ) -> None:
        """`case` is the one to record, where the problem was made from a rewritten one. `method` is a user's own."""
        self.problem, self.case, self.comm, self._method = problem, case or problem.case, comm, method
        history = list(saved.history) if saved else []
        self.loop = Loop(history, self.case.solver.max_iterations, clock, started or clock())
        self.warnings: list[str] = []
        self.tolerances = comm.on_root(
            lambda: shapes.Tolerances(self.case.residual_tolerance, self.case.energy_tolerance)
        )
        self._needs_double = comm.on_root(lambda: shapes.may_rest_on_symmetry(problem))
        #: Why the memory kept the grid from growing, if it did.
        self._shortage: str | None = None
        self._tail: resolution.Tail | None = None
        with np.errstate(all="ignore"):
            self._begin() if saved is None else self._go_on(saved)

    def finish(self, observers: Sequence[Observer] = (), thorough: bool = False) -> Solution:
        """With `thorough`, the error is measured even where its free bound is good enough, if that is quick."""
        self.loop.observers = observers
        # Divergence is found by the loop, and reported once.
        with np.errstate(all="ignore"):
            status = self._climb()
            self.loop.observers = ()
            self._note_residual()
            self.loop.refresh()
            summary, measured = assessed(
                self._progress(), status, self.problem, self.solver, self.tolerances, self._tail, thorough
            )
            return replace(self._solution(summary), measured=measured)

    def solution(self) -> Solution:
        """The solve as it stands. The arrays are the solver's own, not copies."""
        self._note_residual()
        return self._solution(self._progress())

    def release(self) -> None:
        """Let go of the solver and its memory."""
        del self.solver
        self.loop.release()

    def _begin(self) -> None:
        problem = self.problem
        reseed = problem.seed.repeatable and self.case.structure.file is None and not self.case.is_pinned
        self.rung = Rung(
            problem.cell.reciprocal.tolist() if problem.relax else None, reseed=reseed, notes=tuple(problem.notes)
        )
        energy = self._energy(self._basis(self.comm.on_root(lambda: shapes.first_shape(problem))), problem.cell)
        x = problem.seed.vector(energy)
        if not reseed:
            # It may be as large as the field.
            problem.seed = Seed()
        self._take(energy, x)

    def _go_on(self, saved: Solution) -> None:
        self.rung, bare = replace(saved.rung), type(saved.state) is State
        self._take(self._energy(saved.basis, saved.cell), saved.state.field if bare else saved.state)
        if not bare and saved.rung.seen:
            self.solver.point.residual, self.solver.point.stress = saved.rung.seen

    def _progress(self) -> Summary:
        summary = progress(self.solver, self.loop, [*self.rung.notes, *self.solver.warnings(), *self.warnings])
        if self._shortage:
            summary.warn("memory", f"{self._shortage} The grid was not refined further.")
        return summary

    def _solution(self, summary: Summary) -> Solution:
        energy, summary = self.solver.energy, self.comm.broadcast(summary)
        return Solution(
            self.case,
            energy.basis,
            energy.cell,
            self.solver.state,
            self.rung,
            self.loop.history,
            summary,
            self.problem.potential,
        )

    def _note_residual(self) -> None:
        self.rung.seen = (self.solver.point.residual, self.solver.point.stress)

    def _climb(self) -> Status:
        tolerance, rung, automatic = self.tolerances.residual, self.rung, self.problem.shape is None
        force = self.comm.broadcast(_LOCAL_FORCE * tolerance if shapes.is_large(self.problem) else math.inf)
        while True:
            if self.solver.energy.basis.shape == self.problem.shape:
                return self.loop.run(tolerance, force=force)
            target = max(tolerance, rung.target or 0.03 * self.solver.point.residual)
            rung.target, self._tail = target, None
            status = self.loop.run(target, target == tolerance and automatic, force)
            if status != "converged":
                return status
            tail = resolution.measure(self.solver.energy, self.solver.point)
            wanted = max(tolerance, _COARSE_RESIDUAL * tail.force, 1e-12 * self.solver.energy.scales.force)
            if automatic and wanted >= target / 2:
                # The grid is about to be judged.
                enough = self.tolerances.energy
                tail = resolution.measure(self.solver.energy, self.solver.point, enough, _HOPELESS * enough)
            finer = self._finer(tail)
            if finer is None and target == tolerance:
                self._tail = tail
                return status
            if finer is None or wanted < target / 2:
                rung.target = tolerance if finer is None else wanted
            elif self.loop.exhausted:
                return "max-iterations"
            else:
                self._refine(finer, tail)

    def _finer(self, tail: resolution.Tail) -> Shape | None:
        problem, energy = self.problem, self.solver.energy
        self._shortage = None
        shape = self.comm.on_root(
            lambda: shapes.next_shape(problem, energy.basis.shape, energy.cell, tail, self.tolerances)
        )
        if shape is not None and problem.shape is None:
            fields = shapes.solve_fields(shape, problem.group, self.case.solver) * energy.width
            self._shortage = shortage(self.comm, shape, fields)
            if self._shortage:
                return None
        return shape

    def _refine(self, shape: Shape, tail: resolution.Tail) -> None:
        coarse, x = self.solver.energy, self.solver.point.x
        gain = self.comm.broadcast(abs(uniform_energy(coarse.model) - self.solver.point.energy))
        useless = self.rung.reseed and not coarse.ran_away and tail.grid_error > _USELESS_ERROR * gain
        # A Nyquist mode borrows a low D from its twin. Set apart on a finer grid, it would cost a huge energy.
        x[coarse.basis.nyquist()[0]] = 0
        # Quasicrystals are often saddles. Round-off that had grown all the way up the ladder would tip one off.
        if self.problem.unimposed and self.loop.history[-1].iteration >= _ROUND_OFF_GROWS:
            x = coarse.basis.assemble(self.problem.unimposed.symmetrised(coarse.basis.terms(x)))
        # The coarse solver's memory is freed before the fine one takes its own.
        self.release()
        self.rung.target = None
        energy = self._energy(self._basis(shape), self.problem.cell if useless else coarse.cell)
        x = self.problem.seed.vector(energy) if useless else energy.basis.resampled(coarse.basis, x)
        del coarse
        self._take(energy, x)

    def _basis(self, shape: Shape) -> Basis:
        return stacked(
            make_basis(self.comm, shape, self.problem.group, *self.case.transforms), field_count(self.case.model)
        )

    def _energy(self, basis: Basis, cell: Cell) -> Energy:
        first = self.rung.relax_from
        return Energy(self.case.model, basis, cell, None if first is None else np.array(first), self.problem.potential)

    def _take(self, energy: Energy, start: np.ndarray | State) -> None:
        kind, options = choose(self.case.solver, math.prod(energy.basis.block.whole))
        if self._needs_double:
            options = structs.replace(options, precision="double")
        self.solver = Generated(energy, options, start, self._method) if self._method else kind(energy, options, start)
        self.loop.take(self.solver, resumed=isinstance(start, State))
