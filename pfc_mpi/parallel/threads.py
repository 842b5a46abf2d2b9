"""Running a kernel over a range in chunks, on several threads."""

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

# Small enough that a chunk's plain sum is accurate and its temporaries stay in cache; large enough to hide
# the cost of a call. The chunks do not depend on the thread count, so neither does any sum.
CHUNK = 2**15
_CHUNKS_A_THREAD = 3


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    # Keyed by process, since a pool's threads do not survive a fork.
    return ThreadPoolExecutor(threads - 1, "pfc_mpi")


def sweep(kernel: Callable[..., Any], size: int, threads: int, *arguments: Any, maxima: int = 0) -> Any:
    """Call `kernel(low, high, *arguments)` over range(size).

    What the kernel returns is summed over the chunks, but for the last `maxima` entries: of those the
    largest is kept.
    """
    if size <= CHUNK:
        return kernel(0, size, *arguments)

    def work(starts: Sequence[int]) -> list[Any]:
        return [kernel(low, min(low + CHUNK, size), *arguments) for low in starts]

    starts = range(0, size, CHUNK)
    shares = max(1, min(threads, len(starts) // _CHUNKS_A_THREAD))
    cuts = [len(starts) * share // shares for share in range(shares + 1)]
    others = [_pool(threads, os.getpid()).submit(work, starts[cuts[i] : cuts[i + 1]]) for i in range(1, shares)]
    parts = work(starts[: cuts[1]])
    for other in others:
        parts += other.result()
    if parts[0] is None:
        return None
    columns = list(zip(*parts, strict=True))
    summed = len(columns) - maxima
    return [_total(column) for column in columns[:summed]] + [max(column) for column in columns[summed:]]


def _total(values: Sequence[float]) -> float:
    try:
        return math.fsum(values)
    except (OverflowError, ValueError):
        return math.nan
