"""What the solver asks of its ranks, and the stand-in that answers for a single process."""

import copy
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np

from ..errors import PfcError
from .resources import thread_count, usable_cores

T = TypeVar("T")


@dataclass
class Traffic:
    """This rank's communication so far. A single process counts the reductions that ranks would make."""

    reductions: int = 0
    exchanges: int = 0
    bytes_sent: int = 0


class Communicator:
    """One process. Every method is collective in the MPI subclass."""

    rank = 0
    size = 1
    ranks_on_node = 1
    mpi: Any = None

    def __init__(self) -> None:
        self.threads = thread_count([usable_cores()], 0)
        self.traffic = Traffic()

    def with_threads(self, threads: int | None) -> Self:
        """The same ranks, each with this many threads."""
        if threads is None:
            return self
        other = copy.copy(self)
        other.threads = threads
        return other

    def grouped(self, size: int) -> "Communicator":
        """This rank's group, when the ranks are taken `size` at a time."""
        return Communicator().with_threads(self.threads)

    def reduce(self, sums: Sequence[float], maxima: Sequence[float] = ()) -> list[float]:
        """The sums over all ranks followed by the maxima, in one round of messages."""
        self.traffic.reductions += 1
        return [*sums, *maxima]

    def sum(self, array: np.ndarray) -> np.ndarray:
        self.traffic.reductions += 1
        return array

    def broadcast(self, value: T) -> T:
        return value

    def allgather(self, value: T) -> list[T]:
        return [value]

    def barrier(self) -> None:
        pass

    def exchange(self, send: np.ndarray, sent: np.ndarray, receive: np.ndarray, received: np.ndarray) -> None:
        """Send sent[r] consecutive rows to each rank r, and receive received[r] rows from it."""
        receive[...] = send

    def counts_received(self, sent: np.ndarray) -> np.ndarray:
        return sent

    def hand_out(self, share: Callable[[int], T]) -> T:
        """Give each rank r `share(r)`. Rank 0 makes the shares one at a time, so it never holds them all."""
        return share(0)

    @contextmanager
    def agreed(self) -> Iterator[None]:
        """If the block fails on any rank, raise its error on all. The block must not communicate."""
        error: Exception | None = None
        try:
            yield
        except (PfcError, OSError) as caught:
            error = caught
        for failure in self.allgather(error):
            if failure is not None:
                raise failure

    def on_root(self, action: Callable[[], T]) -> T:
        """Run `action` on rank 0 alone, and give every rank its value or its error."""
        value: Any = None
        with self.agreed():
            if self.rank == 0:
                value = action()
        return self.broadcast(value)

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Never let a rank fail alone and leave the others waiting: end the whole job instead."""
        yield
