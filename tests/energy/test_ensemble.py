"""The energy of a search's screen, against `Functional` and finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pfc_mpi as pfc
from pfc_mpi.crystal.cell import Cell
from pfc_mpi.crystal.groups import space_group
from pfc_mpi.crystal.terms import Terms
from pfc_mpi.energy.ensemble import StarEnsemble, StepMetric, WaveEnsemble
from pfc_mpi.energy.reduced import ReducedEnergy
from pfc_mpi.spectral.low_stars import low_stars
from pfc_mpi.studies.search.trials import free_metrics

RING = "(u + lap(u))^2/2 - u^2/10 + u^4/4"
SMOOTH = {"G": "exp(-k^2/3)"}
MODELS = {
    "bounded": lambda: pfc.Custom(polynomial=[0, 0, -0.65], theta=1, mean=0.1),
    "filtered": lambda: pfc.Formula(f"{RING} + u*G(u)^2/3 + cos(G(u))/9", fields="u", filters=SMOOTH, mean=0.2),
    "pair": lambda: pfc.Formula(
        f"{RING} + (v/300 - u^2)^2 + v*G(u)/2000", fields=["u", "v"], filters=SMOOTH, chemical_potential={"v": 1e-4}
    ),
    "gradients": lambda: pfc.Formula(f"{RING} + u*grad2(u)/3 + grad2(u)^2/9", fields="u"),
    "directed": lambda: pfc.Formula(
        f"{RING} + dx(u)^2/7 + u^2*dy(v)/3 + u*dx(v)/9 + v^2 + v^4 + grad2(v)", fields=["u", "v"], mean={"v": 0.3}
    ),
}


@pytest.mark.parametrize("group", ["p1", "p2gg"])
@pytest.mark.parametrize("name", MODELS)
def test_energies_forces_and_the_cells_step(name, group):
    model, group, shape, random = MODELS[name](), space_group(group, 2), (20, 16), np.random.default_rng(2)
    energy, stars = ReducedEnergy(model, 1.3), low_stars(group, shape, 4)
    metric = StepMetric(
        1.0, np.zeros(energy.fields), np.ones((energy.fields, 2), np.float32), np.full(energy.fields, 1e3)
    )
    if energy.is_isotropic:
        ensemble = StarEnsemble(energy, metric, stars, free_metrics(group))
    else:
        ensemble = WaveEnsemble(energy, metric, stars, group, shape, 2)
    ensemble.place(cells := ensemble.cells_with(np.array([np.diag([0.2, 0.3])] * 2), random))
    amplitudes, move = (0.1 * random.normal(size=(2, energy.fields, 2, len(stars.modes)))).astype(np.float32)
    amplitudes[~energy.is_free, :, 0] = move[~energy.is_free, :, 0] = 0

    reciprocal = np.diag([0.2, 0.3]) ** 0.5 if energy.is_isotropic else cells[1]
    functional = pfc.Functional(model, cell=Cell.from_reciprocal(1.3 * reciprocal), shape=shape, threads=1)
    places = np.indices(shape).T / shape

    def exact(rows):
        waves = [group.spread(Terms(stars.modes, row * stars.units * stars.weights)) for row in rows]
        fields = np.array([(np.exp(2j * np.pi * places @ own.modes.T) @ own.values).real for own in waves])
        return functional.energy((fields.T * energy.amplitudes + energy.centre).transpose(2, 0, 1).squeeze())

    before = ensemble.energies(amplitudes)
    assert before[1] * energy.unit == pytest.approx(exact(amplitudes[:, 1]) - exact(0 * amplitudes[:, 1]), rel=1e-4)
    change = (ensemble.energies(amplitudes + move / 100) - ensemble.energies(amplitudes - move / 100)) * 50
    assert_allclose((ensemble.forces(amplitudes) * move).sum(axis=(0, 2)), change, rtol=5e-3)
    ensemble.relax_cells(amplitudes)
    assert np.all(ensemble.energies(amplitudes) < before)


def test_the_force_goes_on_past_the_edge_of_a_domain():
    blend, w = ReducedEnergy(pfc.Custom(polynomial=[0, 0, -0.65], theta=1, mean=0.35), 1.0), np.linspace(-30, 30, 40)
    assert_allclose(blend.gradient([w])[0], (blend.density([w + 1e-6]) - blend.density([w - 1e-6])) / 2e-6, rtol=1e-4)
