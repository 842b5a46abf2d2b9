"""Two nodes made of namespaces, each with its own BLAS kernels and cache. See scripts/two_nodes.sh."""

import json
import subprocess
import sys

import pytest

import pfc_mpi as pfc

from ..support import ENVIRONMENT, GYROID_32, GYROID_128, ROOT, rows

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Runs a script on the first node, where `pfc N` is the program with N ranks on each."""
    root = tmp_path_factory.mktemp("nodes")
    variables = {"ROOT": str(root), "OPENBLAS_CORETYPE": "Haswell", "NODE2_ENV": "OPENBLAS_CORETYPE=Sandybridge"}
    prelude = f'pfc() {{ mpirun -n $((2 * $1)) -H node1:$1,node2:$1 {sys.executable} -m pfc_mpi "${{@:2}}"; }}\n'

    def run(script):
        words = ["bash", ROOT / "scripts/two_nodes.sh", "bash", "-c", prelude + script]
        return subprocess.run(words, env=ENVIRONMENT | variables, capture_output=True, text=True, timeout=900)

    trial = run(f"on node2 test -e {sys.executable} -a -e {ROOT}")
    if trial.returncode:
        pytest.skip(f"two nodes need root, iproute2, namespaces and a checkout outside /tmp: {trial.stderr.strip()}")
    run.shared = root / "shared"
    return run


def test_the_main_job_with_cold_caches(cluster):
    result = json.loads(cluster("pfc 1 --json").stdout)
    assert result["ranks"] == 2 and result["energy"] == pytest.approx(GYROID_128, abs=1e-11)
    root = cluster.shared.parent
    assert {path.relative_to(root).parts[0] for path in root.rglob("kernels-*/*.bin")} == {"node1", "node2"}


def test_a_relaxing_cell(cluster):
    done = cluster("pfc 1 run z --set cell.lengths=[15.1,15.1,14.6] --set cell.relax=true --json")
    assert json.loads(done.stdout)["energy"] == pytest.approx(-0.280421467210, abs=1e-11)


def test_a_kill_on_the_second_node_and_a_resume_on_other_ranks(cluster):
    done = cluster("""
        pfc 1 run paper-gyroid --set grid.shape=32 --set grid.symmetry=none --set solver.method=sis \\
            --set output.checkpoint_every=5 --output killed --quiet >/dev/null &
        until [[ -e killed/state.previous.h5 ]]; do sleep 0.01; done
        on node2 'pkill -KILL --ns $$ --nslist uts --full "python -m pfc_mp[i]"'
        wait $! || pfc 2 resume killed --json
    """)
    result = json.loads(done.stdout)
    assert "Resuming" in done.stderr and result["ranks"] == 4
    assert result["energy"] == pytest.approx(GYROID_32, abs=1e-11)


@pytest.mark.parametrize("group", [1, 4])
def test_a_diagram(cluster, group):
    (cluster.shared / "scan.toml").write_text(
        'model = {name = "lb", tau = -0.3}\n[diagram]\nphases = ["lamellar", "fddd", "double-gyroid", "hexagonal"]\n'
        f'x = {{parameter = "gamma", start = 0.2, stop = 0.5, points = 4}}\nranks_per_solve = {group}\n'
    )
    assert cluster(f"pfc 2 diagram scan.toml --output scan{group}").returncode == 0
    found = [float(row["gamma"]) for row in rows(cluster.shared / f"scan{group}/boundaries.csv")]
    assert found == pytest.approx([0.27923122, 0.35217901, 0.39123192], abs=1e-7)


def test_a_folder_on_one_node(cluster):
    pfc.run("bcc", output=cluster.shared.parent / "node1/local/seed")
    for arguments in ("run bcc --output /mnt/local/run", "run bcc --set structure.file=/mnt/local/seed"):
        done = cluster(f"pfc 1 {arguments}")
        assert done.returncode == 2 and "on node1 cannot be seen from node2" in done.stderr
    assert "cannot be seen from node2" in cluster("pfc 1 doctor /mnt/local").stdout


def test_doctor(cluster):
    report = cluster("pfc 2 doctor").stdout
    assert all(text in report for text in ("node1 (2 ranks), node2 (2 ranks)", "every rank sees", "between all hosts"))
