"""`list`, `init` and `info`."""

from argparse import Namespace
from pathlib import Path

from ..cases import bundled
from ..errors import InputError, suggest
from ..storage import atomic
from ..text import table_text
from .session import SUCCESS, Session


def list_command(options: Namespace, session: Session) -> int:
    session.show(table_text(bundled.descriptions()))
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
    from ..studies.saved import saved_report

    session.report(saved_report(options.folder, session.comm), Path(options.folder).expanduser(), options.json)
    return SUCCESS
