"""Nuclei and paths that are cut short or in doubt: each says so, and its advice works when it is followed."""

import json
import math
import re
import shutil
from pathlib import Path

import pytest

import pfc_mpi as pfc

from ..support import cli, printed
from .test_chains import stripes_to_cylinders
from .test_saddles import CELL, MODEL, SADDLE, STRIPES

DATA = Path(__file__).parents[1] / "data"
MELT = pfc.LandauBrazovskii(tau=0.03, gamma=0.8)


def advised(key, found):
    """The value that a warning gives for a key."""
    return json.loads(re.search(rf"{key} = (\[.*?\]|-?[\d.]*\d)", " ".join(found.warnings))[1])


@pytest.fixture(scope="module")
def pinned():
    """Two ends with three saddles between them, of which the first string finds two; and the whole path."""
    ends = stripes_to_cylinders(5, -0.275, 0.338)
    return ends, pfc.transition(*ends)


def test_a_path_that_is_not_joined_has_no_barrier_and_goes_on(pinned, scratch):
    ends, whole = pinned
    part = pfc.transition(*ends, max_strings=1, output="path")
    assert not part.joined and math.isnan(part.barrier) and part.index is None
    assert "not joined" in repr(part) and "Resume" in part.warnings[0]
    report = json.loads(Path("path/result.json").read_text())
    assert report["status"] == "interrupted" and report.get("barrier") is report.get("energy") is None
    assert "not known" in cli("info", "path").stdout
    assert not any("barrier" in axes.get_title() for axes in part.plot().axes)

    report = printed(cli("resume", "path", "--set", "transition.max_strings=60", "--json"))
    assert report["barrier"] == pytest.approx(whole.barrier, rel=1e-8)
    assert (report["status"], report["warnings"]) == ("finished", []) and not Path("path/states/rough").exists()


def test_without_a_folder_the_advice_is_a_larger_budget(pinned):
    ends, whole = pinned
    short = pfc.transition(*ends, max_strings=2)
    assert short.joined and short.summary()["status"] == "interrupted"
    assert "lower path was cut short" in short.warnings[0] and "Raise transition.max_strings" in short.warnings[0]
    assert whole.joined and not whole.warnings


def test_ends_that_did_not_converge_give_no_barrier(scratch):
    with pytest.raises(pfc.PfcError, match=r"The start did not converge.*Raise solver.max_iterations"):
        pfc.transition("lamellar-hexagonal", max_iterations=1, output="path")
    found = pfc.transition("lamellar-hexagonal", max_iterations=5000, output="path", resume=True)
    assert found.saddle.energy == pytest.approx(SADDLE, abs=1e-10) and not found.warnings


def test_an_end_that_is_given_unconverged_is_finished_first():
    a, b = pfc.solve(MODEL, STRIPES, cell=CELL, max_iterations=1), stripes_to_cylinders(1, -0.3, 0.35)[1]
    assert not a.converged and pfc.transition(a, b).barrier == pytest.approx(0.146688, abs=1e-6)


def test_a_parent_that_did_not_converge_gives_no_barrier():
    with pytest.raises(pfc.PfcError, match="The parent did not converge"):
        pfc.nucleus(MODEL, "hexagonal", parent=STRIPES, cell=CELL, max_iterations=1)


@pytest.mark.slow
def test_a_saddle_that_did_not_converge_says_so_and_goes_on(scratch):
    ask = {"cell": [60, 60], "tolerance": 1e-12, "output": "run"}
    short = pfc.nucleus(MELT, "hexagonal", max_iterations=1, **ask)
    assert "did not converge" in short.warnings[0] and short.summary()["status"] == "interrupted"
    found = pfc.nucleus(MELT, "hexagonal", max_iterations=advised("max_iterations", short), resume=True, **ask)
    assert found.saddle.residual < 1e-12 and not any("converge" in each for each in found.warnings)


def test_a_finer_grid():
    coarse = pfc.transition("lamellar-hexagonal", shape=[10, 16])
    fine = pfc.transition("lamellar-hexagonal", shape=advised("grid.shape", coarse))
    assert fine.saddle.energy == pytest.approx(SADDLE, abs=1e-10) and not fine.warnings
    assert abs(coarse.barrier - fine.barrier) < float(re.search(r"wrong by (\S+)\.", coarse.warnings[0])[1])


def test_a_larger_cell():
    model = pfc.LandauBrazovskii(tau=0.02, gamma=0.8)
    assert "Use a larger cell" in pfc.nucleus(model, "hexagonal", cell=[44, 44]).warnings[0]
    assert not pfc.nucleus(model, "hexagonal", cell=[88, 88]).warnings


def test_a_larger_cell_for_a_nucleus_that_does_not_fit():
    model = pfc.LandauBrazovskii(tau=0.06, gamma=0.8)
    with pytest.raises(pfc.InputError, match=r"does not fit.*larger cell"):
        pfc.nucleus(model, "hexagonal", cell=[40, 40])
    assert not pfc.nucleus(model, "hexagonal", cell=[120, 120]).warnings


@pytest.mark.slow
def test_a_reservoir_for_a_nucleus_that_uses_up_its_box():
    model = pfc.PhaseFieldCrystal(epsilon=0.15, mean=-0.25049)
    closed = pfc.nucleus(model, "hexagonal", cell=[160] * 2)
    assert closed.joined and closed.ends[1].energy > closed.ends[0].energy
    assert any("box is too small" in each for each in closed.warnings)
    settings = {"model.chemical_potential": advised("model.chemical_potential", closed)}
    found = pfc.nucleus(model, "hexagonal", cell=[160] * 2, settings=settings)
    assert not found.warnings and found.barrier < closed.barrier
    assert found.ends[0].field().mean() == pytest.approx(model.mean, abs=1e-6)


def test_leaving_out_the_symmetry():
    kept, free = (pfc.nucleus(MELT, "hexagonal", cell=[60, 60], symmetric=each) for each in (True, False))
    assert kept.index > 1 and "Leave out nucleus.symmetric" in kept.warnings[-1]
    assert free.index == 1 and free.barrier < kept.barrier


@pytest.mark.slow
def test_a_round_nucleus_that_is_only_just_unstable():
    """Two of its eigenvalues are −0.4% of the lowest, which counts as neutral. A triangular one costs less."""
    model = pfc.LandauBrazovskii(tau=0.0205, gamma=0.68)
    kept, free = (pfc.nucleus(model, "hexagonal", cell=[110, 110], symmetric=each) for each in (True, False))
    assert kept.eigenvalues[1] < 0 < free.eigenvalues[1] and free.barrier < 0.999 * kept.barrier


def test_an_end_that_is_no_minimum_is_followed_down_first(scratch):
    ask = ["transition", "lamellar-hexagonal", "--set", "transition.end={modes=[[1, 1], [1, -1]]}", "--output", "t"]
    ask += ["--set", "model.gamma=0.01"]
    command = re.search("no minimum.*'pfc-mpi (.*)'", cli(*ask, status=2).stderr)[1]
    cli(*command.split())
    found = printed(cli("transition", "t/states/start", "t/states/end/descended", "--output", "u", "--json"))
    assert found["joined"] and found["barrier"] > 0


def test_a_nucleus_that_grows_into_another_phase_says_so():
    found = pfc.nucleus(pfc.LandauBrazovskii(tau=0.01, gamma=0.8), "square", cell=[60, 60])
    assert found.stations[-1].identity.name == "hexagonal" and "grows into hexagonal" in found.warnings[-1]


def test_a_warning_about_the_parent_reaches_the_user():
    found = pfc.nucleus(MODEL, "hexagonal", parent="lamellar", cell=[4 * CELL[0], 2 * CELL[1]], rotation=90)
    assert any("'parent'" in each and "strain" in each for each in found.warnings)


@pytest.mark.parametrize("name", ["nucleus", "transition"])
def test_a_released_study_that_was_killed_goes_on(scratch, name):
    shutil.copytree(DATA / "format-1" / name, "old")
    stored = json.loads(Path("old/result.json").read_text())["barrier"]
    journal = Path("old/points.jsonl")
    journal.write_text(journal.read_text().splitlines(keepends=True)[0])
    for file in ("result.json", f"{name}.json"):
        Path("old", file).unlink()
    again = printed(cli("resume", "old", "--json"))
    assert again["reused_solves"] == 0 and again["barrier"] == pytest.approx(stored, rel=1e-6)


def test_a_stored_landscape_goes_on(scratch):
    shutil.copytree(DATA / "format-1/transition-cut-short", "old")
    assert pfc.load("old").summary()["status"] == "interrupted" and Path("old/states/rough/landscape.json").exists()
    again = printed(cli("resume", "old", "--set", "transition.max_strings=60", "--json"))
    assert again["energy"] == pytest.approx(SADDLE, abs=1e-8) and len(again["stations"]) == 5
