"""Helpers that take tasks from a dispatcher: other ranks under MPI, and otherwise other processes.

The dispatcher does tasks itself too, and looks at its helpers between iterations, so no core is set aside for it.
"""

import itertools
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, wait
from typing import Any

from ..errors import PfcError
from .communicator import Communicator

_TASK, _ANSWER = 1, 2


class Workers:
    """No helpers at all."""

    count = 0

    def __init__(self) -> None:
        #: How many tasks each helper holds.
        self.loads = [0] * self.count

    def send(self, helper: int, task: Any) -> None:
        raise NotImplementedError

    def answers(self, block: bool) -> list[tuple[Any, Any]]:
        """(task, answer) for each that has finished. With `block`, wait a little for one."""
        return []

    def close(self) -> list[tuple[Any, Any]]:
        """Dismiss the helpers. Returns the answers that were still to be had."""
        return []


class RankWorkers(Workers):
    """On rank 0. Each helper is a group of ranks, reached through its first."""

    def __init__(self, comm: Communicator, leaders: list[int]) -> None:
        self._mpi, self._leaders, self.count = comm.mpi, leaders, len(leaders)
        self._sending: list[Any] = []
        self._arriving: list[Any] = []
        #: The helper and the task of each ticket that is out.
        self._out: dict[int, tuple[int, Any]] = {}
        self._tickets = itertools.count()
        super().__init__()

    def send(self, helper: int, task: Any) -> None:
        self.loads[helper] += 1
        ticket = next(self._tickets)
        self._out[ticket] = helper, task
        self._sending = _unfinished(self._sending, self._mpi.isend((ticket, task), self._leaders[helper], _TASK))

    def answers(self, block: bool) -> list[tuple[Any, Any]]:
        # A probe that finds nothing moves messages along, so it can take a second probe to see what has come.
        while message := self._mpi.improbe(tag=_ANSWER) or self._mpi.improbe(tag=_ANSWER):
            self._arriving.append(message.irecv())
        found = []
        for whole, content in [request.test() for request in self._arriving]:
            if whole:
                ticket, answer = content
                helper, task = self._out.pop(ticket)
                self.loads[helper] -= 1
                found.append((task, answer))
        self._arriving = [request for request in self._arriving if request]
        if block and not found:
            time.sleep(0.0005)
        return found

    def close(self) -> list[tuple[Any, Any]]:
        found = []
        while any(self.loads):
            found += self.answers(block=True)
        for request in [*self._sending, *(self._mpi.isend((0, None), leader, _TASK) for leader in self._leaders)]:
            request.Wait()
        return found


def serve(comm: Communicator, group: Communicator, work: Callable[[Any], Any]) -> None:
    """On every rank but 0: do tasks until dismissed. The ranks of a group do each task together."""
    sending: list[Any] = []
    while True:
        ticket, task = comm.mpi.recv(source=0, tag=_TASK) if group.rank == 0 else (0, None)
        if (task := group.broadcast(task)) is None:
            break
        answer = work(task)
        if group.rank == 0:
            sending = _unfinished(sending, comm.mpi.isend((ticket, answer), 0, _ANSWER))
    for request in sending:
        request.Wait()


def _unfinished(sends: list[Any], new: Any) -> list[Any]:
    """No send blocks, since the other side may be deep in a solve. Each is kept until it has gone."""
    return [*(request for request in sends if not request.Test()), new]


class ProcessWorkers(Workers):
    """loky starts them, since it needs no guard around a script's main code and can send a notebook's classes."""

    def __init__(self, count: int, make: Callable[..., Callable[[Any], Any]], *arguments: Any) -> None:
        from loky import ProcessPoolExecutor

        # A worker that has once held a large grid is replaced, which does no harm.
        warnings.filterwarnings("ignore", "A worker (was restarted|stopped)", UserWarning, "loky")
        self.count = count
        one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        self._pool = ProcessPoolExecutor(
            count, initializer=_begin, initargs=(os.getpid(), make, arguments), env=one_thread
        )
        self._running: dict[Any, tuple[int, Any]] = {}
        super().__init__()

    def send(self, helper: int, task: Any) -> None:
        self.loads[helper] += 1
        self._running[self._pool.submit(_work, task)] = (helper, task)

    def answers(self, block: bool) -> list[tuple[Any, Any]]:
        if block:
            wait(self._running, 0.05, FIRST_COMPLETED)
        found = []
        for future in [future for future in self._running if future.done()]:
            helper, task = self._running.pop(future)
            self.loads[helper] -= 1
            if error := future.exception():
                raise PfcError(
                    f"A worker process failed: {error!r}. Resume, with parallel.threads = 1 if it happens again."
                )
            found.append((task, future.result()))
        return found

    def close(self) -> list[tuple[Any, Any]]:
        self._pool.shutdown(kill_workers=True)
        return []


_WORK: list[Callable[[Any], Any]] = []


def _begin(parent: int, make: Callable[..., Callable[[Any], Any]], arguments: tuple[Any, ...]) -> None:
    # Stopping is the dispatcher's decision; but a helper must not outlive one that was killed.
    for number in (signal.SIGINT, signal.SIGUSR1, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    _WORK.append(make(*arguments))


def _work(task: Any) -> Any:
    return _WORK[0](task)
