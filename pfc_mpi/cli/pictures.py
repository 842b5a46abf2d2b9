"""`plot` and `export`."""

import csv
import os
from argparse import Namespace
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from ..api.pictures import plotting
from ..api.pictures.exporting import export, format_of
from ..api.pictures.options import Options
from ..api.pictures.plotting import KINDS, Drawing, Run
from ..api.solving import load
from ..errors import InputError, suggest
from ..io import atomic, diagram_files
from ..io.folder import PREVIOUS, STATE, Folder
from ..studies.snapshot import HISTORY
from .picture_flags import EXPORT_OPTIONS, PLOT_OPTIONS
from .session import SUCCESS, Session

_IMAGES = (".png", ".pdf", ".svg")
_HISTORY = "history.csv"
_OF_HISTORY = ("convergence", "steps")


def export_command(options: Namespace, session: Session) -> int:
    target = Path(os.path.expanduser(options.file))
    format_of(target)
    session.comm.on_root(lambda: atomic.check_target(target, options.overwrite))
    result = load(options.folder, comm=session.comm)
    if not result.converged:
        session.tell(f"warning: The run has not converged; its status is {result.status}.")
    export(result, target, overwrite=options.overwrite, **_chosen(options, EXPORT_OPTIONS))
    session.show(str(target))
    return SUCCESS


def plot_command(options: Namespace, session: Session) -> int:
    comm, chosen = session.comm, _chosen(options, PLOT_OPTIONS)
    if options.kind not in (None, *KINDS):
        raise InputError(f"Unknown kind of picture '{options.kind}'. {suggest(options.kind, KINDS)}")
    output = None if options.output is None else Path(os.path.expanduser(options.output))
    if output is not None:
        if output.suffix.lower() not in _IMAGES:
            raise InputError(f"{output} names no format of picture. End it in one of: {', '.join(_IMAGES)}.")
        comm.on_root(lambda: atomic.check_target(output, options.overwrite))

    folders = [Folder(path, comm) for path in options.folders]
    first = folders[0]
    single_file = comm.on_root(lambda: os.path.isfile(first.path))
    if len(folders) == 1 and first.holds(diagram_files.MAP, diagram_files.JOURNAL):
        drawings = {"diagram": _diagram(first, options.kind, chosen)}
    elif len(folders) == 1 and (single_file or first.holds(STATE, PREVIOUS)):
        result = load(first.path, comm=comm)
        kinds = _kinds(tuple(KINDS), options, chosen, "one run", output is not None)
        drawings = {kind: plotting.prepare(result, kind, own) for kind, own in kinds.items()}
    else:
        runs = [_run(folder) for folder in folders]
        subject = "several runs" if len(runs) > 1 else "a run that saved no field"
        kinds = _kinds(_OF_HISTORY, options, chosen, subject, output is not None or len(runs) > 1)
        drawings = {kind: plotting.histories(runs, kind, own) for kind, own in kinds.items()}

    for kind, drawing in drawings.items():
        # Neither a snapshot's pictures nor a comparison may replace the run's own.
        name = f"{kind}-compared.png" if len(folders) > 1 else f"{kind}.png"
        default = first.path.with_name(f"{first.path.stem}-{name}") if single_file else first.path / name
        comm.on_root(partial(_save, drawing, output or default))
        session.show(str(output or default))
    return SUCCESS


def _chosen(options: Namespace, names: tuple[str, ...]) -> Options:
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def _kinds(
    possible: tuple[str, ...], options: Namespace, chosen: Options, subject: str, only_one: bool
) -> dict[str, Options]:
    """The pictures to draw, each with its share of the options."""
    if options.kind is not None:
        if options.kind not in possible:
            raise InputError(f"There is no {options.kind} picture of {subject}. Choose --kind {' or '.join(possible)}.")
        return {options.kind: chosen}
    if unused := [name for name in chosen if not any(name in KINDS[kind] for kind in possible)]:
        raise InputError(f"--{unused[0]} does not apply to {subject}. Leave it out.")
    if only_one:
        return {next((kind for kind in possible if set(chosen) <= set(KINDS[kind])), possible[0]): chosen}
    return {kind: {name: chosen[name] for name in chosen if name in KINDS[kind]} for kind in possible}


def _diagram(folder: Folder, kind: str | None, chosen: Options) -> Drawing:
    if kind or chosen:
        raise InputError(f"--{next(iter(chosen), 'kind')} does not apply to a diagram. Leave it out.")
    if not folder.holds(diagram_files.MAP):
        raise InputError(f"The diagram in {folder.path} is not finished. Continue it with 'pfc-mpi resume'.")
    from ..plots.diagram import draw_diagram

    return lambda: draw_diagram(diagram_files.read_map(folder.path))


def _run(folder: Folder) -> Run:
    comm, label = folder.comm, str(folder.path)
    if folder.holds(STATE, PREVIOUS) or comm.on_root(lambda: os.path.isfile(folder.path)):
        return plotting.run_of(load(folder.path, comm=comm), label)
    if not folder.holds(_HISTORY):
        raise InputError(f"{folder.path} holds no {STATE} or {_HISTORY}. Name the folder of a run.")
    return Run(label, comm.on_root(lambda: _read_history(folder.path / _HISTORY)), converged=False)


def _read_history(path: Path) -> np.ndarray:
    with (
        suppress(ValueError, KeyError, TypeError, OverflowError, csv.Error),
        path.open(encoding="utf-8") as file,
    ):
        rows = [
            tuple(row[name] if name == "grid" else float(row[name]) for name in HISTORY.names or ())
            for row in csv.DictReader(file)
        ]
        if rows:
            return np.array(rows, HISTORY)
    raise InputError(f"{path} is damaged, or is not pfc_mpi's. Restore it, or repeat the run.")


def _save(drawing: Drawing, path: Path) -> None:
    atomic.check_target(path, overwrite=True)
    figure = drawing()
    with atomic.replacing(path) as draft:
        figure.savefig(draft, format=path.suffix[1:].lower())
