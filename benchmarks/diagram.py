"""The bundled Landau–Brazovskii diagram as a whole process, on two ranks and on one thread."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from .harness import Targets, environment, launcher, require, table


def _measure(ranks: int) -> tuple[float, int, str]:
    with tempfile.TemporaryDirectory() as folder:
        arguments = [
            "diagram",
            "lb-diagram",
            "--set",
            "parallel.threads=1",
            "--output",
            folder,
            "--json",
            "--quiet",
        ]
        start = time.perf_counter()
        done = subprocess.run(
            [*launcher(ranks), sys.executable, "-m", "pfc_mpi", *arguments],
            env=environment(),
            stdout=subprocess.PIPE,
            check=True,
        )
        return (
            time.perf_counter() - start,
            json.loads(done.stdout)["solves"],
            Path(folder, "boundaries.csv").read_text(),
        )


def run(targets: Targets) -> None:
    # In turn, and the least of each: the first run may compile kernels, and other load only ever adds time.
    two, one = map(min, zip(*[(_measure(2), _measure(1)) for _ in range(3)], strict=True))
    require(one[2] == two[2], "the boundaries depend on the number of ranks")
    table("lb-diagram (the least of three)", ("ranks", "seconds", "solves"), [(1, *one[:2]), (2, *two[:2])])
    targets.at_most("lb-diagram on two ranks, in seconds", two[0], 300)
    targets.at_least("lb-diagram, two ranks against one thread", one[0] / two[0], 1.7)
