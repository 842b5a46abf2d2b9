"""Interfaces and nuclei of two conserved fields, against the same with the second in another unit and listed first."""

import pytest

import pfc_mpi as pfc

from .helpers import ONE_THREAD


def alloy_and_twin(random, square):
    terms = {(2, 0): square, (3, 0): -0.8 / 6, (4, 0): 1 / 24, (0, 2): 0.3, (0, 4): 0.1}
    terms |= {(2, 1): random.uniform(-0.06, -0.02)}
    q, unit = random.uniform(1.5, 1.9), 10 ** random.uniform(-4, 4)
    swapped = {powers[::-1]: value / unit ** powers[1] for powers, value in terms.items()}
    alloy = pfc.Coupled(c=[1, 0.2], q=[1, q], terms=terms, mean=[0, 0.05])
    return alloy, pfc.Coupled(c=[0.2 / unit**2, 1], q=[q, 1], terms=swapped, mean=[0.05 * unit, 0]), unit


@pytest.mark.slow
def test_an_alloy_against_its_melt(random):
    alloy, twin, unit = alloy_and_twin(random, random.uniform(0.025, 0.035))
    usual = pfc.interface(alloy, "hexagonal", "uniform", accuracy=1e-4, settings=ONE_THREAD)
    other = pfc.interface(twin, "hexagonal", "uniform", accuracy=1e-4, settings=ONE_THREAD | {"structure.ring": 2})
    assert other.energy == pytest.approx(usual.energy, rel=2e-4) and not other.warnings
    assert [other.means[0][1], other.means[0][0] / unit] == pytest.approx(usual.means[0], abs=1e-6)


@pytest.mark.slow
def test_a_nucleus_in_an_alloy(random):
    alloy, twin, _ = alloy_and_twin(random, random.uniform(0.012, 0.015))
    usual = pfc.nucleus(alloy, "hexagonal", cell=70, settings=ONE_THREAD)
    other = pfc.nucleus(twin, "hexagonal", cell=70, settings=ONE_THREAD | {"structure.ring": 2})
    assert other.barrier == pytest.approx(usual.barrier, rel=1e-5) and other.index == usual.index == 1
