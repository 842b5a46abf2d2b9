"""`list`, `init` and `info`."""

import tomllib
from argparse import Namespace
from pathlib import Path

from ..cases import bundled
from ..crystal import catalogue
from ..errors import InputError, suggest
from ..storage import atomic
from ..studies.registry import STUDIES
from ..text import grouped_text
from .session import SUCCESS, Session

_PHASES, _STATES = "The catalogue's phases, for 'pfc-mpi run CASE'", "Other states, for 'pfc-mpi run CASE'"


def list_command(options: Namespace, session: Session) -> int:
    groups: dict[str, dict[str, str]] = {title: {} for title in (_PHASES, _STATES)}
    for name, text in sorted(bundled.descriptions().items()):
        tables = tomllib.loads(bundled.text(name) or "")
        study = next((study for study in STUDIES if study in tables), None)
        title = f"For 'pfc-mpi {study} CASE'" if study else _PHASES if catalogue.find_name(name) else _STATES
        groups.setdefault(title, {})[name] = text
    session.show(grouped_text(groups))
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
