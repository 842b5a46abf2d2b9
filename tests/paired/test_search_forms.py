"""A search finds the same states however the energy is written."""

import numpy as np
import pytest

import pfc_mpi as pfc

ASKED = {"dimension": 2, "trials": 10, "catalogue": False, "leaders": 1, "threads": 1}
BULK = "tau*u^2/2 - gamma*u^3/6 + u^4/24"


def filtered(random, parameters):
    filters = {"K": "1/sqrt(1 + s*k^2)", "M": "(1 - k^2)/sqrt(1 + s*k^2)"}
    energy = "M(u)^2/2 + tau*K(u)^2/2 - gamma*K(u)^3/6 + K(u)^4/24"
    return pfc.Formula(energy, fields="u", filters=filters, parameters=parameters | {"s": random.uniform(0.05, 0.6)})


def follower(random, parameters):
    energy, unit = f"(u + lap(u))^2/2 + {BULK} + (v/b - u^2/4)^2/2", 10 ** random.uniform(-4, 4)
    return pfc.Formula(energy, fields=["v", "u"], parameters=parameters | {"b": unit}, chemical_potential={"v": 0})


def by_parts(random, parameters):
    """The added terms are a divergence."""
    energy = f"(u + lap(u))^2/2 + {BULK} + c*(2*u*grad2(u) + u^2*lap(u))"
    return pfc.Formula(energy, fields="u", parameters=parameters | {"c": random.uniform(0.1, 0.3)})


def stretched(random, parameters):
    """Lengths along one axis are in another unit."""
    energy = f"(u + dx(dx(u)) + s*dy(dy(u)))^2/2 + {BULK}"
    return pfc.Formula(energy, fields="u", parameters=parameters | {"s": random.uniform(0.7, 0.9)})


@pytest.mark.parametrize("disguise", [filtered, follower, by_parts, pytest.param(stretched, marks=pytest.mark.slow)])
def test_the_winner_in_disguise(random, disguise, tmp_path):
    parameters = {"tau": random.uniform(-0.25, -0.1), "gamma": random.uniform(0.6, 0.9)}
    right, model = pfc.solve(pfc.LandauBrazovskii(**parameters), "hexagonal", threads=1), disguise(random, parameters)
    first = pfc.search(model, **ASKED).states[0]
    assert (first.energy, first.verdict) == (pytest.approx(right.energy, rel=1e-7), "minimum") and first.hits > 1
    first.save(tmp_path / "first.toml")
    assert pfc.solve(model, tmp_path / "first.toml", threads=1).energy == pytest.approx(right.energy, rel=1e-7)


@pytest.mark.slow
def test_stripes_turn_to_an_easy_axis(random):
    tau, angle = random.uniform(-0.3, -0.1), random.uniform(0, np.pi)
    energy = "(u + lap(u))^2/2 + tau*u^2/2 + u^4/24 + (s*dx(u) - c*dy(u))^2/20"
    model = pfc.Formula(energy, fields="u", parameters={"tau": tau, "s": np.sin(angle), "c": np.cos(angle)})
    first = pfc.search(model, **ASKED).states[0]
    right = pfc.solve(pfc.LandauBrazovskii(tau=tau, gamma=0), "lamellar", threads=1)
    assert first.energy == pytest.approx(right.energy, rel=1e-7)
    k = first.result.cell.wavevectors @ first.result.spectrum()[0][0]
    assert k @ [np.sin(angle), -np.cos(angle)] == pytest.approx(0, abs=1e-3)
