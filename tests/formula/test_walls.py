"""Potentials and parameters that are functions, against SciPy's minimum with a wall's exact Fourier coefficients."""

from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

import pfc_mpi as pfc

from ..support import cli

L, N = 41.0, 4096
n = np.fft.rfftfreq(N, 1 / N)
ON_THE_RING = (1 - (2 * np.pi * n / L) ** 2) ** 2
LB = "(u + lap(u))^2/2 + tau*u^2/2 - u^3/30 + u^4/24"
LIQUID = pfc.LandauBrazovskii(tau=0.2, gamma=0.2)
# Each formula, with its coefficients but for the phase of its place, which is 10.
WALLS = {
    "thin": ("-0.8/0.02*exp(-((x - 10)/0.02)^2)", -0.8 * np.pi**0.5 / L * np.exp(-((np.pi * n * 0.02 / L) ** 2))),
    "kink": ("-1.5*exp(-abs(x - 10)/0.3)", -0.9 / L / (1 + (0.6 * np.pi * n / L) ** 2)),
    "step": ("where(abs(x - 10) < 1.3, -0.8, 0)", -0.8 * 2.6 / L * np.sinc(n * 2.6 / L)),
    "ripple": ("300*cos(2*pi*256*(x - 10)/Lx)", 150.0 * (n == 256)),
}


@cache
def exact(wall, power):
    """The least energy with the term wall·uᵖ, from the uniform state at the mean 0.3."""
    values, scale = np.fft.irfft(WALLS[wall][1], norm="forward"), (ON_THE_RING + 1) ** -0.5 * (n > 0)

    def filtered(symbol, u):
        return np.fft.irfft(symbol * np.fft.rfft(u))

    def energy(y):
        u = 0.3 + filtered(scale, y)
        stiff = filtered(ON_THE_RING * scale, y) + 0.3
        density = u * stiff / 2 + 0.1 * u * u - u**3 / 30 + u**4 / 24 + values * u**power
        force = stiff + 0.2 * u - 0.1 * u * u + u**3 / 6 + power * values * u ** (power - 1)
        return density.sum(), filtered(scale, force)

    return minimize(energy, np.zeros(N), jac=True, method="L-BFGS-B", options={"ftol": 1e-16, "gtol": 1e-9}).fun / N


def check(result, wall, power, most):
    assert result.converged and abs(result.energy - exact(wall, power)) < result.error_estimate + 1e-11 < most
    assert ["step" in warning for warning in result.warnings] == [True] * (wall == "step")


@pytest.mark.parametrize("wall", WALLS)
def test_a_potential_is_resolved(wall):
    model = pfc.LandauBrazovskii(tau=0.2, gamma=0.2, mean=0.3)
    result = pfc.solve(model, "uniform", cell=[L], potential={"formula": WALLS[wall][0]}, threads=1)
    check(result, wall, 1, 1e-6 if wall == "step" else 1e-9)


@pytest.mark.parametrize("wall", WALLS)
def test_so_is_a_parameter(wall):
    model = pfc.Formula(LB, "u", parameters={"tau": "0.2 + 2*w", "w": WALLS[wall][0]}, mean=0.3)
    check(pfc.solve(model, "uniform", cell=[L], threads=1), wall, 2, 1e-5 if wall == "step" else 1e-9)


@pytest.mark.parametrize("wall", ["thin", "step"])
def test_a_parameter_that_must_not_ripple_is_taken_at_the_points_and_has_that_error(wall):
    # The last term does nothing, but the density is no longer linear in w.
    model = pfc.Formula(LB + " + w*u^2 + 1e-30*(w*u)^2", "u", parameters={"tau": 0.2, "w": WALLS[wall][0]}, mean=0.3)
    result = pfc.solve(model, "uniform", cell=[L], threads=1)
    assert abs(result.energy - exact(wall, 2)) < result.error_estimate + 1e-11 < (1e-2 if wall == "step" else 1e-9)
    assert result.converged and bool(result.warnings) == (wall == "step")


def test_a_coarse_grid_has_the_true_waves_of_a_thin_wall_and_knows_its_error():
    model = pfc.LandauBrazovskii(tau=0.2, gamma=0.2, mean=0.3)
    result = pfc.solve(model, "uniform", cell=[L], shape=64, potential={"formula": WALLS["thin"][0]}, threads=1)
    assert 1e-7 < abs(result.energy - exact("thin", 1)) < result.error_estimate < 1e-3
    assert "resolution" in result.warnings[0]


def test_an_oblique_wall_in_the_plane_has_the_energy_of_one_on_a_line():
    def wall(phase):
        return -3 * np.exp(200 * (np.cos(phase) - 1))

    side, keys = 12 * 2**0.5, {"threads": 1, "grid_tolerance": 1e-8}
    line = pfc.solve(LIQUID, "uniform", cell=[12], potential=lambda x: wall(np.pi * x / 6), **keys)
    plane = pfc.solve(
        LIQUID, "uniform", cell=[side] * 2, potential=lambda x, y: wall(2 * np.pi * (x - y) / side), **keys
    )
    assert abs(plane.energy - line.energy) < plane.error_estimate + line.error_estimate < 3e-8


def test_each_field_has_its_own_potential_and_a_resumed_run_keeps_it(scratch):
    terms = {(2, 0): 0.1, (0, 2): 0.1, (0, 3): -1 / 30, (4, 0): 1, (0, 4): 1 / 24}
    model, keys = pfc.Coupled(c=[1, 1], q=[1, 1], terms=terms, mean=[0, 0.3]), {"cell": [L], "threads": 1}

    def step(x):
        return np.where(abs(x - 10) < 1.3, -0.8, 0)

    for potential in ([None, step], lambda x: [0, step(x)], {"formula": [0, WALLS["step"][0]]}):
        keys |= {"potential": potential, "output": "run"}
        pfc.solve(model, "uniform", max_iterations=3, overwrite=True, **keys)
        check(pfc.solve(model, "uniform", resume=True, **keys), "step", 1, 1e-6)
    cli("resume", "run", "--set", "solver.tolerance=1e-11")
    check(pfc.load("run"), "step", 1, 1e-6)
    for potential in (step, np.zeros(8), {"formula": "x"}):
        with pytest.raises(pfc.InputError, match="for each"):
            pfc.solve(model, "uniform", cell=[L], potential=potential)


@pytest.mark.slow
def test_a_potential_follows_the_parameter_of_a_branch():
    model = pfc.Formula("(u + lap(u))^2/2 + u^2/2 + u^4/4", "u", parameters={"A": 0.1})
    keys = {"cell": [2 * np.pi], "potential": {"formula": "A*cos(x)"}, "threads": 1}
    points = pfc.branch(model, "uniform", ("A", 0.05, 0.5), **keys).points
    last = max(points, key=lambda point: point["A"])
    right = pfc.solve(pfc.Formula(model.energy, "u", parameters={"A": last["A"]}), "uniform", **keys)
    assert last["A"] > 0.4 and last["energy"] == pytest.approx(right.energy, abs=1e-9)


@pytest.mark.parametrize("as_parameter", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_potential_moves_in_time_and_across_a_checkpoint(as_parameter, scratch):
    moving, text = "0.2*t*cos(x - t)", "grad2(u)/2 + u^2/2 + u^4/4"
    model = pfc.Formula(f"{text} + {moving}*u" if as_parameter else text, "u", chemical_potential=0)
    keys = {"cell": [2 * np.pi], "shape": 24, "accuracy": 1e-6, "frames": 1, "output": "run", "threads": 1}
    keys |= {} if as_parameter else {"potential": {"formula": moving}}
    pfc.evolve(model, {"formula": "sin(x)/2"}, time=1, **keys)
    run = pfc.evolve(model, {"formula": "sin(x)/2"}, time=3, resume=True, **keys)
    x = np.arange(24) * np.pi / 12

    def rate(t, u):
        return np.fft.irfft(-(np.arange(13) ** 2) * np.fft.rfft(u)) - u - u**3 - 0.2 * t * np.cos(x - t)

    right = solve_ivp(rate, (0, 3), np.sin(x) / 2, rtol=1e-10, atol=1e-12).y[:, -1]
    assert run.result.field() == pytest.approx(right, abs=1e-5) and not run.warnings
    assert "t = 0" in pfc.solve(model, "uniform", cell=[2 * np.pi], potential=keys.get("potential")).warnings[0]
