"""One phase at one place: continued from its neighbour, or else from its seed."""

from collections.abc import Callable, Sequence
from dataclasses import replace as changed

import numpy as np
from msgspec.structs import replace

from ...crystal.cell import Cell
from ...crystal.terms import Terms
from ...energy.functional import Energy
from ...errors import PfcError
from ...parallel.communicator import Communicator
from ...solvers.loop import Observer, Record
from ...spectral.jit import load_kernels
from ..case import Case
from ..memory import is_shortage
from ..problem import Problem
from ..seeding import Seed, Start, peaks
from ..snapshot import Snapshot
from ..solve import Run, prepare
from .plan import Plan
from .records import Memory, Place, Request, Sample

# How many waves of the whole spectrum a neighbour inherits.
_REMEMBERED_WAVES = 1200
_STATUS = {"uniform": "melted", "other": "changed"}

Reader = Callable[[Case, Communicator], tuple[Case, Start | None]]


class _Runaway(Observer):
    """A structure whose cell has run away is lost, and slow to converge, so it is given up at once."""

    def __init__(self, run: Run) -> None:
        self._run = run

    def notice(self, record: Record) -> bool:
        return self._run.solver.energy.ran_away

    def act(self) -> bool:
        return True


class Sampler:
    """An answer depends on the request alone, so it does not matter who works it out, or when."""

    def __init__(self, case: Case, read_start: Reader, share: float, comm: Communicator | None = None) -> None:
        self._plan, self._read_start, self._comm = (
            Plan(case),
            read_start,
            (comm or Communicator().with_threads(1)).with_memory(share),
        )
        self._starts: dict[str, tuple[Case, Start | None]] = {}
        self.observers: Sequence[Observer] = ()
        if comm is None:
            load_kernels(self._comm)

    def problem(self, phase: str, at: Place) -> Problem:
        if phase not in self._starts:
            self._starts[phase] = self._read_start(self._plan.cases[phase], self._comm)
        case, start = self._starts[phase]
        return prepare(replace(case, model=self._plan.model(at)), self._comm, start)

    def __call__(self, request: Request) -> Sample | None:
        """None if an observer stopped the solve."""
        try:
            problem = self.problem(request.phase, request.at)
            sample = None
            if request.neighbour and request.neighbour.memory:
                sample = self._solve(request, self._continued(problem, request.neighbour.memory))
                if sample is None or sample.exists:
                    return sample
            return self._solve(request, problem)
        except (PfcError, ArithmeticError, MemoryError, np.linalg.LinAlgError) as error:
            if self._comm.size > 1 and not isinstance(error, PfcError):
                # The group's other ranks know nothing of it.
                raise
            return Sample(*request.key, "failed", note=str(error) or "The memory ran out.")

    def _continued(self, problem: Problem, memory: Memory) -> Problem:
        terms = Terms(np.array(memory.modes), np.array(memory.values).view(complex).ravel())
        terms = problem.group.spread(terms) if problem.group else terms
        seed = Seed(terms if self._comm.rank == 0 else terms.where(slice(0)), None, "kept", tuple(memory.shape))
        cell = Cell(np.array(memory.reciprocal), problem.cell.projection) if problem.relax else problem.cell
        return changed(problem, cell=cell, seed=seed)

    def _solve(self, request: Request, problem: Problem) -> Sample | None:
        run = Run(problem, self._comm)
        snapshot = run.finish([*self.observers, _Runaway(run)])
        if run.solver.energy.ran_away:
            return Sample(*request.key, "changed", iterations=snapshot.summary["iterations"])
        summary, cell = snapshot.summary, snapshot.cell
        if summary["status"] == "interrupted":
            return None
        if summary["status"] != "converged" or summary["found"] in _STATUS:
            status = _STATUS.get(summary["found"], "unconverged")
            return Sample(*request.key, status, iterations=summary["iterations"])  # type: ignore[arg-type]
        basis = snapshot.basis
        count = _REMEMBERED_WAVES // (len(basis.group.laue_operations[0]) if basis.group else 1)
        waves = peaks(Terms(basis.modes, snapshot.state.field * basis.weight), self._comm, count)
        sizes = np.abs(waves.values)
        strongest = float(np.linalg.norm(cell.wavevectors @ waves.modes[sizes.argmax()]))
        waves = waves.where(sizes > 1e-6 * sizes.max())
        # Not rounded: that would take a star's coefficient off the line that symmetry holds it to.
        memory = Memory(
            cell.reciprocal.tolist(),
            list(basis.shape),
            waves.modes.tolist(),
            [(v.real, v.imag) for v in waves.values.tolist()],
        )
        return Sample(
            *request.key,
            "converged",
            summary["energy"],
            summary["error_estimate"],
            self._slopes(snapshot, request.at),
            None if problem.relax else strongest,
            tuple(cell.lengths),
            tuple(cell.angles),
            summary["iterations"],
            memory,
            note=" ".join(
                warning for warning in summary["warnings"] if "resolution" in warning or is_shortage(warning)
            ),
        )

    def _slopes(self, snapshot: Snapshot, at: Place) -> Place:
        """At a stationary state, dE/dp is the partial derivative at a fixed field and cell."""
        basis, slopes = snapshot.basis, []
        for axis in range(len(at)):
            *models, step = self._plan.neighbours(at, axis)
            below, above = (
                Energy(model, basis, snapshot.cell).point(snapshot.state.field.copy()).energy for model in models
            )
            slopes.append(float((above - below) / step))
        return tuple(slopes)
