"""`Functional`, and a generator as the method of a solve."""

import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pfc_mpi as pfc

from ..support import ENVIRONMENT, MILD_LB, ROOT, cli

TERMS = {(2, 0): -0.1, (0, 2): 0.05, (3, 0): -0.3, (0, 3): -0.2, (2, 1): -0.8, (4, 0): 0.25, (0, 4): 0.25, (2, 2): 0.3}
ALLOY = pfc.Coupled(c=[1, 1], q=[1, 3**0.5], terms=TERMS, mean=[0.1, -0.05])
LENGTHS, SHAPE = np.array([9.0, 7.0]), (11, 9)
SQUARES = sum(
    (2 * np.pi * h / L) ** 2
    for h, L in zip(np.meshgrid(*(np.fft.fftfreq(n, 1 / n) for n in SHAPE), indexing="ij"), LENGTHS, strict=True)
)


class Lowered(pfc.Model):
    """Its symbol is negative on the ring."""

    def symbol(self, k2):
        return (1 - k2) ** 2 - 0.4

    def bulk(self, phi):
        return np.cosh(phi) - phi**3 / 10


def semi_implicit(functional, phi, step=0.1):
    while True:
        phi = phi - step * functional.resolvent(functional.gradient(phi), step)
        yield phi


def multiplied(symbol, v):
    return np.fft.ifft2(symbol * np.fft.fft2(v)).real


@pytest.mark.parametrize(
    "model",
    [MILD_LB, Lowered(mean=0.3), Lowered(chemical_potential=0.2), ALLOY, pfc.Custom(polynomial=[0, 0, -0.6], theta=1)],
    ids=["lb", "lowered", "free", "alloy", "bounded"],
)
def test_against_numpy_at_any_mean(model):
    random, shape = np.random.default_rng(1), (2, *SHAPE) if model is ALLOY else SHAPE
    phi, v, outer = random.uniform(-0.3, 0.7, (3, *shape))
    functional = pfc.Functional(model, cell=LENGTHS, shape=SHAPE, potential=outer, threads=1)
    symbol, mu, flat = np.array(model.symbol(SQUARES)), model.chemical_potential, phi.reshape(*shape[:-2], -1)

    def dot(a, b):
        return np.sum(a * b) / np.prod(SHAPE)

    energy = dot(phi, multiplied(symbol, phi) / 2 + outer - (mu or 0)) + model.bulk(flat).mean()
    assert functional.energy(phi) == pytest.approx(energy, rel=1e-12)
    slope = multiplied(symbol, phi) + model.bulk_derivative(flat).reshape(shape) + outer
    slope -= slope.mean(axis=(-2, -1), keepdims=True) if mu is None else mu
    assert_allclose(functional.gradient(phi), slope, atol=1e-10)
    change = (functional.gradient(phi + 1e-6 * v) - functional.gradient(phi - 1e-6 * v)) / 2e-6
    assert_allclose(functional.hessian(phi, v), change, atol=1e-6)
    assert functional.dot(phi, v) == pytest.approx(dot(phi, v))
    assert_allclose(functional.resolvent(v, 0.7), multiplied(1 / (1 + 0.7 * symbol), v), atol=1e-12)


def test_an_array_that_is_changed_in_place_or_is_wrong():
    functional = pfc.Functional(pfc.Custom(polynomial=[0, 0, -0.6], theta=1), cell=[7], shape=8, threads=1)
    phi = np.zeros(8)
    assert (functional.energy(phi), functional.transforms > 0) == (0, True)
    phi[0] = 0.5
    assert functional.energy(phi) > 0
    assert functional.energy(3 * phi) == np.inf
    with pytest.raises(pfc.InputError, match=r"shape \(8,\)"):
        functional.gradient(np.zeros(9))
    with pytest.raises(pfc.InputError, match="a cell and a shape"):
        pfc.Functional(MILD_LB, cell=[7])


def test_a_result_has_its_own_functional(tmp_path):
    result = pfc.solve(MILD_LB, "lamellar", cell=[12], potential=lambda x: 0.1 * np.cos(np.pi * x / 3), output=tmp_path)
    functional, phi = pfc.load(tmp_path).functional(), result.field()
    assert functional.energy(phi) == pytest.approx(result.energy, abs=1e-13)
    assert np.abs(functional.gradient(phi)).max() < 1e-6


@pytest.mark.parametrize(("model", "relax"), [(MILD_LB, False), (MILD_LB, True), (ALLOY, True)])
def test_a_generator_reproduces_the_semi_implicit_scheme(model, relax):
    asked = {"shape": 16, "relax": relax, "symmetry": "none", "threads": 1}
    ours = pfc.solve(model, "hexagonal", method="sis", step=0.4, **asked)
    theirs = pfc.solve(model, "hexagonal", method=partial(semi_implicit, step=0.4), **asked)
    assert (theirs.status, theirs.method, theirs.identity.name) == ("converged", "semi_implicit", "hexagonal")
    assert_allclose(theirs.history.energy, ours.history.energy, atol=1e-12)


def test_a_generator_on_automatic_grids_is_stopped_and_resumed(tmp_path):
    asked = {"method": partial(semi_implicit, step=1.0), "threads": 1}
    whole = pfc.solve(MILD_LB, "hexagonal", **asked)
    assert whole.energy == pytest.approx(-0.102848591333, abs=1e-10)
    part = pfc.solve(MILD_LB, "hexagonal", output=tmp_path, callback=lambda row: row.iteration == 7, **asked)
    assert (part.status, pfc.load(tmp_path).method) == ("interrupted", "semi_implicit")
    assert "method=" in cli("resume", tmp_path, status=2).stderr
    rest = pfc.solve(MILD_LB, "hexagonal", output=tmp_path, resume=True, **asked)
    assert_allclose(rest.history.energy, whole.history.energy, atol=1e-13)


def test_generators_that_go_wrong():
    def solve(method, model=MILD_LB):
        return pfc.solve(model, "lamellar", shape=16, method=method, threads=1)

    short = solve(lambda functional, phi: iter([0.9 * phi, 0.8 * phi]))
    assert (short.status, short.iterations) == ("max-iterations", 2) and "ended before" in short.warnings[0]
    assert solve(lambda functional, phi: iter([np.nan * phi])).status == "diverged"
    assert (
        solve(lambda functional, phi: iter([9 * phi]), pfc.Custom(polynomial=[0, 0, -0.7], theta=1)).status
        == "diverged"
    )
    for method, words in (
        (lambda functional, phi: phi, "must be a generator"),
        (lambda phi: iter([phi]), "must be a generator"),
        (lambda functional, phi: iter([phi + 0.01]), "moved a fixed mean"),
        (lambda functional, phi: iter([phi[1:]]), "yields must be a real array"),
    ):
        with pytest.raises(pfc.InputError, match=words):
            solve(method)


@pytest.mark.parametrize("method", [semi_implicit, "python"])
def test_only_solve_takes_a_generator(method):
    with pytest.raises(pfc.InputError, match="Only solve"):
        pfc.diagram(MILD_LB, ["lamellar"], ("tau", -0.3, -0.2, 2), method=method)
    with pytest.raises(pfc.InputError, match=r"solver\.method"):
        pfc.run("hexagonal", {"solver.method": method})


@pytest.mark.slow
def test_on_three_ranks():
    script = """
import numpy as np, pfc_mpi as pfc
from mpi4py import MPI
from tests.solvers.test_functional import ALLOY, semi_implicit
for shape in ([40, 36], [16]):
    phi, v = np.random.default_rng(0).normal(size=(2, 2, *shape))
    asked = {"cell": [9.0] * len(shape), "shape": shape}
    shared, alone = pfc.Functional(ALLOY, **asked), pfc.Functional(ALLOY, comm=MPI.COMM_SELF, **asked)
    own = shared.block
    assert MPI.COMM_WORLD.allreduce(phi[own].size) == phi.size
    assert np.isclose(shared.energy(phi[own]), alone.energy(phi))
    assert np.isclose(shared.dot(phi[own], v[own]), alone.dot(phi, v))
    assert np.allclose(shared.hessian(phi[own], v[own]), alone.hessian(phi, v)[own])
    asked = {"method": semi_implicit, "shape": shape, "max_iterations": 20}
    runs = [pfc.solve(ALLOY, "lamellar", comm=comm, **asked) for comm in (None, MPI.COMM_SELF)]
    assert np.allclose(*(run.history.energy for run in runs), atol=1e-12, rtol=0)
"""
    command = ["mpirun", "-n", "3", sys.executable, "-c", script]
    done = subprocess.run(command, env=ENVIRONMENT, cwd=ROOT, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("model", "phase", "options", "kind"),
    [
        (MILD_LB, "hexagonal", {"max_iterations": 2}, pfc.UnconvergedError),
        (MILD_LB, "hexagonal", {"max_points": 150}, pfc.UnresolvedError),
        (pfc.LandauBrazovskii(tau=0.3, gamma=0.1), "hexagonal", {}, pfc.MeltedError),
        (MILD_LB, "hexagonal", {"callback": lambda row: True}, pfc.StoppedError),
        (MILD_LB, "square", {"cell": [2 * np.pi, 9], "symmetry": "none"}, pfc.ChangedError),
    ],
)
def test_a_result_raises_what_it_lacks(model, phase, options, kind):
    result = pfc.solve(model, phase, threads=1, **options)
    with pytest.raises(kind) as caught:
        result.require()
    assert caught.value.result is result
    assert pfc.solve(MILD_LB, "lamellar", threads=1).require().converged
