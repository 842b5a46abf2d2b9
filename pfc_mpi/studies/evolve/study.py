"""`evolve`: beginning a run in time or taking one up again, and reading what it left."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import replace as changed
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np
from msgspec.structs import replace

from ...cases.case import Case, PotentialOptions, Structure
from ...cases.model_table import AbsentModel
from ...crystal.cell import Cell
from ...energy.bounds import clearance_of
from ...energy.functional import Energy
from ...energy.thermal import Bath
from ...errors import InputError, UnsavedError
from ...models.model import domains, field_count
from ...options import Options
from ...problem.potentials import PotentialLike
from ...problem.problem import AT_TIME_ZERO, Problem, pose, resumed
from ...problem.seed import Seed
from ...problem.sources.registry import Start, source_of
from ...solvers.integrator import Integrator
from ...solving import course
from ...solving.bulk import piece_of
from ...solving.job import Job
from ...spectral.layout import Shape, shape_text
from ...spectral.stacked import stacked
from ...spectral.symmetric import make_basis
from ...storage import state_file, stored_run
from ...storage.folder import PREVIOUS, STATE, Folder
from ...storage.records import read_record, write_record
from ...storage.solution import Solution
from ...storage.stored_run import open_run
from ...storage.summary import CellSummary
from ..registry import STUDY_FILES, to_case
from ..study import Outcome, Series, Study, save_figure
from . import grid, room
from .keys import EvolveOptions
from .plan import Drive, Plan
from .records import Checkpoint, Chronicle, EvolutionSummary, Moment
from .run import RECORD, Evolved, Run, frame_name, frames_due

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The newest checkpoint, the one before, and the draft of the next.
_CHECKPOINTS = 3
# Transforms are tuned for a run of at least this many natural times.
_WORTH_TUNING = 300


class EvolveStudy(Study):
    """It is one long piece of work on all the ranks, so it needs no scheduler, and is never made itself."""

    name = "evolve"
    summary_type = EvolutionSummary

    @classmethod
    def conduct(
        cls, case: Case, job: Job, callback: Callable[[Any], object] | None,
        states: Mapping[str, Solution] | None = None, start: Start = None, potential: PotentialLike = None,
    ) -> Outcome:  # fmt: skip
        job.comm = job.ranks_for(case)
        if potential is not None and case.potential is None:
            case = replace(case, potential=PotentialOptions())
        folder = Folder(job.output, job.comm) if job.resume and job.output is not None else None
        if folder and folder.holds(RECORD) and folder.holds(STATE, PREVIOUS):
            with folder.locked():
                return _finish(_take_up(case, job, folder, potential), job, callback)
        # What a kill left before the first checkpoint holds nothing to go on from.
        overwrite = job.overwrite or bool(folder and folder.holds(RECORD) and not folder.holds(frame_name(1)))
        case, plan = _planned(case, job)
        problem = _posed(case, plan, job, start, potential)
        shape = job.comm.on_root(lambda: grid.shape_of(problem, plan))
        frames, stored = len(plan.frame_times()), job.output is not None or job.fresh_name is not None
        room.check_size(problem, plan, shape, job.comm, 0 if stored else frames)
        chronicle = Chronicle(
            cell=CellSummary.of(problem.cell), notes=dict(zip(problem.notes, problem.notes, strict=True))
        )
        chronicle.ramped, chronicle.strain_rate = plan.ramp.parameter if plan.ramp else None, plan.options.strain_rate
        solver = _first_solver(
            problem, plan, shape, job, chronicle, given=start is not None or bool(case.structure.file)
        )
        del start
        folder = job.folder()
        with folder.locked() if folder else nullcontext():
            if folder:
                job.comm.on_root(lambda: room.check_disk(problem, plan, shape, folder.path, frames, _CHECKPOINTS))
                folder.begin(case, overwrite, STUDY_FILES)
                write_record(folder, RECORD, chronicle)
            return _finish(Run(case, plan, solver, chronicle, folder), job, callback)

    @staticmethod
    def progress(case: Case, now: Moment) -> tuple[float, Callable[[], str]]:
        end = _options(case).time

        def text() -> str:
            left = (
                f"; about {timedelta(seconds=round(now.seconds * (end / now.time - 1)))} left"
                if now.iteration > 20
                else ""
            )
            return f"time {now.time:.6g} of {end:.6g}  step {now.step:.3g}  energy {now.energy:.10g}{left}"

        return now.time / end, text

    @classmethod
    def read(cls, folder: Folder) -> Evolved:
        # This refuses a format that is too new.
        if not read_record(folder, RECORD, Chronicle).history and not folder.holds(STATE, PREVIOUS):
            raise InputError(f"The evolution in {folder.path} has not begun. Continue it with 'pfc-mpi resume'.")
        return Evolved(folder.newest(lambda path, header: _chronicle(header)))

    @staticmethod
    def draw(found: Evolved) -> "Figure":
        from .figure import draw

        return draw(found.chronicle)

    @classmethod
    def series(cls, folder: Folder) -> Series:
        times = [frame.time for frame in cls.read(folder).chronicle.frames]
        return Series(times, lambda index: open_run(Folder(folder.path / frame_name(index), folder.comm)))

    @classmethod
    def film(cls, folder: Folder, path: Path, kind: str, options: Options) -> None:
        from .movie import write_movie

        write_movie(cls.read(folder).chronicle, cls.series(folder).frame, folder.comm, path, kind, options)


def state_of(outcome: Outcome, index: int | None) -> stored_run.Run:
    """A frame, or for None the last state."""
    made: Evolved = outcome.found
    if index is None and made.last is not None:
        return made.last
    if outcome.folder is None:
        return made.frames[index or 0]
    assert outcome.comm is not None and outcome.case is not None
    path = outcome.folder if index is None else outcome.folder / frame_name(index)
    if not Folder(path, outcome.comm).holds(""):
        raise InputError(f"{path} is missing. Restore it, or run the case again.")
    run = open_run(Folder(path, outcome.comm), load_if_it_fits=True)
    if not isinstance(run.case.model, AbsentModel) or isinstance(outcome.case.model, AbsentModel):
        return run
    # A file holds only the numbers of a model that was written in Python.
    time = made.chronicle.history[-1].time if index is None else made.chronicle.frames[index].time
    return changed(run, case=replace(run.case, model=Plan(outcome.case, _options(outcome.case)).model_at(time)))


def _options(case: Case) -> EvolveOptions:
    if (options := case.table(EvolveOptions)) is None:
        raise InputError("The case has no [evolve] table. Add one with a time, or use --set evolve.time=100.")
    return options


def _planned(case: Case, job: Job, begun: Case | None = None) -> tuple[Case, Plan]:
    """A ramp keeps the time that it was begun with, however far the run is taken later."""
    options = _options(case)
    if options.ramp and options.ramp.time is None:
        first = _options(begun).ramp if begun else None
        options = replace(options, ramp=replace(options.ramp, time=first.time if first else options.time))
    case = case.with_table(options)
    with job.comm.agreed():
        plan = Plan(case, options)
    # Unlike processors may round these differently.
    plan.natural_time, plan.cutoff = job.comm.broadcast((plan.natural_time, plan.cutoff))
    return case, plan


def _posed(case: Case, plan: Plan, job: Job, start: Start, potential: PotentialLike) -> Problem:
    if not plan.options.symmetric:
        case = replace(case, grid=replace(case.grid, symmetry="none"))
    if start is None and case.structure == Structure() and (plan.noisy or case.potential):
        case = replace(case, structure=Structure(phase="uniform"))
    problem = pose(source_of(case, job.comm, start, piece_of), potential=potential)
    problem.notes = [note for note in problem.notes if note != AT_TIME_ZERO]
    job.comm.on_root(lambda: plan.check_cell(problem.cell, problem.group))
    if problem.shape is not None:
        problem.seed.check_fits(problem.shape, problem.group is not None)
    return problem


def _first_solver(
    problem: Problem, plan: Plan, shape: Shape, job: Job, chronicle: Chronicle, given: bool
) -> Integrator:
    """A field that was `given` is taken as it is. A seed of our own is fitted to the model, as for a solve."""
    case = problem.case
    part = make_basis(job.comm, shape, problem.group, case.transforms[0], _is_long(plan))
    drive = Drive(plan, stacked(part, field_count(case.model)), problem.cell, problem.potential)
    energy = drive(0.0)
    if plan.noisy:
        _check_noise(energy, plan, chronicle)
    with np.errstate(all="ignore"):
        x, problem.seed = problem.seed.vector(energy), Seed()
        if not given:
            x = energy.point(x).x
        else:
            energy.hold_means(x)
        solver = Integrator(energy, plan.motion(drive), plan.pace(), x)
    if not np.isfinite(solver.point.energy) or (energy.is_bounded and clearance_of(energy, solver.point) <= 0):
        ends = ", ".join(f"({low:g}, {high:g})" for low, high in domains(case.model))
        raise InputError(
            f"With the model's mean, the starting field lies outside the domain of the bulk term, {ends}, "
            "or is too large for it. Scale the field down."
        )
    return solver


def _is_long(plan: Plan) -> bool:
    return plan.options.time > _WORTH_TUNING * plan.natural_time


def _check_noise(energy: Energy, plan: Plan, chronicle: Chronicle) -> None:
    basis, options = energy.basis.part, plan.options
    waves = Bath(energy, plan.cutoff, options.seed).entries
    if not basis.comm.reduce([float(basis.modes[waves].any(axis=1).sum())])[0]:
        raise InputError(
            f"The noise has no room: no wave of this cell has |k| below {plan.cutoff:.4g}, which is "
            f"{options.noise_cutoff:g} times the model's wavenumber. Raise evolve.noise_cutoff, or use a larger cell."
        )
    held = basis.comm.broadcast(float(np.min(np.pi * np.array(basis.shape) / energy.cell.lengths)))
    if held < plan.cutoff * (1 - 1e-9):
        chronicle.notes["noise"] = (
            f"The {shape_text(basis.shape)} grid holds all waves only up to |k| = {held:.4g}, short of the noise's "
            f"cutoff at {plan.cutoff:.4g}, so the noise depends on the grid. Use a larger grid.shape, or a lower "
            "evolve.noise_cutoff."
        )


def _chronicle(header: state_file.Header) -> Chronicle:
    if "chronicle" not in header.run.solver:
        raise state_file.DamagedFileError(
            "The folder's state is not that of its evolution. Restore it, or run it again."
        )
    return msgspec.json.decode(header.run.solver["chronicle"], type=Chronicle)


def _take_up(case: Case, job: Job, folder: Folder, potential: PotentialLike) -> Run:
    comm, begun = job.comm, to_case(folder.read_case())
    case, plan = _planned(case, job, begun)
    folder.refuse_another_case(begun, case)
    read_record(folder, RECORD, Chronicle)

    def read(path: Path, header: state_file.Header) -> tuple[Solution, Chronicle, Problem]:
        chronicle, problem = _chronicle(header), resumed(case, comm, header.cell, header.group, reseed=False)
        room.check_size(problem, plan, tuple(header.summary.shape), comm, 0)
        transforms = case.transforms[0], _is_long(plan)
        return state_file.read(path, header, comm, case, Checkpoint, transforms), chronicle, problem

    saved, chronicle, problem = folder.newest(read)
    state, shape, problem.potential = saved.state, saved.basis.shape, saved.potential
    assert isinstance(state, Checkpoint)
    if plan.options.time < state.time * (1 - 1e-12):
        raise InputError(
            f"{folder.path} has reached the time {state.time:g} already, which is past evolve.time = "
            f"{plan.options.time:g}. Give a later time, or choose another --output."
        )
    first = Cell(np.array(chronicle.cell.reciprocal), np.array(chronicle.cell.projection))
    comm.on_root(lambda: plan.check_cell(first, problem.group))
    course.refuse_another_potential(changed(saved, cell=first), potential, folder)
    frames = len(frames_due(plan, chronicle, state.time))
    comm.on_root(lambda: room.check_disk(problem, plan, shape, folder.path, frames, 1))
    folder.write_case(case)
    job.announce(f"Resuming {folder.path} from the time {state.time:.6g}.")
    drive = Drive(plan, saved.basis, first, saved.potential)
    with np.errstate(all="ignore"):
        solver = Integrator(drive(state.time), plan.motion(drive), plan.pace(), state)
    return Run(case, plan, solver, chronicle, folder, saved.history)


def _finish(run: Run, job: Job, callback: Callable[[Moment], object] | None) -> Outcome:
    run.finish(callback, job.stopper(run.case), job.urgent)
    folder = run.folder
    outcome = Outcome(run.made, run.summary(), run.case, job.comm, folder.path if folder else None)
    if run.failure:
        raise UnsavedError.of(outcome, f"{run.failure} The run stopped at the time {run.solver.state.time:g}.")
    if folder and outcome.summary.status == "finished":
        save_figure(EvolveStudy.name, EvolveStudy.draw, folder, run.made)
    return outcome


STUDY = EvolveStudy
