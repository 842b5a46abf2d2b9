"""Every method on an energy that depends on direction and on position, through a checkpoint and on several ranks."""

from pathlib import Path

import numpy as np
import pytest

import pfc_mpi as pfc

from ..support import launch, printed
from .plain import Grid

CASE = """
[model]
name = "formula"
energy = "(u + lap(u))^2/2 + tau*u^2/2 - u^3/9 + u^4/24 + u^2*dx(u)^2/50 + u*Y(u)/100"
fields = "u"
filters = {Y = "ky^2/k^2"}
parameters = {tau = "-0.2 - exp(8*(cos(x/2) - 1))/20"}
[structure]
modes = [[2, 0], [1, 1], [1, -1]]
[potential]
formula = "-cos(x)/50"
[cell]
lengths = ["4*pi", "4*pi/sqrt(3)"]
[grid]
shape = [45, 21]
[parallel]
threads = 1
"""
GRID = Grid([4 * np.pi, 4 * np.pi / 3**0.5], (45, 21))


def energy(u):
    x, k2 = GRID.places[0], np.where(GRID.k2 > 0, GRID.k2, 1)
    tau = -0.2 - np.exp(8 * (np.cos(x / 2) - 1)) / 20
    local = tau * u * u / 2 - u**3 / 9 + u**4 / 24 - np.cos(x) * u / 50
    directed = (u * GRID.gradient(u)[0]) ** 2 / 50 + u * GRID.filter(GRID.ky**2 / k2, u) / 100
    return np.mean((u + GRID.lap(u)) ** 2 / 2 + local + directed)


def check_stationary(result):
    u, move = result.field(), GRID.smooth(np.random.default_rng(0), 3)
    move = 1e-4 * (move - move.mean())
    assert result.converged and result.energy == pytest.approx(energy(u), abs=1e-12) and u.std() > 0.5
    assert abs(energy(u + move) - energy(u - move)) < 1e-11


@pytest.mark.parametrize("method", ["auto", "apg", "sis", "lbfgs", "newton", "flow"])
def test_a_method_ends_at_a_stationary_state_of_the_energy_that_was_typed(method, scratch):
    Path("case.toml").write_text(CASE)
    pfc.run("case.toml", {"solver.method": method, "solver.max_iterations": 2}, output="run")
    check_stationary(pfc.run("case.toml", {"solver.method": method}, output="run", resume=True))


@pytest.mark.slow
def test_so_does_a_run_that_changes_its_ranks(scratch):
    Path("case.toml").write_text(CASE)
    launch("run", "case.toml", "--output", "run", "--set", "solver.max_iterations=3", ranks=2, status=3)
    found = printed(launch("resume", "run", "--set", "solver.max_iterations=500", "--json", ranks=3))
    check_stationary(result := pfc.load("run"))
    assert found["ranks"] == 3 and found["error_estimate"] == pytest.approx(
        pfc.run("case.toml").error_estimate, abs=1e-12
    )
    assert pfc.stability(result, dimension=2).verdict == "minimum"


def test_a_cell_cannot_relax_under_a_function_of_the_position(scratch):
    Path("case.toml").write_text(CASE)
    with pytest.raises(pfc.InputError, match="cannot relax"):
        pfc.run("case.toml", {"cell.relax": True})
