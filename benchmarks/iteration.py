"""An APG iteration on the full grid: against its own transforms, on two ranks, and its memory."""

import tempfile
import time
from typing import Any

import numpy as np

import pfc_mpi as pfc
from pfc_mpi.parallel.launch import connect

from .harness import Targets, apart, peak_memory, table

_WARM_UP = 3


def measure(size: int, threads: int, iterations: int, method: str = "apg") -> dict[str, Any]:
    """Times the bare transforms inside the very iterations that they belong to."""
    from pfc_mpi.spectral.transform import Transform

    inside, marks = [0.0], []

    def timed(transform: Any) -> Any:
        def call(self: Transform) -> None:
            start = time.perf_counter()
            transform(self)
            inside[0] += time.perf_counter() - start

        return call

    Transform.forward, Transform.backward = timed(Transform.forward), timed(Transform.backward)  # type: ignore[method-assign]
    comm = connect()
    settings = {
        "grid.shape": size,
        "grid.symmetry": "none",
        "solver.method": method,
        "solver.max_iterations": iterations,
        "parallel.threads": threads,
    }
    with tempfile.TemporaryDirectory() as folder:
        result = pfc.run(
            "paper-gyroid", settings, output=comm.broadcast(folder),
            callback=lambda record: marks.append((time.perf_counter(), inside[0], record.transforms)),
        )  # fmt: skip
        comm.barrier()
    seconds, transforming, transforms = np.diff(marks[_WARM_UP:], axis=0).T
    return {
        "iteration": float(np.median(seconds[transforms == transforms.min()])),
        "ratio": seconds.sum() / transforming.sum(),
        "memory": sum(comm.allgather(peak_memory())),
        "energy": result.energy,
    }


def run(targets: Targets) -> None:
    rows, found = [], {}
    for size, iterations in ((128, 40), (256, 16)):
        for ranks, threads in ((1, 1), (1, 2), (2, 1)):
            one = found[size, ranks, threads] = apart(measure, ranks, size=size, threads=threads, iterations=iterations)
            fields = (one["memory"] - 300e6 * ranks) / (8 * size**3)
            rows.append(
                (
                    f"{size}³",
                    ranks,
                    threads,
                    1e3 * one["iteration"],
                    one["ratio"],
                    round(one["memory"] / 1e6),
                    fields,
                )
            )
            if threads == 1:
                targets.at_most(f"APG memory in fields beyond 300 MB a rank, {size}³, {ranks} rank(s)", fields, 12)
    columns = (
        "grid",
        "ranks",
        "threads",
        "ms an iteration",
        "÷ its transforms",
        "peak MB",
        "fields beyond 300 MB a rank",
    )
    table("An APG iteration", columns, rows)
    for threads in (1, 2):
        targets.at_most(
            f"APG iteration ÷ its transforms, 128³, {threads} thread(s)", found[128, 1, threads]["ratio"], 1.8
        )
    targets.at_least(
        "two ranks against one thread, 256³",
        found[256, 1, 1]["iteration"] / found[256, 2, 1]["iteration"],
        1.3,
    )
