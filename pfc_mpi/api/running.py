"""Carrying out a case: with or without a folder, from its seed or from a checkpoint."""

import os
import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field
from dataclasses import replace as changed
from pathlib import Path

from msgspec.structs import replace

from ..errors import InputError, PfcError, UnsavedError
from ..io import hdf5_writer, state_file
from ..io.case_difference import difference
from ..io.folder import PREVIOUS, STATE, Folder, fresh_path
from ..io.starts import read_start
from ..parallel.communicator import Communicator
from ..solvers.loop import Observer, Record
from ..spectral.jit import load_kernels
from ..studies.case import Case, Structure
from ..studies.memory import is_shortage
from ..studies.problem import Problem, resumed
from ..studies.seeding import Start
from ..studies.snapshot import Snapshot
from ..studies.solve import Run, check_size, prepare
from .observers import Callback, Checkpoints, Saver, Snapshots, deadline


@dataclass
class Job:
    """Where a case runs, where its files go, and who is told."""

    comm: Communicator
    output: str | os.PathLike | None = None
    resume: bool = False
    overwrite: bool = False
    #: Without an `output`, a new folder of about this name is made under runs/, once the case is known to be good.
    fresh_name: str | None = None
    #: When `solver.max_time` starts to count.
    started: float = field(default_factory=time.perf_counter)
    #: Is given each note that should not wait for the result.
    announce: Callable[[str], None] = lambda text: None
    #: Is asked each iteration whether a checkpoint is wanted at once.
    urgent: Callable[[], bool] = bool

    def __post_init__(self) -> None:
        if self.resume and self.output is None:
            raise InputError("Resuming needs the run's folder. Name it with --output, or output= in Python.")
        if self.resume and self.overwrite:
            raise InputError("A run cannot both resume and overwrite. Keep one of the two.")

    def ranks_for(self, case: Case) -> Communicator:
        return self.comm.with_threads(None if case.parallel.threads == "auto" else case.parallel.threads)

    def folder(self) -> Folder | None:
        if self.output is None and (name := self.fresh_name):
            self.output = self.comm.on_root(lambda: fresh_path(name))
        return None if self.output is None else Folder(self.output, self.comm)


def refuse_another_case(saved: Case, asked: Case, folder: Folder) -> None:
    if found := folder.comm.on_root(lambda: difference(saved, asked)):
        raise InputError(
            f"{folder.path} holds a different case: {found}. Choose another --output, or use --overwrite in place "
            "of resuming. To start from a run's field, name its folder in structure.file."
        )


def execute(
    case: Case, job: Job, callback: Callable[[Record], object] | None = None, start: Start | None = None
) -> Snapshot:
    if case.diagram is not None and case.structure == Structure():
        raise InputError("The case describes a phase diagram. Use 'diagram' in place of 'run', or add a [structure].")
    case, comm = replace(case, diagram=None), job.ranks_for(case)
    if job.resume and job.output is not None and (saved := Folder(job.output, comm)).holds(STATE, PREVIOUS):
        return _resume(case, job, saved, callback)
    working, start = (case, start) if start else read_start(case, comm)
    began = time.perf_counter()
    problem = prepare(working, comm, start)
    spent = time.perf_counter() - began
    folder = job.folder()
    with folder.locked() if folder else nullcontext():
        if folder:
            # A run that diverged before its first checkpoint leaves a result, which must not be lost.
            folder.begin(case, job.overwrite)
        load_kernels(comm)
        # The solve's clock leaves out the loading of compiled code, which belongs to starting the program.
        run = Run(problem, comm, case, started=time.perf_counter() - spent)
        del problem, start
        return _finish(run, job, folder, callback)


def _resume(case: Case, job: Job, folder: Folder, callback: Callable[[Record], object] | None) -> Snapshot:
    comm = folder.comm

    def read(path: Path, header: state_file.Header) -> tuple[Snapshot, Problem]:
        refuse_another_case(header.case, case, folder)
        problem = resumed(case, comm, header.cell, header.group, header.run["course"]["reseed"])
        check_size(problem, comm, tuple(header.summary["shape"]))
        return state_file.read(path, header, comm, case), problem

    def finished(summary: dict, tolerance: float) -> bool:
        cramped = any(map(is_shortage, summary["warnings"]))
        return summary["status"] == "converged" and tolerance <= case.solver.tolerance and not cramped

    writable = comm.on_root(lambda: os.access(folder.path, os.W_OK))
    # A finished run can be reported from a folder that cannot be written.
    header = folder.newest(lambda path, header: header)
    with nullcontext() if not writable and finished(header.summary, header.case.solver.tolerance) else folder.locked():
        folder.notes = [note for note in folder.notes if PREVIOUS not in note]
        saved, problem = folder.newest(read)
        if finished(saved.summary, header.case.solver.tolerance):
            if writable:
                folder.write_result(saved)
            return changed(saved, summary=saved.summary | {"warnings": folder.notes + saved.summary["warnings"]})
        folder.write_case(case)
        job.announce(f"Resuming {folder.path} from iteration {saved.history[-1].iteration}.")
        run = Run(problem, comm, case, saved)
        del saved
        return _finish(run, job, folder, callback)


def _finish(run: Run, job: Job, folder: Folder | None, callback: Callable[[Record], object] | None) -> Snapshot:
    case = run.case
    observers: list[Observer] = [Callback(callback)] if callback else []
    if case.solver.max_time is not None:
        observers.append(Callback(deadline(case.solver.max_time, job.started)))
    if folder:
        run.warnings += folder.notes
        if run.comm.size > 1 and case.output.writer == "auto" and not hdf5_writer.has_mpi():
            job.announce("This h5py has no MPI, so the ranks will write each checkpoint in turn.")
        observers.append(Checkpoints(run, folder, job.urgent))
        if case.output.snapshot_every:
            observers.append(Snapshots(run, folder, case.output.snapshot_every))
    snapshot = run.finish(observers)
    try:
        for saver in observers:
            if isinstance(saver, Saver) and saver.failure:
                raise saver.failure
        if folder:
            folder.save(snapshot)
    except PfcError as error:
        summary = snapshot.summary
        unsaved = UnsavedError(
            f"{error} The run's status is {summary['status']}, and its energy {summary['energy']!r}."
        )
        unsaved.result = snapshot
        raise unsaved from None
    return snapshot
