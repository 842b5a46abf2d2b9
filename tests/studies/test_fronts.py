"""Interfaces and nuclei at the model's own chemical potential, and between two uniform phases."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_bvp
from scipy.optimize import brentq, minimize

import pfc_mpi as pfc

from ..support import cli, printed, rows

MAXWELL = -0.6752696767549484
ONE = {"threads": 1}


def quintic(r, **keys):
    return pfc.SwiftHohenberg(r=r, b3=2, b5=-1, **keys)


def mixture(**keys):
    return pfc.CahnHilliard(kappa=1, polynomial=[0, 0, -0.5, 0, 0.25], **keys)


@pytest.fixture(scope="module")
def maxwell_front():
    """Half of the energy of a long patch of stripes, on a plain grid."""
    count, length = 1024, 200
    x, symbol = (
        np.linspace(-100, 100, count, endpoint=False),
        (1 - (np.fft.rfftfreq(count, length / count) * 2 * np.pi) ** 2) ** 2,
    )

    def filtered(gain, u):
        return np.fft.irfft(gain * np.fft.rfft(u))

    def energy(y):
        u = filtered((symbol + 1) ** -0.5, y)
        pull = filtered(symbol - MAXWELL, u)
        return np.sum(u * pull / 2 - u**4 / 2 + u**6 / 6), filtered((symbol + 1) ** -0.5, pull - 2 * u**3 + u**5)

    start = 1.2 * np.cos(x) * (np.abs(x) < 23.5)
    return minimize(energy, start, jac=True, method="L-BFGS-B", options={"ftol": 1e-15}).fun * length / count / 2


@pytest.mark.parametrize("mean", [None, 0.0])
def test_phases_that_coexist_as_given_keep_the_chemical_potential(maxwell_front, mean):
    found = pfc.interface(quintic(MAXWELL, mean=mean), "lamellar", "uniform", angle=90, **ONE)
    assert found.energy == pytest.approx(maxwell_front, abs=1e-7)
    assert (found.chemical_potential, found.tuned, found.warnings) == (0, None, [])


def test_a_parameter_is_tuned_to_coexistence(maxwell_front, scratch):
    found = pfc.interface(quintic(-0.6), "lamellar", "uniform", angle=90, tune="r", output="a", **ONE)
    assert found.tuned == pytest.approx(MAXWELL, abs=1e-9) and found.result.model.r == found.tuned
    assert found.energy == pytest.approx(maxwell_front, abs=1e-7) and not found.warnings
    assert float(rows("a/interface.csv")[0]["tuned"]) == found.tuned and "-0.67526967" in cli("info", "a").stdout


def test_with_a_fixed_mean_the_last_phase_keeps_it():
    found = pfc.interface(pfc.PhaseFieldCrystal(epsilon=0.25, mean=-0.31), "hex", "uniform", tune="epsilon", **ONE)
    assert found.means[1] == pytest.approx(-0.31, abs=1e-12)
    free = pfc.PhaseFieldCrystal(epsilon=found.tuned, chemical_potential=-0.31 * (1 - found.tuned) - 0.31**3)
    assert pfc.solve(free, "hexagonal").energy == pytest.approx(pfc.solve(free, "uniform", cell=[7]).energy, abs=1e-11)


@pytest.mark.parametrize("keys", [{}, {"mean": 1.4}, {"chemical_potential": 0.0}, {"chemical_potential": 0.2}])
def test_the_wall_of_cahn_and_hilliard(keys):
    found = pfc.interface(mixture(**keys), "uniform", "uniform", **ONE)
    assert abs(found.energy - 8**0.5 / 3) < found.error_estimate < 1e-6
    assert found.means == pytest.approx((1, -1)) and found.chemical_potential == pytest.approx(0, abs=1e-12)
    said = ["do not coexist at the model's chemical potential, 0.2" in each for each in found.warnings]
    assert said == [True] * bool(keys.get("chemical_potential"))


class Blend(pfc.Model):
    """Flory and Huggins' solution of a polymer, which has no symmetry."""

    domain, mean, chi, length = (0, 1), 0.1, 1.5, 4.0

    def symbol(self, k2):
        return 0.7 * k2

    def bulk(self, phi):
        return phi * np.log(phi) / self.length + (1 - phi) * np.log(1 - phi) + self.chi * phi * (1 - phi)


@pytest.mark.slow
def test_a_wall_is_the_integral_of_van_der_waals():
    model = Blend()

    def wells(mu):
        def slope(phi):
            return np.log(phi) / 4 - np.log(1 - phi) - 0.75 + 1.5 * (1 - 2 * phi) - mu

        return brentq(slope, 0.6, 1 - 1e-9, xtol=1e-15), brentq(slope, 1e-9, 0.1, xtol=1e-15)

    def grand(phi, mu):
        return model.bulk(phi) - mu * phi

    mu = brentq(lambda mu: np.subtract(*grand(np.array(wells(mu)), mu)), -0.25, -0.1, xtol=1e-15)
    dense, dilute = wells(mu)
    tension = quad(lambda phi: np.sqrt(1.4 * abs(grand(phi, mu) - grand(dense, mu))), dilute, dense)[0]
    found = pfc.interface(model, "uniform", "uniform", **ONE)
    assert found.means == pytest.approx((dense, dilute), rel=1e-7) and not found.warnings
    assert found.energy == pytest.approx(tension, rel=1e-6)


def radial_barrier(f, parent, inside, radius):
    """Of ½|∇φ|² + f(φ) in the plane, from the equation of a round drop."""
    r, slope = np.linspace(0, 30, 600), f.deriv()
    guess = parent + (inside - parent) * (1 - np.tanh((r - radius) / 2**0.5)) / 2
    drop = solve_bvp(
        lambda r, y: np.array([y[1], slope(y[0])]),
        lambda centre, far: np.array([centre[1], far[0] - parent]),
        r,
        np.array([guess, np.gradient(guess, r)]),
        S=np.diag([0.0, -1]),
        tol=1e-8,
        max_nodes=10**5,
    )
    assert drop.success
    return quad(lambda r: 2 * np.pi * r * (drop.sol(r)[1] ** 2 / 2 + f(drop.sol(r)[0]) - f(parent)), 0, 30, limit=200)[
        0
    ]


def test_a_drop_of_one_uniform_phase_in_another():
    f = np.polynomial.Polynomial([0, -0.2, -0.5, 0, 0.25])
    parent, _, inside = f.deriv().roots()
    found = pfc.nucleus(mixture(chemical_potential=0.2), "uniform", cell=[40, 40], **ONE)
    assert found.barrier == pytest.approx(radial_barrier(f, parent, inside, 2.4), rel=1e-6)
    assert [end.mean for end in found.ends] == pytest.approx([parent, inside], abs=1e-4)
    assert (found.index, found.warnings) == (1, [])


@pytest.mark.slow
def test_a_drop_at_a_fixed_mean_pays_for_the_density_that_it_draws():
    reservoir = pfc.nucleus(mixture(chemical_potential=0.87 - 0.87**3), "uniform", cell=40, **ONE)
    small, large = (pfc.nucleus(mixture(mean=-0.87), "uniform", cell=side, **ONE) for side in (45, 90))
    assert not large.warnings and [each["name"] for each in large.summary()["stations"]][-1] == "minimum"
    warning = small.warnings[0]
    share = float(warning.split("about ")[1].split("%")[0]) / 100
    assert share == pytest.approx(1 - reservoir.barrier / small.barrier, rel=0.5)


def test_a_nucleus_in_a_long_range_model_draws_no_density():
    """In squares of 100 and 140 the barrier is 0.1266."""
    found = pfc.nucleus(pfc.OhtaKawasaki(tau=0.03, gamma=0.8), "hexagonal", cell=[70, 70], **ONE)
    assert found.barrier == pytest.approx(0.1266, rel=0.01) and not found.warnings


def test_a_wall_from_a_case_file(scratch):
    case = scratch / "wall.toml"
    case.write_text(
        '[model]\nname="ch"\nkappa=2\npolynomial=[0,0,-1,0,0.5]\n[interface]\nphase="uniform"\nother="uniform"'
    )
    assert printed(cli("interface", case, "--output", "a", "--json"))["energy"] == pytest.approx(32**0.5 / 3)


@pytest.mark.parametrize(
    ("model", "arguments", "words"),
    [
        (quintic(-0.3), {"phase": "lamellar", "angle": 60, "axis": [1, 0, 0]}, "no twist"),
        (quintic(-0.3), {"phase": "lamellar", "angle": 60, "tune": "r"}, "give interface.other"),
        (quintic(-0.3), {"phase": "lamellar", "other": "uniform", "tune": "b4"}, "no parameter 'b4'"),
        (quintic(-2), {"phase": "lamellar", "other": "uniform", "tune": "r"}, "do not both exist at r = -2"),
        (mixture(chemical_potential=0.2), {"phase": "uniform", "other": "uniform", "tune": "kappa"}, "do not coexist"),
        (mixture(), {"phase": "uniform", "other": "uniform", "angle": 10}, "no orientation"),
        (pfc.CahnHilliard(kappa=1, polynomial=[0, 0, 1, 0, 1]), {"phase": "uniform", "other": "uniform"}, "not coex"),
    ],
)
def test_an_interface_that_cannot_be_made(model, arguments, words):
    with pytest.raises(pfc.InputError, match=words):
        pfc.interface(model, **arguments)


@pytest.mark.parametrize(("mean", "words"), [(-0.3, "unstable"), (-1.05, "already the lower"), (-1.5, "only uniform")])
def test_a_mixture_that_has_no_nucleus(mean, words):
    with pytest.raises(pfc.InputError, match=words):
        pfc.nucleus(mixture(mean=mean), "uniform", cell=40)
