"""The program under a real mpirun."""

import math
import os
import subprocess
import sys

import pytest

import pfc_mpi as pfc
from pfc_mpi.parallel.resources import thread_count
from pfc_mpi.spectral.layout import process_grid

from ..support import ENVIRONMENT, GYROID_128, SMALL_GYROID, command, flags, launch, printed

FOUR_D = {"grid.shape": 12, "model.c": 24, "model.kappa": 6}


def test_the_main_job(scratch):
    done = launch(ranks=2)
    assert done.stderr.count("Running the bundled case") == done.stdout.count("converged") == 1
    assert pfc.load("runs/paper-gyroid").energy == pytest.approx(GYROID_128, abs=1e-11)


@pytest.mark.parametrize(("ranks", "grid"), [(2, "auto"), (3, "auto"), (4, [2, 2]), (6, [3, 2])])
@pytest.mark.parametrize(
    ("case", "settings"), [("paper-gyroid", SMALL_GYROID), ("paper-dodecagonal", FOUR_D)], ids=["3D", "4D"]
)
def test_rank_counts_agree(scratch, case, settings, ranks, grid):
    settings = settings | {"solver.method": "apg"}
    result = printed(launch("run", case, *flags(settings | {"parallel.process_grid": grid}), "--json", ranks=ranks))
    assert result["process_grid"] == ([ranks] if grid == "auto" else grid)
    assert result["threads"] <= max(1, os.cpu_count() // ranks)
    assert result["energy"] == pytest.approx(pfc.run(case, settings).energy, abs=1e-12)


def test_the_symmetric_basis_on_pencils(scratch):
    result = printed(launch("run", "a15", "--set", "parallel.process_grid=[2,2]", "--json", ranks=4))
    assert result["energy"] == pytest.approx(-0.283479249679, abs=1e-11)


def test_a_grid_too_small_for_the_ranks_uses_fewer(scratch):
    result = printed(launch("run", "hexagonal", "--set", "grid.shape=4", "--json", ranks=5))
    assert result["ranks"] == 5 and result["process_grid"] == [1]


@pytest.mark.parametrize(
    "arguments", [("run", "bcc", "--set", "model.tua=1"), ("run", "--nonsense"), ("info", "nowhere")]
)
def test_one_message_for_all_ranks(scratch, arguments):
    assert launch(*arguments, ranks=3, status=2).stderr.count("error:") == 1


def test_a_rank_that_fails_alone_ends_the_job(scratch):
    script = (
        "import pfc_mpi as pfc; from mpi4py import MPI\n"
        "pfc.run('bcc', callback=lambda row: row.iteration == 2 and MPI.COMM_WORLD.rank == 1 and 1 / 0)"
    )
    done = subprocess.run(
        ["mpirun", "-n", "3", sys.executable, "-c", script],
        env=ENVIRONMENT,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 1 and done.stderr.count("ZeroDivisionError") == 1


def test_ranks_that_mpi_does_not_see_are_refused(scratch):
    """As with srun without its MPI plug-in, or the mpirun of another library."""
    variables = ENVIRONMENT | {"MV2_COMM_WORLD_RANK": "0", "MV2_COMM_WORLD_SIZE": "4"}
    done = subprocess.run(command(), env=variables, capture_output=True, text=True, timeout=120)
    assert done.returncode == 2 and "MPI sees 1" in done.stderr


def test_doctor(scratch):
    assert launch("doctor", ranks=2).stdout.count("ok:") == 4


@pytest.mark.parametrize(
    ("shape", "ranks", "grid"),
    [
        ((256,) * 3, 2, (2,)),
        ((256,) * 3, 64, (64,)),
        ((256,) * 3, 256, (32, 8)),
        ((100,), 8, ()),
        ((4, 4, 4), 64, ()),
    ],
)
def test_the_choice_of_process_grid(shape, ranks, grid):
    assert process_grid(shape, ranks) == grid


def test_4096_ranks_get_pencils_no_larger_than_those_of_a_square_grid():
    """64 parts divide the spectrum's 513 planes badly, so the square grid is not the best."""

    def largest_block(p, q):
        return max(math.ceil(1024 / p) * math.ceil(1024 / q), 2 * math.ceil(1024 / p) * math.ceil(513 / q))

    p, q = process_grid((1024,) * 3, 4096)
    assert p * q <= 4096
    assert largest_block(p, q) <= largest_block(64, 64)


def test_ranks_share_the_cores_that_they_have_in_common(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    cores = frozenset(range(2))
    assert (
        thread_count([cores] * 2, 0)
        == thread_count([cores] * 5, 4)
        == thread_count([frozenset({0}), frozenset({1})], 1)
        == 1
    )
