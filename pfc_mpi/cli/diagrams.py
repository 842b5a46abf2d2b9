"""`diagram`."""

import shlex
from argparse import Namespace
from datetime import timedelta

from ..api.mapping import Progress, map_out
from ..api.running import Job
from ..studies.case import Case
from . import reports
from .progress import progress
from .runs import read_case
from .session import EXIT_STATUS, Session


def diagram_command(options: Namespace, session: Session) -> int:
    return draw_up(*read_case(options, session), options, session)


def draw_up(case: Case, job: Job, options: Namespace, session: Session) -> int:
    with progress(session.rank == 0 and not options.quiet) as update:

        def watch(now: Progress) -> None:
            left = timedelta(seconds=round(now.seconds_left))
            update(
                now.solves / now.expected,
                lambda: f"{now.solves} of about {now.expected} solves; about {left} left",
            )

        found, summary = map_out(case, job, watch, session.signalled)
    session.report(summary, reports.diagram_report(summary, job.output), options.json)
    if found is None:
        session.tell(
            f"Stopped; the finished solves are saved. Continue with: pfc-mpi resume {shlex.quote(str(job.output))}"
        )
    return EXIT_STATUS[summary["status"]]
