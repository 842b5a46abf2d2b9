"""The common tangent and the hull, on phases whose energies are closed forms."""

import numpy as np
import pytest
from scipy.optimize import brentq, fsolve

from pfc_mpi.studies.coexistence.phases import State, direct, finish
from pfc_mpi.studies.coexistence.search import tie_line_near
from pfc_mpi.studies.coexistence.tangent import common_tangent, contact


def phase(energy, exists=lambda means: True):
    def state(means, near):
        if not exists(means):
            return None
        slopes = [energy(means + 1e-30j * step).imag / 1e-30 for step in np.eye(len(means))]
        return State(means, float(energy(means)), np.array(slopes), 1e-14 * abs(energy(means)), "solved")

    return direct(state)


@pytest.mark.parametrize("chi", [2.01, 2.5, 6.0])
def test_a_regular_solution_coexists_with_itself(chi):
    mixture = phase(
        lambda m: m[0] * np.log(m[0]) + (1 - m[0]) * np.log(1 - m[0]) + chi * m[0] * (1 - m[0]), lambda m: 0 < m[0] < 1
    )
    tie = finish(tie_line_near(mixture, mixture, np.array([0.45]), np.array([0.6])))
    low = brentq(lambda c: np.log(c / (1 - c)) + chi * (1 - 2 * c), 1e-9, 0.49, xtol=1e-14)
    assert [*tie.a.means, *tie.b.means, *tie.potentials] == pytest.approx([low, 1 - low, 0], abs=1e-8)


def test_a_convex_phase_and_a_phase_that_lies_above_another_have_no_tie_line():
    low, high = phase(lambda m: m[0] ** 2 + m[0] ** 4), phase(lambda m: 0.1 + 2 * m[0] ** 2 + m[0] ** 4)
    assert finish(tie_line_near(low, low, np.zeros(1), np.ones(1))) is None
    assert finish(tie_line_near(low, high, np.zeros(1), np.ones(1))) is None


@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("seed", range(4))
def test_a_tie_line_has_equal_potentials_and_pressures_in_any_units(count, seed):
    random = np.random.default_rng(seed)
    units, centres = 10 ** random.uniform(-4, 4, count), random.uniform(0.2, 0.5, (2, count)) * [[-1], [1]]
    roots, size = np.eye(count) + 0.25 * random.normal(size=(2, count, count)), 10 ** random.uniform(-6, 6)

    def well(which, m):
        u = roots[which] @ (m - centres[which])
        return u @ u / 2 + 0.1 * np.sum(u**3 + u**4) + 0.02 * which

    def gradient(which, m):
        return np.array([well(which, m + 1e-30j * step).imag / 1e-30 for step in np.eye(count)])

    def mismatch(z):
        a, b, t = z[:count], z[count:-1], z[-1]
        mu = gradient(0, a)
        return [*(mu - gradient(1, b)), well(0, a) - well(1, b) - mu @ (a - b), *(a + t * (b - a) - through)]

    through = random.uniform(-0.1, 0.1, count)
    right = fsolve(mismatch, [*centres.ravel(), 0.5], xtol=1e-12)
    a, b = (phase(lambda m, which=which: size * well(which, m / units)) for which in (0, 1))
    tie = finish(tie_line_near(a, b, through * units, units))
    assert [*tie.a.means / units, *tie.b.means / units] == pytest.approx(right[:-1], abs=1e-7)
    assert tie.potentials * units / size == pytest.approx(gradient(0, right[:count]), abs=1e-7)

    # The cloud point of a, on a line through the tie line's own end, is that end.
    along = tie.b.means - tie.a.means
    starts = [finish(each(end.means + 0.05 * units, None)) for each, end in zip((a, b), tie, strict=True)]
    cloud = finish(common_tangent((a, b), starts, units, tie.a.means + 0.3 * along, along, 0.0))
    assert cloud.b.means / units == pytest.approx(tie.b.means / units, abs=1e-6)
    assert finish(contact(b, starts[1], tie.a, units)).intercept(tie.potentials) == pytest.approx(tie.intercept)
