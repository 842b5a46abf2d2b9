"""Several fields, against independent energies, finite differences, and the sum of single fields."""

import numpy as np
import pytest

import pfc_mpi as pfc
from pfc_mpi.crystal.cell import Cell
from pfc_mpi.energy.functional import Energy
from pfc_mpi.parallel.communicator import Communicator
from pfc_mpi.spectral.full import FullBasis
from pfc_mpi.spectral.stacked import stacked
from pfc_mpi.spectral.waves import noise

from ..support import MILD_LB, ROOT, cli, launch, printed

TERMS = {(2, 0): -0.1, (0, 2): 0.05, (3, 0): -0.3, (0, 3): -0.2, (2, 1): -0.8, (4, 0): 0.25, (0, 4): 0.25, (2, 2): 0.3}
A, ENERGY_A, ENERGY_B = pfc.Coupled(c=[1, 1], q=[1, 3**0.5], terms=TERMS), -0.06687877709802, -0.031904059545
RINGS = {"fields": [{"modes": [[1, 0], [0, 1], [1, -1]]}, {"modes": [[1, 1], [2, -1], [1, -2]]}], "amplitude": 0.2}
CELL = {"reciprocal": [[1, 0.5], [0, 3**0.5 / 2]]}
# Two Landau–Brazovskii fields that do not feel each other.
OTHER_LB = pfc.LandauBrazovskii(xi=2, tau=-0.1, gamma=0.9, mean=0.1)
APART = pfc.Coupled(
    c=[1, 4],
    q=[1, 1],
    mean=[0, 0.1],
    terms={(2, 0): -0.15, (3, 0): -0.4 / 6, (4, 0): 1 / 24, (0, 2): -0.05, (0, 3): -0.15, (0, 4): 1 / 24},
)


class InPython(pfc.Model):
    fields = 2

    def symbol(self, k2):
        return [(1 - k2) ** 2, (3 - k2) ** 2]

    def bulk(self, phi):
        a, b = phi
        return sum(value * a**i * b**j for (i, j), value in TERMS.items())


@pytest.mark.parametrize("model", [A, InPython()], ids=["coupled", "python"])
@pytest.mark.parametrize("method", ["auto", "apg", "sis", "lbfgs", "newton", "flow"])
def test_every_method(model, method):
    result = pfc.solve(model, RINGS, cell=CELL, method=method, step=0.5, scheme="stabilised", grid_tolerance=1e-12)
    assert result.converged and result.energy == pytest.approx(ENERGY_A, abs=1e-11)
    assert result.field().shape == (2, *result.shape) and result.identity.symbol == "p6mm"


def test_with_symmetry_and_one_phase_for_all():
    result = pfc.solve(A, "hexagonal", relax=False, grid_tolerance=1e-12)
    assert (result.symmetry, result.found) == ("p6mm", "expected") and result.energy == pytest.approx(
        ENERGY_A, abs=1e-11
    )
    coarse = pfc.solve(A, "hexagonal", relax=False, shape=10)
    assert abs(coarse.energy - ENERGY_A) < coarse.error_estimate < 100 * abs(coarse.energy - ENERGY_A)


@pytest.mark.parametrize("symmetry", ["auto", "none"])
def test_both_references_on_three_ranks_and_resumed_on_one(symmetry, scratch):
    flags = ["--set", f"grid.symmetry={symmetry}", "--json"]
    launch("run", "binary-decagonal", *flags, "--set", "solver.max_iterations=9", "--output", "b", ranks=3, status=3)
    assert printed(cli("resume", "b", "--set", "solver.max_iterations=999", "--json"))["energy"] == pytest.approx(
        ENERGY_B, abs=1e-7
    )
    pfc.solve(A, "hexagonal", relax=False, symmetry=symmetry, shape=24, method="apg", max_iterations=3, output="a")
    resumed = printed(launch("resume", "a", "--set", "solver.max_iterations=999", "--check", "--json", ranks=3))
    assert resumed["energy"] == pytest.approx(ENERGY_A, abs=1e-11)
    assert resumed["stability"]["eigenvalues"] == pytest.approx(pfc.stability(pfc.load("a")).eigenvalues, abs=1e-7)


def test_uncoupled_fields_add_up():
    both, *alone = (
        pfc.solve(model, "hexagonal", cell=7.3, shape=20, check=True) for model in (APART, MILD_LB, OTHER_LB)
    )
    assert both.energy == pytest.approx(sum(each.energy for each in alone), abs=1e-13)
    assert both.stress == pytest.approx(sum(each.stress for each in alone), abs=1e-7)
    assert both.chemical_potential == pytest.approx([each.chemical_potential for each in alone], abs=1e-7)
    assert both.field() == pytest.approx(np.array([each.field() for each in alone]), abs=1e-6)
    [waves, *own] = (pfc.stability(each, 3, [[0.3, 0.1]]).bloch[0]["eigenvalues"] for each in (both, *alone))
    assert waves == pytest.approx(sorted(np.ravel(own))[:3], abs=1e-6)


def test_one_coupled_field_is_the_simplest_case():
    model = pfc.Coupled(c=[1], q=[1], terms={(2,): -0.15, (3,): -0.4 / 6, (4,): 1 / 24})
    result = pfc.solve(model, {"fields": [{"phase": "hexagonal"}]})
    assert result.energy == pytest.approx(-0.102848591333, abs=1e-10) and result.field().ndim == 2


def test_finite_differences():
    terms = {
        (2, 0, 0): -0.1,
        (1, 1, 1): 0.7,
        (0, 3, 2): -0.2,
        (6, 0, 0): 0.3,
        (0, 6, 0): 0.3,
        (0, 0, 6): 0.4,
        (1, 0, 0): 0.2,
    }
    model = pfc.Coupled(c=[1, 0.5, 2], q=[1, 1.3, 0.7], mean=[0.1, -0.2, 0], terms=terms)
    basis, cell = stacked(FullBasis(Communicator(), (6, 5)), 3), Cell.from_lengths([9, 11], [80])
    energy, x, v, h = Energy(model, basis, cell), 0.3 * noise(basis, 1), noise(basis, 2), 1e-5
    v[basis.origin] = 0
    point, above, below = (energy.point(x + step * v) for step in (0, h, -h))
    assert basis.dots((point.gradient, v))[0] == pytest.approx((above.energy - below.energy) / (2 * h), rel=1e-7)
    energy.hessian(point, v, product := basis.zeros())
    assert product == pytest.approx((above.gradient - below.gradient) / (2 * h), abs=1e-6)
    assert energy.line(point, v).at(0.4)[0] == pytest.approx(energy.point(x + 0.4 * v).energy - point.energy)
    strain = np.array([[0.3, 0.5], [0.5, -1]])
    one, other = (Energy(model, basis, cell.strained(step * strain)).point(x).energy for step in (-h, h))
    assert np.sum(energy.stress(point) * strain) == pytest.approx((one - other) / (2 * h), rel=1e-6)


def test_two_species_on_the_sites_of_bcc(scratch):
    import ase.io

    result = pfc.run("binary-crystal")
    assert (result.identity.space_group, len(result.sites())) == (221, 2) and np.abs(result.stress).max() < 1e-7
    for name in ("f.npy", "f.mat", "f.csv", "f.vti", "f.vts"):
        result.export(name)
        again = pfc.solve(result.model, {"file": name}, cell=result.cell, shape=result.shape, max_iterations=0)
        assert again.field() == pytest.approx(result.field(), abs=1e-9), name
    for name in ("f.xyz", "f.cif"):
        result.export(name)
        assert len(set(ase.io.read(name).symbols)) == 2
    assert len(result.plot().axes) == 2


def test_elastic_constants_against_strained_solves():
    result = pfc.solve(A, "hexagonal", check=True, grid_tolerance=1e-12)
    energies = [
        pfc.solve(
            A, start=result, cell=result.cell.strained(np.diag([1 / (1 + e) - 1, 0])), shape=28, symmetry="none"
        ).energy
        for e in (-1e-3, 0, 1e-3)
    ]
    assert result.stability.elastic[0, 0] == pytest.approx(np.diff(energies, 2)[0] / 1e-6, rel=1e-4)


def test_a_diagram_over_a_coefficient_and_a_descent():
    scan = pfc.diagram(A, ["lamellar", "hexagonal"], ("terms[4].coefficient", -0.8, -0.6, 2))
    [first] = [row for row in scan.energies if row["stable"] and row["terms[4].coefficient"] == -0.8]
    assert first["energy"] == pytest.approx(pfc.solve(A, "hexagonal").energy, abs=1e-9)
    stripes = pfc.solve(A, "lamellar")
    assert pfc.stability(stripes, dimension=2).descend().energy < stripes.energy - 1e-3


def test_the_monomers_of_a_pscf_file_seed_the_fields(scratch):
    seed = pfc.solve(APART, {"file": ROOT / "tests/data/samples/bcc.bf"}, max_iterations=0).field()
    assert np.corrcoef(seed.reshape(2, -1))[0, 1] == pytest.approx(-1)


def test_a_stored_state_of_format_two_opens_and_resumes(scratch):
    import shutil

    shutil.copytree(ROOT / "tests/data/format-2/coupled", "old")
    assert pfc.load("old").field().shape == (2, 12, 12)
    assert printed(cli("resume", "old", "--set", "solver.max_iterations=500", "--json"))["energy"] == pytest.approx(
        ENERGY_A, abs=1e-11
    )


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: pfc.Coupled(c=[1, 1], q=[1, 1], terms={(2,): 1}), "needs 2 of them"),
        (lambda: pfc.Coupled(c=[1, 1], q=[1], terms={}), "the same count"),
        (lambda: pfc.Coupled(c=[1] * 9, q=[1] * 9, terms={}), "1 to 8"),
        (lambda: pfc.Coupled(c=[1, 1], q=[1, 1], terms={(4, 3): 1}), "at most 6"),
        (lambda: pfc.solve(pfc.Coupled(c=[1, 1], q=[1, 1], terms=TERMS | {(2, 2): -1}), "hex"), "unbounded below"),
        (lambda: pfc.solve(pfc.Coupled(c=[1, 1], q=[1, 1], terms=TERMS | {(0, 4): 0}), "hex"), "unbounded below"),
        (lambda: pfc.solve(A, {"fields": [{"phase": "hex"}]}), "has 1 entries"),
        (lambda: pfc.solve(A, np.ones((8, 8)), cell=[7, 7]), "first axis"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(pfc.InputError, match=words):
        call()
