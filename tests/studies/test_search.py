"""The search, against the phases that are known to be stable."""

from pathlib import Path

import numpy as np
import pytest

import pfc_mpi as pfc
from pfc_mpi.analysis.morphology import has_void
from pfc_mpi.analysis.pattern import pattern_of
from pfc_mpi.studies.search.trials import schedule

from ..support import MILD_LB, SPHERES_LB, cli, launch, printed, rows


def test_a_round_tries_every_group():
    assert len(set(schedule(3, 5))) == 2 + 17 + 230 and schedule(3, 5) != schedule(3, 6)


def test_noise_with_a_space_group():
    for symmetry in ("auto", "none"):
        seed = pfc.solve(
            MILD_LB,
            {"random": True, "space_group": "p4gm"},
            cell=[14, 14],
            shape=16,
            symmetry=symmetry,
            max_iterations=0,
        )
        field = seed.field()
        assert np.std(field) == pytest.approx(0.1) and field == pytest.approx(np.roll(np.rot90(field), 1, 0))


def test_the_plane_and_a_phase_file(scratch):
    found = pfc.search(MILD_LB, dimension=2, trials=40, catalogue=False, threads=1)
    energies, first = [state.energy for state in found.states], found.states[0]
    assert (first.name, first.verdict) == ("hexagonal", "minimum") and first.hits > 5
    assert first.energy == pytest.approx(-0.102848591333, abs=1e-10) and np.all(np.diff(energies) > 1e-10)
    assert {state.name: state.energy for state in found.states}["lamellar"] == pytest.approx(-0.091670112025, abs=1e-10)
    assert first.result.cell.lengths == pytest.approx([7.2628] * 2, abs=1e-4) and "no proof" in found.summary()["scope"]
    first.save("mine.toml")
    other = pfc.LandauBrazovskii(tau=-0.1, gamma=0.9)
    assert pfc.solve(other, "mine.toml").energy == pytest.approx(pfc.solve(other, "hex").energy, abs=1e-10)
    Path("case").mkdir()
    Path("case/d.toml").write_text(
        '[model]\nname="lb"\ntau=-0.3\n[diagram]\nphases=["lam", "../mine.toml"]\n'
        'x={parameter="gamma", start=0.1, stop=0.5, points=3}'
    )
    assert printed(cli("diagram", "case/d.toml", "--json"))["stable_phases"] == ["lamellar", "hexagonal"]


def test_space():
    found = pfc.search(SPHERES_LB, trials=60, catalogue=False, max_volume=4000, leaders=1)
    assert found.states[0].energy > -0.283479249679 - 1e-9
    assert {state.name: state.energy for state in found.states}["fcc"] == pytest.approx(-0.283112878586, abs=1e-9)


def test_an_unstable_leader_is_followed_down():
    stripes_first = next(seed for seed in range(99) if schedule(2, seed)[0][0] == 1)
    found = pfc.search(
        pfc.LandauBrazovskii(tau=-0.1, gamma=0.9), dimension=2, trials=1, seed=stripes_first, catalogue=False
    )
    assert [(state.name, state.verdict) for state in found.states] == [("hexagonal", "minimum"), ("lamellar", "saddle")]


def test_where_nothing_orders_the_uniform_state_is_first():
    found = pfc.search(pfc.LandauBrazovskii(tau=0.5, gamma=0.1), dimension=2, trials=10)
    assert [state.name for state in found.states] == ["uniform"] and found.states[0].result.energy == 0


def test_a_crystal_beside_its_liquid_has_a_void():
    slab = pfc.interface(pfc.PhaseFieldCrystal(epsilon=0.3), "hexagonal", "uniform", accuracy=1e-2).result
    assert [has_void(pattern_of(each._solution.field, 1e-3)) for each in (slab, pfc.run("sigma"))] == [True, False]


def test_any_ranks_give_one_answer_which_more_trials_extend(scratch):
    flags = ["search", "lb-search", "--set", "search.dimension=2", "--set", "search.leaders=1", "--json"]
    launch(*flags, "--set", "search.trials=12", "--output", "a", ranks=3)
    longer = printed(cli("resume", "a", "--set", "search.trials=24", "--json"))
    fresh = printed(cli(*flags, "--set", "search.trials=24", "--output", "b"))
    assert longer["reused_solves"] >= 12 and longer["states"] == fresh["states"]
    assert pfc.load("a").states[0].name == rows("a/states.csv")[0]["name"] == "hexagonal"
    assert Path("a/states/hexagonal.toml").exists() and Path("a/search.png").exists()


def test_a_diagram_finds_its_own_phases(scratch):
    settings = {"search.dimension": 2, "search.trials": 20, "search.catalogue": False, "search.leaders": 2}
    found = pfc.diagram(MILD_LB, "auto", ("gamma", 0.1, 0.5, 3), settings=settings, output="d", threads=1)
    [expected] = pfc.diagram(MILD_LB, ["lamellar", "hexagonal"], ("gamma", 0.1, 0.5, 3)).boundaries
    assert [row["gamma"] for row in found.boundaries] == pytest.approx([expected["gamma"]], abs=1e-7)
    assert printed(cli("resume", "d", "--json"))["solves"] == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tau", "gamma", "name"),
    [
        (0.1, 1.1, "sigma"),
        (0, 1.5, "a15"),
        (-0.3, 0.37, "double-gyroid"),
        (-0.3, 0.31, "fddd"),
        (-0.3, 1.0, "hexagonal"),
    ],
)
def test_the_known_winners(tau, gamma, name):
    assert pfc.search(pfc.LandauBrazovskii(tau=tau, gamma=gamma), catalogue=False).states[0].name == name


def test_a_found_phase_does_not_lend_its_name_to_what_it_falls_to():
    """Beside the hexagonal waves, the weak ones that double the cell die out."""
    modes = {"modes": [[0, 2], [2, 1], [2, -1], [1, 0]], "coefficients": [1, 1, 1, 0.1], "rescale": True}
    model, cell = pfc.LandauBrazovskii(tau=-0.17, gamma=0.61), {"lengths": [14.5, 12.6], "relax": True}
    loose, strict = (pfc.solve(model, modes | {"space_group": "p2mm", "strict": s}, cell=cell) for s in (False, True))
    assert (loose.found, strict.found, strict.identity.name) == ("expected", "other", "hexagonal")
    own = pfc.solve(model, {"modes": [[1, 0], [0, 1], [1, -1]], "space_group": "p6mm", "strict": True})
    assert own.found == "expected"


def test_layers_of_two_coexisting_phases_are_told_apart_from_a_phase():
    """The mean lies between the ends of the common tangent of stripes and cylinders."""
    found = pfc.search(pfc.PhaseFieldCrystal(epsilon=0.53, mean=-0.162), dimension=2, trials=120, leaders=1)
    assert found.states[0].identity.name is None
    assert any("layers of two phases" in warning and "The lowest single phase" in warning for warning in found.warnings)


@pytest.mark.parametrize("budget", [{"max_points": 150}, {"max_iterations": 3}])
def test_a_search_that_is_cut_short_says_so_and_resumes_to_the_whole_answer(scratch, budget):
    asked = {"dimension": 2, "trials": 6, "leaders": 1, "threads": 1, "output": "s"}
    short = pfc.search(MILD_LB, **asked, **budget)
    assert (short.states[0].name, short.states[0].verdict) == ("hexagonal", "undecided")
    assert short.summary()["unfinished"] > 0 and any(next(iter(budget)) in warning for warning in short.warnings)
    whole = pfc.search(MILD_LB, **asked, resume=True, max_points=10**6, max_iterations=5000)
    assert whole.summary()["unfinished"] == 0 and whole.states[0].verdict == "minimum"
    assert whole.states[0].energy == pytest.approx(-0.102848591333, abs=1e-10)


@pytest.mark.parametrize(
    ("square", "names"), [(0.156, ["lamellar", "uniform"]), (0.157, ["uniform", "lamellar"])], ids=["below", "above"]
)
def test_stripes_that_exist_only_by_their_mean_and_harmonics(square, names):
    """They win below 0.15638376."""
    model = pfc.Custom(polynomial=[0, 0, square, -0.6, 0.25], chemical_potential=0.0)
    assert [state.name for state in pfc.search(model, dimension=1, catalogue=False, threads=1).states] == names


def test_a_volume_too_large_to_search_is_refused_at_once():
    with pytest.raises(pfc.InputError, match=r"search.max_volume is 1e\+12.*Give at most"):
        pfc.search(MILD_LB, max_volume=1e12)


def test_the_uniform_state_does_not_win_in_silence_over_a_collapse():
    gas = pfc.Custom(polynomial=[0, 0, -0.48], entropy="ideal-gas")
    found = pfc.search(gas, dimension=2, trials=1, catalogue=False)
    assert found.states[0].name == "uniform" and "is not the lowest" in found.warnings[0]


@pytest.mark.slow
def test_two_species_find_their_own_sites(scratch):
    model = pfc.run("boron-nitride", {"solver.max_iterations": 0}).model
    pfc.search(model, dimension=2, trials=17, catalogue=False, leaders=0, output="s", threads=1)
    [state] = [state for state in pfc.load("s").states if state.energy == pytest.approx(-0.02595858521, abs=1e-9)]
    assert state.identity.symbol == "p3m1"
    assert pfc.solve(model, f"s/states/{state.name}.toml", threads=1).energy == pytest.approx(state.energy, abs=1e-9)


@pytest.mark.slow
def test_a_three_point_term_with_shallow_outer_rings():
    known = pfc.run("graphene", {"cell.relax": True, "grid.shape": "auto"})
    found = pfc.search(known.model, dimension=2, trials=3, max_volume=12, catalogue=False, leaders=0, threads=1)
    assert found.states[0].energy == pytest.approx(known.energy, abs=1e-8)


def test_a_model_without_a_ring_has_nothing_to_find():
    mixture = pfc.CahnHilliard(kappa=0.7, polynomial=[0, 0, -0.5, 0, 0.25])
    assert "no wavelength" in pfc.search(mixture, dimension=1, trials=2).warnings[0]
