"""A search finds the same states in any units, and nothing in the catalogue lies below its winner."""

import pytest

import pfc_mpi as pfc

from .helpers import ONE_THREAD, draw_model, draw_units


def test_the_winner_in_other_units(random, model_name):
    model, units = draw_model(random, model_name), draw_units(random)
    asked = {"dimension": 2, "trials": 20, "leaders": 1, "settings": ONE_THREAD}
    here, there = (pfc.search(each, **asked).states[0] for each in (model, units.convert(model)))
    assert (there.name, there.verdict) == (here.name, here.verdict)
    assert there.energy / units.energy == pytest.approx(here.energy, rel=1e-6)
    for phase in ("lamellar", "hexagonal"):
        known = pfc.solve(model, phase, threads=1)
        assert here.energy <= known.energy + known.error_estimate + here.error_estimate + 1e-9 * abs(known.energy)
