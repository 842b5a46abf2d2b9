"""A 256³ checkpoint against a plain write of as many bytes. Both end with fsync."""

import os
import statistics
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import pfc_mpi as pfc
from pfc_mpi.parallel.launch import connect
from pfc_mpi.storage.folder import STATE, Folder

from .harness import Targets, apart, fastest, table


def measure(writer: str) -> dict[str, Any]:
    comm = connect()
    settings = {
        "grid.shape": 256,
        "grid.symmetry": "none",
        "solver.method": "apg",
        "solver.max_iterations": 2,
        "output.writer": writer,
    }
    solution = pfc.run("paper-gyroid", settings)._solution
    with tempfile.TemporaryDirectory(dir=".", prefix=".benchmark-") as own:
        folder = Folder(comm.broadcast(own), comm)
        folder.write_state(solution)
        size = (folder.path / STATE).stat().st_size
        data = np.random.default_rng(0).bytes(size if comm.rank == 0 else 0)

        def plain() -> None:
            with open(Path(own, "plain"), "wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())

        pairs = []
        for _ in range(9):
            pairs.append((fastest(lambda: folder.write_state(solution), 1), fastest(lambda: comm.on_root(plain), 1)))
            Path(own, "plain").unlink(missing_ok=True)
        comm.barrier()
    ours, theirs = (statistics.median(times) for times in zip(*pairs, strict=True))
    return {"bytes": size, "checkpoint": ours, "plain": theirs}


def run(targets: Targets) -> None:
    rows = []
    for name, ranks, writer in (
        ("one process", 1, "auto"),
        ("two ranks, collective", 2, "auto"),
        ("two ranks, in turn", 2, "turns"),
    ):
        found = apart(measure, ranks, writer=writer)
        ratio = found["checkpoint"] / found["plain"]
        rows.append((name, round(found["bytes"] / 1e6), found["checkpoint"], found["plain"], ratio))
        targets.at_most(f"256³ checkpoint ÷ plain write, {name}", ratio, 2)
    table(
        "An APG checkpoint at 256³ (medians of nine)",
        ("writer", "MB", "seconds", "plain write", "ratio"),
        rows,
    )
