"""What a cluster does to a job: odd file systems, launchers, limits on memory, and locks that hold on one node only."""

import errno
import json
import os
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import pfc_mpi as pfc
from pfc_mpi.parallel import resources
from pfc_mpi.storage import atomic, claim

from ..support import ENVIRONMENT, MILD_LB, ROOT, cli, command, flags, kill, launch, printed, start, wait_until

HEXAGONAL, BCC = -0.102848591333, -0.276059277644
ENDLESS = flags({"grid.shape": 16, "solver.method": "sis", "solver.step": 1e-7, "solver.max_iterations": 10**9})


def shell(script, *arguments, **variables):
    words = ["bash", "-c", script, "-", *map(str, arguments)]
    return subprocess.run(words, env=ENVIRONMENT | variables, capture_output=True, text=True, timeout=300)


def mounted(kind, options, *words):
    """Run a command where ./disk is a file system of its own."""
    os.mkdir("disk")
    if shell(f"unshare --mount mount -t {kind} none disk").returncode:
        pytest.skip("mounting a file system needs root and mount namespaces")
    return shell(f"""unshare --mount sh -c 'mount -t {kind} {options} none disk && exec "$@"' - "$@" """, *words)


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_file_system_without_fallocate(scratch, ranks):
    done = mounted("ramfs", "", *command("run", "bcc", "--output", "disk/run", "--json", ranks=ranks))
    assert done.returncode == 0 and printed(done)["energy"] == pytest.approx(BCC, abs=1e-11)


def test_a_result_that_cannot_be_saved_is_still_reported(scratch):
    done = mounted("tmpfs", "-o size=32k", *command("run", "bcc", "--output", "disk/run", "--json"))
    assert done.returncode == 1 and "Free some space" in done.stderr
    assert printed(done)["energy"] == pytest.approx(BCC, abs=1e-11)


def test_an_unsaved_result_comes_with_the_error(scratch):
    pfc.run("bcc")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20000, limits[1]))
    try:
        with pytest.raises(pfc.PfcError, match="ulimit -f") as caught:
            pfc.run("bcc", output="run")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert caught.value.result.energy == pytest.approx(BCC, abs=1e-11) and "-0.27605927764" in str(caught.value)


@pytest.mark.parametrize("number", [errno.EBADF, errno.EIO, errno.EACCES, errno.EROFS, errno.ESTALE])
def test_only_a_full_disk_is_told_to_free_space(number):
    assert "Free" not in str(atomic.failure(Path("x"), OSError(number, os.strerror(number))))


def test_a_colon_in_the_folder_under_romio(scratch):
    folder = "T12:30/" + "long" * 60
    done = shell('"$@"', *command("run", "bcc", "--output", folder, ranks=2), OMPI_MCA_io="romio321")
    assert done.returncode == 0 and pfc.load(folder).energy == pytest.approx(BCC, abs=1e-11)


def two_kinds(first, second, *arguments):
    """Two ranks, each after a shell command of its own."""
    ranks = [["-n", "1", "bash", "-c", f'{before}; exec "$@"', "-", *command(*arguments)] for before in (first, second)]
    return shell('mpirun "$@"', *ranks[0], ":", *ranks[1])


def test_ranks_with_different_blas_kernels(scratch):
    cell = flags({"cell.lengths": "[15.1,15.1,14.6]", "cell.relax": "true"})
    kinds = (f"export OPENBLAS_CORETYPE={kind}" for kind in ("Haswell", "Sandybridge"))
    assert printed(two_kinds(*kinds, "run", "z", *cell, "--json"))["energy"] == pytest.approx(
        -0.280421467210, abs=1e-11
    )


@pytest.mark.parametrize(
    "arguments", [("run", "bcc", "--output", "run", "--overwrite"), ("stability", "run"), ("doctor",)]
)
def test_a_folder_that_one_rank_does_not_see(scratch, arguments):
    """The other rank has a folder of the same name, with another state in it."""
    for place, phase in (("here", "bcc"), ("there", "fcc")):
        pfc.run(phase, output=f"{place}/run")
    done = two_kinds("cd here", "cd there", *arguments)
    assert done.returncode == (1 if arguments == ("doctor",) else 2) and "iteration" not in done.stderr
    assert (done.stdout + done.stderr).count(f"cannot be seen from {os.uname().nodename}") == 1
    assert pfc.load("here/run").converged


def test_a_launcher_that_sets_only_the_variables_of_pmix(scratch):
    hide = "unset OMPI_COMM_WORLD_SIZE OMPI_COMM_WORLD_RANK"
    assert printed(two_kinds(hide, hide, "run", "hexagonal", "--json"))["ranks"] == 2


def test_a_script_that_has_started_mpi_uses_all_its_ranks(scratch):
    script = "from mpi4py import MPI; import os, pfc_mpi; os.environ.clear(); print(pfc_mpi.run('hexagonal').ranks)"
    assert shell('mpirun -n 2 "$@"', sys.executable, "-c", script).stdout.split() in (["2", "2"], ["22"])


@pytest.mark.parametrize("variables", [{"PMI_ID": "1"}, {"PALS_RANKID": "0", "PALS_LOCAL_SIZE": "2"}])
def test_a_rank_of_another_mpi_does_not_solve_alone(scratch, variables):
    done = shell('"$@"', *command("run", "hexagonal"), **variables)
    assert done.returncode == 2 and "MPI sees 1" in done.stderr


@pytest.mark.parametrize("variables", [{"SLURM_PTY_PORT": "4711"}, {"PFC_MPI_USE_MPI": "no"}])
def test_a_shell_in_a_job_step_runs_alone(scratch, variables):
    step = {"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "4", "PMI_RANK": "0", "PMI_SIZE": "4"}
    assert printed(shell('"$@"', *command("run", "hexagonal", "--json"), **step, **variables))["ranks"] == 1


def test_the_switch_takes_only_yes_or_no(monkeypatch):
    monkeypatch.setenv("PFC_MPI_USE_MPI", "4")
    assert "yes, no or auto" in cli("list", status=2).stderr


def fake(name, script):
    Path("bin").mkdir(exist_ok=True)
    Path("bin", name).write_text(f"#!/bin/sh\n{script}\n")
    Path("bin", name).chmod(0o755)


def test_the_templates_end_a_job_with_its_first_dead_rank(scratch):
    fake("srun", 'echo "$@"')
    job = dict.fromkeys(("SLURM_JOB_ID", "SLURM_JOB_NAME", "SLURM_NTASKS"), "2")
    places = {"PFC_HOME": str(ROOT), "PFC_VENV": sys.prefix, "PATH": f"{scratch}/bin:{os.environ['PATH']}"}
    assert "--kill-on-bad-exit" in shell('bash "$1"', ROOT / "jobs/one-node.sbatch", **job, **places).stdout


def test_the_set_up_takes_a_site_with_cc_and_srun(scratch):
    fake("srun", "")
    fake("cc", f'PATH={os.environ["PATH"]} exec mpicc "$@"')
    for tool in ("grep", "sort"):
        os.symlink(shutil.which(tool), f"bin/{tool}")
    done = shell(
        'source "$1"; PATH=$PWD/bin; find_mpi; echo "$mpicc $mpi_version"', ROOT / "scripts/stack.sh", MPICC="cc"
    )
    assert done.stdout.startswith(f"{scratch}/bin/cc #define")


@pytest.mark.parametrize(
    "files",
    [
        {"memory.max": "1000", "memory.current": "700", "memory.stat": "anon 400\nactive_file 100\ninactive_file 200"}
        | {"cpu.max": "300000 100000"},
        {"memory.limit_in_bytes": "1000", "memory.usage_in_bytes": "700"}
        | {"memory.stat": "inactive_file 0\ntotal_inactive_file 300"}
        | {"cpu.cfs_quota_us": "150000", "cpu.cfs_period_us": "50000"},
    ],
)
def test_control_groups_of_both_versions(tmp_path, files):
    assert resources.memory_left(tmp_path) is resources.core_quota(tmp_path) is None
    for name, text in files.items():
        (tmp_path / name).write_text(text + "\n")
    assert (resources.memory_left(tmp_path), resources.core_quota(tmp_path)) == (600, 3)


def test_a_diagrams_ranks_share_their_nodes_memory(scratch):
    """One solve would fit; three at once would not."""
    size = round((0.6 * resources.available_memory() / 8 / 12) ** (1 / 3))
    grid = {"grid.shape": size, "grid.symmetry": "none", "diagram.phases": "bcc"}
    assert "share of its node" in launch("diagram", "lb-diagram", *flags(grid), ranks=3, status=2).stderr


def test_a_solve_that_lacked_memory_is_tried_again(scratch):
    arguments = (MILD_LB, ["hexagonal"], ("gamma", 0.4, 0.4, 1))
    pfc.diagram(*arguments, output="run")
    head = Path("run/points.jsonl").read_text().splitlines()[0]
    failed = {"phase": "hexagonal", "at": [0.4], "origin": None, "status": "failed", "note": "The memory ran out."}
    Path("run/points.jsonl").write_text(f"{head}\n{json.dumps(failed)}\n")
    assert pfc.diagram(*arguments, output="run", resume=True).energies[1]["energy"] == pytest.approx(
        HEXAGONAL, abs=1e-10
    )


LARGE = """
import h5py, numpy as np
from pathlib import Path
from pfc_mpi.storage import hdf5_writer
from pfc_mpi.parallel.launch import connect
from pfc_mpi.parallel.router import Router
from pfc_mpi.spectral.layout import Block

comm, count = connect(), 2**28 + 8
def block(rank):
    data = np.zeros(count if rank else 8)
    data[-1] = 7
    return data
mine = comm.hand_out(block)
assert [part[-1] for part in comm.allgather(mine)] == [7, 7] and comm.on_root(lambda: block(1))[-1] == 7
arrays = {"x": (mine, Block((count + 8,), (8 * comm.rank,), mine.shape))}
hdf5_writer.write(Path("large.h5"), comm, {}, {}, arrays, hdf5_writer.has_mpi())
assert comm.on_root(lambda: h5py.File("large.h5")["x"][-1]) == 7
rows = mine.view(np.int8).reshape(8, -1)[: 8 * comm.rank] if comm.rank else np.zeros((0, count), np.int8)
assert Router(comm, np.zeros(len(rows), int)).send(rows).size == (0 if comm.rank else 8 * count)
"""


def test_messages_past_two_gibibytes(scratch):
    if resources.available_memory() < 12e9:
        pytest.skip("needs 12 GB of memory")
    done = shell('mpirun -n 2 "$@"; status=$?; rm -f large.h5; exit $status', sys.executable, "-c", LARGE)
    assert done.returncode == 0, done.stderr


@pytest.fixture(params=["this host", "another host"])
def live_job(request, scratch):
    """A job whose lock the next one does not see, as that of another node may be."""
    script = "import platform, sys; from pfc_mpi.cli.main import main; "
    script += "platform.node = lambda: 'far'; " * (request.param == "another host") + "sys.exit(main())"
    words = [sys.executable, "-c", script, "run", "hexagonal", *ENDLESS, "--output", "run", "--quiet"]
    job = subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    wait_until(Path("run/case.toml").exists, job)
    os.remove("run/.lock")
    yield job
    kill(job)


def test_a_live_job_keeps_its_folder_without_a_lock(live_job, monkeypatch):
    Path("run/.draft-0.h5").touch()
    monkeypatch.setattr(claim, "_PATIENCE_SECONDS", 0.1)
    assert f"process {live_job.pid}" in cli("run", "bcc", "--output", "run", "--overwrite", status=2).stderr
    assert Path("run/.draft-0.h5").exists() and "hexagonal" in Path("run/case.toml").read_text()
    kill(live_job)
    monkeypatch.setattr(claim, "_LEASE_SECONDS", 0.3)
    cli("run", "bcc", "--output", "run", "--overwrite")
    assert [path.name for path in Path("run").glob(".*")] == [".lock"]


@pytest.mark.parametrize("live_job", ["another host"], indirect=True)
def test_a_job_that_lost_its_claim_writes_nothing(live_job, monkeypatch):
    live_job.send_signal(signal.SIGSTOP)
    monkeypatch.setattr(claim, "_LEASE_SECONDS", 0.3)
    cli("run", "bcc", "--output", "run", "--overwrite")
    live_job.send_signal(signal.SIGCONT)
    assert "lost its claim" in live_job.communicate(timeout=60)[1]
    assert pfc.load("run").energy == pytest.approx(BCC, abs=1e-11)


def test_two_kinds_of_processor_keep_their_kernels_apart(scratch):
    script = "from pfc_mpi.spectral.mode_kernels import advance; advance.compiled"
    shell('NUMBA_CPU_NAME=generic "$@" & "$@"; wait', sys.executable, "-c", script, PFC_MPI_CACHE=f"{scratch}/cache")
    assert len({path.parent for path in Path("cache").rglob("*.bin")}) == 2


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_state_that_this_process_holds_open(scratch, mode):
    first = pfc.solve(MILD_LB, "hexagonal", output="held", checkpoint_every=2)
    with h5py.File("own.h5", "w") as file:
        file["field"] = first.field()
    with h5py.File("held/state.h5", mode), h5py.File("own.h5", mode):
        for result in (
            pfc.load("held"),
            pfc.solve(MILD_LB, {"file": "held"}),
            pfc.solve(MILD_LB, {"file": "own.h5"}, cell=first.cell),
            pfc.solve(MILD_LB, "hexagonal", output="held", resume=True),
            pfc.solve(MILD_LB, "hexagonal", output="held", overwrite=True),
        ):
            assert result.energy == pytest.approx(HEXAGONAL, abs=1e-11) and not result.warnings


def test_the_checkpoints_of_a_live_job_can_be_read(scratch):
    job = start("run", "hexagonal", *ENDLESS, "--set", "output.checkpoint_every=1", "--output", "run", "--quiet")
    try:
        wait_until(Path("run/state.previous.h5").exists, job)
        results = [pfc.load("run") for _ in range(30)]
    finally:
        kill(job)
    assert not any(result.warnings for result in results) and np.ptp([result.iterations for result in results]) > 0
