"""Kill checkpointing runs at random moments, on 1 to 4 ranks, and compare each with a run that was never broken.

    python scripts/check_kills.py [--kills 200] [--seed 0]

A run writes a checkpoint at every iteration, so most kills fall within one. It is resumed until it converges.
"""

import argparse
import contextlib
import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

import pfc_mpi as pfc

_GYROID = {"grid.shape": 32, "grid.symmetry": "none"}
_CASES = (
    ("paper-gyroid", _GYROID | {"solver.method": "apg"}),
    ("paper-gyroid", _GYROID | {"solver.method": "lbfgs"}),
    ("paper-gyroid", {"grid.shape": 48, "solver.method": "sis"}),
    ("sigma", {}),
)
_PERMISSIONS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def _stamp(path: Path) -> int | None:
    return path.stat().st_mtime_ns if path.exists() else None


def _attempt(arguments: list[str], folder: Path, dice: random.Random, kill: bool) -> bool:
    """Start or resume the run, and perhaps kill it. Returns whether it was killed."""
    watched = folder / ("case.toml" if dice.random() < 0.2 else "state.h5")
    ranks, before = dice.randint(1, 4), _stamp(watched)
    command = ["mpirun", "-n", str(ranks)] * (ranks > 1) + [sys.executable, "-m", "pfc_mpi", *arguments]
    job = subprocess.Popen(command, env=_PERMISSIONS | os.environ, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
    # One kill in five comes while the folder is claimed and read. The rest wait until the run has gone on.
    while job.poll() is None and _stamp(watched) == before:
        time.sleep(0.002)
    time.sleep(dice.uniform(0, 0.06))
    if kill and job.poll() is None:
        for process in [*psutil.Process(job.pid).children(recursive=True), job]:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
    errors = job.communicate()[1].decode()
    if (job.returncode and not kill) or any(word in errors for word in ("error:", "Traceback", "damaged")):
        raise SystemExit(f"{' '.join(command)} failed:\n{errors}")
    return job.returncode != 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    dice, kills, runs, worst = random.Random(options.seed), 0, 0, 0.0
    while kills < options.kills:
        case, settings = _CASES[runs % len(_CASES)]
        flags = [f"--set={key}={value}" for key, value in (settings | {"output.checkpoint_every": 1}).items()]
        with tempfile.TemporaryDirectory() as folder:
            arguments = ["run", case, *flags, "--output", folder, "--resume", "--quiet"]
            while _attempt(arguments, Path(folder), dice, kills < options.kills):
                kills += 1
            broken, whole = pfc.load(folder), pfc.run(case, settings)
        same = broken.converged and np.array_equal(broken.history.grid, whole.history.grid)
        # Another number of ranks adds in another order, so the energies agree to round-off and no better.
        gap = float(np.abs(broken.history.energy - whole.history.energy).max()) if same else np.inf
        if not gap < 1e-10:
            raise SystemExit(f"{case} {settings}: {broken} differs from {whole}, by {gap:.1e}")
        runs, worst = runs + 1, max(worst, gap)
        print(f"{case} {settings}: {whole.iterations} iterations; {kills} kills so far", flush=True)
    print(
        f"{kills} kills in {runs} runs. Each had the iterations of an unbroken run, with energies within {worst:.0e}."
    )


if __name__ == "__main__":
    main()
