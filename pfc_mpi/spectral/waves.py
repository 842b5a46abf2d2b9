"""Small facts about a distributed field, and noise, that do not depend on how it is cut among ranks."""

import numpy as np

from ..crystal.terms import BLEND, Terms
from ..parallel.communicator import Communicator
from ..parallel.threads import sweep
from . import mode_kernels
from .basis import Basis


def squared_wavenumbers(modes: np.ndarray, wavevectors: np.ndarray) -> np.ndarray:
    squares = np.empty(len(modes))
    mode_kernels.squared_wavenumbers.compiled(0, len(modes), modes, wavevectors, squares)
    return squares


def skewness(basis: Basis, x: np.ndarray) -> float:
    """Of a field whose mean is 0."""
    basis.to_real(x)

    def moments(low: int, high: int) -> tuple[float, float]:
        square = basis.real[low:high] ** 2
        return square.sum() / basis.points, (square * basis.real[low:high]).sum() / basis.points

    second, third = basis.comm.reduce(sweep(moments, basis.real.size, basis.comm.threads))
    return third / second**1.5 if second > 1e-100 else 0.0


def scrambled(bits: np.ndarray) -> np.ndarray:
    """SplitMix64's hash of each unsigned number."""
    bits = bits * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return bits


def noise(basis: Basis, seed: int) -> np.ndarray:
    """White noise of unit variance. Each value is a hash of its place, so the ranks do not matter."""
    return np.concatenate([_noise_of_one_field(basis.part, seed + 1009 * j) for j in range(basis.fields)])


def _noise_of_one_field(basis: Basis, seed: int) -> np.ndarray:
    block = basis.transform.real_block
    bits = np.zeros((), np.uint64)
    for index, size in zip(np.ogrid[block.slices], block.whole, strict=True):
        bits = bits * np.uint64(size) + index.astype(np.uint64)
    bits = scrambled(bits.ravel() + np.random.SeedSequence(seed).generate_state(1, np.uint64))
    return basis.from_real((bits / 2.0**64 - 0.5) * np.sqrt(12))


def peaks(terms: Terms, comm: Communicator, count: int) -> Terms:
    """The strongest waves but the mean, on every rank. A set of equal ones is kept or dropped whole.

    Several fields are blended into one.
    """

    def strongest(terms: Terms, count: int) -> Terms:
        sizes = np.abs(terms.values)
        floor = np.partition(sizes, -count)[-count] * 1.001 if len(sizes) > count else 0
        return terms.where((sizes > floor) | (sizes == sizes.max(initial=0)))

    def choose() -> Terms:
        whole = Terms.joined(parts).merged()
        scale = np.abs(whole.values).max(initial=0)
        return strongest(whole.where(whole.modes.any(axis=1) & (np.abs(whole.values) > 1e-13 * scale)), count)

    parts = comm.allgather(strongest(terms.blended(BLEND), 8 * count))
    return comm.on_root(choose)
