"""Tilt boundaries and interfaces, against independent values and Read and Shockley's law."""

from pathlib import Path

import numpy as np
import pytest

import pfc_mpi as pfc

from ..support import HEXAGONAL_LB, cli, launch, printed, rows

STRIPES = pfc.LandauBrazovskii(tau=-0.3, gamma=0)


def test_lamellar_boundaries():
    found = pfc.interface(STRIPES, "lamellar", angle=[30, 50, 0])
    assert [each.energy for each in found] == pytest.approx([0.02734919, 0.11070982, 0], abs=2e-7)
    assert found[0].error_estimate < 1e-6 and found[1].angle == 50
    result = found[0].result
    bulk = pfc.solve(STRIPES, "lamellar").energy
    assert (result.energy - bulk) * result.cell.lengths[0] / 2 == pytest.approx(found[0].energy, abs=1e-7)


def test_sigma_seven():
    found = pfc.interface(HEXAGONAL_LB, "hexagonal", angle=38.2)
    assert found.angle == pytest.approx(np.degrees(np.arccos(11 / 14)))
    # The independent values fall as 1/length.
    assert found.energy == pytest.approx(2 * 0.169884 - 0.169943, abs=1e-5)


def test_stripes_give_the_same_boundary_in_space():
    solid = pfc.interface(STRIPES, "lamellar", angle=50, translations=2, axis=[0, 0, 1])
    assert solid.energy == pytest.approx(0.11070982, rel=1e-3) and len(solid.result.shape) == 3


@pytest.mark.parametrize("angles", [[6.0, 9.4], pytest.param([2.0, 3.0], marks=pytest.mark.slow)])
def test_read_and_shockley(angles):
    found = pfc.interface(HEXAGONAL_LB, "hexagonal", angle=angles, along=[1, 2], accuracy=1e-3, translations=2)
    c = pfc.solve(HEXAGONAL_LB, "hexagonal", check=True).stability.elastic
    density = 2 * np.sin(np.radians([each.angle for each in found]) / 2)
    slope = np.diff([each.energy for each in found] / density) / np.diff(np.log(density))
    assert -slope[0] == pytest.approx((c[0, 0] - c[0, 1] ** 2 / c[0, 0]) * 7.2644 / (8 * np.pi), rel=0.1)


def test_a_crystal_against_its_liquid():
    found = pfc.interface(pfc.PhaseFieldCrystal(epsilon=0.3), "hexagonal", "uniform")
    assert abs(found.chemical_potential) == pytest.approx(0.320131817, abs=3e-9)
    assert 0 < found.error_estimate < 1e-4 * found.energy and found.means[1] < found.result.mean < found.means[0]


def test_angles_are_shared_among_ranks_and_resumed(scratch):
    Path("c.toml").write_text(
        '[model]\nname="lb"\ntau=-0.3\ngamma=0\n[interface]\nphase="lam"\nangle=[30,50]\ntranslations=2'
    )
    first = printed(launch("interface", "c.toml", "--output", "a", "--json", ranks=3))
    assert [float(row["energy"]) for row in rows("a/interface.csv")] == pytest.approx(
        [0.02734919, 0.11070982], abs=2e-7
    )
    again = printed(cli("resume", "a", "--json"))
    assert (again["solves"], again["interfaces"]) == (0, first["interfaces"])
    assert "0.0273492" in cli("info", "a").stdout and cli("plot", "a").stdout.strip() == "a/interface.png"
    assert pfc.load("a")[1].energy == first["interfaces"][1]["energy"]


@pytest.mark.parametrize(
    ("model", "arguments", "words"),
    [
        (pfc.PhaseFieldCrystal(epsilon=0.1), {"phase": "lamellar", "other": "uniform"}, "do not coexist"),
        (pfc.LandauBrazovskii(tau=1, gamma=0), {"phase": "hex", "angle": 20}, "melts"),
        (HEXAGONAL_LB, {"phase": "hex", "angle": 20, "along": [3, 1]}, "no mirror"),
        (HEXAGONAL_LB, {"phase": "bcc", "angle": 20, "along": [1, 0, 1]}, "right angles"),
        (HEXAGONAL_LB, {"phase": "uniform"}, "periodic crystal"),
        (HEXAGONAL_LB, {"phase": "hex", "angle": 0.1}, "No periodic box"),
    ],
)
def test_bad_input(model, arguments, words):
    with pytest.raises(pfc.InputError, match=words):
        pfc.interface(model, **arguments)
