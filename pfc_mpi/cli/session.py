"""What every command shares: the ranks, the streams, the clock and the stop signals."""

import shlex
import signal
import sys
import time
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ..parallel.launch import Launch
from ..text import table_text

if TYPE_CHECKING:
    from ..parallel.communicator import Communicator
    from ..storage.summary import Report

SUCCESS, FAILED, BAD_INPUT, STOPPED = 0, 1, 2, 3
EXIT_STATUS = {
    "converged": SUCCESS,
    "finished": SUCCESS,
    "max-iterations": STOPPED,
    "interrupted": STOPPED,
    "unresolved": STOPPED,
    "diverged": FAILED,
}

# Launchers may pass one Ctrl-C on twice in quick succession.
_SECOND_INTERRUPT_SECONDS = 1.0


@dataclass
class Session:
    started: float
    launch: Launch = field(default_factory=Launch)
    comm: "Communicator" = field(init=False)
    connecting: bool = False
    _signalled: float | None = None
    _woken: bool = False

    @property
    def rank(self) -> int:
        return self.comm.rank if hasattr(self, "comm") else self.launch.rank

    def catch_signals(self) -> None:
        """A signal only sets a flag. The ranks vote on it once an iteration, so all stop at the same one."""

        def handle(number: int, frame: object) -> None:
            now = time.monotonic()
            if number == signal.SIGINT and self._signalled and now - self._signalled > _SECOND_INTERRUPT_SECONDS:
                raise KeyboardInterrupt
            self._signalled = self._signalled or now

        for number in (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT):
            signal.signal(number, handle)
        signal.signal(signal.SIGCONT, lambda number, frame: setattr(self, "_woken", True))

    def forewarned(self) -> bool:
        """True once after each SIGCONT. A dying mpirun sends it before SIGTERM, which doubles the time to save."""
        woken, self._woken = self._woken, False
        return woken

    def signalled(self) -> bool:
        return self._signalled is not None

    def tell(self, text: str) -> None:
        """To standard error, once."""
        if self.rank == 0:
            print(text, file=sys.stderr, flush=True)

    def show(self, text: str) -> None:
        """To standard output, once."""
        if self.rank == 0:
            print(text, flush=True)

    def report(self, report: "Report", folder: object, as_json: bool) -> None:
        for warning in report.warnings:
            self.tell(f"warning: {warning}")
        rows = report.rows() | {"folder": folder}
        if folder and rows["status"] == "converged" and not (rows["stability"] or rows["saddle"]):
            rows["stability"] = f"not checked; use: pfc-mpi stability {shlex.quote(str(folder))}"
        self.show(report.as_json(2) if as_json else table_text(rows))

    def fail(self, message: str, status: int) -> int:
        self.tell(f"error: {message}")
        if self.rank and not hasattr(self, "comm"):
            if self.rank == 1 and self.launch.unannounced and self.connecting:
                print(f"error: {message}", file=sys.stderr, flush=True)
            # Without MPI nothing holds this rank back, and its exit would make mpirun kill rank 0 before it spoke.
            time.sleep(2)
        return status
