"""`list`, `init` and `info`."""

import json
import tomllib
from argparse import Namespace
from contextlib import suppress
from pathlib import Path

from ..cases import bundled
from ..crystal import catalogue
from ..errors import InputError, PfcError, suggest
from ..storage import atomic
from ..studies.registry import STUDIES
from ..text import grouped_text, table_text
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
    """Of a run or a study; or of a case whose model is a formula, which is then all there is to show."""
    from ..cases.case_file import read_tables
    from ..models.formula.model import Formula
    from ..problem.inlining import inlined
    from ..storage.folder import CASE, Folder
    from ..studies.registry import to_case
    from ..studies.saved import saved_report

    path, comm = Path(options.folder).expanduser(), session.comm
    if comm.on_root(
        lambda: path.is_file() if path.suffix.lower() == ".toml" else not path.exists() and bundled.text(str(path))
    ):
        model = to_case(comm.on_root(lambda: inlined(read_tables(path)))).model
        if isinstance(model, Formula):
            rows = comm.on_root(model._description)
            session.show(json.dumps(rows, indent=2) if options.json else table_text(rows))
            return SUCCESS
    session.report(saved_report(options.folder, comm), path, options.json)
    folder = Folder(path, comm)
    # The summary stands even if the case beside it is lost.
    with suppress(PfcError):
        case = to_case(folder.read_case()) if folder.holds(CASE) else folder.newest(lambda _, header: header.case)
        if isinstance(case.model, Formula) and not options.json:
            session.show(f"\n{table_text(comm.on_root(case.model._description))}")
    return SUCCESS
