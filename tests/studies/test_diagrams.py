"""Phase diagrams against reference boundaries and amplitude approximations."""

import json
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq, fsolve

import pfc_mpi as pfc

from ..problem.test_phases import Mine
from ..support import MILD_LB, cli, flags, kill, launch, printed, rows, start, wait_until

SMALL = {
    "diagram.phases": "lamellar,hexagonal,bcc",
    "diagram.x.points": 5,
    "diagram.y.points": 5,
    "diagram.x.start": 0.2,
    "diagram.x.stop": 1.0,
}


def test_eleven_points_find_five_boundaries():
    found = pfc.diagram("lb-diagram", settings={"diagram.y": None, "diagram.x.points": 11})
    order = ["lamellar", "fddd", "double-gyroid", "hexagonal", "a15", "fcc"]
    assert [(row["phase_a"], row["phase_b"]) for row in found.boundaries] == list(pairwise(order))
    assert [row["gamma"] for row in found.boundaries] == pytest.approx(
        [0.27923122, 0.35217901, 0.39123192, 1.62698595, 1.93831117], abs=1e-7
    )
    assert len(found.energies) == 11 * 10 and found.warnings == []
    lost = [row for row in found.energies if row["status"] != "converged"]
    assert lost and all(row["energy"] is None and not row["stable"] for row in lost)


def test_a_window_between_two_points_with_one_winner():
    """Lamellae win near γ = 0, and hexagonal on both sides."""
    found = pfc.diagram(MILD_LB, ["lamellar", "hexagonal"], ("gamma", -0.55, 0.7, 2))
    low, high = (row["gamma"] for row in found.boundaries)
    assert low == pytest.approx(-high, abs=1e-7) and 0.3 < high < 0.35


def test_large_c_approaches_the_two_ring_approximation():
    """With φ = a·u for a fixed pattern u on the rings, E = εa²⟨u²⟩/2 − κa³⟨u³⟩/3 + a⁴⟨u⁴⟩/4. Here κ = 1."""
    x = np.meshgrid(*[2 * np.pi * np.arange(12) / 12] * 4, indexing="ij")
    inner = [*x, x[2] - x[0], x[3] - x[1], -x[0]]
    patterns = {
        "lamellar": np.cos(x[0]),
        "hexagonal": sum(np.cos(wave) for wave in inner[0:6:2]),
        "dodecagonal": sum(np.cos(inner[i]) + np.cos(inner[i] + inner[i + 1]) for i in range(6)),
    }

    def energy(name, epsilon):
        m2, m3, m4 = (np.mean(patterns[name] ** power) for power in (2, 3, 4))
        a = (m3 + np.sqrt(m3**2 - 4 * epsilon * m2 * m4)) / (2 * m4)
        return epsilon * a**2 * m2 / 2 - a**3 * m3 / 3 + a**4 * m4 / 4

    expected = [
        brentq(lambda e: energy("lamellar", e) - energy("hexagonal", e), -3, -1),
        brentq(lambda e: energy("hexagonal", e) - energy("dodecagonal", e), -0.5, 0),
        brentq(lambda e: energy("dodecagonal", e), 0.01, 0.11),
    ]
    errors = []
    for c in (1e4, 1e6):
        found = pfc.diagram(pfc.LifshitzPetrich(c=c, epsilon=0, kappa=1), list(patterns), ("epsilon", -2.2, 0.2, 5))
        assert [row["phase_b"] for row in found.boundaries] == ["hexagonal", "dodecagonal", "uniform"]
        errors.append(np.abs(np.array([row["epsilon"] for row in found.boundaries]) - expected).max())
    assert errors[1] < 1e-5 and errors[1] < errors[0] / 30


def test_a_continuous_transition_lies_on_the_spinodal():
    [row] = pfc.diagram(pfc.PhaseFieldCrystal(epsilon=0, mean=0.1), ["lamellar"], ("epsilon", -0.1, 0.2, 4)).boundaries
    assert (row["phase_a"], row["phase_b"], row["kind"]) == ("uniform", "lamellar", "continuous")
    assert row["epsilon"] == pytest.approx(3 * 0.1**2, abs=1e-12)


def test_a_weak_first_order_transition_to_the_uniform_state():
    """One mode gives bcc's boundary at τ = 16γ²/135."""
    [row] = pfc.diagram(pfc.LandauBrazovskii(tau=0, gamma=0.03), ["bcc"], ("tau", -0.1, 0.1, 2)).boundaries
    assert row["kind"] == "first-order" and row["tau"] == pytest.approx(16 * 0.03**2 / 135, rel=1e-3)


def test_a_triple_point_has_three_equal_energies():
    phases = ["hexagonal", "double-gyroid", "fddd"]
    [point] = pfc.diagram(MILD_LB, phases, ("gamma", 0.3, 0.4, 2), ("tau", -0.3, -0.2, 2)).triple_points
    energies = [
        pfc.solve(pfc.LandauBrazovskii(tau=point["tau"], gamma=point["gamma"]), phase).energy for phase in phases
    ]
    assert np.ptp(energies) < 1e-10


@pytest.mark.parametrize(
    ("epsilon", "phases", "pairs"),
    [(0.2, ["hexagonal", "lamellar"], 2), (0.4, ["lamellar"], 1), (0.1, ["lamellar"], 0)],
)
def test_coexistence_is_a_common_tangent(epsilon, phases, pairs):
    """Elder's lamellae melt continuously, and separate from the uniform state only past a tricritical ε near 9/38."""
    found = pfc.diagram(pfc.PhaseFieldCrystal(epsilon=epsilon), phases, ("mean", -0.5, 0, 6))
    assert len(found.coexistence) == pairs and not any("tangent" in warning for warning in found.warnings)

    def energy(phase, mean):
        if phase == "uniform":
            return (1 - epsilon) * mean**2 / 2 + mean**4 / 4
        return pfc.solve(pfc.PhaseFieldCrystal(epsilon=epsilon, mean=mean), phase, shape=32, tolerance=1e-11).energy

    for row in found.coexistence:
        names, means = (row["phase_a"], row["phase_b"]), (row["mean_a"], row["mean_b"])

        def mismatch(means, names=names):
            chord = (energy(names[1], means[1]) - energy(names[0], means[0])) / (means[1] - means[0])
            return [
                (energy(n, m + 1e-5) - energy(n, m - 1e-5)) / 2e-5 - chord for n, m in zip(names, means, strict=True)
            ]

        assert means[1] - means[0] > 1e-3
        assert fsolve(mismatch, means, epsfcn=1e-8, xtol=1e-6) == pytest.approx(means, abs=2e-6)


def test_a_sweep_of_ones_own_model_and_structure(scratch):
    mine = {"name": '=cmd("x"), $a', "structure": {"modes": [[1, 0], [0, 1], [1, -1]], "space_group": "p6mm"}}
    found = pfc.diagram(Mine(), [mine], ("tau", -0.3, -0.1, 3), output="sweep")
    first = found.energies[1]
    assert first["energy"] == pytest.approx(-0.102848591333, abs=1e-11)
    slope = (pfc.solve(Mine(-0.2999), "hexagonal").energy - pfc.solve(Mine(-0.3001), "hexagonal").energy) / 2e-4
    assert first["dE_dtau"] == pytest.approx(slope, abs=1e-7)
    assert rows("sweep/energies.csv")[1]["phase"] == "'" + mine["name"]


def test_a_phase_that_does_not_converge_stops_nothing():
    found = pfc.diagram(MILD_LB, ["sigma"], ("gamma", 1, 1.5, 2), max_iterations=2)
    assert [row["status"] for row in found.energies] == ["converged", "unconverged"] * 2
    assert "did not converge" in found.warnings[0]


def solved(folder):
    lines = Path(folder, "points.jsonl").read_text().splitlines()[1:]
    return [json.dumps([entry[key] for key in ("phase", "at", "origin")]) for entry in map(json.loads, lines)]


def test_killed_and_resumed_equals_uninterrupted(scratch):
    arguments = ("diagram", "lb-diagram", *flags(SMALL), "--json", "--resume", "--output")
    done = cli(*arguments, "whole")
    assert "left" in done.stderr and {"diagram.png", "diagram.pdf"} <= {path.name for path in Path("whole").iterdir()}
    assert printed(cli("info", "whole", "--json")) == printed(done)

    journal, process = Path("pieces/points.jsonl"), start(*arguments, "pieces")
    wait_until(lambda: journal.exists() and journal.read_bytes().count(b"\n") > 30, process)
    kill(process)
    cli("resume", "pieces", "--set", "solver.max_time=0.2", status=3)
    before = len(solved("pieces"))
    result = printed(launch(*arguments, "pieces", ranks=2))
    assert result["reused_solves"] == before >= 30 and sorted(solved("pieces")) == sorted(solved("whole"))
    for name in ("energies.csv", "boundaries.csv", "triple_points.csv"):
        assert Path("pieces", name).read_text() == Path("whole", name).read_text()
    assert "model.xi" in cli(*arguments, "pieces", "--set", "model.xi=2", status=2).stderr


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("diagram.x.parameter=gama", "Did you mean 'gamma'"),
        ("diagram.x.parameter=tau", "both"),
        ("diagram.phases=bcc,BCC", "twice"),
        ("diagram.phases=bcc,sigam", "sigma"),
        ("diagram.x.points=1", "at least 2"),
        ("diagram.x.points=999999", "limit"),
        ("diagram.x.parameter=xi", "stiffness"),
        ("diagram.ranks_per_solve=2", "divide"),
    ],
)
def test_bad_diagrams(scratch, setting, words):
    assert words in cli("diagram", "lb-diagram", "--set", setting, status=2).stderr
    assert not Path("runs").exists()


def test_coexistence_passes_below_a_phase_that_wins_at_a_fixed_mean():
    model = pfc.PhaseFieldCrystal(epsilon=0.53)
    found = pfc.diagram(model, ["hexagonal", "hcp", "perforated-lamellae", "lamellar"], ("mean", -0.3, 0, 16))
    assert "hcp" not in found.summary()["stable_phases"]
    [tangent] = found.coexistence
    assert (tangent["phase_a"], tangent["phase_b"]) == ("hexagonal", "lamellar")
    assert (tangent["mean_a"], tangent["mean_b"]) == pytest.approx((-0.208602, -0.115423), abs=2e-6)
