"""`run`, the long studies, and `resume`."""

import math
import shlex
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from ..cases import case_file
from ..cases.case import Case
from ..cases.model_table import AbsentModel
from ..errors import InputError, UnsavedError
from ..problem.inlining import inlined
from ..problem.start_mean import with_start_mean
from ..solvers.loop import Record
from ..solving.bulk import piece_of
from ..solving.job import Job
from ..solving.run import execute
from ..storage.folder import CASE, PREVIOUS, STATE, Folder
from ..studies.registry import STUDIES, STUDY_FILES, study_named, to_case
from ..studies.saved import saved_study
from .progress import Update, progress
from .session import EXIT_STATUS, STOPPED, Session


def run_command(options: Namespace, session: Session) -> int:
    """Of a solve or of a study."""
    if options.bare:
        session.tell(
            "Running the bundled case paper-gyroid. For any other: pfc-mpi run CASE (see 'pfc-mpi list' and --help)."
        )
    job = Job(session.comm, options.output, options.resume, options.overwrite, Path(options.case).stem)
    if options.end is not None:
        job.fresh_name = options.command
        tables = study_named(options.command).tables_between((options.case, options.end), session.comm)
    else:
        tables = session.comm.on_root(lambda: case_file.read_tables(options.case))
    study = options.command if options.command in STUDIES else None
    return _carry_out(study, _case(tables, options, session), job, options, session)


def resume_command(options: Namespace, session: Session) -> int:
    folder = Folder(options.folder, session.comm)
    if folder.holds(STATE, PREVIOUS) and not saved_study(folder):
        tables = case_file.to_tables(folder.newest(lambda path, header: header.case))
    elif folder.holds(CASE):
        # A study, or a run that was killed before its first checkpoint.
        tables = folder.read_case()
    else:
        raise InputError(
            f"{folder.path} holds no run to resume: it has no {STATE}. Name the folder that --output gave."
        )
    # How the last job used its machine says nothing about this one.
    tables.pop("parallel", None)
    for name in STUDIES:
        tables.get(name, {}).pop("ranks_per_solve", None)
    if tables.get("model", {}).get("name") == "python":
        raise AbsentModel(tables["model"]).refusal()
    case = _case(tables, options, session)
    study = case.studies[0].name if case.studies else None
    return _carry_out(study, case, Job(session.comm, folder.path, resume=True), options, session)


def _case(tables: case_file.Tables, options: Namespace, session: Session) -> Case:
    tables = case_file.override(tables, case_file.parse_settings(options.set))
    return with_start_mean(to_case(session.comm.on_root(lambda: inlined(tables))), session.comm, None, piece_of)


def _carry_out(study: str | None, case: Case, job: Job, options: Namespace, session: Session) -> int:
    job.started, job.announce = session.started, session.tell
    job.replaces = STUDY_FILES
    job.urgent, job.signalled = session.forewarned, session.signalled
    try:
        with progress(session.rank == 0 and not options.quiet) as update:
            if study is None:
                solution = execute(case, job, iterations(update, case))
                if options.check:
                    from ..solving.stability import check

                    check(solution, job.folder(), lambda text: update(None, lambda: text))
                elif job.resume and solution.summary.status == "converged" and (folder := job.folder()):
                    from ..solving.stability import recorded

                    solution.summary.stability = recorded(folder)
                summary = solution.summary
            else:
                kind = study_named(study)
                summary = kind.conduct(case, job, lambda now: update(*kind.progress(case, now))).summary
    except UnsavedError as error:
        session.report(error.result.summary, None, options.json)
        raise
    session.report(summary, job.output, options.json)
    if EXIT_STATUS[summary.status] == STOPPED:
        saved = "Stopped; the work so far is saved" if study else "Not converged; a checkpoint is saved"
        more = {
            "max-iterations": lambda: f" --set solver.max_iterations={2 * summary.iterations + 100}",
            "unresolved": lambda: f" --set grid.max_points={8 * case.grid.max_points}",
        }.get(summary.status, str)()
        session.tell(f"{saved}. Continue with: pfc-mpi resume {shlex.quote(str(job.output))}{more}")
    return EXIT_STATUS[summary.status]


def iterations(update: Update, case: Case) -> Callable[[Record], None]:
    """The share that is done is how far the logarithm of the residual has come, from the first to the tolerance."""
    ends: list[float] = []

    def show(now: Record) -> None:
        if not ends:
            ends.extend((now.residual, max(case.residual_tolerance, 1e-16 * now.residual)))
        first, last = ends
        share = math.log(first / now.residual) / math.log(first / last) if last < now.residual <= first else None
        text = f"iteration {now.iteration}  energy {now.energy:.12g}  residual {now.residual:.1e}  grid {now.grid}"
        update(share, lambda: text)

    return show
