"""Large cells of several fields, and regions with means of their own."""

import numpy as np
import pytest

import pfc_mpi as pfc

TERMS = {(2, 0): -0.1, (0, 2): 0.05, (3, 0): -0.3, (0, 3): -0.2, (2, 1): -0.8, (4, 0): 0.25, (0, 4): 0.25, (2, 2): 0.3}
ALLOY = pfc.Coupled(c=[1, 1], q=[1, 3**0.5], terms=TERMS, mean=[0.02, -0.01])
SINGLE = pfc.LandauBrazovskii(tau=-0.2, gamma=0.9)
DIPOLE = [{"position": [0.2, 0.25], "burgers": [1, 0]}, {"position": [0.2, 0.75], "burgers": [-1, 0]}]


def seeded(model, structure, **options):
    return pfc.solve(model, structure, max_iterations=0, threads=1, **options)


def test_a_supercell_has_the_energy_of_one_cell():
    one = pfc.solve(ALLOY, "hexagonal", threads=1)
    assert seeded(ALLOY, {"phase": "hexagonal", "repeat": [3, 2]}).energy == pytest.approx(one.energy, rel=1e-3)
    many = pfc.solve(ALLOY, {"phase": "hexagonal", "repeat": [3, 2]}, threads=1)
    assert many.energy == pytest.approx(one.energy, abs=1e-9)


def test_a_supercell_of_fields_that_are_seeded_apart(tmp_path):
    one = pfc.run("binary-crystal", {"parallel.threads": 1})
    settings = {"structure.repeat": [2, 1, 1], "parallel.threads": 1}
    two = pfc.run("binary-crystal", settings, output=tmp_path / "run")
    assert two.energy == pytest.approx(one.energy, abs=1e-8)
    assert len(pfc.load(tmp_path / "run").sites()) == 2 * len(one.sites()) == 4


@pytest.mark.parametrize(
    "structure",
    [
        {"grains": 3},
        {"dislocations": DIPOLE},
        {"regions": [{"radius": 12, "rotation": 20}, {"phase": "uniform", "shape": "slab", "size": 6}]},
    ],
    ids=lambda structure: next(iter(structure)),
)
def test_a_field_that_only_follows_changes_nothing(structure):
    """Here b = 50·a is all that the second field can be, whatever is done to the first."""

    class Follower(pfc.Model):
        fields = 2

        def symbol(self, k2):
            return [(1 - k2) ** 2 / 2, (1 - k2) ** 2 / 2 / 50**2]

        def bulk(self, phi):
            a, b = phi[0], phi[1] / 50
            return (SINGLE.bulk(a) + SINGLE.bulk(b)) / 2 + (a - b) ** 2

    structure = {"phase": "hexagonal", "repeat": [8, 6]} | structure
    one, two = (seeded(model, structure, shape=[48, 36]).field() for model in (SINGLE, Follower()))
    assert np.abs(two - [one, 50 * one]).max(axis=(1, 2)) == pytest.approx([0, 0], abs=0.05)
    assert np.abs(two[0] - one).max() < 1e-3


def test_regions_keep_their_means_and_the_rest_makes_up_the_models():
    slabs = [
        {"phase": "uniform", "shape": "slab", "size": 40, "centre": [0.25], "mean": [0.3, -0.2]},
        {"phase": "uniform", "shape": "slab", "size": 20, "centre": [0.6], "mean": [-0.1, 0.1]},
    ]
    field = seeded(ALLOY, {"regions": slabs}, cell=[200], shape=400).field()
    assert field[:, 100] == pytest.approx([0.3, -0.2], abs=1e-5)
    assert field[:, 240] == pytest.approx([-0.1, 0.1], abs=1e-5)
    lever = (np.array(ALLOY.mean) - 0.2 * np.array([0.3, -0.2]) - 0.1 * np.array([-0.1, 0.1])) / 0.7
    assert field[:, 340] == pytest.approx(lever, abs=1e-5)


def test_a_region_is_the_phase_at_its_own_mean():
    dense = pfc.solve(pfc.LandauBrazovskii(tau=-0.2, gamma=0.9, mean=0.5), "lamellar", threads=1).field(64)
    slab = {"phase": "lamellar", "shape": "slab", "size": 100, "mean": 0.5}
    middle = seeded(SINGLE, {"regions": [slab]}, cell=[200], shape=4000).field(4000)[1500:2500]
    assert (middle.min(), middle.max()) == pytest.approx((dense.min(), dense.max()), abs=0.01)


@pytest.mark.parametrize(
    ("region", "message"),
    [
        ({"phase": "uniform", "radius": 5, "mean": 0.1}, "has 2 fields"),
        ({"phase": "uniform", "shape": "all", "mean": [0.3, 0.3]}, "fill the box"),
        ({"radius": 5}, "needs a phase"),
    ],
)
def test_refusals(region, message):
    with pytest.raises(pfc.InputError, match=message):
        seeded(ALLOY, {"regions": [region]}, cell=[30, 30])


def test_a_run_with_one_free_mean_is_stored_and_drawn(tmp_path):
    model = pfc.Coupled(c=[1, 1], q=[1, 3**0.5], terms=TERMS, mean=[0.05, 0], chemical_potential=[None, 0.1])
    result = pfc.solve(model, {"phase": "hexagonal", "repeat": 3}, output=tmp_path, threads=1)
    loaded = pfc.load(tmp_path)
    assert loaded.model == model
    assert loaded.mean == pytest.approx(result.field().mean(axis=(1, 2))) and loaded.chemical_potential[1] == 0.1
    # A perfect crystal's local energy is its energy everywhere.
    shown = loaded.plot("energy").axes[0]
    [picture] = [*shown.images, *shown.collections]
    assert np.asarray(picture.get_array()) == pytest.approx(result.energy, rel=1e-2)
    assert [text.get_text() for text in loaded.plot("sites").axes[0].get_legend().texts] == ["6"]


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_field_in_another_unit_does_not_hide_the_lattice(unit):
    energy = "(u + lap(u))^2/2 - u^2/10 + u^4/24 + (v/b - u^2/4)^2/2"
    model = pfc.Formula(energy, fields=["u", "v"], parameters={"b": unit}, chemical_potential={"v": 0})
    plain = pfc.solve(pfc.LandauBrazovskii(tau=-0.2, gamma=0), "lamellar", threads=1)
    assert seeded(model, {"phase": "lamellar", "repeat": [3]}).energy == pytest.approx(plain.energy, rel=1e-3)
    assert pfc.solve(model, "lamellar", threads=1).identity == plain.identity


def test_a_file_keeps_the_mean_of_a_free_field(tmp_path):
    energy = "(u + lap(u))^2/2 - u^2/10 + u^4/24 + (v - u^2/4)^2/2"
    model = pfc.Formula(energy, fields=["u", "v"], chemical_potential={"v": 0})
    first = pfc.solve(model, "lamellar", threads=1)
    first.export(tmp_path / "phi.npy")
    again = seeded(model, {"file": tmp_path / "phi.npy"}, cell=first.cell)
    assert again.energy == pytest.approx(first.energy, abs=1e-10) and not again.warnings


def test_the_mean_of_the_start_is_that_of_its_regions():
    model = pfc.Coupled(c=[1, 1], q=[1, 3**0.5], terms=TERMS, mean="start")
    regions = [
        {"phase": "uniform", "shape": "all", "mean": [0.1, 0.2]},
        {"phase": "uniform", "shape": "slab", "size": 50, "mean": [0.5, -0.2]},
    ]
    assert seeded(model, {"regions": regions}, cell=[200], shape=400).mean == pytest.approx([0.2, 0.1], abs=1e-4)
