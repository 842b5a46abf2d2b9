"""Hessian eigenvalues against dense matrices and closed forms."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.optimize import brentq

import pfc_mpi as pfc

from ..support import MILD_LB, SPHERES_LB, cli, launch, plain_symbol, printed


def dense_eigenvalues(result, zero_modes):
    phi, model = result.field(), result.model
    axes = tuple(range(1, phi.ndim + 1))
    units = np.eye(phi.size).reshape(-1, *phi.shape)
    hessian = np.fft.ifftn(plain_symbol(model, result.cell, phi.shape) * np.fft.fftn(units, axes=axes), axes=axes).real
    hessian = hessian.reshape(phi.size, -1) + np.diag(model.bulk_second_derivative(phi).ravel())
    rest = null_space(np.ones((1, phi.size)))
    values = np.linalg.eigvalsh(rest.T @ hessian @ rest)
    nearest = np.argsort(np.abs(values))[:zero_modes]
    assert np.all(np.abs(values[nearest]) < 1e-4)
    return np.delete(values, nearest)


@pytest.mark.parametrize(
    ("model", "phase", "options", "zero_modes", "verdict"),
    [
        (MILD_LB, "hexagonal", {"shape": 16}, 2, "minimum"),
        (MILD_LB, "lamellar", {"shape": 15}, 1, "minimum"),
        (MILD_LB, "square", {"shape": 14}, 2, "minimum"),
        (pfc.LandauBrazovskii(tau=-0.1, gamma=0.6), "lamellar", {"shape": [12, 12], "cell": [6.3, 14.0]}, 1, "saddle"),
        (pfc.LandauBrazovskii(tau=-0.01, gamma=0.1), "bcc", {"shape": 10}, 3, "saddle"),
        (pfc.Custom(polynomial=[0, 0, -0.56], theta=1, mean=-0.2), "hexagonal", {"shape": 24}, 2, "minimum"),
        (pfc.LifshitzPetrich(c=1000, epsilon=-0.01, kappa=0.5), "dodecagonal", {"shape": 5}, 4, "minimum"),
    ],
)
def test_against_a_dense_hessian(model, phase, options, zero_modes, verdict):
    result = pfc.solve(model, phase, symmetry="none", tolerance=1e-11, **options)
    found = pfc.stability(result, 5)
    assert found.zero_modes == zero_modes and ("cell" in found.unstable_to) == (verdict == "saddle")
    assert found.eigenvalues == pytest.approx(dense_eigenvalues(result, zero_modes)[:5], rel=1e-8, abs=1e-6)


def test_the_uniform_state():
    result = pfc.solve(pfc.LandauBrazovskii(tau=0.2, gamma=0.1), "hexagonal", cell=[7.0, 7.0], shape=12)
    found = pfc.stability(result, 10)
    symbol = np.sort(plain_symbol(result.model, result.cell, (12, 12)).ravel()[1:])
    assert found.zero_modes == 0 and found.eigenvalues == pytest.approx(symbol[:10] + 0.2, abs=1e-9)


def test_a_large_grid_gives_the_eigenvalues_of_a_resolved_small_one():
    small, large = (pfc.stability(pfc.solve(MILD_LB, "bcc", shape=shape)) for shape in (20, 64))
    assert large.eigenvalues == pytest.approx(small.eigenvalues, abs=1e-7)
    assert large.mode().shape == (64,) * 3 and np.mean(large.mode() ** 2) == pytest.approx(1)


def test_an_unstable_mode_seeds_a_lower_state(scratch):
    saddle = printed(
        cli(
            "run",
            "bcc",
            "--set",
            "model.tau=-0.3",
            "--set",
            "model.gamma=0.4",
            "--output",
            "a saddle",
            "--json",
        )
    )
    assert printed(cli("stability", "a saddle", "--json"))["verdict"] == "saddle"
    report = cli("stability", "a saddle").stdout
    assert "own period" in report
    follow = shlex.split(report.split("to follow it")[1])[1:]
    assert printed(cli(*follow, "--json"))["energy"] < saddle["energy"] - 0.01


def test_only_a_stationary_state_is_tested():
    with pytest.raises(pfc.InputError, match="Resume"):
        pfc.stability(pfc.solve(MILD_LB, "hexagonal", max_iterations=1))


def lowest(result, *q):
    return pfc.stability(result, 1, [q]).bloch[0]["eigenvalues"][0]


@pytest.mark.parametrize(
    ("model", "phase", "constants", "unstable_to"),
    [
        (MILD_LB, "hexagonal", (1.715171, 0.572298, 0.571437), []),
        (MILD_LB, "double-gyroid", (0.639439, 0.384248, 0.341868), []),
        (SPHERES_LB, "fcc", (1.181492, 0.501821, 0.402206), []),
        (SPHERES_LB, "bcc", (0.569613, 0.705570, 0.529885), ["wave", "strain"]),
    ],
)
def test_elastic_constants_and_verdicts(model, phase, constants, unstable_to):
    found = pfc.solve(model, phase, check=True).stability
    assert (found.elastic[0, 0], found.elastic[0, 1], found.elastic[-1, -1]) == pytest.approx(constants, abs=2e-6)
    assert found.unstable_to == unstable_to and found.verdict == ("saddle" if unstable_to else "minimum")


@pytest.mark.parametrize(
    ("model", "phase", "q", "values"),
    [
        (MILD_LB, "hexagonal", [0.5, 0], [0.12421946, 0.38529105, 0.54022687]),
        (MILD_LB, "square", [0.5, 0], [-0.06961932, 0.12285983, 0.13445935]),
        (SPHERES_LB, "bcc", [0.5, 0.5, 0], [-0.008008, -0.008008, 0.157331]),
        (SPHERES_LB, "bcc", [0.3, 1.2, -0.1], [0.002385, 0.039641, 0.088183]),
        (SPHERES_LB, "fcc", [0.3, 0.2, 0.1], [0.019383, 0.023638, 0.073003]),
    ],
)
def test_bloch_eigenvalues(model, phase, q, values):
    [point] = pfc.stability(pfc.solve(model, phase), 3, [q]).bloch
    assert point["q"] == q and point["eigenvalues"] == pytest.approx(values, abs=2e-6)


@pytest.mark.parametrize("shift", [0, 3])
def test_a_supercell_has_the_bloch_eigenvalues(shift, scratch):
    """Shifted, the field is not even, and its waves are complex."""
    small = pfc.solve(pfc.OhtaKawasaki(tau=-0.2, gamma=0.8), "hexagonal", shape=24)
    np.save("one.npy", np.roll(small.field(), shift, 0))
    np.save("three.npy", np.tile(small.field(), (3, 1)))
    one = pfc.solve(small.model, {"file": "one.npy"}, cell=small.cell, shape=24)
    cell = {"reciprocal": small.cell.reciprocal / [3, 1]}
    three = pfc.solve(small.model, {"file": "three.npy"}, cell=cell, shape=[72, 24])
    waves = pfc.stability(one, 2, [[1 / 3, 0]]).bloch[0]["eigenvalues"]
    assert pfc.stability(three).eigenvalues == pytest.approx(np.repeat(waves, 2), abs=1e-7)


def test_the_eckhaus_and_zigzag_limits_of_weak_stripes():
    epsilon = 1e-3

    def stripes(k):
        return pfc.solve(pfc.PhaseFieldCrystal(epsilon=epsilon), "lamellar", cell=2 * np.pi / k, tolerance=1e-13)

    edges = [brentq(lambda k: lowest(stripes(k), 1e-3), 1, 1 + side * 0.014, xtol=1e-7) for side in (-1, 1)]
    assert (edges[1] - edges[0]) / 2 == pytest.approx(np.sqrt(epsilon / 12), rel=5e-3)
    # A wave κ across them costs 2(k² − 1)κ² + κ⁴.
    for k in (0.995, 1.005):
        assert lowest(stripes(k), 0, 0.02) == pytest.approx(2 * (k * k - 1) * 0.02**2 + 0.02**4, rel=1e-2)


def test_long_waves_follow_the_elastic_constants():
    result = pfc.solve(pfc.LandauBrazovskii(tau=0.05, gamma=1.3), "fcc", tolerance=1e-11)
    found, (modes, values) = pfc.stability(result, 1, [[0.01, 0, 0], [0.01, 0.01, 0]]), result.spectrum()
    mass = np.sum(np.abs(values * modes[:, 0]) ** 2)
    c = found.elastic
    assert found.bloch[0]["eigenvalues"][0] * mass / 0.01**2 == pytest.approx(c[3, 3], rel=2e-3)
    assert found.bloch[1]["eigenvalues"][0] * mass / 0.01**2 == pytest.approx(
        min(c[0, 0] - c[0, 1], 2 * c[3, 3]), rel=2e-3
    )


def test_a_quasicrystal_against_strained_solves():
    model = pfc.LifshitzPetrich(c=100, epsilon=-0.1, kappa=1)
    result = pfc.solve(model, "dodecagonal", shape=12, symmetry="none", relax=True, tolerance=1e-11)
    found, shear = pfc.stability(result, 4, [[1e-3, 0]]), np.array([[1, 5e-5], [5e-5, 1]])
    cell = {"reciprocal": result.cell.reciprocal, "projection": np.linalg.inv(shear) @ result.cell.projection}
    rise = pfc.solve(model, start=result, cell=cell, shape=12, tolerance=1e-11).energy - result.energy
    assert found.elastic[2, 2] == pytest.approx(2 * rise / 1e-4**2, rel=1e-3)
    assert found.elastic[0, 0] - found.elastic[0, 1] == pytest.approx(2 * found.elastic[2, 2], rel=1e-3)
    assert found.phason.shape == (4,) and found.phason.min() > 0
    assert 0 < min(found.bloch[0]["eigenvalues"]) < max(found.bloch[0]["eigenvalues"]) < 0.01


@pytest.mark.parametrize(
    ("model", "phase", "dimension", "reached"),
    [
        (SPHERES_LB, "bcc", 3, "fcc"),
        (MILD_LB, "square", 2, "lamellar"),
        (pfc.LandauBrazovskii(tau=-0.1, gamma=0.9), "lamellar", 2, "hexagonal"),
    ],
)
def test_descending(model, phase, dimension, reached):
    end = pfc.stability(pfc.solve(model, phase), dimension=dimension).descend()
    assert end.identity.name == reached and end.energy == pytest.approx(pfc.solve(model, reached).energy, abs=1e-9)
    with pytest.raises(pfc.InputError, match="no unstable mode"):
        pfc.stability(end, dimension=dimension).descend()


def test_the_commands(scratch):
    assert "not checked; use: pfc-mpi stability a" in cli("run", "bcc", "--output", "a").stdout
    assert "saddle, unstable to: wave, strain" in cli("run", "bcc", "--output", "b", "--check").stdout
    assert json.loads(Path("b/result.json").read_text())["stability"]["verdict"] == "saddle"
    alone = printed(cli("stability", "b", "--q", "1/2,0.5,0", "--q", "0.3,0.2,0.1", "--json"))
    shared = printed(launch("stability", "a", "--q", "1/2,0.5,0", "--descend", "--json", ranks=3))
    assert shared["bloch"][0]["eigenvalues"] == pytest.approx(alone["bloch"][0]["eigenvalues"], abs=1e-7)
    assert np.array(shared["elastic"]) == pytest.approx(np.array(alone["elastic"]), abs=1e-6)
    assert shared["descended"]["identity"]["name"] == pfc.load("a/descended").identity.name == "fcc"
    assert "3 finite numbers" in cli("stability", "a", "--q", "0.5", status=2).stderr
    cli("plot", "a", "--kind", "bands", "--count", "2")
    assert Path("a/bands.png").exists()
    old = {
        "verdict": "minimum",
        "eigenvalues": [0.3],
        "zero_modes": 3,
        "scope": "",
        "unstable_seed": None,
        "warnings": [],
    }
    Path("a/stability.json").write_text(json.dumps(old))
    assert "own period alone" in cli("info", "a").stdout


def test_a_scan_gives_limits_of_stability_and_marks_a_missing_phase():
    model = pfc.LandauBrazovskii(tau=0, gamma=0.1)
    scan = pfc.diagram(model, ["lamellar"], ("tau", -0.05, 0.01, 5), check=True, settings={"diagram.dimension": 2})
    limits = {row["phase"]: row for row in scan.stability_limits}
    # Stripes of amplitude A, with A² = −2τ, give way to hexagons where τ + A² − γA = 0.
    assert limits["lamellar"]["tau"] == pytest.approx(-2 * 0.1**2, rel=0.03) and limits["lamellar"]["stable"] == "below"
    assert limits["uniform"]["tau"] == pytest.approx(0, abs=1e-9)
    marked = [row["tau"] for row in scan.energies if row["stable"] and row["verdict"] == "saddle"]
    assert -0.005 in marked and -0.05 not in marked and "missing" in scan.warnings[0]


@pytest.mark.parametrize("epsilon", [0.05, 0.3, 0.6])
def test_relaxed_stripes_are_marginal_to_zigzags_and_no_saddle(epsilon):
    assert pfc.solve(pfc.PhaseFieldCrystal(epsilon=epsilon), "lamellar", check=True).stability.verdict == "minimum"
