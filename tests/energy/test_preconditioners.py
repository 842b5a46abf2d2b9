"""The elastic preconditioner: the iterations that it saves, and that it changes no answer."""

import numpy as np
import pytest

import pfc_mpi as pfc
from benchmarks import crystals
from pfc_mpi.energy.preconditioners.elastic import Elastic
from pfc_mpi.energy.resolvents import smooth
from pfc_mpi.spectral.bands import NarrowBand

from ..support import launch, on_full_grid, printed


def test_iterations_hardly_grow_with_the_box():
    small, large = (pfc.solve(**crystals.strained(periods)) for periods in (12, 40))
    plain = pfc.solve(**crystals.strained(12), method="lbfgs")
    assert [each.energy for each in (small, large, plain)] == pytest.approx([crystals.PERFECT] * 3, abs=1e-10)
    assert large.iterations < 1.5 * small.iterations < 0.6 * plain.iterations


def test_newton_has_it_too_and_does_not_chase_the_grids_pull():
    quick = pfc.solve(**crystals.strained(20), method="newton", max_iterations=15)
    assert quick.energy == pytest.approx(crystals.PERFECT, abs=1e-10) and quick.transforms < 350


def test_in_space():
    result = pfc.solve(**crystals.strained_bcc(7) | {"shape": 70, "tolerance": 2e-9})
    perfect = pfc.solve(crystals.SOLID, "bcc", shape=10, symmetry="none", cell=result.cell.lengths[0] / 7)
    assert result.energy == pytest.approx(perfect.energy, abs=1e-8) and result.iterations < 60


@pytest.mark.parametrize(("shape", "is_narrow"), [([144, 120], True), ([64, 54], False)])
def test_it_is_symmetric_and_positive(shape, is_narrow):
    result = pfc.solve(**crystals.strained(12) | {"shape": shape}, max_iterations=3)
    energy, point = on_full_grid(result.model, result.cell, result.field())
    preconditioner, basis, random = Elastic(energy), energy.basis, np.random.default_rng(0)
    preconditioner.update(point, point.curvature)
    assert isinstance(preconditioner._band, NarrowBand) == is_narrow
    a, b = (1e-6 * np.fft.rfftn(random.normal(size=result.shape), norm="forward").ravel() for _ in range(2))
    a[0] = b[0] = 0
    images, diagonal = basis.zeros(2), basis.zeros()
    for given, image in zip((a, b), images, strict=True):
        preconditioner.descent(given, image)
    smooth(energy, a, point.curvature, diagonal)
    ab, ba, aa, plain = basis.dots((a, images[1]), (b, images[0]), (a, images[0]), (a, diagonal))
    assert ab == pytest.approx(ba, rel=1e-8, abs=0) and aa < 1.05 * plain < 0


def test_three_ranks_take_the_same_path(scratch):
    first = pfc.solve(**crystals.strained(12), max_iterations=5, output="run")
    whole = pfc.solve(**crystals.strained(12))
    resumed = printed(launch("resume", "run", "--set", "solver.max_iterations=200", "--json", ranks=3))
    assert not first.converged and resumed["energy"] == pytest.approx(whole.energy, abs=1e-13)
    assert abs(resumed["iterations"] - whole.iterations) <= 5
