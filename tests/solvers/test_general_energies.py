"""Every solver, and the steps in time, on energies with filters, a coupled D, unlike units and several bounds."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pfc_mpi as pfc

CRYSTAL = "(u + lap(u))^2/2 - 0.1*u^2 - 0.12*u^3 + u^4/24"
GAUSSIAN = {"G": "exp(-k^2/4)"}
MODELS = {
    "filters": pfc.Formula(f"{CRYSTAL} + 0.02*grad2(u)^2 - 0.05*u*G(u)^2", fields="u", filters=GAUSSIAN),
    "coupled": pfc.Formula(
        f"{CRYSTAL} + grad2(v) + v^2 + v^4 + 0.3*graddot(u, v) + 0.2*v*u^2",
        fields=["u", "v"],
        chemical_potential={"v": 0.1},
    ),
    "odd coupling": pfc.Formula(f"{CRYSTAL} + lap(v)^2 + v^2 + 0.1*v*dx(u) + 0.1*u^2*v^2", fields=["u", "v"]),
    "unlike units": pfc.Formula(f"{CRYSTAL} + (v/1e4 - u^2/4)^2/2 + grad2(v/1e4)", fields=["u", "v"]),
}


@pytest.mark.parametrize("name", MODELS)
def test_every_method_reaches_the_same_relaxed_state(name):
    flow = {"method": "flow", "scheme": "implicit", "step": 1e9 if name == "unlike units" else 5}
    options = [{"method": method} for method in ("lbfgs", "apg", "newton", "stationary")] + [flow]
    start = pfc.solve(MODELS[name], "hexagonal", shape=16, tolerance=1e-3, threads=1)
    found = [pfc.solve(MODELS[name], start=start, shape=16, relax=True, threads=1, **each) for each in options]
    assert [each.status for each in found] == ["converged"] * len(found)
    assert [each.energy for each in found] == pytest.approx([found[0].energy] * len(found), abs=1e-12)
    assert np.abs([each.stress for each in found]).max() < 1e-7


@pytest.mark.parametrize("name", ["filters", "coupled", "odd coupling"])
def test_an_evolution_follows_the_gradient_as_scipy_integrates_it(name):
    model, shape, cell = MODELS[name], (9, 7), [9.0, 8.0]
    functional = pfc.Functional(model, cell=cell, shape=shape)
    start = np.random.default_rng(0).normal(size=(2, *shape)) * 0.1
    start = (start - start.mean(axis=(1, 2), keepdims=True))[0 if name == "filters" else slice(None)]
    expected = solve_ivp(
        lambda t, y: -functional.gradient(y.reshape(start.shape)).ravel(), (0, 1), start.ravel(), rtol=1e-9, atol=1e-11
    ).y[:, -1]
    run = pfc.evolve(model, start, cell=cell, shape=shape, time=1, dynamics="relaxational", accuracy=1e-7, frames=1)
    assert run.result.field().ravel() == pytest.approx(expected, abs=2e-6)


def test_two_thin_densities_reach_the_fixed_point_of_picards_iteration():
    entropy = "(1 + a)*log(1 + a) + (1 + b)*log(1 + b)"
    model = pfc.Formula(
        f"{entropy} + 12*a*U(a) + 10*b*U(b) + 2*a*U(b) + 0.05*a*b",
        fields=["a", "b"],
        filters={"U": "sin(k)/k*exp(-k^2/200)"},
        domain=[-1, np.inf],
    )
    x, k = np.arange(96) * 2 * np.pi / 96, np.arange(49) * 2 * np.pi / 1.4
    density, symbol = np.exp(3 * np.cos([x, x])), np.sinc(k / np.pi) * np.exp(-k * k / 200)
    density /= density.mean(axis=1, keepdims=True)
    found = pfc.solve(model, density - 1, cell=[1.4], shape=96, threads=1)
    for _ in range(1500):
        pull = np.array([[24, 2], [2, 20]]) @ np.fft.irfft(symbol * np.fft.rfft(density - 1)) + 0.05 * (
            density[::-1] - 1
        )
        new = np.exp(-pull)
        density += 0.1 * (new / new.mean(axis=1, keepdims=True) - density)
    expected = np.sum(np.mean(density * np.log(density) + pull * (density - 1) / 2, axis=1))
    assert density.min() < 1e-5 and found.converged and found.energy == pytest.approx(expected, abs=1e-8)


def test_a_long_flow_with_a_coupled_symbol_is_not_held_to_short_steps():
    """The coupling is as large as the diagonal. On the shortest wave it is 1,000, which would take 80,000 steps."""
    energy = "(lap(a) - 2*dx(b))^2 + (lap(b) + 2*dx(a))^2 + (a^2 + b^2 - 0.1)^2"
    model = pfc.Formula(energy, fields=["a", "b"], chemical_potential=0, mean={"a": 0.3})
    run = pfc.evolve(
        model, {"formula": ["0.3 + 0.1*cos(2*pi*x/40)", "0.1*sin(4*pi*x/40)"]}, cell=[40], shape=64, time=200
    )
    assert run.result.energy == pytest.approx(0, abs=1e-5) and len(run.history) < 2000


@pytest.mark.parametrize("name", ["filters", "coupled"])
def test_a_checkpoint_goes_on_as_the_unbroken_solve(name, scratch):
    keys = {"shape": 16, "method": "lbfgs", "threads": 1}
    whole = pfc.solve(MODELS[name], "hexagonal", **keys)
    pfc.solve(MODELS[name], "hexagonal", output="run", max_iterations=5, **keys)
    rest = pfc.solve(MODELS[name], "hexagonal", output="run", resume=True, **keys)
    assert rest.iterations == whole.iterations and rest.history.energy == pytest.approx(whole.history.energy, abs=1e-12)
