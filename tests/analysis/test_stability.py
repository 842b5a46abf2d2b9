"""Hessian eigenvalues against dense matrices and closed forms."""

import shlex

import numpy as np
import pytest
from scipy.linalg import null_space

import pfc_mpi as pfc

from ..support import MILD_LB, cli, plain_symbol, printed


def dense_eigenvalues(result, zero_modes):
    phi, model = result.field(), result.model
    axes = tuple(range(1, phi.ndim + 1))
    units = np.eye(phi.size).reshape(-1, *phi.shape)
    hessian = np.fft.ifftn(plain_symbol(model, result.cell, phi.shape) * np.fft.fftn(units, axes=axes), axes=axes).real
    hessian = hessian.reshape(phi.size, -1) + np.diag(model.bulk_second_derivative(phi).ravel())
    rest = null_space(np.ones((1, phi.size)))
    values = np.linalg.eigvalsh(rest.T @ hessian @ rest)
    nearest = np.argsort(np.abs(values))[:zero_modes]
    assert np.all(np.abs(values[nearest]) < 1e-4)
    return np.delete(values, nearest)


@pytest.mark.parametrize(
    ("model", "phase", "options", "zero_modes", "verdict"),
    [
        (MILD_LB, "hexagonal", {"shape": 16}, 2, "minimum"),
        (MILD_LB, "lamellar", {"shape": 15}, 1, "minimum"),
        (MILD_LB, "square", {"shape": 14}, 2, "minimum"),
        (pfc.LandauBrazovskii(tau=-0.1, gamma=0.6), "lamellar", {"shape": [12, 12], "cell": [6.3, 14.0]}, 1, "saddle"),
        (pfc.LandauBrazovskii(tau=-0.01, gamma=0.1), "bcc", {"shape": 10}, 3, "saddle"),
        (pfc.Custom(polynomial=[0, 0, -0.56], theta=1, mean=-0.2), "hexagonal", {"shape": 24}, 2, "minimum"),
        (pfc.LifshitzPetrich(c=1000, epsilon=-0.01, kappa=0.5), "dodecagonal", {"shape": 5}, 4, "minimum"),
    ],
)
def test_against_a_dense_hessian(model, phase, options, zero_modes, verdict):
    result = pfc.solve(model, phase, symmetry="none", tolerance=1e-11, **options)
    found = pfc.stability(result, 5)
    assert found.zero_modes == zero_modes and found.verdict == verdict
    assert found.eigenvalues == pytest.approx(dense_eigenvalues(result, zero_modes)[:5], rel=1e-8, abs=1e-6)


def test_the_uniform_state():
    result = pfc.solve(pfc.LandauBrazovskii(tau=0.2, gamma=0.1), "hexagonal", cell=[7.0, 7.0], shape=12)
    found = pfc.stability(result, 10)
    symbol = np.sort(plain_symbol(result.model, result.cell, (12, 12)).ravel()[1:])
    assert found.zero_modes == 0 and found.eigenvalues == pytest.approx(symbol[:10] + 0.2, abs=1e-9)


def test_a_large_grid_gives_the_eigenvalues_of_a_resolved_small_one():
    small, large = (pfc.stability(pfc.solve(MILD_LB, "bcc", shape=shape)) for shape in (20, 64))
    assert large.eigenvalues == pytest.approx(small.eigenvalues, abs=1e-7)
    assert large.mode().shape == (64,) * 3 and np.mean(large.mode() ** 2) == pytest.approx(1)


def test_an_unstable_mode_seeds_a_lower_state(scratch):
    saddle = printed(
        cli(
            "run",
            "bcc",
            "--set",
            "model.tau=-0.3",
            "--set",
            "model.gamma=0.4",
            "--output",
            "a saddle",
            "--json",
        )
    )
    assert printed(cli("stability", "a saddle", "--json"))["verdict"] == "saddle"
    report = cli("stability", "a saddle").stdout
    assert "own period" in report
    follow = shlex.split(report.split("to follow it")[1])[1:]
    assert printed(cli(*follow, "--json"))["energy"] < saddle["energy"] - 0.01


def test_only_a_stationary_state_is_tested():
    with pytest.raises(pfc.InputError, match="Resume"):
        pfc.stability(pfc.solve(MILD_LB, "hexagonal", max_iterations=1))
