"""Coexistence in diagrams: of a phase with itself, in a potential, and with several fields."""

import numpy as np
import pytest

import pfc_mpi as pfc

ONE = {"threads": 1}
QUARTIC = pfc.CahnHilliard(kappa=1, polynomial=[0, 0, -0.5, 0, 0.25])


def ends(found):
    return [row[key] for row in found.coexistence for key in ("mean_a", "mean_b")]


def pairs(rows):
    return [(row["phase_a"], row["phase_b"]) for row in rows]


@pytest.mark.parametrize("axis", [(-1.2, 1.2, 9), (-0.3, 0.2, 2), (0.7, 0.9, 3), (0.1, 0.1, 1)])
def test_oil_and_water_coexist_wherever_the_axis_meets_their_gap(axis):
    found = pfc.diagram(QUARTIC, ["uniform"], ("mean", *axis), check=True, **ONE)
    assert ends(found) == pytest.approx([-1, 1], abs=1e-7) and not found.warnings
    assert (found.coexistence[0]["chemical_potential"], found.coexistence[0]["pressure"]) == pytest.approx((0, 0.25))
    assert all(row["coexisting"] == (abs(row["mean"]) < 1) for row in found.energies)


def test_a_gap_beside_the_axis_is_not_reported():
    assert not pfc.diagram(QUARTIC, ["uniform"], ("mean", 1.1, 1.5, 3), **ONE).coexistence


def test_oil_gives_way_to_water_along_the_chemical_potential():
    tilted = pfc.CahnHilliard(kappa=1, polynomial=[0, 0.07, -0.5, 0, 0.25])
    [row] = pfc.diagram(tilted, ["uniform"], ("chemical_potential", -0.3, 0.4, 3), **ONE).boundaries
    assert pairs([row]) == [("uniform", "uniform")] and row["chemical_potential"] == pytest.approx(0.07, abs=1e-8)
    above_critical = pfc.CahnHilliard(kappa=1, polynomial=[0, 0.07, 0.001, 0, 0.25])
    assert not pfc.diagram(above_critical, ["uniform"], ("chemical_potential", -0.3, 0.4, 3), **ONE).boundaries


class Mixture(pfc.Model):
    """Flory and Huggins, for chains of the lengths 4 and 1."""

    chi, mean, domain = 1.5, 0.3, (0, 1)

    def symbol(self, k2):
        return k2

    def bulk(self, c):
        return c * np.log(c) / 4 + (1 - c) * np.log(1 - c) + self.chi * c * (1 - c)


def test_a_polymer_solution_has_its_binodal_and_critical_point(scratch):
    found = pfc.diagram(Mixture(), ["uniform"], ("mean", 0.05, 0.9, 4), ("chi", 1.0, 2.5, 4), output="run", **ONE)
    [point] = found.critical_points
    assert (point["mean"], point["chi"]) == pytest.approx((1 / 3, 9 / 8), abs=1e-7)
    assert pfc.load("run").critical_points == found.critical_points
    assert len(found.coexistence) == 3 and not found.warnings
    for row in found.coexistence:
        model, c = Mixture(chi=row["chi"]), np.array([row["mean_a"], row["mean_b"]])
        assert model.bulk_derivative(c) == pytest.approx(row["chemical_potential"], abs=1e-5)
        assert c * row["chemical_potential"] - model.bulk(c) == pytest.approx(row["pressure"], abs=1e-9)


def test_three_wells_are_level_at_the_triple_point(scratch):
    """f = m²(m² − 1)² + a·m² has all three of its wells at 0 when a is 0."""

    class Wells(pfc.Model):
        a = 0.0

        def symbol(self, k2):
            return k2

        def bulk(self, m):
            return m * m * (m * m - 1) ** 2 + self.a * m * m

    found = pfc.diagram(Wells(), ["uniform"], ("a", -0.13, 0.2, 3), ("mean", -1.3, 1.3, 3), output="run", **ONE)
    [point] = found.triple_points
    assert [point[key] for key in ("a", "mean_a", "mean_b", "mean_c")] == pytest.approx([0, -1, 0, 1], abs=1e-6)
    assert point["kind"] == "coexistence" and not found.warnings
    assert len([patch for patch in found.plot().axes[0].patches if patch.get_hatch()]) == 3


class Microemulsion(pfc.Model):
    def symbol(self, k2):
        return 2 * k2**2 - 4 * k2

    def bulk(self, p):
        return (p * p - 1) ** 2 * (p * p + 0.5)


@pytest.mark.slow
def test_lamellae_coexist_with_water():
    """The values are from equal grand potentials, by NumPy and SciPy alone."""
    found = pfc.diagram(Microemulsion(), ["lamellar"], ("mean", 0, 1.2, 7), **ONE)
    assert pairs(found.coexistence) == [("lamellar", "uniform")]
    assert ends(found) == pytest.approx([0.087361, 1.035994], abs=2e-6)
    assert found.coexistence[0]["chemical_potential"] == pytest.approx(0.488912389, abs=1e-8)


def test_lamellae_that_win_only_between_oil_and_water_are_not_stable():
    class Weaker(Microemulsion):
        def symbol(self, k2):
            return 2 * k2**2 - 2 * k2

    found = pfc.diagram(Weaker(), ["lamellar"], ("mean", -0.03, 0.03, 2), **ONE)
    assert {row["phase"] for row in found.energies if row["stable"] and row["coexisting"]} == {"lamellar"}
    assert ends(found) == pytest.approx([-1, 1], abs=1e-7) and found.summary()["stable_phases"] == ["uniform"]


def in_potential(values, phases, axis, lengths):
    np.save("v.npy", values)
    settings = {"potential.file": "v.npy", "cell.lengths": lengths, "grid.shape": list(values.shape)}
    return pfc.diagram(pfc.PhaseFieldCrystal(epsilon=0.3), phases, ("mean", *axis), settings=settings, **ONE)


def test_a_constant_potential_only_shifts_the_chemical_potential(scratch):
    lengths, axis = [4 * np.pi / 3**0.5, 4 * np.pi], (-0.45, -0.25, 3)
    found = in_potential(np.full((16, 28), 0.05), ["hexagonal"], axis, lengths)
    free = pfc.diagram(pfc.PhaseFieldCrystal(epsilon=0.3), ["hexagonal"], ("mean", *axis), relax=False, **ONE)
    assert pairs(found.coexistence) == pairs(found.boundaries) == [("disordered", "hexagonal")]
    assert ends(found) == pytest.approx(ends(free), abs=1e-6)
    shift = found.coexistence[0]["chemical_potential"] - free.coexistence[0]["chemical_potential"]
    assert shift == pytest.approx(0.05, abs=1e-7)


def test_two_seeds_that_reach_one_state_have_no_boundary(scratch):
    """The potential has the lamellae's own wave, so they grow smoothly out of the liquid."""
    found = in_potential(1e-3 * np.cos(np.arange(16) * np.pi / 8), ["lamellar"], (-0.45, -0.05, 3), [2 * np.pi])
    assert [row["phase"] for row in found.energies if row["stable"]] == ["disordered", "lamellar", "lamellar"]
    assert not found.boundaries
    found.plot()


def test_a_transition_in_a_potential_that_keeps_its_symmetry_is_continuous(scratch):
    found = in_potential(np.full(16, 0.1), ["lamellar"], (-0.45, -0.05, 3), [2 * np.pi])
    [row] = found.boundaries
    assert row["kind"] == "continuous" and row["mean"] == pytest.approx(-(0.1**0.5), abs=1e-4)


class Ternary(pfc.Model):
    """Two conserved fields that part along a slanted direction."""

    fields, mean = 2, (0.0, 0.1)

    def symbol(self, k2):
        return np.array([k2, k2])

    def bulk(self, phi):
        a, b = phi
        return a**4 / 4 - a * a / 2 + b * b + b**4 / 4 + 0.4 * a * b + 0.3 * a * a * b


def test_with_two_conserved_fields_each_edge_of_the_gap_has_its_whole_tie_line(scratch):
    model = Ternary()
    found = pfc.diagram(model, ["uniform"], ("mean[0]", -1.6, 1.5, 5), output="run", **ONE)
    assert pfc.load("run").coexistence == found.coexistence
    assert [row["on_axis"] for row in found.coexistence] == ["a", "b"] and not found.warnings
    for row in found.coexistence:
        means = np.array([[row[f"mean[{j}]_{end}"] for end in "ab"] for j in (0, 1)])
        mu = np.array([row[f"chemical_potential[{j}]"] for j in (0, 1)])
        assert model.bulk_derivative(means) == pytest.approx(np.column_stack([mu, mu]), abs=1e-7)
        assert mu @ means - model.bulk(means) == pytest.approx(row["pressure"], abs=1e-9)
        assert row[f"mean[1]_{row['on_axis']}"] == pytest.approx(0.1) and abs(means[1, 0] - means[1, 1]) > 0.1
        grid = np.mgrid[-2:2:201j, -2:2:201j].reshape(2, -1)
        assert (model.bulk(grid) - mu @ grid).min() > -row["pressure"] - 1e-9
    assert [row["coexisting"] for row in found.energies] == [0, 1, 1, 1, 0]


def alloy(mean):
    """A density that crystallises, and a solute that softens it."""
    terms = {(2, 0): -0.15, (4, 0): 0.25, (0, 2): 0.1, (0, 4): 0.25, (2, 1): -0.3}
    return pfc.Coupled(c=[1, 1], q=[1, 1], terms=terms, mean=mean)


@pytest.mark.slow
def test_a_crystal_and_its_liquid_share_both_chemical_potentials_and_the_pressure():
    crystal = {"name": "crystal", "structure": {"phase": "hexagonal", "ring": 1}}
    found = pfc.diagram(alloy([0, 0.05]), [crystal], ("mean[0]", -0.55, -0.25, 4), **ONE)
    assert pairs(found.coexistence) == [("uniform", "crystal")] * 2 and not found.warnings
    for row in found.coexistence:
        mu = [row[f"chemical_potential[{j}]"] for j in (0, 1)]
        for end, start, cell in (("a", "uniform", {"cell": [1]}), ("b", "hexagonal", {})):
            means = [row[f"mean[{j}]_{end}"] for j in (0, 1)]
            alone = pfc.solve(alloy(means), start, **cell, **ONE)
            assert alone.chemical_potential == pytest.approx(mu, abs=1e-6)
            assert np.dot(mu, means) - alone.energy == pytest.approx(row["pressure"], abs=1e-8)
