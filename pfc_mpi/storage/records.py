"""A study's records: the journal of its finished solves, what it found, and its tables."""

import os
import time
from typing import Any, Generic, NamedTuple, TypeVar

import msgspec

from ..errors import InputError
from ..text import csv_text
from . import atomic
from .folder import JOURNAL, Folder

FORMAT_VERSION = 1
_SYNC_SECONDS = 10.0

# NumPy's floats are the only foreign type in the records.
_encode = msgspec.json.Encoder(enc_hook=float).encode

T = TypeVar("T")
Rows = list[dict[str, Any]]


class Versioned(msgspec.Struct):
    format_version: int


class Sketch(msgspec.Struct, frozen=True):
    """Enough of a state to start another solve from: the cell, the grid and the strongest waves."""

    reciprocal: list[list[float]]
    shape: list[int]
    modes: list[list[int]]
    values: list[tuple[float, float]]
    #: With several fields, the one that each wave belongs to.
    fields: list[int] = []
    #: Of a single field, or of each of several. A mean that is free starts there.
    mean: float | list[float] = 0.0


class Section(msgspec.Struct, frozen=True):
    """A small picture of a state, for a study's figure: φ over a plane through its cell, as bytes from low to high."""

    #: The plane's two edges, in its own coordinates, as columns.
    edges: list[list[float]]
    shape: tuple[int, int]
    levels: bytes
    low: float
    high: float


class Sheet(NamedTuple):
    columns: list[str]
    rows: list[tuple[Any, ...]]

    def as_dicts(self) -> Rows:
        return [dict(zip(self.columns, row, strict=True)) for row in self.rows]


def write_table(folder: Folder, name: str, table: Sheet) -> None:
    folder.write_text(name, lambda: csv_text(*table))


def write_record(folder: Folder, name: str, record: Versioned) -> None:
    folder.write_text(name, lambda: _encode(record).decode())


def read_record(folder: Folder, name: str, kind: type[T]) -> T:
    path = folder.path / name

    def read() -> T:
        data = path.read_bytes()
        _check_version(path, data)
        try:
            return msgspec.json.decode(data, type=kind)
        except ValueError:
            raise InputError(f"{path} is damaged. Write it again with 'pfc-mpi resume'.") from None

    if not folder.holds(name):
        raise InputError(f"The work in {folder.path} is not finished. Continue it with 'pfc-mpi resume'.")
    return folder.comm.on_root(read)


def _check_version(path: os.PathLike, data: bytes) -> None:
    try:
        version = msgspec.json.decode(data, type=Versioned).format_version
    except ValueError:
        raise InputError(
            f"{path} is damaged, or is not pfc_mpi's. Restore it, or start again with --overwrite."
        ) from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this pfc_mpi reads only up to {FORMAT_VERSION}. Upgrade pfc_mpi."
        )


class Journal(Generic[T]):
    """On rank 0: a line of JSON for each solve as it ends. A line torn by a kill is dropped, and its solve repeated."""

    def __init__(self, folder: Folder, kind: type[T]) -> None:
        path = folder.path / JOURNAL
        self._folder, self._path, self._synced = folder, path, time.monotonic()
        self.answers: list[T] = []
        if not path.exists():
            atomic.write_text(path, _encode(Versioned(FORMAT_VERSION)).decode() + "\n")
        data = path.read_bytes()
        head, *lines = data.split(b"\n")
        _check_version(path, head)
        for line in lines:
            try:
                self.answers.append(msgspec.json.decode(line, type=kind))
            except ValueError:
                continue
        if not data.endswith(b"\n"):
            self._append(b"\n")

    def add(self, answer: T) -> None:
        self._append(_encode(answer) + b"\n")

    def _append(self, data: bytes) -> None:
        try:
            self._folder.confirm()
            with open(self._path, "ab") as file:
                file.write(data)
                if time.monotonic() - self._synced > _SYNC_SECONDS:
                    file.flush()
                    os.fsync(file.fileno())
                    self._synced = time.monotonic()
        except OSError as error:
            raise atomic.failure(self._path, error) from None
