"""mpi4py-fft's transpose between two pencils, fed with contiguous messages.

MPI copies a strided message in small fragments, and a contiguous one directly from memory to memory. Between two
cores that is up to nine times as fast, which repays packing the parts first.
"""

import math
import weakref
from functools import partial
from typing import Any

import numpy as np

from ..parallel.communicator import Communicator
from .engines import Pair


def transpose(
    comm: Communicator, before: Any, after: Any, source: np.ndarray, spare: np.ndarray, target: np.ndarray
) -> list[Pair]:
    """(forward, backward) steps between flat buffers. `target` may be `source` if `after.axis` is the first."""
    exchange = _Exchange(comm, before, after)
    sent, received = spare[: math.prod(before.subshape)], source[: math.prod(after.subshape)]
    steps: list[Pair] = [
        _packing(source, before, exchange.ranks, sent),
        (partial(exchange, True, sent, received), partial(exchange, False, received, sent)),
    ]
    if target is not source:
        pack, unpack = _packing(target, after, exchange.ranks, received)
        steps.append((unpack, pack))
    return steps


class _Exchange:
    def __init__(self, comm: Communicator, before: Any, after: Any) -> None:
        from mpi4py_fft.pencil import Transfer

        line = before.subcomm[after.axis]
        self._traffic, self.ranks = comm.traffic, line.Get_size()
        out, back = before.shape[before.axis], after.shape[after.axis]
        # Seen in these shapes, each rank's part of either buffer is one run of memory.
        self._shapes = (out, 1, math.prod(before.subshape) // out), (1, back, math.prod(after.subshape) // back)
        self._transfer = Transfer(line, (out, back, 1), complex, self._shapes[0], 0, self._shapes[1], 1)
        weakref.finalize(self, self._transfer.destroy).atexit = False

    def __call__(self, forward: bool, source: np.ndarray, target: np.ndarray) -> None:
        self._traffic.exchanges += 1
        self._traffic.bytes_sent += source.nbytes * (self.ranks - 1) // self.ranks
        if forward:
            self._transfer.forward(source.reshape(self._shapes[0]), target.reshape(self._shapes[1]))
        else:
            self._transfer.backward(source.reshape(self._shapes[1]), target.reshape(self._shapes[0]))


def _packing(buffer: np.ndarray, pencil: Any, ranks: int, packed: np.ndarray) -> Pair:
    """Copy the pencil's parts one after another into `packed`, and back. The first parts take one extra row each."""
    parts = np.array_split(buffer[: packed.size].reshape(pencil.subshape), ranks, pencil.axis)
    runs = np.split(packed, np.cumsum([part.size for part in parts[:-1]]))
    runs = [run.reshape(part.shape) for run, part in zip(runs, parts, strict=True)]
    return partial(_copy, parts, runs), partial(_copy, runs, parts)


def _copy(sources: list[np.ndarray], targets: list[np.ndarray]) -> None:
    for source, target in zip(sources, targets, strict=True):
        np.copyto(target, source)
