"""What a diagram could not work out is said, is no physics, and is repeated with a larger budget."""

import math

import pytest

import pfc_mpi as pfc

from ..problem.test_seeds import COUPLED
from ..support import MILD_LB

SCAN = (MILD_LB, ["lamellar", "hexagonal"], ("gamma", 0.05, 0.9, 3))


@pytest.mark.parametrize(
    ("key", "small", "large"),
    [("solver.max_iterations", 3, 5000), pytest.param("grid.max_points", 100, 2**20, marks=pytest.mark.slow)],
)
def test_a_larger_budget_repeats_what_was_cut_short(scratch, key, small, large):
    def run(budget, **more):
        return pfc.diagram(*SCAN, settings={key: budget}, threads=1, **more)

    short = run(small, output="run")
    assert key in short.warnings[0] and "uniform" not in short.summary()["stable_phases"]
    assert all(row["kind"] == "undecided" for row in short.boundaries)
    assert not any(row["stable"] for row in short.energies if row["gamma"] == 0.9)
    assert run(small, output="run", resume=True).summary()["solves"] == 0
    resumed, [expected] = run(large, output="run", resume=True), run(large).boundaries
    assert resumed.boundaries == [pytest.approx(expected)] and not resumed.warnings


def test_a_failure_is_no_limit_of_existence():
    """Deep in the quench the grid runs out of points, and the phase goes on existing."""
    settings = {"grid.max_points": 300}
    found = pfc.diagram(MILD_LB, ["hexagonal"], ("tau", -3, -0.05, 2), check=True, settings=settings, threads=1)
    assert [row["kind"] for row in found.boundaries] == ["undecided"]
    assert not [row for row in found.stability_limits if row["unstable_to"] == "ceases"]
    assert any("undecided" in warning for warning in found.warnings)


def test_a_fixed_grid_that_is_too_coarse_is_pointed_out():
    found = pfc.diagram(MILD_LB, ["hexagonal"], ("gamma", 1, 1, 1), settings={"grid.shape": 6})
    [warning] = found.warnings
    assert "resolution" in warning


def test_the_mean_of_two_fields_is_no_axis():
    with pytest.raises(pfc.InputError, match="mean"):
        pfc.diagram(COUPLED, ["hexagonal"], ("mean", 0, 0.05, 2))


def test_a_long_range_model_does_not_part_into_two_means():
    found = pfc.diagram(pfc.OhtaKawasaki(tau=-0.2, gamma=0), ["hexagonal", "lamellar"], ("mean", -1, 0, 4), threads=1)
    assert found.boundaries and not found.coexistence and "long-range" in found.warnings[0]


def test_the_warnings_of_its_searches_reach_the_user(scratch):
    settings = {"search.dimension": 1, "search.trials": 1}
    found = pfc.diagram(MILD_LB, "auto", ("gamma", 0.1, 0.2, 2), settings=settings, output="run", threads=1)
    assert any("The search at" in warning and "search.trials" in warning for warning in found.warnings)
    assert pfc.load("run").warnings == found.warnings


@pytest.mark.slow
def test_a_quasicrystal_that_no_grid_resolves_is_given_up_early():
    first = {"name": "first", "structure": {"phase": "decagonal", "ring": 1}, "cell": {"relax": False}}
    found = pfc.diagram(pfc.LifshitzPetrich(c=30, epsilon=-0.1, kappa=1), [first], ("q2", 1.4, 1.4, 1))
    assert found.energies[1]["status"] == "unconverged" and "40x40x40x40" in found.warnings[0]


def test_a_plane_where_every_solve_was_cut_short_names_no_phase():
    found = pfc.diagram(MILD_LB, ["hexagonal"], ("gamma", 0.4, 0.5, 2), ("tau", -0.3, -0.2, 2), max_iterations=2)
    assert not found.summary()["stable_phases"] and not found.plot().axes[0].texts


ROLL = {"name": "roll", "structure": {"phase": "lamellar"}, "cell": {"lengths": [2 * math.pi], "relax": False}}


def test_rolls_that_only_their_cell_holds_up_are_pointed_out():
    found = pfc.diagram(pfc.SwiftHohenberg(r=0.2), [ROLL], ("q", 0.85, 1.15, 4), check=True, dimension=2, threads=1)
    rolls = [row for row in found.energies if row["phase"] == "roll"]
    assert [(row["verdict"], bool(row["unstable_if_infinite"])) for row in rolls] == [
        ("minimum", is_unstable) for is_unstable in (True, False, True, True)
    ]
    assert any("not the whole system" in warning and "diagram.infinite" in warning for warning in found.warnings)


def test_the_band_of_stable_rolls_lies_between_the_eckhaus_and_zigzag_limits():
    """With D = (q² − k²)² and k = 1, they tend to (1 − q²)² = r/3 and to q = 1 as r falls (Cross and Hohenberg)."""
    r = 0.003
    found = pfc.diagram(pfc.SwiftHohenberg(r=r), [ROLL], ("q", 0.978, 1.008, 3), infinite=True, dimension=2, threads=1)
    eckhaus, zigzag = (row for row in found.stability_limits if row["phase"] == "roll")
    assert (eckhaus["stable"], zigzag["stable"]) == ("above", "below")
    assert 1 - eckhaus["q"] ** 2 == pytest.approx((r / 3) ** 0.5, rel=0.02)
    # A zigzag grows only as the square of the distance from its limit.
    assert zigzag["q"] == pytest.approx(1, abs=5e-4)


@pytest.mark.slow
def test_the_band_of_stable_rolls_is_drawn_in_the_plane():
    axes = ("q", 0.85, 1.1, 3), ("r", 0.1, 0.2, 2)
    found = pfc.diagram(pfc.SwiftHohenberg(r=0.2), [ROLL], *axes, infinite=True, dimension=2, threads=1)
    assert [(row["r"], row["stable"]) for row in found.stability_limits] == [
        (r, side) for r in (0.1, 0.2) for side in ("above", "below")
    ]
    assert "limit of stability" in [text.get_text() for text in found.plot().legends[0].get_texts()]


@pytest.mark.parametrize(
    ("phases", "how", "cause"),
    [
        (SCAN[1], {"max_time": 1e-3}, "solver.max_time"),
        ("auto", {"max_time": 1e-3}, "solver.max_time"),
        (SCAN[1], {"callback": lambda progress: True}, "callback"),
    ],
)
def test_a_diagram_that_was_stopped_says_so(phases, how, cause):
    found = pfc.diagram(MILD_LB, phases, SCAN[2], threads=1, **how)
    [warning] = found.warnings
    assert not found.finished and "stopped" in warning and cause in warning
