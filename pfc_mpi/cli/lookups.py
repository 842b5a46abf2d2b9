"""`list`, `init` and `info`."""

import json
from argparse import Namespace
from pathlib import Path

from ..errors import InputError, suggest
from ..io import atomic, bundled
from . import reports
from .session import SUCCESS, Session


def list_command(options: Namespace, session: Session) -> int:
    session.show(reports.table(bundled.descriptions()))
    return SUCCESS


def init_command(options: Namespace, session: Session) -> int:
    if options.output is None and options.case.lower().endswith(".toml"):
        options.case, options.output = "double-gyroid", options.case
    text = bundled.text(options.case)
    if text is None:
        raise InputError(f"There is no bundled case '{options.case}'. {suggest(options.case, bundled.descriptions())}")
    if options.output is None:
        session.show(text.rstrip())
        return SUCCESS
    path = Path(options.output)
    if session.rank == 0:
        atomic.check_target(path, options.overwrite)
        atomic.write_text(path, text)
    session.tell(f"Wrote {path}.")
    return SUCCESS


def info_command(options: Namespace, session: Session) -> int:
    from ..io.folder import PREVIOUS, STATE, Folder

    folder = Folder(options.folder, session.comm)

    def last_result() -> dict | None:
        try:
            summary = json.loads((folder.path / "result.json").read_text(encoding="utf-8"))
        except (OSError, ValueError):
            return None
        return summary if isinstance(summary, dict) and "versions" in summary else None

    # A diagram and a run that diverged have no state of their own.
    summary = session.comm.on_root(last_result)
    if summary is None or (summary["status"] != "diverged" and folder.holds(STATE, PREVIOUS)):
        summary = folder.newest(lambda path, header: header.summary)
        summary["warnings"] += folder.notes
    report = reports.diagram_report if "solves" in summary else reports.run_report
    session.report(summary, report(summary, folder.path), options.json)
    return SUCCESS
