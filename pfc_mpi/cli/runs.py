"""`run`, `resume` and `stability`."""

import math
import shlex
from argparse import Namespace
from pathlib import Path

from ..api.running import Job, execute
from ..errors import InputError, UnsavedError
from ..io import case_file
from ..io.folder import CASE, PREVIOUS, STATE, Folder
from ..solvers.loop import Record
from ..studies.case import Case
from . import reports
from .progress import progress
from .session import EXIT_STATUS, FAILED, STOPPED, SUCCESS, Session


def read_case(options: Namespace, session: Session) -> tuple[Case, Job]:
    tables = session.comm.on_root(lambda: case_file.read_tables(options.case))
    case = case_file.to_case(case_file.override(tables, case_file.parse_settings(options.set)))
    name = Path(options.case).stem
    return case, Job(
        session.comm, options.output, options.resume, options.overwrite, name, session.started, session.tell
    )


def run_command(options: Namespace, session: Session) -> int:
    if options.bare:
        session.tell(
            "Running the bundled case paper-gyroid. For any other: pfc-mpi run CASE (see 'pfc-mpi list' and --help)."
        )
    return _carry_out(*read_case(options, session), options, session)


def resume_command(options: Namespace, session: Session) -> int:
    folder = Folder(options.folder, session.comm)
    if folder.holds(STATE, PREVIOUS):
        tables = case_file.to_tables(folder.newest(lambda path, header: header.case))
    elif folder.holds(CASE):
        # A diagram, or a run that was killed before its first checkpoint.
        tables = session.comm.on_root(lambda: case_file.read_tables(folder.path / CASE))
    else:
        raise InputError(
            f"{folder.path} holds no run to resume: it has no {STATE}. Name the folder that --output gave."
        )
    # How the last job used its machine says nothing about this one.
    tables.pop("parallel", None)
    if "diagram" in tables:
        tables["diagram"].pop("ranks_per_solve", None)
    case = case_file.to_case(case_file.override(tables, case_file.parse_settings(options.set)))
    job = Job(session.comm, folder.path, resume=True, started=session.started, announce=session.tell)
    if case.diagram is None:
        return _carry_out(case, job, options, session)
    from .diagrams import draw_up

    return draw_up(case, job, options, session)


def _carry_out(case: Case, job: Job, options: Namespace, session: Session) -> int:
    job.urgent = session.forewarned
    with progress(session.rank == 0 and not options.quiet) as update:

        def watch(record: Record) -> bool:
            share = math.log(min(max(record.residual, 1e-300), 1)) / math.log(
                min(max(case.solver.tolerance, 1e-16), 0.1)
            )
            update(
                min(share, 1),
                lambda: (
                    f"iteration {record.iteration}  energy {record.energy:.12g}  residual {record.residual:.1e}  "
                    f"grid {record.grid}"
                ),
            )
            return session.signalled()

        try:
            summary = execute(case, job, watch).summary
        except UnsavedError as error:
            session.report(error.result.summary, reports.run_report(error.result.summary, None), options.json)
            raise
    session.report(summary, reports.run_report(summary, job.output), options.json)
    if EXIT_STATUS[summary["status"]] == STOPPED:
        more = f" --set solver.max_iterations={2 * summary['iterations'] + 100}" * (
            summary["status"] == "max-iterations"
        )
        session.tell(
            f"Not converged; a checkpoint is saved. Continue with: pfc-mpi resume {shlex.quote(str(job.output))}{more}"
        )
    return EXIT_STATUS[summary["status"]]


def stability_command(options: Namespace, session: Session) -> int:
    from ..api.solving import load
    from ..api.stabilities import examine

    result = load(options.folder, comm=session.comm)
    with progress(session.rank == 0 and not options.quiet) as update:
        found = examine(result, options.count, lambda text: update(None, lambda: text))
    summary, folder = found._record(Folder(options.folder, session.comm))
    rows = {
        "verdict": summary["verdict"],
        "eigenvalues": ", ".join(f"{value:.8g}" for value in summary["eigenvalues"]),
        "set aside": f"the mean, and {summary['zero_modes']} zero modes of translations or phasons",
        "scope": summary["scope"],
    }
    if seed := summary["unstable_seed"]:
        words = [
            "pfc-mpi",
            "run",
            str(folder / CASE),
            "--set",
            f"structure.file={seed}",
            "--set",
            "grid.symmetry=none",
        ]
        rows["to follow it"] = shlex.join(words)
    session.report(summary, reports.table(rows), options.json)
    return SUCCESS if summary["verdict"] != "undecided" else FAILED
