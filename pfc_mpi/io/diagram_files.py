"""A diagram's folder: the journal of finished solves, and the tables."""

import os
import time
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from ..errors import InputError
from ..spectral.layout import shape_text
from ..studies.diagram.records import PhaseMap, Place, Sample, Site
from . import atomic
from .folder import Folder, csv_text

JOURNAL, MAP = "points.jsonl", "diagram.json"
FORMAT_VERSION = 1
_SYNC_SECONDS = 10.0

# NumPy's floats are the only foreign type in the records.
_encode = msgspec.json.Encoder(enc_hook=float).encode

Rows = list[dict[str, Any]]


class _Versioned(msgspec.Struct):
    format_version: int


class _MapFile(_Versioned):
    map: PhaseMap


def _check_version(path: Path, data: bytes) -> None:
    try:
        version = msgspec.json.decode(data, type=_Versioned).format_version
    except ValueError:
        raise InputError(
            f"{path} is damaged, or is not pfc_mpi's. Restore it, or start again with --overwrite."
        ) from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this pfc_mpi reads only up to {FORMAT_VERSION}. Upgrade pfc_mpi."
        )


class Journal:
    """A line of JSON for each solve, written as it ends. A line torn by a kill is dropped, and its solve repeated."""

    def __init__(self, folder: Folder) -> None:
        path = folder.path / JOURNAL
        self._folder, self._path, self._synced = folder, path, time.monotonic()
        self.samples: list[Sample] = []
        if not path.exists():
            atomic.write_text(path, _encode(_Versioned(FORMAT_VERSION)).decode() + "\n")
        data = path.read_bytes()
        head, *lines = data.split(b"\n")
        _check_version(path, head)
        for line in lines:
            try:
                self.samples.append(msgspec.json.decode(line, type=Sample))
            except ValueError:
                continue
        if not data.endswith(b"\n"):
            self._append(b"\n")

    def add(self, sample: Sample) -> None:
        self._append(_encode(sample) + b"\n")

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


def tables(found: PhaseMap) -> dict[str, tuple[list[str], Rows]]:
    """The columns and rows of each table, by the name of its file."""
    names = found.parameters

    def table(columns: list[str], rows: list[tuple[Any, ...]]) -> tuple[list[str], Rows]:
        return columns, [dict(zip(columns, row, strict=True)) for row in rows]

    def energy_row(site: Site, sample: Sample) -> tuple[Any, ...]:
        numbers = (sample.energy, sample.error, *sample.slopes) if sample.exists else (None,) * (2 + len(names))
        grid = shape_text(sample.memory.shape) if sample.memory else None
        cell = (" ".join(f"{value:.10g}" for value in values) or None for values in (sample.lengths, sample.angles))
        return (
            *site.at,
            sample.phase,
            sample.status,
            int(sample.phase == site.winner),
            *numbers,
            *cell,
            grid,
            sample.iterations,
        )

    result = {
        "energies": table(
            [
                *names,
                "phase",
                "status",
                "stable",
                "energy",
                "error_estimate",
                *(f"dE_d{name}" for name in names),
                "lengths",
                "angles",
                "grid",
                "iterations",
            ],
            [energy_row(site, sample) for site in found.sites for sample in site.samples.values()],
        ),
        "boundaries": table(
            [*names, "phase_a", "phase_b", "kind"],
            [(*b.at, b.phase_a, b.phase_b, b.kind) for b in found.boundaries],
        ),
    }
    if len(names) == 2:
        result["triple_points"] = table(
            [*names, "phase_a", "phase_b", "phase_c"], [(*t.at, *t.phases) for t in found.triple_points]
        )
    if "mean" in names:
        axis = names.index("mean")

        def others(values: Place | list[str]) -> list[Any]:
            return [value for i, value in enumerate(values) if i != axis]

        result["coexistence"] = table(
            [*others(names), "phase_a", "phase_b", "mean_a", "mean_b", "chemical_potential"],
            [
                (*others(c.at_a), c.phase_a, c.phase_b, c.at_a[axis], c.at_b[axis], c.chemical_potential)
                for c in found.coexistence
            ],
        )
    return result


def write_map(folder: Path, found: PhaseMap) -> None:
    for name, (columns, rows) in tables(found).items():
        atomic.write_text(folder / f"{name}.csv", csv_text(columns, (list(row.values()) for row in rows)))

    def slim(sites: list[Site]) -> list[Site]:
        return [
            Site(site.at, {name: replace(sample, memory=None) for name, sample in site.samples.items()})
            for site in sites
        ]

    stored = replace(found, sites=slim(found.sites), extra_sites=slim(found.extra_sites))
    atomic.write_text(folder / MAP, _encode(_MapFile(FORMAT_VERSION, stored)).decode())


def read_map(folder: Path) -> PhaseMap:
    """What the figure is drawn from."""
    data = (folder / MAP).read_bytes()
    _check_version(folder / MAP, data)
    try:
        return msgspec.json.decode(data, type=_MapFile).map
    except ValueError:
        raise InputError(f"{folder / MAP} is damaged. Write it again with 'pfc-mpi resume'.") from None
