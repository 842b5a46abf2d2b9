"""Running a kernel over a range in chunks, on several threads."""

import math
import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

# Small enough that a chunk's temporaries stay in cache; large enough to hide the cost of a call. The chunks do not
# depend on the thread count, so neither does any sum.
_CHUNK = 2**15
_CHUNKS_A_THREAD = 3
# Threads that come back for the interpreter's lock every few microseconds spend their time waking each other.
_FEW_CHUNKS, _LONGEST = 12, 2**18


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    # Keyed by process, since a pool's threads do not survive a fork.
    return ThreadPoolExecutor(threads - 1, "pfc_mpi")


def sweep(
    kernel: Callable[..., Any], size: int, threads: int, *arguments: Any, maxima: int = 0, streams: bool = False
) -> Any:
    """Call `kernel(low, high, *arguments)` over range(size).

    What the kernel returns is summed over the chunks, but for the last `maxima` entries: of those the
    largest is kept. A kernel that `streams` reads each entry once, so it gains nothing from small chunks.
    """
    if size <= _CHUNK:
        return kernel(0, size, *arguments)
    chunk = min(max(_CHUNK, -(-size // _FEW_CHUNKS)), _LONGEST) if streams else _CHUNK
    waiting = deque(range(0, size, chunk))
    parts: list[Any] = [None] * len(waiting)

    def work(take: Callable[[], int]) -> None:
        while (low := _next(take)) is not None:
            parts[low // chunk] = kernel(low, min(low + chunk, size), *arguments)

    # A thread can take a millisecond to wake, so each takes chunks as it comes for them.
    helpers = min(threads, len(parts), size // (_CHUNK * _CHUNKS_A_THREAD)) - 1
    others = [_pool(threads, os.getpid()).submit(work, waiting.pop) for _ in range(helpers)]
    work(waiting.popleft)
    for other in others:
        if not other.cancel():
            other.result()
    if parts[0] is None:
        return None
    columns = list(zip(*parts, strict=True))
    summed = len(columns) - maxima
    return [_total(column) for column in columns[:summed]] + [max(column) for column in columns[summed:]]


def _next(take: Callable[[], int]) -> int | None:
    try:
        return take()
    except IndexError:
        return None


def _total(values: Sequence[float]) -> float:
    try:
        return math.fsum(values)
    except (OverflowError, ValueError):
        return math.nan
