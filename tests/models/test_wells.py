"""The locally stable uniform states, against the roots of their equations."""

import numpy as np
import pytest
from scipy.optimize import brentq

import pfc_mpi as pfc
from pfc_mpi.models.wells import nearest_minimum, uniform_minima


class Solution(pfc.Model):
    domain, mean, chemical_potential = (0, 1), 0.4, 0.01

    def symbol(self, k2):
        return k2

    def bulk(self, phi):
        return phi * np.log(phi) + (1 - phi) * np.log(1 - phi) + 12 * phi * (1 - phi)


@pytest.mark.parametrize("unit", [1.0, 3e-7, -5e4])
def test_both_wells_of_a_tilted_quartic_in_any_unit(unit):
    polynomial = [0, 0, -0.5 / unit**2, 0, 0.25 / unit**4]
    model = pfc.CahnHilliard(kappa=unit**-2, polynomial=polynomial, mean=-0.7 * unit, chemical_potential=0.2 / unit)
    low, _, high = np.sort(np.roots([1, 0, -1, -0.2]))
    assert uniform_minima(model).ravel() / unit == pytest.approx([high, low], rel=1e-12)
    assert nearest_minimum(model) / unit == pytest.approx([low], rel=1e-12)


def test_wells_beside_the_edges_of_a_domain():
    def slope(phi):
        return np.log(phi / (1 - phi)) + 12 * (1 - 2 * phi) - 0.01

    dense, dilute = uniform_minima(Solution()).ravel()
    assert dilute == pytest.approx(brentq(slope, 1e-9, 1e-2, xtol=1e-20), rel=1e-9)
    assert 1 - dense == pytest.approx(1 - brentq(slope, 0.99, 1 - 1e-9, xtol=1e-20), rel=1e-8)


def test_a_fixed_mean_is_the_only_uniform_state():
    assert uniform_minima(pfc.CahnHilliard(kappa=1, polynomial=[0, 0, -0.5, 0, 0.25], mean=0.2)).tolist() == [[0.2]]
