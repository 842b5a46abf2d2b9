"""What watches the loop on a user's behalf."""

import time
from collections.abc import Callable

from ..errors import PfcError
from ..io import durations
from ..io.folder import Folder
from ..solvers.loop import Observer, Record
from ..studies.solve import Run


class Callback(Observer):
    """A true answer on any rank stops all ranks at the same iteration."""

    def __init__(self, function: Callable[[Record], object]) -> None:
        self._function = function

    def notice(self, record: Record) -> bool:
        return bool(self._function(record))

    def act(self) -> bool:
        return True


def deadline(max_time: str | float | None, started: float) -> Callable[..., bool]:
    """A function that tells whether `solver.max_time` has passed."""
    end = float("inf") if max_time is None else started + durations.seconds(max_time, "solver.max_time")
    return lambda *_: time.perf_counter() >= end


class Saver(Observer):
    """A failure to write stops the run in good order, so that what it has found can still be reported."""

    failure: PfcError | None = None

    def act(self) -> bool:
        try:
            self.save()
        except PfcError as error:
            self.failure = error
        return self.failure is not None

    def save(self) -> None:
        raise NotImplementedError


class Checkpoints(Saver):
    def __init__(self, run: Run, folder: Folder, urgent: Callable[[], bool]) -> None:
        self._run, self._folder, self._urgent = run, folder, urgent
        self._every = run.case.output.checkpoint_every
        self._last = time.perf_counter()

    def notice(self, record: Record) -> bool:
        if self._urgent():
            return True
        if isinstance(self._every, int):
            return record.iteration % self._every == 0
        return time.perf_counter() - self._last >= durations.seconds(self._every, "output.checkpoint_every")

    def save(self) -> None:
        self._folder.write_state(self._run.snapshot())
        self._folder.write_history(self._run.loop.history)
        self._last = time.perf_counter()


class Snapshots(Saver):
    def __init__(self, run: Run, folder: Folder, every: int) -> None:
        self._run, self._folder, self._every = run, folder, every

    def notice(self, record: Record) -> bool:
        return record.iteration % self._every == 0

    def save(self) -> None:
        snapshot = self._run.snapshot()
        snapshot.history = snapshot.history[-1:]
        self._folder.write_state(snapshot, f"snapshots/{snapshot.history[0].iteration:08d}.h5", with_field=True)
