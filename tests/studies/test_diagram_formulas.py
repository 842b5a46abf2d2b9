"""Diagrams of formulas: with filters, several fields, anisotropy, and things that vary in space."""

import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline
from scipy.optimize import fsolve
from scipy.spatial import ConvexHull

import pfc_mpi as pfc

from .test_diagram_coexistence import ONE, ends, pairs

LB = "(u + lap(u))^2/2 + tau*u^2/2 - gamma*u^3/6 + u^4/24"


def test_vapour_and_liquid_have_their_exact_binodal_and_critical_point():
    settings = {"diagram.phases": ["uniform"], "diagram.y.start": 0.15, "diagram.y.points": 2}
    found = pfc.diagram("vapour-diagram", settings=settings, **ONE)
    [point] = found.critical_points
    assert (point["r"], point["mean"]) == pytest.approx((0.16184358, 0.07554848), abs=1e-8)
    assert ends(found) == pytest.approx([0.03409267, 0.12484773], abs=1e-8)


@pytest.mark.slow
def test_vapour_liquid_and_solid_share_a_tangent_at_the_triple_point():
    """One mode puts it at r = 0.148473. The mesh of two rows has it and the critical point in one strip."""
    found = pfc.diagram("vapour-diagram", settings={"diagram.y.points": 2}, **ONE)
    [point] = (row for row in found.triple_points if row["kind"] == "coexistence")
    assert point["r"] == pytest.approx(0.148473, abs=1e-3) and len(found.critical_points) == 1 and not found.warnings
    for end, cell in (("a", {"cell.lengths": [1]}), ("b", {"cell.lengths": [1]}), ("c", {})):
        mean, phase = point[f"mean_{end}"], point[f"phase_{end}"]
        alone = pfc.run(
            "vapour", {"model.parameters.r": point["r"], "model.mean": mean, "structure.phase": phase} | cell
        )
        assert alone.chemical_potential == pytest.approx(point["chemical_potential"], abs=1e-7)
        assert point["chemical_potential"] * mean - alone.energy == pytest.approx(point["pressure"], abs=1e-9)


def test_a_ring_that_only_part_of_the_diagram_has_is_no_obstacle():
    """The vapour's model has an inner ring at the mean 0.14, and none at 0.06 or where the solid coexists."""
    found = pfc.diagram("vapour-diagram", x=("mean", 0.06, 0.14, 2), settings={"diagram.y": None}, **ONE)
    assert pairs(found.coexistence) == [("uniform", "hexagonal")] and not found.warnings


def alloy(temperature, composition):
    energy = "(n + lap(n))^2/2 + (T + 0.01*c - 1.8*c^2)*n^2/2 - 0.2*n^3 + n^4/4 + 0.004*c^2 + c^4 + 2*grad2(c)"
    return pfc.Formula(
        energy, ["n", "c"], parameters={"T": temperature}, mean={"c": composition}, chemical_potential={"n": 0}
    )


@pytest.mark.parametrize(
    ("temperature", "phases"),
    [
        (0.05, [("hexagonal", "uniform"), ("uniform", "hexagonal")]),
        pytest.param(0.03, [("hexagonal", "hexagonal")], marks=pytest.mark.slow),
    ],
)
def test_the_alloys_tie_lines_are_those_of_a_hull_of_separate_solves(temperature, phases):
    found = pfc.diagram("eutectic-diagram", settings={"diagram.y": None, "model.parameters.T": temperature}, **ONE)
    assert pairs(found.coexistence) == phases and not found.warnings

    # The liquid has n = 0. The solid is solved on each side, where it exists.
    c = np.linspace(-0.2, 0.2, 4001)
    energies = 0.004 * c**2 + c**4
    for side in (np.linspace(-0.2, -0.12, 5), np.linspace(0.12, 0.2, 5)):
        solids = [pfc.solve(alloy(temperature, each), "hexagonal", **ONE) for each in side.tolist()]
        values = [(solid.energy, solid.chemical_potential[1]) for solid in solids]
        energies = np.fmin(energies, CubicHermiteSpline(side, *np.transpose(values), extrapolate=False)(c))
    hull = ConvexHull(np.column_stack([c, energies]))
    corners = c[np.unique(hull.simplices[hull.equations[:, 1] < 0])]
    gaps = np.flatnonzero(np.diff(corners) > 1e-3)
    assert ends(found) == pytest.approx(np.column_stack([corners[gaps], corners[gaps + 1]]).ravel(), abs=2e-4)
    for row in found.coexistence:
        for end in (end for end in "ab" if row[f"phase_{end}"] == "hexagonal"):
            alone = pfc.solve(alloy(temperature, row[f"mean_{end}"]), "hexagonal", **ONE)
            assert row[f"mean[0]_{end}"] == pytest.approx(alone.mean[0], abs=1e-6)


@pytest.mark.slow
def test_the_liquid_touches_the_solids_tangent_at_the_eutectic():
    found = pfc.diagram("eutectic-diagram", settings={"diagram.y.points": 2}, **ONE)
    [point] = (row for row in found.triple_points if row["kind"] == "coexistence")

    def mismatch(unknowns):
        temperature, left, liquid, right = unknowns.tolist()
        a, b = (pfc.solve(alloy(temperature, c), "hexagonal", tolerance=1e-11, **ONE) for c in (left, right))
        mu = 0.008 * liquid + 4 * liquid**3
        level = 0.004 * liquid**2 + liquid**4 - mu * liquid
        return [
            *(solid.chemical_potential[1] - mu for solid in (a, b)),
            *(solid.energy - mu * c - level for solid, c in ((a, left), (b, right))),
        ]

    places = [point[key] for key in ("T", "mean_a", "mean_b", "mean_c")]
    assert places == pytest.approx(fsolve(mismatch, np.round(places, 3), epsfcn=1e-8, xtol=1e-7), abs=1e-5)


def test_stripes_across_a_field_appear_at_their_own_spinodal():
    """The uniform state turns unstable at τ = 0, to waves along y. Those along x need τ = −β."""
    model = pfc.Formula(f"{LB} + beta*u*X(u)/2", "u", {"X": "kx^2/k^2"}, {"tau": 0, "gamma": 0, "beta": 0.04})
    [row] = pfc.diagram(model, ["lamellar"], ("tau", -0.2, 0.1, 3), **ONE).boundaries
    assert row["kind"] == "continuous" and row["tau"] == pytest.approx(-0.04, abs=1e-7)


def test_a_phase_does_not_appear_at_the_spinodal_of_another_fields_waves():
    """The stripes of v appear at τ = −0.05, and those of u would at 0."""
    energy = "(u + lap(u))^2/2 + tau*u^2/2 + u^4/4 + (3*v + lap(v))^2/2 + (tau + 0.05)*v^2/2 + v^4/4"
    model = pfc.Formula(energy, ["u", "v"], parameters={"tau": 0})
    fine = {"name": "fine", "structure": {"fields": [{"phase": "uniform"}, {"phase": "lamellar"}]}}
    [row] = pfc.diagram(model, [fine], ("tau", -0.2, 0.1, 2), **ONE).boundaries
    assert row["kind"] == "continuous" and row["tau"] == pytest.approx(-0.05, abs=1e-6)


def test_a_phase_that_an_anisotropic_energy_strains_keeps_its_name():
    model = pfc.Formula(f"{LB} + a*dy(u)^2", "u", parameters={"tau": -0.2, "gamma": 0.7, "a": 0})
    found = pfc.diagram(model, ["hexagonal"], ("a", 0, 0.003, 2), **ONE)
    plain, strained = (row for row in found.energies if row["phase"] == "hexagonal")
    assert strained["status"] == "converged" and not found.boundaries
    slope = (plain["dE_da"] + strained["dE_da"]) / 2
    assert strained["energy"] - plain["energy"] == pytest.approx(0.003 * slope, rel=1e-4)


def test_a_parameter_that_varies_in_space_pins_the_cell():
    """The modulation has half the stripes' period, so by Mathieu's equation they appear at about τ₀ = a/2."""
    parameters = {"tau": "tau0 - a*cos(2*x)", "tau0": 0, "a": 0.1, "gamma": 0}
    model = pfc.Formula(LB, "u", parameters=parameters)
    found = pfc.diagram(model, ["lamellar"], ("tau0", -0.1, 0.2, 3), settings={"cell.lengths": [2 * np.pi]}, **ONE)
    waves = np.arange(-7, 8, 2)
    hessian = np.diag((1.0 - waves**2) ** 2) - 0.05 * (np.abs(waves[:, None] - waves) == 2)
    [row] = found.boundaries
    assert (row["phase_a"], row["phase_b"], row["kind"]) == ("lamellar", "disordered", "continuous")
    assert row["tau0"] == pytest.approx(-np.linalg.eigvalsh(hessian)[0], abs=1e-4)
    with pytest.raises(pfc.InputError, match="varies in space needs the"):
        pfc.diagram(model, ["lamellar"], ("tau0", -0.1, 0.2, 3))


def test_stripes_are_found_from_the_side_on_which_their_seed_falls_to_the_disordered_state():
    """A potential of half their period raises the mean of φ², and so delays them."""
    model = pfc.Formula(LB, "u", parameters={"tau": 0, "gamma": 0})
    settings = {"potential.formula": "4*cos(2*x)", "cell.lengths": [2 * np.pi]}
    rows = {}
    for name, axis in (("rising", ("tau", -0.3, 0.1, 3)), ("falling", ("drive", -0.1, 0.3, 3))):
        own = model if name == "rising" else pfc.Formula(LB, "u", parameters={"tau": "-drive", "drive": 0, "gamma": 0})
        [rows[name]] = pfc.diagram(own, ["lamellar"], axis, settings=settings, **ONE).boundaries
    assert rows["rising"]["kind"] == rows["falling"]["kind"] == "continuous"
    assert rows["rising"]["tau"] == pytest.approx(-rows["falling"]["drive"], abs=1e-4) and rows["rising"]["tau"] < -0.01


def test_a_potential_follows_the_parameter_of_an_axis():
    """The model is linear, so V = v·cos 2x gives E = −v²/(4·(9 + τ))."""
    model = pfc.Formula("(u + lap(u))^2/2 + u^2/2", "u", parameters={"v": 0})
    settings = {"potential.formula": "v*cos(2*x)", "cell.lengths": [2 * np.pi]}
    found = pfc.diagram(model, ["uniform"], ("v", -1, 1, 3), settings=settings, **ONE)
    rows = [(row["energy"], row["dE_dv"]) for row in found.energies if row["stable"]]
    assert np.array(rows) == pytest.approx(np.array([(-1 / 40, 1 / 20), (0, 0), (-1 / 40, -1 / 20)]), abs=1e-8)


def test_one_fields_chemical_potential_is_an_axis_whose_boundary_is_the_tie_line():
    tangent = pfc.diagram(alloy(0.05, 0), ["hexagonal"], ("mean.c", 0.1, 0.2, 2), **ONE).coexistence[0]
    mu = tangent["chemical_potential"]
    [row] = pfc.diagram(alloy(0.05, 0.15), ["hexagonal"], ("chemical_potential.c", mu / 2, 2 * mu, 2), **ONE).boundaries
    assert row["chemical_potential[1]"] == pytest.approx(mu, abs=1e-8)
