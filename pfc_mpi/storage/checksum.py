"""A checksum of a distributed array that does not depend on how it is cut: a sum of hashes of (place, word)."""

import numpy as np

from ..parallel.communicator import Communicator
from ..spectral.jit import kernel
from ..spectral.layout import Block


@kernel("u8[:, ::1], u8[::1]")
def _hash_rows(low: int, high: int, words: np.ndarray, firsts: np.ndarray) -> tuple[float, float]:
    total = np.uint64(0)
    for row in range(low, high):
        for i in range(words.shape[1]):
            mixed = words[row, i] ^ ((firsts[row] + np.uint64(i)) * np.uint64(0x9E3779B97F4A7C15))
            mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
            total += mixed ^ (mixed >> np.uint64(29))
    # In halves, which floats add exactly.
    return float(total >> np.uint64(32)), float(total & np.uint64(0xFFFFFFFF))


def block_sum(data: np.ndarray, block: Block, threads: int) -> int:
    """One block's share. Whole numbers count as 64-bit ones, and a complex number as two words."""
    if block.size == 0:
        return 0
    data = data.astype(np.int64) if data.dtype.kind in "iu" else data
    width = data.itemsize // 8
    firsts = np.zeros((), np.int64)
    for index, size in zip(
        np.ogrid[(*block.slices[:-1], slice(block.start[-1], block.start[-1] + 1))], block.whole, strict=True
    ):
        firsts = firsts * size + index
    words = np.ascontiguousarray(data).view(np.uint64).reshape(firsts.size, -1)
    high, low = _hash_rows(firsts.size, threads, words, (firsts.ravel() * width).astype(np.uint64))
    return (int(high) << 32) + int(low)


def totals(comm: Communicator, shares: dict[str, int]) -> dict[str, str]:
    parts = comm.allgather(shares)
    return {name: f"{sum(part[name] for part in parts) % 2**64:016x}" for name in shares}
