"""Symbols from correlations, symbols below zero, a fixed chemical potential, and an external potential."""

import os
from pathlib import Path

import numpy as np
import pytest

import pfc_mpi as pfc

from ..support import MILD_LB, cli, launch, printed

K = 2 * np.pi * np.sqrt(2)
DIPPING = pfc.XPFC([{"k": K, "width": 1.3, "height": 1.02}])
LIQUID, IN_A_BUMP = pfc.LandauBrazovskii(tau=0.1, gamma=0.5), -0.00425630369406
METHODS = ["auto", "apg", "sis", "lbfgs", "newton"]


def bump(x):
    return 0.3 * np.exp(-((x - 20) ** 2) / 4)


@pytest.mark.parametrize(
    ("model", "phase", "energy"),
    [
        (pfc.XPFC([{"k": K}]), "bcc", -0.006366238),
        (pfc.XPFC([2 * np.pi * np.sqrt(3), 4 * np.pi]), "fcc", -0.007975436),
        (DIPPING, "bcc", -0.009043285),
    ],
)
def test_xpfc(model, phase, energy):
    assert pfc.solve(model, phase, cell=1).energy == pytest.approx(energy, abs=1e-9)


class Lowered(pfc.Model):
    """Elder's model, with −ε moved into the symbol."""

    mean = -0.25

    def symbol(self, k2):
        return (1 - k2) ** 2 - 0.3

    def bulk(self, phi):
        return phi**4 / 4


@pytest.mark.parametrize("method", METHODS)
def test_every_solver_takes_all_three(method):
    elder = pfc.solve(pfc.PhaseFieldCrystal(epsilon=0.3, mean=-0.25), "hex")
    options = {"method": method, "step": 0.4}
    assert pfc.solve(Lowered(), "hex", **options).energy == pytest.approx(elder.energy, abs=1e-10)
    free = pfc.solve(pfc.PhaseFieldCrystal(epsilon=0.3, chemical_potential=elder.chemical_potential), "hex", **options)
    assert free.mean == pytest.approx(-0.25, abs=1e-6)
    assert free.energy == pytest.approx(elder.energy + 0.25 * elder.chemical_potential, abs=1e-10)
    assert pfc.solve(LIQUID, "uniform", cell=[40], potential=bump, **options).energy == pytest.approx(
        IN_A_BUMP, abs=1e-11
    )


def test_stability_does_not_depend_on_how_the_energy_is_split():
    one, other = (
        pfc.solve(m, "hex", check=True).stability for m in (Lowered(), pfc.PhaseFieldCrystal(epsilon=0.3, mean=-0.25))
    )
    assert one.eigenvalues == pytest.approx(other.eigenvalues, abs=1e-7) and one.elastic == pytest.approx(
        other.elastic, abs=1e-6
    )


def test_coexistence_from_two_runs_and_from_a_diagram():
    model = pfc.PhaseFieldCrystal(epsilon=0.3, chemical_potential=-0.3201)
    crystal, liquid = pfc.solve(model, "hexagonal"), pfc.solve(model, "uniform", cell=[7])
    assert -0.3201 + (crystal.energy - liquid.energy) / (crystal.mean - liquid.mean) == pytest.approx(
        -0.320131817, abs=2e-8
    )
    [boundary] = pfc.diagram(
        pfc.PhaseFieldCrystal(epsilon=0.3), ["hex"], ("chemical_potential", -0.34, -0.3, 4)
    ).boundaries
    assert boundary["chemical_potential"] == pytest.approx(-0.320131817, abs=1e-8)


def test_a_peak_is_an_axis_of_a_diagram():
    scan = pfc.diagram(DIPPING, ["bcc"], ("peaks[0].height", 1.0, 1.02, 2))
    assert [row["energy"] for row in scan.energies if row["phase"] == "bcc"][1] == pytest.approx(-0.009043285, abs=2e-5)


def test_a_table_as_a_spreadsheet_saves_it_resumes_without_its_file(scratch):
    k = np.linspace(0, 6, 601)
    lines = ["k;D(k)", *(f"{a:.4f};{(1 - a * a) ** 2 - 0.3:.12f}".replace(".", ",") for a in k)]
    Path("D.csv").write_text("\r\n".join(lines), encoding="utf-16")
    Path("t.toml").write_text(
        '[model]\nname="tabulated"\nfile="D.csv"\npolynomial=[0, 0, 0, "-0.4/6", "1/24"]\n[structure]\nphase="hex"'
    )
    cli("run", "t.toml", "--output", "t", "--set", "solver.max_iterations=2", status=3)
    os.remove("D.csv")
    resumed = printed(cli("resume", "t", "--set", "solver.max_iterations=500", "--check", "--json"))
    assert resumed["energy"] == pytest.approx(pfc.solve(MILD_LB, "hex").energy, abs=1e-8)
    assert resumed["stability"]["elastic"][0][0] == pytest.approx(1.715171, abs=1e-3)


def test_a_potential_resumes_without_its_file_and_pins_the_state(scratch):
    np.save("V.npy", bump(np.arange(160) / 4))
    Path("v.toml").write_text(
        '[model]\nname="lb"\ntau=0.1\ngamma=0.5\n[structure]\nphase="uniform"\n[cell]\nlengths=[40]\n[potential]\nfile="V.npy"\n'
        '[diagram]\nphases=["lamellar"]\nx={parameter="tau", start=0.1, stop=0.2, points=2}'
    )
    cli("run", "v.toml", "--output", "v", "--set", "solver.max_iterations=2", status=3)
    cli("diagram", "v.toml", "--output", "d", "--set", "solver.max_time=1e-9", status=3)
    np.save("V.npy", 2 * bump(np.arange(160) / 4))
    assert "another potential" in cli("resume", "v", status=2).stderr
    os.remove("V.npy")
    assert printed(launch("resume", "v", "--set", "solver.max_iterations=99", "--json", ranks=3))[
        "energy"
    ] == pytest.approx(IN_A_BUMP, abs=1e-11)
    state = pfc.load("v")
    assert pfc.stability(state).zero_modes == 0 and state.identity.name is None
    cli("resume", "d", "--set", "solver.max_time=100")
    assert min(row["energy"] or 0 for row in pfc.load("d").energies) == pytest.approx(IN_A_BUMP, abs=1e-10)


def test_a_wall_leaves_the_translation_along_it():
    result = pfc.solve(
        MILD_LB,
        {"phase": "hex", "regions": [{"phase": "hex", "shape": "all"}]},
        cell=[14.5, 12.6],
        potential=lambda x, y: 0.05 * np.cos(2 * np.pi * y / 6.3),
    )
    assert pfc.stability(result).zero_modes == 1
