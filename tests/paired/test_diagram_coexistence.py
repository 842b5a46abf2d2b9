"""A diagram's tie lines at random parameters, against SciPy's convex hull and against a change of variables."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.spatial import ConvexHull

import pfc_mpi as pfc


@pytest.mark.trials(6)
def test_the_tangents_of_a_polynomial_are_those_of_its_hull(random):
    """Three or four wells at random depths, in random units, on an axis that may end inside a gap."""
    unit, size = 10 ** random.uniform(-3, 3, 2)
    wells = np.cumsum(random.uniform(0.5, 1, random.integers(3, 5)))
    wells -= wells.mean()
    f = np.polynomial.Polynomial.fromroots([*wells, *wells]) + 0.03 * random.normal(size=4)
    start, stop = wells[0] + random.uniform(-0.4, 0.3), wells[-1] + random.uniform(-0.3, 0.4)
    model = pfc.CahnHilliard(kappa=size / unit**2, polynomial=(size * f.coef / unit ** np.arange(len(f))).tolist())
    found = pfc.diagram(model, ["uniform"], ("mean", start * unit, stop * unit, int(random.integers(2, 9))), threads=1)

    x, step = np.linspace(-2, 2, 20001, retstep=True)
    x = x[f(x) < 1]
    corners = x[np.sort(ConvexHull(np.column_stack([x, f(x)])).vertices)]
    gaps = [(a, b) for a, b in pairwise(corners) if b - a > 20 * step and a < stop and start < b]
    ends = [row[key] / unit for row in found.coexistence for key in ("mean_a", "mean_b")]
    assert ends == pytest.approx(np.ravel(gaps), abs=2 * step) and not found.warnings


@pytest.mark.trials(2)
def test_a_gap_in_two_conserved_means_is_that_of_one_turned(random):
    """f = u⁴/4 − u²/2 + s·v²/2, where u and v are turned from the fields. Each tie line runs from u = −1 to 1."""
    angle, stiffness, other = random.uniform(-0.9, 0.9), 10 ** random.uniform(-0.5, 1), random.uniform(-0.4, 0.4)
    turn, units = (
        np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]),
        10 ** random.uniform(-1, 1, 2),
    )

    class Turned(pfc.Model):
        fields, mean = 2, (0.0, other * units[1])

        def symbol(self, k2):
            return np.array([k2 / unit**2 for unit in units])

        def bulk(self, phi):
            u, v = (a * phi[0] / units[0] + b * phi[1] / units[1] for a, b in turn)
            return u**4 / 4 - u * u / 2 + stiffness * v * v / 2

    found = pfc.diagram(Turned(), ["uniform"], ("mean[0]", -2.3 * units[0], 2.4 * units[0], 4), threads=1)
    assert [row["on_axis"] for row in found.coexistence] == ["a", "b"] and not found.warnings
    for row in found.coexistence:
        u, v = turn @ [[row[f"mean[{j}]_{end}"] / units[j] for end in "ab"] for j in (0, 1)]
        assert [*u, v[0] - v[1]] == pytest.approx([-1, 1, 0], abs=1e-6)
