"""Interfaces, nuclei and paths of Landau–Brazovskii, against the same theory with a filter or with a second field."""

import numpy as np
import pytest

import pfc_mpi as pfc

from .helpers import ONE_THREAD

ONE = {"settings": ONE_THREAD}
PLAIN = "(u + lap(u))^2/2 + tau*u^2/2 - gamma*u^3/6 + u^4/24"


def filtered(random, **parameters):
    """With φ = K*u."""
    energy = "M(u)^2/2 + tau*K(u)^2/2 - gamma*K(u)^3/6 + K(u)^4/24"
    filters = {"K": "1/sqrt(1 + s*k^2)", "M": "(1 - k^2)/sqrt(1 + s*k^2)"}
    return pfc.Formula(energy, fields="u", filters=filters, parameters=parameters | {"s": random.uniform(0.05, 0.6)})


def followed(random, **parameters):
    """The second field has no ring and any unit, and may be listed first."""
    fields, parameters = ["u", "v"][:: random.choice([1, -1])], parameters | {"b": 10 ** random.uniform(-4, 4)}
    return pfc.Formula(
        f"{PLAIN} + (v/b - u^2/4)^2/2", fields=fields, parameters=parameters, chemical_potential={"v": 0}
    )


def pair(random, disguise, **parameters):
    return pfc.LandauBrazovskii(**parameters), disguise(random, **parameters)


@pytest.mark.parametrize("disguise", [pytest.param(filtered, marks=pytest.mark.slow), followed])
def test_a_tilt_boundary(random, disguise):
    models = pair(random, disguise, tau=random.uniform(-0.25, -0.1), gamma=random.uniform(0.6, 0.9))
    plain, other = (pfc.interface(each, "hexagonal", angle=38.2, translations=2, **ONE) for each in models)
    assert other.energy == pytest.approx(plain.energy, rel=3e-5) and other.warnings == plain.warnings


@pytest.mark.slow
@pytest.mark.parametrize("disguise", [filtered, followed])
def test_a_crystal_against_its_liquid(random, disguise):
    models = pair(random, disguise, tau=random.uniform(0, 0.05), gamma=random.uniform(0.7, 0.9))
    plain, other = (pfc.interface(each, "hexagonal", "uniform", **ONE) for each in models)
    assert other.energy == pytest.approx(plain.energy, rel=3e-5) and other.warnings == plain.warnings
    assert np.sum(other.chemical_potential) == pytest.approx(plain.chemical_potential, rel=1e-7)


@pytest.mark.parametrize("disguise", [filtered, pytest.param(followed, marks=pytest.mark.slow)])
def test_a_nucleus(random, disguise):
    gamma = random.uniform(0.75, 0.9)
    models = pair(random, disguise, tau=random.uniform(0.035, 0.05) * gamma**2, gamma=gamma)
    plain, other = (pfc.nucleus(each, "hexagonal", cell=[80, 80], **ONE) for each in models)
    assert other.barrier == pytest.approx(plain.barrier, rel=1e-5) and other.index == plain.index == 1


@pytest.mark.parametrize("disguise", [filtered, followed])
def test_a_path(random, disguise):
    tau, cell = random.uniform(-0.3, -0.15), [4 * np.pi / 3**0.5, 4 * np.pi]
    barriers = []
    for model in pair(random, disguise, tau=tau, gamma=random.uniform(0.62, 0.68) * (-tau) ** 0.5):
        ends = [pfc.solve(model, {"modes": m}, cell=cell, threads=1) for m in ([[0, 2]], [[0, 2], [1, 1], [1, -1]])]
        barriers.append(pfc.transition(*ends, **ONE).barrier)
    assert barriers[1] == pytest.approx(barriers[0], rel=1e-7)
