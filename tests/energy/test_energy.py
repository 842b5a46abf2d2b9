"""The discrete energy against its definition, closed forms and finite differences."""

import numpy as np
import pytest

import pfc_mpi as pfc
from pfc_mpi.crystal.cell import Cell
from pfc_mpi.parallel.communicator import Communicator
from pfc_mpi.spectral.full import FullBasis

from ..support import MILD_LB, on_full_grid, plain_gradient, plain_symbol


class Cosh(pfc.Model):
    mean = 0.1

    def symbol(self, k2):
        return (1.2 - k2) ** 2 * np.exp(-0.1 * k2)

    def bulk(self, phi):
        return np.cosh(phi) - 0.8 * phi**2


MODELS = {
    "lb": pfc.LandauBrazovskii(xi=0.7, tau=-0.3, gamma=0.9),
    "lp": pfc.LifshitzPetrich(c=0.01, epsilon=-0.5, kappa=0.7, mean=0.1),
    "ok": pfc.OhtaKawasaki(tau=-0.2, gamma=0.8, mean=-0.1),
    "sh": pfc.SwiftHohenberg(-0.2, 0.5, 2.0, -1.0, 1.1, 0.1),
    "pfc": pfc.PhaseFieldCrystal(epsilon=0.3, mean=-0.25),
    "sextic": pfc.Custom(c=1e-4, q=[1, 1.5, 2.1], polynomial=[0.1, 0.2, -0.3, 0.1, -0.2, 0.05, 0.3]),
    "log": pfc.Custom(polynomial=[0, 0, -0.7], theta=1.0, mean=0.2),
    "python": Cosh(),
}
SKEW = Cell.from_lengths([9.0, 11.0, 13.0], [75, 100, 115])
PROJECTED = Cell.from_reciprocal(0.4 * np.eye(4), [[1, 0.87, 0.5, 0], [0, 0.5, 0.87, 1]])


def random_field(shape, mean, seed=0):
    phi = np.random.default_rng(seed).uniform(-0.4, 0.4, shape)
    return phi - phi.mean() + mean


@pytest.mark.parametrize(
    "shape",
    [(9,), (8,), (6, 7), (7, 6), (4, 6, 5), (1, 2, 4), (4, 3, 4, 6), (3, 4, 2, 3, 4), (4, 3, 2, 4, 3, 4)],
)
def test_energy_and_gradient_follow_the_definition(shape):
    n, rng = len(shape), np.random.default_rng(1)
    cell = Cell.from_reciprocal(0.5 * np.eye(n) + 0.1 * rng.random((n, n)), rng.random((2, n)) if n > 3 else None)
    phi, symbol = random_field(shape, 0), plain_symbol(MILD_LB, cell, shape)
    _, point = on_full_grid(MILD_LB, cell, phi)
    bulk = np.mean(-0.3 * phi**2 / 2 - 0.4 * phi**3 / 6 + phi**4 / 24)
    assert point.energy == pytest.approx(
        np.sum(symbol * np.abs(np.fft.fftn(phi, norm="forward")) ** 2) / 2 + bulk, rel=1e-13
    )
    gradient = np.fft.rfftn(plain_gradient(MILD_LB, symbol, phi), norm="forward").ravel()
    assert point.gradient == pytest.approx(gradient, abs=1e-13)
    assert point.residual == pytest.approx(np.abs(gradient).max())


@pytest.mark.parametrize(
    ("model", "symbol", "bulk"),
    [
        (MODELS["lb"], 0.49 * 9, -0.3 * 0.25 / 2 - 0.9 * 0.125 / 6 + 0.0625 / 24),
        (MODELS["lp"], 0.01 * 9 * (2 + 3**0.5 - 4) ** 2, -0.5 * 0.25 / 2 - 0.7 * 0.125 / 3 + 0.0625 / 4),
        (MODELS["ok"], 9 / 4, -0.2 * 0.25 / 2 - 0.8 * 0.125 / 6 + 0.0625 / 24),
        (MODELS["pfc"], 9, -0.3 * 0.25 / 2 + 0.0625 / 4),
        (MODELS["log"], 9, -0.7 * 0.25 + (1.5 * np.log(1.5) + 0.5 * np.log(0.5)) / 2),
    ],
)
def test_models_at_k_2_and_phi_a_half(model, symbol, bulk):
    assert model.symbol(np.array([4.0]))[0] == pytest.approx(symbol)
    assert model.bulk(np.array([0.5]))[0] == pytest.approx(bulk)


def test_the_mean_costs_its_share_of_the_symbol():
    _, point = on_full_grid(MODELS["pfc"], SKEW, np.full((4, 4, 4), -0.25))
    assert point.energy == pytest.approx((1 - 0.3) * 0.25**2 / 2 + 0.25**4 / 4)


@pytest.mark.parametrize(("cell", "shape"), [(SKEW, (6, 5, 8)), (PROJECTED, (4, 5, 4, 6))], ids=["skew", "projected"])
@pytest.mark.parametrize("name", MODELS)
class TestFiniteDifferences:
    def test_gradient_hessian_and_line(self, name, cell, shape):
        model, step = MODELS[name], 1e-5
        phi, wave = random_field(shape, model.mean), random_field(shape, 0, seed=2)
        energy, point = on_full_grid(model, cell, phi)
        below, above, far = (on_full_grid(model, cell, phi + t * wave)[1] for t in (-step, step, 0.7))
        d, product = np.fft.rfftn(wave, norm="forward").ravel(), energy.basis.zeros()
        d[0] = 0
        assert energy.basis.dots((point.gradient, d))[0] == pytest.approx(
            (above.energy - below.energy) / (2 * step), rel=1e-6
        )
        energy.hessian(point, d, product)
        assert product == pytest.approx((above.gradient - below.gradient) / (2 * step), abs=1e-8)
        assert energy.line(point, d).at(0.7)[0] == pytest.approx(far.energy - point.energy, rel=1e-10)

    def test_stress(self, name, cell, shape):
        model, step, d = MODELS[name], 1e-6, len(cell.projection)
        phi = random_field(shape, model.mean)
        energy, point = on_full_grid(model, cell, phi)
        strain = np.random.default_rng(3).normal(size=(d, d))
        strain += strain.T
        deformed = (
            Cell.from_reciprocal(cell.reciprocal, np.linalg.inv(np.eye(d) + t * strain) @ cell.projection)
            for t in (-step, step)
        )
        below, above = (on_full_grid(model, each, phi)[1].energy for each in deformed)
        assert np.sum(energy.stress(point) * strain) == pytest.approx((above - below) / (2 * step), rel=1e-6)


@pytest.mark.parametrize("name", ["lb", "sextic", "log"])
def test_a_tiny_step_changes_the_energy_accurately(name):
    model = MODELS[name]
    energy, point = on_full_grid(model, SKEW, random_field((6, 6, 6), model.mean))
    d, product = (
        np.fft.rfftn(random_field((6, 6, 6), 0, seed=2), norm="forward").ravel(),
        energy.basis.zeros(),
    )
    energy.hessian(point, d, product)
    line = energy.line(point, d)
    line.slope = 0
    assert line.at(1e-12)[0] == pytest.approx(1e-24 * energy.basis.dots((d, product))[0] / 2, rel=1e-7, abs=0)


@pytest.mark.parametrize(
    ("small", "large"), [((6, 5, 4), (6, 5, 4)), ((6, 5, 4), (12, 10, 8)), ((5, 4), (15, 8)), ((2,), (4,))]
)
def test_padding_a_spectrum_keeps_the_samples(small, large):
    phi = random_field(small, 0.3)
    coarse, fine = FullBasis(Communicator(), small), FullBasis(Communicator(), large)
    x = np.fft.rfftn(phi, norm="forward").ravel()
    padded = fine.resampled(coarse, x)
    every = tuple(slice(None, None, n // m) for m, n in zip(small, large, strict=True))
    assert fine.to_real(padded).reshape(large)[every] == pytest.approx(phi, abs=1e-14)
    assert coarse.resampled(fine, padded) == pytest.approx(x, abs=1e-15)
