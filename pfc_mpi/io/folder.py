"""A run's folder: its lock, its checkpoints and its result files."""

import csv
import errno
import fcntl
import io
import json
import os
import shutil
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any, TypeVar

from ..errors import InputError
from ..parallel.communicator import Communicator
from ..solvers.loop import Record
from ..studies.case import Case
from ..studies.snapshot import Snapshot
from . import atomic, case_file, state_file

T = TypeVar("T")

STATE, PREVIOUS, CASE = "state.h5", "state.previous.h5", "case.toml"
# What --overwrite removes. Any other file is the user's.
_RESULTS = (
    STATE, PREVIOUS, "points.jsonl", "result.json", "history.csv", "snapshots", "stability.json", "unstable.h5",
    "energies.csv", "boundaries.csv", "triple_points.csv", "coexistence.csv", "diagram.json", "diagram.png",
    "diagram.pdf", "field.png", "diffraction.png", "convergence.png", "steps.png",
)  # fmt: skip
_CASE_HEADING = "# Written by pfc_mpi: the case of this folder, with every default filled in.\n\n"
# The ranks of a killed job can outlive their launcher by a moment.
_LOCK_PATIENCE_SECONDS = 3.0


def fresh_path(name: str) -> Path:
    """Make a new folder under runs/. Two jobs that ask at once get two."""
    for attempt in count(1):
        path = Path("runs", name if attempt == 1 else f"{name}-{attempt}")
        try:
            path.parent.mkdir(exist_ok=True)
            with suppress(FileExistsError):
                path.mkdir()
                break
        except OSError as error:
            raise _unwritable(path, error) from None
    return path


def _unwritable(path: Path, error: OSError) -> InputError:
    cause = "it is a file" if error.errno == errno.EEXIST else error.strerror
    return InputError(f"Cannot write to the folder {path}: {cause}. Choose another with --output.")


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    out = io.StringIO()
    for row in (header, *rows):
        cells = [f"'{cell}" if isinstance(cell, str) and cell.lstrip()[:1] in tuple("=+-@") else cell for cell in row]
        csv.writer(out, lineterminator="\n").writerow(cells)
    return out.getvalue()


class Folder:
    """Every method is collective."""

    def __init__(self, path: str | os.PathLike, comm: Communicator) -> None:
        self.path, self.comm = Path(os.path.expanduser(path)), comm
        self.notes: list[str] = []
        self._lock: int | None = None
        self._newest_is_damaged = False

    def holds(self, *names: str) -> bool:
        return self.comm.on_root(lambda: any(os.path.lexists(self.path / name) for name in names))

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Make the folder, and keep other jobs out. The system drops the lock when its holder dies."""
        self.notes += self.comm.on_root(self._acquire)
        try:
            yield
        finally:
            if self._lock is not None:
                os.close(self._lock)
                self._lock = None

    def begin(self, case: Case, overwrite: bool) -> None:
        """Claim the folder for a new run."""

        def claim() -> None:
            found = [self.path / name for name in _RESULTS if os.path.lexists(self.path / name)]
            if found and not overwrite:
                advice = "Continue it with --resume, replace" if found[0].name in _RESULTS[:3] else "Replace"
                raise InputError(
                    f"{self.path} already holds {found[0].name}. {advice} it with --overwrite, or choose another "
                    "--output."
                )
            mine = self.path / CASE
            if mine.exists() and not mine.read_bytes().startswith(_CASE_HEADING[:20].encode()):
                raise InputError(
                    f"The run would replace your own {mine}. Rename that file, or choose another --output."
                )
            for path in found:
                shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()

        self.comm.on_root(claim)
        self.write_case(case)

    def write_case(self, case: Case) -> None:
        self.write_text(CASE, lambda: _CASE_HEADING + case_file.dumps(case))

    def write_text(self, name: str, text: Callable[[], str]) -> None:
        self.comm.on_root(lambda: atomic.write_text(self.path / name, text()))

    def write_state(self, snapshot: Snapshot, name: str = STATE, with_field: bool = False) -> None:
        path = self.path / name

        def start() -> Path:
            path.parent.mkdir(exist_ok=True)
            return atomic.draft_for(self.path / STATE)

        def finish() -> None:
            if name == STATE and path.exists() and not self._newest_is_damaged:
                self._keep_previous()
            atomic.publish(draft, path)

        draft = path
        try:
            draft = self.comm.on_root(start)
            state_file.write(draft, snapshot, with_field)
            self.comm.on_root(finish)
        except OSError as error:
            if self.comm.rank == 0 and draft != path:
                with suppress(OSError):
                    draft.unlink()
            raise atomic.failure(path, error) from None
        self._newest_is_damaged &= name != STATE

    def write_history(self, history: list[Record]) -> None:
        self.write_text(
            "history.csv",
            lambda: csv_text(Record._fields, ((*r[:4], int(r.restart), *r[5:]) for r in history)),
        )

    def write_result(self, snapshot: Snapshot) -> None:
        self.write_history(snapshot.history)
        self.write_text("result.json", lambda: json.dumps(snapshot.summary, indent=2) + "\n")

    def save(self, snapshot: Snapshot) -> None:
        """A run's end. The state goes first, since the other files can be made again from it."""
        status = snapshot.summary["status"]
        if status != "diverged":
            self.write_state(snapshot, with_field=status == "converged")
        self.write_result(snapshot)

    def newest(self, reader: Callable[[Path, state_file.Header], T]) -> T:
        """Read the newest sound checkpoint. The folder's path may also be that of a state file itself."""

        def read(path: Path) -> T:
            return reader(path, self.comm.on_root(lambda: state_file.read_header(path)))

        if self.comm.on_root(lambda: os.path.isfile(self.path)):
            return read(self.path)
        if not self.holds(STATE, PREVIOUS):
            raise InputError(f"{self.path} holds no {STATE}. Name the folder of a run that saved one.")
        damage = state_file.DamagedFileError(f"{self.path / STATE} is missing.")
        try:
            if self.holds(STATE):
                return read(self.path / STATE)
        except state_file.DamagedFileError as error:
            damage = error
        try:
            if self.holds(PREVIOUS):
                found = read(self.path / PREVIOUS)
                self.notes.append(
                    f"{str(damage).partition('. Restore')[0].rstrip('.')}. The previous checkpoint, {PREVIOUS}, was "
                    "used."
                )
                self._newest_is_damaged = True
                return found
        except state_file.DamagedFileError:
            pass
        raise damage

    def _keep_previous(self) -> None:
        spare = atomic.draft_for(self.path / STATE)
        try:
            os.link(self.path / STATE, spare)
        except OSError:
            # Without hard links the newest name is missing for a moment, which `newest` allows for.
            spare = self.path / STATE
        os.replace(spare, self.path / PREVIOUS)
        # Renaming does nothing if both names are one file, as a kill just after this point leaves them.
        spare.unlink(missing_ok=True)

    def _acquire(self) -> list[str]:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            probe = atomic.draft_for(self.path / CASE)
            probe.touch()
            probe.unlink(missing_ok=True)
            handle = os.open(self.path / ".lock", os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise _unwritable(self.path, error) from None
        deadline = time.monotonic() + _LOCK_PATIENCE_SECONDS
        while True:
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                if time.monotonic() > deadline:
                    os.close(handle)
                    raise InputError(
                        f"{self.path} is in use by another job, which holds its lock. Wait for it, or choose "
                        "another --output."
                    ) from None
                time.sleep(0.05)
            except OSError:
                os.close(handle)
                return [f"The file system of {self.path} has no locks, so take care that only one job uses it."]
        self._lock = handle
        for leftover in self.path.glob(atomic.DRAFTS):
            leftover.unlink(missing_ok=True)
        return []
