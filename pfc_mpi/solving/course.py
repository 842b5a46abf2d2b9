"""The course of one solve: with or without a folder, from its seed or from a checkpoint."""

import os
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from dataclasses import replace as changed
from pathlib import Path

from msgspec.structs import replace

from ..cases.case import Case
from ..cases.difference import as_begun
from ..errors import InputError, PfcError, UnsavedError
from ..models.scales import scales
from ..parallel.communicator import Communicator
from ..problem.potentials import PotentialLike, is_same
from ..problem.problem import Problem, fixed_shape, resumed
from ..solvers.generator import Method
from ..solvers.loop import Observer
from ..solvers.registry import SOLVERS
from ..spectral.jit import clock
from ..storage import hdf5_writer, state_file
from ..storage.folder import PREVIOUS, STATE, Folder
from ..storage.solution import Solution
from .checkpoints import Checkpoints, Saver, Snapshots, write_checkpoint
from .job import Job
from .ladder import Ladder
from .shapes import check_size

# No grid makes the energy more accurate than this share of the model's own scale.
_ROUND_OFF = 1e-16


def load(path: str | os.PathLike, comm: Communicator) -> Solution:
    folder = Folder(path, comm)
    solution = folder.newest(lambda file, header: state_file.read(file, header, comm))
    return changed(solution, summary=solution.summary.warned(folder.notes))


@dataclass
class Course:
    job: Job
    #: Is given the ladder, and makes the observers that are to watch it beside the job's own.
    watch: Callable[[Ladder], Sequence[Observer]]
    #: Whether the error is measured even where its free bound is good enough.
    thorough: bool = False
    #: May add to the solution before it is saved.
    conclude: Callable[[Solution], None] = lambda solution: None
    #: The user's generator, where `solver.method` is "python".
    method: Method | None = None

    def saved(self) -> Folder | None:
        """The job's folder, if there is a state in it to go on from."""
        job = self.job
        if job.resume and job.output is not None and (folder := Folder(job.output, job.comm)).holds(STATE, PREVIOUS):
            return folder
        return None

    def begin(self, case: Case, problem: Problem, began: float) -> Solution:
        """`case` is the one to record, and `began` when the posing of the problem began."""
        job = self.job
        job.comm.on_root(lambda: _check_tolerance(case))
        self._check_method(case)
        check_size(problem, job.comm)
        spent = clock() - began
        folder = job.folder()
        with folder.locked() if folder else nullcontext():
            if folder:
                # A run that diverged before its first checkpoint leaves a result, which must not be lost.
                folder.begin(case, job.overwrite, job.replaces)
            return self._finish(Ladder(problem, job.comm, case, started=clock() - spent, method=self.method), folder)

    def resume(self, asked: Case, folder: Folder, potential: PotentialLike = None) -> Solution:
        comm = folder.comm
        case = as_begun(folder.newest(lambda path, header: header.case), asked)

        def read(path: Path, header: state_file.Header) -> tuple[Solution, Problem, bool]:
            if header.summary.method not in SOLVERS and header.case.solver.method != "python":
                raise InputError(
                    f"{folder.path} holds the work of '{header.summary.method}'. Continue it with 'pfc-mpi resume', or "
                    "choose another --output."
                )
            folder.refuse_another_case(header.case, case)
            problem = resumed(case, comm, header.cell, header.group, header.run.course.reseed)
            check_size(problem, comm, tuple(header.summary.shape))
            return state_file.read(path, header, comm, case), problem, is_finished(path, header)

        def is_finished(path: Path, header: state_file.Header) -> bool:
            if header.summary.status != "converged" or "memory" in header.summary.doubts:
                return False
            then = replace(case, solver=header.case.solver)
            return then.solver.tolerance == case.solver.tolerance or comm.on_root(
                lambda: then.residual_tolerance <= case.residual_tolerance
            )

        writable = comm.on_root(lambda: os.access(folder.path, os.W_OK))
        # A finished run can be reported from a folder that cannot be written.
        with nullcontext() if folder.newest(is_finished) and not writable else folder.locked():
            folder.notes.clear()
            saved, problem, finished = folder.newest(read)
            problem.potential = saved.potential
            refuse_another_potential(saved, potential, folder)
            if finished:
                if writable:
                    folder.write_result(saved)
                return changed(saved, summary=saved.summary.warned(folder.notes))
            self._check_method(case)
            folder.write_case(case)
            self.job.announce(f"Resuming {folder.path} from iteration {saved.history[-1].iteration}.")
            ladder = Ladder(problem, comm, case, saved, method=self.method)
            del saved
            return self._finish(ladder, folder)

    def _check_method(self, case: Case) -> None:
        if case.solver.method == "python" and self.method is None:
            raise InputError(
                'solver.method = "python" stands for a generator, which no file holds and only pfc_mpi.solve takes. '
                "Pass it there as method=, with resume=True if the run has begun."
            )

    def _finish(self, ladder: Ladder, folder: Folder | None) -> Solution:
        case, job = ladder.case, self.job
        savers: list[Saver] = []
        if folder:
            ladder.warnings += folder.notes
            if ladder.comm.size > 1 and case.output.writer == "auto" and not hdf5_writer.has_mpi():
                job.announce("This h5py has no MPI, so the ranks will write each checkpoint in turn.")
            savers.append(Checkpoints(lambda: write_checkpoint(ladder, folder), case, job.urgent))
            if case.output.snapshot_every:
                savers.append(Snapshots(ladder, folder, case.output.snapshot_every))
        solution = ladder.finish([*job.observers, *self.watch(ladder), *savers], self.thorough)
        ladder.release()
        self.conclude(solution)
        try:
            for saver in savers:
                if saver.failure:
                    raise saver.failure
            if folder:
                folder.save(solution)
        except PfcError as error:
            found = f"The run's status is {solution.summary.status}, and its energy {solution.summary.energy!r}."
            raise UnsavedError.of(solution, f"{error} {found}") from None
        return solution


def _check_tolerance(case: Case) -> None:
    least = _ROUND_OFF * scales(case.model).energy
    if case.energy_tolerance < least:
        raise InputError(
            f"grid.tolerance is {case.energy_tolerance:g}, which round-off hides in this model. Use at least "
            f'{100 * least:.0e}, or "auto".'
        )


def _has_potential_file(case: Case) -> bool:
    return bool(case.potential and case.potential.file and os.path.exists(case.potential.file))


def refuse_another_potential(saved: Solution, potential: PotentialLike, folder: Folder) -> None:
    """A run that is resumed needs no potential, since it saved its own. One that is given must be the same."""
    case, kept = saved.case, saved.potential
    if kept is None or (potential is None and not folder.comm.on_root(lambda: _has_potential_file(case))):
        return
    if not is_same(kept, case, saved.cell, fixed_shape(case, saved.cell.dimension), potential):
        raise InputError(
            f"{folder.path} holds a run with another potential. Choose another --output, or use --overwrite."
        )
