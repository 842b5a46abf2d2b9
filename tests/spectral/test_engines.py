"""Transforms that go layer by layer, and kernels whose cache has been damaged."""

import os
from pathlib import Path

import numpy as np
import pytest

from pfc_mpi.spectral import engines

from .. import support


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("shape", [(3, 700, 501), (1100, 31, 32), (19, 38, 38, 39)])
def test_a_large_transform_matches_numpy(shape, threads):
    values = np.random.default_rng(0).normal(size=shape)
    real, expected = values.copy(), np.fft.rfftn(values)
    forward, backward = engines.plan(real, spectrum := np.zeros_like(expected), tuple(range(real.ndim)), threads, False)
    forward()
    assert np.abs(spectrum - expected).max() < 1e-9
    backward()
    assert np.abs(real / real.size - values).max() < 1e-12


def test_damaged_kernels_are_compiled_again(scratch, monkeypatch):
    monkeypatch.setitem(support.ENVIRONMENT, "PFC_MPI_CACHE", str(scratch / "cache"))
    first = support.printed(support.launch("run", "lamellar", "--json"))
    cut, flipped, *_ = files = sorted(Path("cache").rglob("gradient_*.bin"))
    os.truncate(cut, 100)
    flipped.write_bytes(flipped.read_bytes()[:-400] + bytes(400))
    assert support.printed(support.launch("run", "lamellar", "--json"))["energy"] == first["energy"]
    assert all(file.stat().st_size > 500 for file in files)
