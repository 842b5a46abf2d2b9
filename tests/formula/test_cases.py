"""A formula in case files, on the command line and in a run's files; and the keys that every model gained with it."""

import math
import pickle
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import pfc_mpi as pfc
from pfc_mpi.models.parameters import parameters, with_parameters

from ..support import ENVIRONMENT, cli, printed, rows

CASE = """
[model]
name = Formula
energy = '''(u + lap(u))²/2 + ε*u^2/2
    − b*u^3/6 + B*u^4/24 + file*u*T(u)'''
fields = u
[model.Parameters]
ε = -1/5
B = 1
b = 0.7*sqrt(B)
file = 0
[model.filters.T]
file = "table.txt"
[structure]
phase = hexagonal
[parallel]
threads = 1
"""
LB = "(u + lap(u))^2/2 + Tau*u^2/2 - gamma*u^3/6 + u^4/24"
ONE = {"settings": {"parallel.threads": 1}}


def plain(tau=-0.2, gamma=0.7):
    return pfc.solve(pfc.LandauBrazovskii(tau=tau, gamma=gamma), "hexagonal", threads=1).energy


@pytest.fixture
def case(scratch):
    Path("case.toml").write_text(CASE, "utf-8")
    np.savetxt("table.txt", np.c_[np.arange(6.0), np.ones(6)])
    return "case.toml"


def test_names_keep_their_case_and_derived_numbers_follow(case):
    def energy(*settings):
        return printed(cli("run", case, "--json", *(word for each in settings for word in ("--set", each))))["energy"]

    # With u = φ/√B, the energy is 1/B times the plain one.
    assert energy("model.parameters.B=4") == pytest.approx(plain() / 4, abs=1e-10)
    assert energy("model.parameters.b=1/2", "MODEL.parameters.ϵ=-0.1") == pytest.approx(plain(-0.1, 0.5), abs=1e-10)
    assert energy("model.parameters.file=0.02") == pytest.approx(plain(-0.16), abs=1e-10)
    assert "no formula has 'bb'" in cli("run", case, "--set", "model.parameters.bb=1", status=2).stderr
    assert "model.parameters.NAME" in cli("run", case, "--set", "model.B=1", status=2).stderr


def test_a_run_is_resumed_and_loaded_without_its_model(case):
    cli("run", case, "--output", "run", "--set", "solver.max_iterations=2", status=3)
    Path("table.txt").unlink()
    cli("resume", "run", "--set", "solver.max_iterations=500")
    result = pfc.load("run/state.h5")
    assert result.energy == pytest.approx(plain(), abs=1e-10)
    assert result.model.parameters["b"] == "0.7*sqrt(B)" and pickle.loads(pickle.dumps(result.model)) == result.model
    assert eval(repr(result.model), {"Formula": pfc.Formula}) == result.model
    assert "parameters.B is 1.0 there" in cli("resume", "run", "--set", "model.parameters.B=2", status=2).stderr
    assert "δE/δu" in cli("info", "run").stdout


def test_the_variational_derivative_that_is_shown_is_that_of_the_energy():
    text, names = "n*A(c)^2 + c*dx(n)^2 + grad2(c)/2 + a*n*G(n - lap(c))", ["n", "c"]
    model = pfc.Formula(text, names, {"A": "i*kx", "G": "exp(-k^2)"}, {"a": 2})
    found = {key: sorted(value.replace("- ", "+ -").split(" + ")) for key, value in model._description().items()}
    assert "-2*dx(c*dx(n))" in found["δE/δn"] and "a*G(n)" in found["δE/δn"] and "A(c)^2" in found["δE/δn"]
    assert found["δE/δc"] == sorted(["2*A†(n*A(c))", "dx(n)^2", "-lap(c)", "-a*lap(G(n))"])
    assert r"\left|\nabla c\right|^2" in model._repr_latex_() and "a &= 2" in model._repr_latex_()


def test_a_run_imports_no_sympy(scratch):
    code = "import sys, pfc_mpi; pfc_mpi.run('vapour', {'parallel.threads': 1}); assert 'sympy' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], env=ENVIRONMENT, check=True, timeout=300)


def test_a_parameter_is_an_axis_that_the_case_may_leave_out(scratch):
    axis = "{parameter = model.parameters.Tau, start = -0.3, stop = -0.1, points = 2}"
    model = f'name = "formula"\nenergy = "{LB}"\nfields = "u"\nparameters = {{gamma = "0.5 - Tau"}}'
    Path("map.toml").write_text(f"[model]\n{model}\n[diagram]\nphases = [hexagonal]\nx = {axis}\n")
    cli("diagram", "map.toml", "--output", "map", "--set", "parallel.threads=1")
    found = {float(row["Tau"]): row for row in rows(Path("map/energies.csv")) if row["phase"] == "hexagonal"}
    assert float(found[-0.1]["energy"]) == pytest.approx(plain(-0.1, 0.6), abs=1e-9)


def test_the_means_of_several_fields_go_by_name(scratch):
    model = pfc.Formula("grad2(A)+grad2(b)+A^4+b^4", ["A", "b"], mean={"b": 0.5}, chemical_potential={"A": 0.1})
    assert (model.fields, model.mean, model.chemical_potential) == (("A", "b"), (0, 0.5), (0.1, None))
    assert parameters(model) == {"mean[0]": 0, "mean[1]": 0.5, "chemical_potential[0]": 0.1}
    changed = with_parameters(model, {"mean.A": 0.2, "chemical_potential": [None, None], "mean[1]": 1})
    assert (changed.mean, changed.chemical_potential) == ((0.2, 1), None)
    cli("run", "boron-nitride", "--set", "model.mean.q=-0.24", "--set", "parallel.threads=1", "--output", "run")
    assert pfc.load("run").field().mean(axis=(1, 2)) == pytest.approx([-0.25, -0.24])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"fields": ["u", "v"]}, "does not have the field 'v'"),
        ({"fields": [f"u{n}" for n in range(17)]}, "1 to 16"),
        ({"fields": "2u"}, "no name"),
        ({"parameters": {"u": 1}}, "again in model.parameters"),
        ({"parameters": {"a": math.nan}}, "finite"),
        ({"parameters": {"a": "u^2"}}, "has the field 'u'"),
        ({"parameters": {"a": "log(b)", "b": -1}}, "no finite value at b = -1"),
        ({"parameters": {"a": "x"}, "filters": {"G": "exp(-a*k)"}}, "varies in space"),
        ({"filters": {"G": {"k": [1, 2], "values": [1, 2]}}}, "at least 5"),
        ({"filters": {"G": "sqrt(4 - k^2)"}}, "no real value over a range"),
        ({"mean": {"U": 1}}, "Did you mean 'u'"),
        ({"domain": [1, 0]}, "rising"),
    ],
)
def test_a_wrong_key_is_refused(keys, cause):
    with pytest.raises(pfc.InputError, match=cause):
        pfc.Formula(**{"energy": "grad2(u) + a*u^4", "fields": "u", "parameters": {"a": 1}} | keys)


def test_a_logarithm_needs_a_mean_at_which_it_has_a_value():
    text, keys = "c*log(c) + (1 - c)*log(1 - c) + grad2(c)", {"cell": [10], "threads": 1}
    with pytest.raises(pfc.InputError, match="no finite value at the mean, c = 0"):
        pfc.solve(pfc.Formula(text, "c"), "uniform", **keys)
    free = pfc.solve(pfc.Formula(text, "c", domain=[0, 1], chemical_potential=0.7), "uniform", **keys)
    assert free.mean == pytest.approx(1 / (1 + math.exp(-0.7)))


def test_an_array_is_stored_and_a_function_is_asked_for(scratch):
    def model(tau):
        return pfc.Formula(LB, "u", parameters={"Tau": tau, "gamma": 0})

    def tau(x):
        return -0.1 + 0.2 * np.cos(x / 4)

    values = (tau, tau(np.arange(12) * np.pi / 1.5), "-0.1 + 0.2*cos(2*pi*x/Lx)")
    start, keys = {"formula": "cos(x)"}, {"cell": [8 * np.pi], "threads": 1}
    found = [pfc.solve(model(each), start, output=f"run{n}", **keys) for n, each in enumerate(values)]
    assert [each.energy for each in found] == pytest.approx([found[0].energy] * 3, abs=1e-12) and found[0].energy < 0
    assert pfc.load("run1").model == found[1].model
    assert "Python function" in cli("resume", "run0", status=2).stderr
    assert pfc.stability(pfc.load("run0", model=model(tau)), dimension=1).eigenvalues == pytest.approx(
        pfc.stability(pfc.load("run2"), dimension=1).eigenvalues, abs=1e-7
    )


def test_a_start_is_a_formula_in_the_parameters_of_any_model():
    model, keys = pfc.PhaseFieldCrystal(epsilon=0.3), {"cell": [20, 10], "shape": 16, "max_iterations": 0, "threads": 1}
    x, y = np.meshgrid(np.arange(16) * 20 / 16, np.arange(16) * 10 / 16, indexing="ij")
    found = pfc.solve(model, {"formula": "epsilon*cos(2*pi*x/Lx)*sin(4*pi*y/Ly)"}, **keys).field()
    assert found == pytest.approx(0.3 * np.cos(np.pi * x / 10) * np.sin(np.pi * y / 2.5))
    for formula, cause in (("z", "has z, but the cell has only 2"), (["x", "y"], "2 entries"), ("1/x", "finite")):
        with pytest.raises(pfc.InputError, match=cause):
            pfc.solve(model, {"formula": formula}, **keys)


def test_a_formula_keeps_the_space_group_that_is_named_beside_it():
    model, keys = pfc.LandauBrazovskii(tau=-0.2, gamma=0.7), {"cell": [7.3, 7.3], "relax": True, "threads": 1}
    waves = "cos(2*pi*(x + y/sqrt(3))/Lx) + cos(2*pi*(x - y/sqrt(3))/Lx) + cos(4*pi*y/sqrt(3)/Lx)"
    found = pfc.solve(model, {"formula": waves, "space_group": "p6mm"}, **keys)
    assert found.symmetry == "p6mm" and found.energy == pytest.approx(plain(), abs=1e-10)
    with pytest.raises(pfc.InputError, match="symmetry"):
        pfc.solve(model, {"formula": "cos(4*pi*y/sqrt(3)/Lx)", "space_group": "p6mm"}, **keys)


def test_sixteen_fields_that_do_not_interact_have_sixteen_times_the_energy():
    names = [f"u{n}" for n in range(16)]
    model = pfc.Formula("+".join(f"({u} + lap({u}))^2/2 - 0.1*{u}^2 + {u}^4/24" for u in names), names)
    found = pfc.solve(model, {"fields": [{"phase": "lamellar"}] * 16}, threads=1)
    one = pfc.solve(pfc.LandauBrazovskii(tau=-0.2, gamma=0), "lamellar", threads=1)
    assert found.energy == pytest.approx(16 * one.energy, abs=1e-9) and found.identity.name == "lamellar"


class Own(pfc.Model):
    mean = "start"

    def symbol(self, k2):
        return (1 - k2) ** 2

    def bulk(self, phi):
        return phi**4 / 4 - 0.15 * phi**2


@pytest.mark.parametrize(
    "model",
    [
        pfc.PhaseFieldCrystal(epsilon=0.3, mean="start"),
        pfc.Coupled(c=[1], q=[1], terms={(2,): -0.15, (4,): 0.25}, mean="start"),
        pfc.Formula("(phi + lap(phi))^2/2 - 0.15*phi^2 + phi^4/4", mean="start"),
        Own(),
    ],
    ids=lambda model: type(model).__name__,
)
def test_any_model_keeps_the_mean_of_its_start(model, scratch):
    keys = {"cell": [2 * np.pi], "threads": 1}
    right = pfc.solve(pfc.PhaseFieldCrystal(epsilon=0.3, mean=-0.125), "lamellar", **keys)
    np.save("start.npy", array := 0.4 * np.cos(np.arange(16) * np.pi / 8) - 0.125)
    for start in (right, array, lambda x: np.cos(x) / 2 - 0.125, {"formula": "cos(x)/2 - 1/8"}, {"file": "start.npy"}):
        found = pfc.solve(model, start, **keys)
        assert (found.mean, found.energy) == pytest.approx((-0.125, right.energy), abs=1e-10)
    with pytest.raises(pfc.InputError, match="no mean of its own"):
        pfc.solve(model, "lamellar")


def test_a_case_records_the_mean_of_its_start_and_resumes(scratch):
    terms = "[{powers = [4, 0], coefficient = 1}, {powers = [0, 4], coefficient = 1}]"
    Path("case.toml").write_text(
        f"[model]\nname = coupled\nc = [1, 1]\nq = [1, 1]\nterms = {terms}\nmean = start\ndomain = [[-1, inf], none]\n"
        '[structure]\nformula = ["cos(x)^2", 0.25]\n[cell]\nlengths = [2*pi]\n[evolve]\ntime = 0.01\nframes = 1\n'
    )
    cli("evolve", "case.toml", "--output", "run", "--set", "parallel.threads=1")
    cli("evolve", "case.toml", "--output", "run", "--resume", "--set", "evolve.time=0.02")
    stored = tomllib.loads(Path("run/case.toml").read_text())["model"]
    assert stored["mean"] == pytest.approx([0.5, 0.25]) and stored["domain"][0] == [-1, math.inf]


def test_regions_that_fill_the_box_give_it_their_mean():
    regions = [{"shape": "all", "mean": -1}, {"shape": "slab", "size": 10, "mean": 1}]
    model = pfc.CahnHilliard(kappa=1, polynomial=[0, 0, -0.5, 0, 0.25], mean="start")
    found = pfc.solve(model, {"phase": "uniform", "regions": regions}, cell=[40], max_iterations=0, threads=1)
    assert found.mean == pytest.approx(-0.5, abs=1e-3)


def test_a_built_in_model_takes_a_domain(scratch):
    """The double obstacle: each of its two walls is half a sine wave, whose energy is 0."""
    model = pfc.CahnHilliard(kappa=1, polynomial=[0, 0, -0.5], domain=(-1, 1))
    found = pfc.solve(model, "lamellar", cell=[12], grid_tolerance=1e-4, output="run", threads=1)
    assert found.converged and abs(found.energy + (12 - 2 * np.pi) / 24) < found.error_estimate < 1e-4
    assert pfc.load("run").model == model != pfc.CahnHilliard(kappa=1, polynomial=[0, 0, -0.5])
    mixture = pfc.Custom(polynomial=[0, 0, 1], theta=0.1, domain=(0, math.inf))
    assert (mixture.domain, with_parameters(mixture, {"theta": 0}).domain) == ((0, 1), (0, math.inf))
