"""An evolution under way: the integrator in the loop, with observers for its history, frames and checkpoints."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import msgspec
import numpy as np
from msgspec.structs import replace

from ...analysis.measures import measure
from ...cases.case import Case
from ...energy.derivatives import chemical_potentials_at, shown, shown_mean
from ...energy.sizes import extremes_of
from ...errors import PfcError
from ...solvers.integrator import Integrator, StepError
from ...solvers.loop import Callback, Loop, Observer, Record
from ...solvers.options import SolverOptions
from ...solvers.solver import State
from ...solving.assessment import progress
from ...solving.checkpoints import Checkpoints
from ...spectral.jit import clock
from ...spectral.layout import shape_text
from ...storage.folder import HISTORY, Folder
from ...storage.records import write_record, write_table
from ...storage.solution import Rung, Solution
from . import grid
from .plan import Plan
from .records import Checkpoint, Chronicle, Each, EvolutionSummary, Frame, Moment

RECORD, FRAMES = "evolve.json", "frames"
# The grid's edge is looked at after so many steps, once a rough start has had so many natural times to smooth.
_WATCH_EVERY, _SMOOTHING = 32, 3.0
# A step of the user's own length is blamed from this error on.
_CRUDE = 0.05


def frame_name(index: int) -> str:
    return f"{FRAMES}/{index:06d}.h5"


@dataclass
class Evolved:
    """What a run has made. Whatever is not here is in its folder."""

    chronicle: Chronicle
    last: Solution | None = None
    frames: list[Solution] = field(default_factory=list)

    def measure_frames(self) -> None:
        """Those in memory that have yet to be measured. Collective."""
        for frame, solution in zip(self.chronicle.frames, self.frames, strict=False):
            if frame.domain_size is None:
                _measure(frame, solution)


def _measure(frame: Frame, solution: Solution) -> None:
    frame.ordered_share, frame.grains, frame.domain_size = measure(solution.field, solution.case.model)


class _Stops(Observer):
    """Acts at each time that a step must end on, and now and then between them."""

    def __init__(self, run: "Run") -> None:
        self._run = run

    def notice(self, record: Record) -> bool:
        solver = self._run.solver
        return solver.state.time >= solver.until or record.iteration % _WATCH_EVERY == 0

    def act(self) -> bool:
        return self._run.pause()


class Run:
    def __init__(
        self,
        case: Case,
        plan: Plan,
        solver: Integrator,
        chronicle: Chronicle,
        folder: Folder | None,
        saved: Sequence[Record] = (),
    ) -> None:
        """`saved` holds the loop's last row, if the run goes on from a checkpoint."""
        self.case, self.plan, self.solver, self.folder = case, plan, solver, folder
        self.made, self.comm = Evolved(chronicle), solver.energy.comm
        #: Why a file could not be written.
        self.failure: PfcError | None = None
        self._ended: EvolutionSummary | None = None
        self._status, self._saved = "interrupted", ("", -1)
        # The default budget is meant for a descent. A run in time has its own end.
        budget = case.solver.max_iterations
        self.loop = Loop(list(saved), 2**62 if budget == SolverOptions().max_iterations else budget, clock, clock())
        self.loop.take(solver, resumed=bool(saved))
        self._due = deque(frames_due(plan, chronicle, solver.state.time))
        self._aim()

    def finish(
        self, callback: Callable[[Moment], object] | None, stop: Callable[[], bool], urgent: Callable[[], bool]
    ) -> None:
        def record(row: Record) -> bool:
            moment = self._moment(row)
            self.made.chronicle.add(moment)
            del self.loop.history[:-1]
            return bool(callback and callback(moment)) or stop()

        savers = [Checkpoints(self.save, self.case, urgent)] if self.folder else []
        self.loop.observers = [Callback(record), _Stops(self), *savers]
        status, notes = "interrupted", self.made.chronicle.notes
        notes.pop("step", None)
        # A step that overflows is refused, and reported once.
        with np.errstate(all="ignore"):
            try:
                if not (self.made.chronicle.history and self.pause()):
                    status = self.loop.run(-1.0, certify=False)
            except StepError as error:
                status, notes["step"] = "diverged", self._complaint(error)
        self.loop.observers = ()
        self.solver.release()
        self._watch_grid()
        if (fixed := self.plan.options.step) != "auto" and (worst := self.solver.state.worst_error) > _CRUDE:
            notes.setdefault(
                "step",
                f"evolve.step = {fixed:g} is long: the error of one step reached {worst:.0%}. Use a shorter one.",
            )
        self._status = "finished" if self.solver.state.time >= self.plan.options.time else status
        self.failure = self.failure or next((saver.failure for saver in savers), None)
        self._ended = self.summary()
        self.made.last = self._solution(
            State(self.solver.point.x), "finished" if self._status == "finished" else "interrupted"
        )
        if self.folder and not self.failure:
            self._guarded(self.save)

    def pause(self) -> bool:
        """Keep a frame if one is due. Returns whether the run is over."""
        time = self.solver.state.time
        self._watch_grid()
        if self._due and time >= self._due[0]:
            self._due.popleft()
            self._guarded(self._keep_frame)
        elif self.folder and not self.solver.state.steps:
            self._guarded(self.save)
        self._aim()
        return self.failure is not None or time >= self.plan.options.time

    def save(self) -> None:
        """The checkpoint goes first, since the other files can be made again from it."""
        folder, chronicle = self.folder, self.made.chronicle
        if folder is None:
            return
        if (stamp := (f"{self._status} {len(chronicle.frames)}", self.solver.state.steps)) == self._saved:
            return
        state = Checkpoint(**vars(self.solver.state))
        state.chronicle = msgspec.json.encode(chronicle, enc_hook=float).decode()
        folder.write_state(self._solution(state, "finished" if self._status == "finished" else "interrupted"))
        write_record(folder, RECORD, chronicle)
        write_table(folder, HISTORY, chronicle.history_table())
        write_table(folder, f"{FRAMES}.csv", chronicle.frame_table())
        folder.write_report(self.summary())
        self._saved = stamp

    def summary(self) -> EvolutionSummary:
        if self._ended is not None:
            return self._ended
        chronicle, state, last = self.made.chronicle, self.solver.state, progress(self.solver, self.loop, [])
        summary = EvolutionSummary(
            status=self._status,
            time=state.time,
            end=self.plan.options.time,
            dynamics=self.plan.dynamics,
            mean=_each(self.solver.means),
            rms=_each(self.solver.rms),
            rejected=state.rejected,
            step_error=state.worst_error,
            edge_share=chronicle.edge_share,
            frames=len(chronicle.frames),
            last_frame=chronicle.frames[-1] if chronicle.frames else None,
            warnings=self._warnings(),
            **{name: getattr(last, name) for name in _SHARED},
        )
        return self.comm.broadcast(summary)

    def _aim(self) -> None:
        plan, time = self.plan, self.solver.state.time
        stops = [
            plan.options.time,
            self._due[0] if self._due else np.inf,
            plan.ramp_time if time < plan.ramp_time else np.inf,
        ]
        self.solver.until = min(stops)

    def _moment(self, row: Record) -> Moment:
        solver, time = self.solver, self.solver.state.time
        return Moment(
            time, row.step, row.energy, _each(solver.means), _each(solver.rms), row.iteration, row.transforms,
            row.seconds, None if solver.stress is None else solver.stress.tolist(), self.plan.ramp_at(time),
        )  # fmt: skip

    def _keep_frame(self) -> None:
        frames, x = self.made.chronicle.frames, self.solver.point.x
        # The measures take the memory that a step has no use for meanwhile.
        self.solver.release()
        solution = self._solution(State(x if self.folder else x.copy()), "frame")
        frame = Frame(
            self.solver.state.time, self.solver.point.energy, *extremes_of(self.solver.energy, self.solver.point)
        )
        if self.folder:
            self.folder.write_state(solution, frame_name(len(frames)))
        else:
            self.made.frames.append(solution)
        # In one process, a frame in memory can wait until its measures are asked for.
        if self.folder or self.comm.size > 1:
            _measure(frame, solution)
        frames.append(frame)
        self.save()

    def _guarded(self, write: Callable[[], None]) -> None:
        """A failure to write stops the run in good order, so that what it has found can still be reported."""
        try:
            write()
        except PfcError as error:
            self.failure = error

    def _solution(self, state: State, status: str) -> Solution:
        energy = self.solver.energy
        summary = replace(progress(self.solver, self.loop, self._warnings()), status=status, method="evolve")
        summary.stress = energy.stress(self.solver.point).tolist()
        summary.mean = shown_mean(energy, self.solver.point)
        if energy.free_mean:
            summary.chemical_potential = shown(chemical_potentials_at(energy, self.solver.point))
        case, rung = replace(self.case, model=energy.model), Rung(None)
        summary = self.comm.broadcast(summary)
        return Solution(case, energy.basis, energy.cell, state, rung, self.loop.history[-1:], summary, energy.potential)

    def _warnings(self) -> list[str]:
        return [*(self.folder.notes if self.folder else ()), *self.made.chronicle.notes.values()]

    def _watch_grid(self) -> None:
        solver, chronicle, time = self.solver, self.made.chronicle, self.solver.state.time
        if time < min(_SMOOTHING * self.plan.natural_time, self.plan.options.time):
            return
        share = grid.edge_share(solver.energy, solver.point.x, solver.rms)
        chronicle.edge_share = max(chronicle.edge_share, share)
        if share > grid.UNRESOLVED and "resolution" not in chronicle.notes:
            chronicle.notes["resolution"] = (
                f"The resolution is too low from about the time {time:.4g}: {share:.1%} of the field then lay at "
                f"the edge of the {shape_text(solver.energy.basis.shape)} grid's spectrum. Use a larger grid.shape."
            )

    def _complaint(self, error: StepError) -> str:
        when, kept = f"at the time {self.solver.state.time:.6g}", "The last good state is kept."
        fixed = self.plan.options.step != "auto"
        if error.cause == "domain":
            advice = (
                'Use a shorter evolve.step, or "auto".'
                if fixed
                else "Use a finer grid, a shallower quench or less noise."
            )
            return f"The field left the bulk term's domain {when}, in a step of {error.step:.2g}. {kept} {advice}"
        if fixed:
            harm = "raised the energy" if error.cause == "energy" else "was far from the true motion"
            return (
                f"evolve.step = {self.plan.options.step:g} is too long: {when} a step {harm}. {kept} Use a shorter "
                'one, or "auto".'
            )
        return (
            f"The field changes without limit {when}: even a step of {error.step:.1e} was too long. {kept} Check that "
            "the model's energy is bounded below."
        )


# What the summary of an evolution shares with that of its last state.
_SHARED = ("energy", "iterations", "transforms", "seconds", "shape", "symmetry", "ranks", "threads", "cell", "versions")


def frames_due(plan: Plan, chronicle: Chronicle, now: float) -> list[float]:
    kept = chronicle.frames[-1].time * (1 + 1e-12) if chronicle.frames else -1.0
    return [time for time in plan.frame_times() if time > kept and time >= now]


def _each(values: np.ndarray) -> Each:
    return values.tolist() if len(values) > 1 else float(values[0])
