"""Progress on standard error: a live bar on a terminal, and plain lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

#: Is given the share that is done, if known, and a function for the text, which is called only when it is shown.
Update = Callable[[float | None, Callable[[], str]], None]

_LONGEST_SILENCE_SECONDS = 60.0


@contextmanager
def progress(shown: bool) -> Iterator[Update]:
    if not shown:
        yield lambda share, text: None
    elif sys.stderr.isatty():
        with _live() as update:
            yield update
    else:
        yield _lines()


def _lines() -> Update:
    """Often at first and then once a minute, so that a log stays short however long the run."""
    start = due = time.monotonic()

    def update(share: float | None, text: Callable[[], str]) -> None:
        nonlocal due
        now = time.monotonic()
        if now >= due:
            print(text(), file=sys.stderr, flush=True)
            due = now + min(max(1.0, (now - start) / 4), _LONGEST_SILENCE_SECONDS)

    return update


@contextmanager
def _live() -> Iterator[Update]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    columns = (BarColumn(bar_width=12), TextColumn("{task.description}", markup=False))
    with Progress(
        *columns, console=Console(stderr=True), transient=True, auto_refresh=False, redirect_stdout=False
    ) as bar:
        task, due = bar.add_task("starting", total=1), 0.0

        def update(share: float | None, text: Callable[[], str]) -> None:
            nonlocal due
            if time.monotonic() >= due:
                bar.update(task, completed=share or 0, description=text(), refresh=True)
                due = time.monotonic() + 0.1

        yield update
