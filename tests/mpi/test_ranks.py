"""Run by every rank of one mpirun: several ranks against each rank's own solve alone."""

import itertools
import math
import shutil
import tempfile

import h5py
import numpy as np
import pytest
from mpi4py import MPI
from numpy.testing import assert_allclose

import pfc_mpi as pfc
from pfc_mpi.parallel.launch import connect
from pfc_mpi.spectral.transform import Transform

from ..support import MILD_LB

pytestmark = pytest.mark.mpi(min_size=2)
WORLD = MPI.COMM_WORLD
LP = pfc.LifshitzPetrich(c=100, epsilon=-0.1, kappa=1)


@pytest.fixture
def shared():
    folder = WORLD.bcast(tempfile.mkdtemp() if WORLD.rank == 0 else None)
    yield folder
    WORLD.Barrier()
    if WORLD.rank == 0:
        shutil.rmtree(folder)


def grids(dimension):
    every = itertools.product(range(1, WORLD.size + 1), repeat=min(dimension - 1, 3))
    return [grid for grid in every if math.prod(grid) == WORLD.size]


@pytest.mark.parametrize(
    "shape", [(50,), (2, 2), (13, 16), (9, 10, 11), (20, 101, 130), (7, 6, 8, 9), (4, 5, 6, 3, 2, 5)]
)
def test_transforms_match_numpy(shape):
    whole = np.random.default_rng(0).uniform(-1, 1, shape)
    expected = np.fft.rfftn(whole)
    for grid in (None, *grids(len(shape))):
        transform = Transform(connect(), shape, grid)
        transform.real[...] = whole[transform.real_block.slices].ravel()
        transform.forward()
        assert_allclose(transform.spectrum, expected[transform.spectrum_block.slices].ravel(), 0, 1e-11)
        owners, local = transform.locate(np.arange(expected.size))
        assert_allclose(
            transform.spectrum[local[owners == WORLD.rank]], expected.ravel()[owners == WORLD.rank], 0, 1e-11
        )
        transform.backward()
        assert_allclose(transform.real / whole.size, whole[transform.real_block.slices].ravel(), 0, 1e-14)


@pytest.mark.parametrize("symmetry", ["auto", "none"])
@pytest.mark.parametrize(
    ("model", "structure", "options"),
    [
        (MILD_LB, "lamellar", {}),
        (MILD_LB, "double-gyroid", {}),
        (MILD_LB, "bcc", {"method": "apg", "shape": [18, 19, 20]}),
        (pfc.LandauBrazovskii(tau=0, gamma=1.5), "c14", {"method": "newton"}),
        (pfc.Custom(polynomial=[0, 0, -0.6], theta=1, mean=-0.25), "hexagonal", {"shape": 48}),
        (LP, "dodecagonal", {"shape": 10, "method": "sis", "step": 0.5}),
        (
            MILD_LB,
            {"random": True},
            {"cell": [20, 22], "shape": [40, 45], "method": "flow", "scheme": "implicit", "max_iterations": 3},
        ),
    ],
)
def test_ranks_agree_with_one(model, structure, options, symmetry):
    alone, together = (
        pfc.solve(model, structure, symmetry=symmetry, comm=comm, **options) for comm in (MPI.COMM_SELF, None)
    )
    assert together.ranks == WORLD.size and together.found == alone.found
    assert together.energy == pytest.approx(alone.energy, abs=1e-12)
    assert np.abs(together.field() - alone.field()).max() < 1e-6
    assert len(together.spectrum(1e-3)[0]) == len(alone.spectrum(1e-3)[0])


@pytest.mark.parametrize("symmetry", ["auto", "none"])
@pytest.mark.parametrize("phase", ["lamellar", "hcp"])
def test_both_writers_hold_the_same_data(shared, phase, symmetry):
    """Lamellar leaves all ranks but one with nothing to write."""
    model = pfc.LandauBrazovskii(tau=-0.1, gamma=1.0)
    for steps in (3, 5000):
        for writer in ("auto", "turns"):
            result = pfc.solve(
                model,
                phase,
                shape=24,
                symmetry=symmetry,
                max_iterations=steps,
                writer=writer,
                output=f"{shared}/{writer}",
                overwrite=True,
            )
        with h5py.File(f"{shared}/auto/state.h5") as one, h5py.File(f"{shared}/turns/state.h5") as other:
            names = [f"state/{name}" for name in one["state"]] + ["field"] * result.converged
            assert all(np.array_equal(one[name], other[name]) for name in names)
        assert pfc.load(f"{shared}/auto", comm=MPI.COMM_SELF).field() == pytest.approx(result.field(), abs=1e-14)


def test_a_file_is_resampled_in_parallel(shared):
    first = pfc.solve(MILD_LB, "double-gyroid", shape=20, output=f"{shared}/first")
    phi = first.field()
    if WORLD.rank == 0:
        np.save(f"{shared}/field.npy", phi)
    WORLD.Barrier()
    for file in ("first", "field.npy"):
        result = pfc.solve(
            MILD_LB,
            {"file": f"{shared}/{file}"},
            cell=first.cell,
            shape=[30, 31, 32],
            max_iterations=0,
            method="apg",
        )
        assert result.field(20) == pytest.approx(phi, abs=1e-13)


def test_one_ranks_callback_stops_all():
    result = pfc.solve(MILD_LB, "bcc", callback=lambda record: WORLD.rank == 1 and record.iteration == 3)
    assert (result.status, result.iterations) == ("interrupted", 3)


def test_bad_input_is_raised_on_every_rank():
    with pytest.raises(pfc.InputError, match="missing"):
        pfc.solve(MILD_LB, {"file": "missing.npy"})


def test_stability():
    alone, together = (pfc.stability(pfc.solve(MILD_LB, "bcc", comm=comm)) for comm in (MPI.COMM_SELF, None))
    assert together.eigenvalues == pytest.approx(alone.eigenvalues, abs=1e-8)


@pytest.mark.parametrize("group", [1, WORLD.size])
def test_a_diagram_does_not_depend_on_the_ranks(group):
    arguments = (MILD_LB, ["lamellar", "hexagonal", "double-gyroid"], ("gamma", 0.1, 0.6, 3))
    alone = pfc.diagram(*arguments, comm=MPI.COMM_SELF)
    together = pfc.diagram(*arguments, settings={"diagram.ranks_per_solve": group})
    assert len(alone.boundaries) == 2
    assert [row["gamma"] for row in together.boundaries] == pytest.approx(
        [row["gamma"] for row in alone.boundaries], abs=1e-9
    )
