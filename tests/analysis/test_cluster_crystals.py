"""Densities that all but vanish between their peaks, against the dense Bloch matrices of 1 + √ρ·U·√ρ."""

import numpy as np
import pytest
import scipy.special

import pfc_mpi as pfc

K = np.linspace(0, 60, 1201)


def gem4(density):
    """The transform of density·exp(−r⁴) in the plane."""
    r, weights = np.polynomial.legendre.leggauss(300)
    r = 1.5 * (r + 1)
    return density * 2 * np.pi * (scipy.special.j0(K[:, None] * r) * r * np.exp(-(r**4))) @ (1.5 * weights)


def lowest_of_dense_matrices(state, symbol):
    coefficients = np.fft.fft2(1 + state.field(64), norm="forward")
    h = np.mgrid[-6:7, -6:7].reshape(2, -1).T
    density = coefficients[(h[:, None] - h)[..., 0], (h[:, None] - h)[..., 1]]
    waves = [(0.25, 0), (0.5, 0), (0.5, 0.5), (0.5, 0.25), (1 / 3, 1 / 3)]
    symbols = (np.interp(np.linalg.norm((h + q) @ state.cell.wavevectors.T, axis=1), K, symbol) for q in waves)
    return min(np.linalg.eigvals(np.eye(len(h)) + density * each).real.min() for each in symbols)


@pytest.mark.parametrize(
    ("phase", "density", "verdict"),
    [
        ("hexagonal", 10, "minimum"),
        ("square", 10, "saddle"),
        pytest.param("hexagonal", 25, "minimum", marks=pytest.mark.slow),
        pytest.param("square", 25, "saddle", marks=pytest.mark.slow),
    ],
)
def test_a_cluster_crystal_gets_the_verdict_of_its_dense_matrices(phase, density, verdict):
    state = pfc.solve(pfc.Tabulated(k=K, values=gem4(density), entropy="ideal-gas"), phase, threads=1)
    found = pfc.stability(state, dimension=2)
    assert (lowest_of_dense_matrices(state, gem4(density)) > 0) == (verdict == "minimum")
    assert found.verdict == verdict
    if verdict == "minimum":
        assert "signs of its eigenvalues" in found.summary()["scope"] and found.zero_modes == 2
    if (phase, density) == ("hexagonal", 10):
        cells = (state.cell.scaled(1 + strain) for strain in (-1e-3, 0, 1e-3))
        below, here, above = (
            pfc.solve(state.model, start=state, cell=cell, shape=48, threads=1).energy for cell in cells
        )
        assert 2 * found.elastic[0, :2].sum() == pytest.approx((below - 2 * here + above) / 1e-6, rel=1e-4)
