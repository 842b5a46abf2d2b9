"""The communicator over real MPI ranks. Importing this module starts MPI."""

import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI

from ..errors import InputError, PfcError
from .communicator import Communicator, Traffic
from .resources import thread_count, usable_cores

T = TypeVar("T")

_WRAPPER = MPI.Comm.Create_keyval()
# How long a failed rank waits to learn whether all the others failed with it.
_PATIENCE_SECONDS = 5.0


def wrap(comm: Any) -> "MpiCommunicator":
    """The one wrapper of an mpi4py communicator: MPI allows only so many duplicates."""
    if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        raise InputError(f"comm must be an mpi4py communicator that holds this rank, not {comm!r}.")
    wrapper: Any = comm.Get_attr(_WRAPPER)
    if wrapper is None:
        wrapper = MpiCommunicator(comm)
        comm.Set_attr(_WRAPPER, wrapper)
    return wrapper


class MpiCommunicator(Communicator):
    def __init__(self, comm: Any) -> None:
        # Duplicates keep our messages apart from the caller's, and news of a failure apart from both.
        self.mpi = comm.Dup()
        self._alarm = comm.Dup()
        self.rank, self.size = comm.Get_rank(), comm.Get_size()
        node = comm.Split_type(MPI.COMM_TYPE_SHARED)
        self.ranks_on_node = node.Get_size()
        self.threads = thread_count(node.allgather(usable_cores()), node.Get_rank())
        node.Free()
        self.traffic = Traffic()
        # Sub-communicators by process grid, made once.
        self.grids: dict[tuple[int, ...], Any] = {}
        self._groups: dict[int, MpiCommunicator] = {}

    def grouped(self, size: int) -> Communicator:
        if size == 1:
            return super().grouped(size)
        if size not in self._groups:
            self._groups[size] = MpiCommunicator(self.mpi.Split(self.rank // size, self.rank))
        return self._groups[size].with_threads(self.threads)

    def reduce(self, sums: Sequence[float], maxima: Sequence[float] = ()) -> list[float]:
        self.traffic.reductions += 1
        values = np.array([*sums, *maxima], dtype=float)
        parts = ((values[: len(sums)], MPI.SUM), (values[len(sums) :], MPI.MAX))
        MPI.Request.Waitall([self.mpi.Iallreduce(MPI.IN_PLACE, part, op) for part, op in parts if part.size])
        return values.tolist()

    def sum(self, array: np.ndarray) -> np.ndarray:
        self.traffic.reductions += 1
        total = np.array(array, order="C")
        self.mpi.Allreduce(MPI.IN_PLACE, total)
        return total

    def broadcast(self, value: T) -> T:
        return self.mpi.bcast(value)

    def allgather(self, value: T) -> list[T]:
        return self.mpi.allgather(value)

    def barrier(self) -> None:
        self.mpi.Barrier()

    def exchange(self, send: np.ndarray, sent: np.ndarray, receive: np.ndarray, received: np.ndarray) -> None:
        width = int(np.prod(send.shape[1:]))
        self.traffic.exchanges += 1
        self.traffic.bytes_sent += int(sent.sum() - sent[self.rank]) * width * send.itemsize
        self.mpi.Alltoallv([send, sent * width], [receive, received * width])

    def counts_received(self, sent: np.ndarray) -> np.ndarray:
        received = np.empty_like(sent)
        self.mpi.Alltoall(sent, received)
        return received

    def hand_out(self, share: Callable[[int], T]) -> T:
        mine: Any = None
        for rank in reversed(range(self.size)):
            made: Any = None
            with self.agreed():
                if self.rank == 0:
                    made = share(rank)
            if rank == self.rank:
                mine = self.mpi.recv(source=0) if rank else made
            elif self.rank == 0:
                self.mpi.send(made, dest=rank)
        return mine

    @contextmanager
    def guarded(self) -> Iterator[None]:
        try:
            yield
        except (Exception, KeyboardInterrupt) as error:
            if not self._all_failed():
                plain = isinstance(error, PfcError | MemoryError)
                text = f"{error}\n" if plain else "".join(traceback.format_exception(error))
                sys.stderr.write(f"error on rank {self.rank}, ending all ranks: {text}")
                sys.stderr.flush()
                MPI.COMM_WORLD.Abort(2 if isinstance(error, InputError) else 1)
                os._exit(1)
            raise

    def _all_failed(self) -> bool:
        # Later ranks wait longer, so that of several failed ranks the first alone speaks.
        deadline = time.monotonic() + _PATIENCE_SECONDS * (1 + self.rank / self.size)
        arrived = self._alarm.Ibarrier()
        while not arrived.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.002)
        return True
