"""Models that are judged only where their field and their waves go: by independent values and closed forms."""

import numpy as np
import pytest
import scipy.special

import pfc_mpi as pfc
from pfc_mpi.models.density import NumpyDensity, SymbolicDensity
from pfc_mpi.models.model import free_energy

QUINTIC = [0, 0, 1, -2.5, 1.75, -0.3]


@pytest.mark.parametrize("tail", [lambda y: y + np.exp(-y) - 1, lambda y: y + np.expm1(-y)])
def test_leiblers_function_may_lose_its_digits_where_the_cell_has_no_waves(tail):
    class Leibler(pfc.Model):
        def symbol(self, x):
            whole, a, b = (2 * tail(share * x) / x**2 for share in (1, 0.4, 0.6))
            return whole / (a * b - (whole - a - b) ** 2 / 4)

        def bulk(self, phi):
            return -11.5 * phi**2 - 20 / 6 * phi**3 + 170 / 24 * phi**4

    result = pfc.solve(Leibler(), "lamellar", threads=1)
    assert Leibler().wavenumbers == pytest.approx([1.96043], abs=1e-5)
    assert result.converged and result.energy == pytest.approx(-6.5936062e-4, abs=1e-11)


@pytest.mark.parametrize(
    "bessel", [scipy.special.j1, lambda k: scipy.special.jv(1, k), lambda k: scipy.special.jvp(0, k) * -1]
)
def test_a_bessel_function_is_a_symbol_and_needs_no_derivative(bessel):
    """The energy is that of a Picard iteration in plain NumPy."""

    class Disks(pfc.Model):
        domain, strength = (-1, np.inf), 1.0

        def symbol(self, k2):
            return self.strength * bessel(np.sqrt(k2 + 1e-30)) / np.sqrt(k2 + 1e-30)

        def bulk(self, phi):
            return (1 + phi) * np.log(1 + phi) - phi

    lowest = Disks().symbol(np.linspace(1, 30, 3000) ** 2).min()
    assert pfc.solve(Disks(strength=-1.1 / lowest), "hexagonal", threads=1).energy == pytest.approx(
        -0.1785340543, abs=1e-9
    )


@pytest.mark.parametrize("polynomial", [QUINTIC, [*QUINTIC, 1e-9]])
def test_a_quintic_double_well_takes_its_scales_from_its_wells(polynomial):
    model = pfc.CahnHilliard(kappa=1, polynomial=polynomial, chemical_potential=0)
    run = pfc.evolve(model, lambda x: (1 - np.tanh((abs(x - 20) - 10) / 2**0.5)) / 2, cell=[40], time=20, frames=1)
    assert run.result.shape[0] < 100 and run.result.mean == pytest.approx(0.71012, abs=1e-5) and not run.warnings
    assert pfc.solve(model, "uniform", cell=[40]).energy == pytest.approx(-0.05, abs=1e-8)


def test_a_well_may_have_its_wall_on_the_other_side_of_the_mean():
    model = pfc.CahnHilliard(kappa=1, polynomial=[0, 0, 1, 0.08, -2.12, 1.248], chemical_potential=0)
    assert pfc.solve(model, lambda x: 0.05 * np.cos(x), cell=[2 * np.pi]).energy == pytest.approx(0, abs=1e-12)
    assert 0.1 < model.wavenumbers[0] < 3


def test_an_escape_from_the_wells_is_reported():
    model = pfc.CahnHilliard(kappa=1, polynomial=QUINTIC, chemical_potential=0)
    result = pfc.solve(model, lambda x: 5 + 0.1 * np.cos(x), cell=[2 * np.pi])
    assert result.status == "diverged" and "escaped from the wells" in result.warnings[0]


def test_pure_diffusion_decays_and_shares_out_its_noise():
    model, k = pfc.CahnHilliard(kappa=1, polynomial=[0], chemical_potential=0), 2 * np.pi / 20
    decayed = pfc.evolve(model, lambda x: np.cos(k * x), cell=[20], shape=32, time=5, frames=1).result
    assert decayed.field().max() == pytest.approx(np.exp(-5 * k * k), rel=1e-9)
    noisy = pfc.evolve(model, cell=[200], shape=256, temperature=0.01, time=60, frames=1).result
    h, k = np.arange(15, 60), 2 * np.pi * np.arange(15, 60) / 200
    powers = np.abs(np.fft.rfft(noisy.field(), norm="forward")[h]) ** 2
    assert np.mean(powers * 200 * k * k / 0.01) == pytest.approx(1, abs=0.4)


def branching(phi):
    return np.array([value**4 / 24 - value**2 / 10 for value in phi.ravel().tolist()]).reshape(phi.shape)


@pytest.mark.parametrize(
    ("bulk", "kind"),
    [
        (lambda phi: np.abs(phi) ** 4 / 24 - phi**2 / 10, SymbolicDensity),
        (lambda phi: np.where(phi > 0, phi, -phi) ** 4 / 24 - np.maximum(phi, -phi) ** 2 / 10, SymbolicDensity),
        (np.polynomial.Polynomial([0, 0, -0.1, 0, 1 / 24]), SymbolicDensity),
        (branching, NumpyDensity),
    ],
)
def test_a_bulk_term_is_compiled_if_it_can_be_traced_and_else_run_as_it_is(bulk, kind):
    model = type("Own", (pfc.Model,), {"symbol": lambda self, k2: (1 - k2) ** 2, "bulk": lambda self, phi: bulk(phi)})()
    assert isinstance(free_energy(model).density, kind)
    expected = pfc.solve(pfc.LandauBrazovskii(tau=-0.2, gamma=0), "lamellar").energy
    assert pfc.solve(model, "lamellar").energy == pytest.approx(expected, abs=1e-11)


def test_a_ring_may_come_of_the_coupling_alone():
    """With v eliminated, the uniform state's Hessian is 1 + k⁴ − (1 + k²/2)²/2, which is least at k² = 2/7."""
    model = pfc.Formula("(u + v)^2/2 + v^2/2 + lap(u)^2/2 + graddot(u, v)/2 + u^4", fields=["u", "v"])
    assert model.wavenumbers[0] == pytest.approx((2 / 7) ** 0.5, rel=1e-6)
