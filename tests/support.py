"""Launching the real program, and building small problems."""

import contextlib
import csv
import io
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
from hypothesis import settings

import pfc_mpi as pfc
from pfc_mpi.cli.main import main
from pfc_mpi.energy.functional import Energy
from pfc_mpi.parallel.communicator import Communicator
from pfc_mpi.spectral.full import FullBasis

ROOT = Path(__file__).parent.parent
SAMPLES = ROOT / "tests/data/samples"
SPHERES_LB = pfc.LandauBrazovskii(tau=0.0, gamma=1.5)
HEXAGONAL_LB = pfc.LandauBrazovskii(tau=-0.17, gamma=0.61)
PAPER_LB = pfc.LandauBrazovskii(xi=0.1, tau=-2.0, gamma=2.0)
MILD_LB = pfc.LandauBrazovskii(tau=-0.3, gamma=0.4)
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)
GYROID_32 = -12.99286409619570
GYROID_128 = -12.94291551898269
SMALL_GYROID = {"grid.shape": 32, "grid.symmetry": "none"}

ENVIRONMENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    # Tests run side by side, on one node: a waiting rank must not spin, and there is no network to look for.
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_pml": "ob1",
    **os.environ,
}


def flags(settings):
    return [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]


def command(*arguments, ranks=1):
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, "-m", "pfc_mpi", *map(str, arguments)]


def launch(*arguments, ranks=1, status=0, **options):
    """The program in processes of its own. A hang fails the test."""
    done = subprocess.run(
        command(*arguments, ranks=ranks),
        env=ENVIRONMENT,
        capture_output=True,
        text=True,
        timeout=600,
        **options,
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def start(*arguments, ranks=1):
    return subprocess.Popen(
        command(*arguments, ranks=ranks),
        env=ENVIRONMENT,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def kill(process):
    """SIGKILL the process and all that it started."""
    with contextlib.suppress(psutil.NoSuchProcess):
        for each in [*psutil.Process(process.pid).children(recursive=True), process]:
            with contextlib.suppress(psutil.NoSuchProcess):
                each.kill()
    process.communicate()


def wait_until(condition, process, seconds=120):
    end = time.monotonic() + seconds
    while not condition():
        assert process.poll() is None, process.communicate()[1]
        assert time.monotonic() < end
        time.sleep(0.0005)


def cli(*arguments, status=0):
    """The program in this process, which is quicker."""
    out, err = io.StringIO(), io.StringIO()
    handlers = {
        number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGCONT)
    }
    try:
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            code = main([str(argument) for argument in arguments])
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    assert code == status, err.getvalue()
    return SimpleNamespace(stdout=out.getvalue(), stderr=err.getvalue())


def printed(done):
    return json.loads(done.stdout)


def rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def on_full_grid(model, cell, phi):
    """The energy, and the point of a real field."""
    energy = Energy(model, FullBasis(Communicator(), phi.shape), cell)
    return energy, energy.point(np.fft.rfftn(phi, norm="forward").ravel())


def plain_symbol(model, cell, shape):
    """D over the whole spectrum, straight from its definition; 0 at h = 0."""
    h = np.stack(np.meshgrid(*(np.fft.fftfreq(n, 1 / n) for n in shape), indexing="ij"), axis=-1)
    flipped = np.where(np.isclose(h, -np.array(shape) / 2), -h, h)
    with np.errstate(all="ignore"):
        one, other = (model.symbol(np.sum((m @ cell.wavevectors.T) ** 2, axis=-1)) for m in (h, flipped))
        symbol = np.where(one == other, one, 2 * one * other / (one + other))
    symbol[(0,) * len(shape)] = 0
    return symbol


def plain_gradient(model, symbol, phi):
    """∇E as a real field."""
    gradient = np.fft.ifftn(symbol * np.fft.fftn(phi)).real + model.bulk_derivative(phi)
    return gradient - gradient.mean()


def dipole(periods):
    """Two dislocations a quarter of the box apart, one above the other, where they cannot glide together."""
    cores = [([0.4375, 0.375], [1, 0]), ([0.5625, 0.625], [-1, 0])]
    return {
        "phase": "hexagonal",
        "repeat": [periods] * 2,
        "dislocations": [{"position": p, "burgers": b} for p, b in cores],
    }


def _approximant():
    angles = np.radians(np.arange(0, 180, 15))
    k = np.where(np.arange(12) % 2, 2 * np.cos(np.pi / 12), 1) * np.array([np.cos(angles), np.sin(angles)])
    structure = {"modes": np.rint(112 * k.T).astype(int).tolist(), "coefficients": [0.05] * 12}
    return pfc.LifshitzPetrich(c=1, epsilon=-0.05, kappa=1), structure, [2 * np.pi * 112] * 2


#: The model, structure and cell of a dodecagonal quasicrystal in a periodic box.
APPROXIMANT = _approximant()
