"""The eigensolver in single precision, which small grids are made to use here; and the indices that it counts."""

import numpy as np
import pytest

import pfc_mpi as pfc
from pfc_mpi.energy import hessian
from pfc_mpi.energy.hessian import Hessian
from pfc_mpi.solvers import eigen
from pfc_mpi.solving import saddles

from ..paired.dense import DenseBloch
from ..paired.helpers import Units, draw_model
from ..support import MILD_LB

STIFF = pfc.LifshitzPetrich(c=200, epsilon=-0.1, kappa=0.7)
Q = [0.3, 0.1]


@pytest.fixture
def precisions(monkeypatch):
    """The bits in the real numbers of each block of rows that a Hessian is applied to."""
    seen, times = [], Hessian.times

    def noted(self, rows, out=None):
        seen.append(8 * rows.real.itemsize)
        return times(self, rows, out)

    monkeypatch.setattr(hessian, "_SINGLE_FROM", 0)
    monkeypatch.setattr(eigen, "_SINGLE_TOLERANCE", 0)
    monkeypatch.setattr(Hessian, "times", noted)
    return seen


def lowest_three(state):
    return pfc.stability(state, 3, [Q]).bloch[0]["eigenvalues"]


@pytest.mark.parametrize(
    "model",
    [STIFF, draw_model(np.random.default_rng(0), "coupled"), pfc.Custom(polynomial=[0, 0, -0.56], theta=1, mean=-0.2)],
    ids=["stiff", "two fields", "logarithm"],
)
def test_single_precision_gives_the_eigenvalues_of_the_dense_matrix(model, precisions):
    state = pfc.solve(model, "hexagonal")
    assert lowest_three(state) == pytest.approx(DenseBloch(state, 7).eigenvalues(Q)[:3], rel=1e-5, abs=1e-6)
    assert 32 in precisions and precisions[-1] == 64


def test_a_field_that_is_not_even_has_the_same_waves_in_single_precision(precisions, scratch):
    even = pfc.solve(STIFF, "hexagonal", shape=24)
    np.save("shifted.npy", np.roll(even.field(), 5, 0))
    shifted = pfc.solve(STIFF, {"file": "shifted.npy"}, cell=even.cell, shape=24)
    assert lowest_three(shifted) == pytest.approx(DenseBloch(even, 7).eigenvalues(Q)[:3], rel=1e-5, abs=1e-6)
    assert 32 in precisions


def test_a_wave_far_above_the_bulk_term_stays_in_double_precision(precisions):
    state = pfc.solve(pfc.LifshitzPetrich(c=1e6, epsilon=-0.05, kappa=0.7), "hexagonal")
    assert lowest_three(state)[-1] > 1e3 and set(precisions) == {64}


def test_double_precision_is_kept_on_request_and_in_extreme_units(precisions):
    units = Units(energy=1e-12, field=1e4)
    usual = lowest_three(pfc.solve(MILD_LB, "hexagonal", precision="double"))
    extreme = lowest_three(pfc.solve(units.convert(MILD_LB), "hexagonal"))
    assert np.divide(extreme, units.stiffness) == pytest.approx(usual, abs=1e-6) and set(precisions) == {64}


@pytest.mark.parametrize("fault", [-0.01, -9, np.nan])
def test_no_fault_of_single_precision_reaches_the_report(fault, precisions, monkeypatch):
    state, times = pfc.solve(MILD_LB, "hexagonal"), Hessian.times

    def faulty(self, rows, out=None):
        out = times(self, rows, out)
        if rows.dtype == np.float32:
            out += fault * rows
        return out

    monkeypatch.setattr(Hessian, "times", faulty)
    assert lowest_three(state) == pytest.approx(DenseBloch(state, 7).eigenvalues(Q)[:3], abs=1e-6)
    assert 32 in precisions


def test_an_iteration_that_is_cut_short_shows_no_minimum(monkeypatch):
    state = pfc.solve(MILD_LB, "hexagonal")._solution
    assert saddles.count_index(state, exact=False, up_to=1).index == 0
    monkeypatch.setattr(eigen, "_MOST_ITERATIONS", 2)
    assert not saddles.count_index(state).converged
    assert not saddles.count_index(state, exact=False, up_to=1).converged


def test_a_high_index_on_a_large_grid_is_a_lower_limit(monkeypatch):
    """The uniform state is unstable to each wave with (1 − k²)² < −τ."""
    state = pfc.solve(pfc.LandauBrazovskii(tau=-0.1, gamma=0), np.zeros((16, 16)), cell=[20, 20], shape=16)._solution
    k2 = (2 * np.pi / 20) ** 2 * (np.mgrid[-7:8, -7:8] ** 2).sum(axis=0)
    whole = saddles.count_index(state)
    assert (whole.index, whole.converged) == (np.sum((1 - k2) ** 2 < 0.1), True)
    monkeypatch.setattr(saddles, "_LARGE_POINTS", 0)
    capped = saddles.count_index(state)
    assert (capped.index, capped.converged) == (6, False)
