"""`evolve`."""

import operator
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..models.model import Model
from ..parallel.launch import connect
from ..problem.sources.given import Given
from ..solving.job import Job
from ..storage import atomic
from ..studies.evolve.keys import EvolveOptions
from ..studies.evolve.records import Moment
from ..studies.evolve.study import EvolveStudy, state_of
from ..studies.study import Outcome
from .arguments import (
    CellLike,
    FieldLike,
    PathLike,
    case_of,
    cell_table,
    field_like,
    potential_table,
    settings_from,
    wrapped,
)
from .exports import export_runs
from .findings import Findings
from .result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Evolution(Findings):
    """A field's course in time. Under MPI the fields stay distributed, and the methods are collective."""

    _study = EvolveStudy

    def __init__(self, outcome: Outcome) -> None:
        super().__init__(outcome)
        assert outcome.comm is not None
        self._comm, self._chronicle = outcome.comm, outcome.found.chronicle
        #: "finished"; "interrupted" or "max-iterations" if it was stopped; or "diverged" if no step could be taken.
        self.status: str = self._summary.status
        self.finished = self.status == "finished"
        #: A row for each step, until there are thousands. They are then thinned.
        self.history: np.recarray = self._chronicle.history_array()
        #: Those of the frames.
        self.times = np.array([frame.time for frame in self._chronicle.frames])

    def __repr__(self) -> str:
        last, notes = self.history[-1], "".join(f"\n  warning: {warning}" for warning in self.warnings)
        return f"<Evolution {self.status}: time {last.time:g}, {last.iteration} steps, {len(self.times)} frames>{notes}"

    @property
    def result(self) -> Result:
        """The last state. Its `transforms` and `seconds` count the whole run."""
        with self._comm.guarded():
            self._found.last = state_of(self._outcome, None)
        return Result(self._found.last)

    @property
    def measures(self) -> list[dict[str, Any]]:
        """A row for each frame, as in frames.csv."""
        self._found.measure_frames()
        return self._chronicle.frame_table().as_dicts()

    def frame(self, index: int) -> Result:
        """The state at `times[index]`."""
        count = len(self.times)
        if not isinstance(index, int | np.integer) or not -count <= operator.index(index) < count:
            raise InputError(f"There is no frame {index!r}. The evolution has {count}, which are counted from 0.")
        with self._comm.guarded():
            return Result(state_of(self._outcome, int(index) % count))

    def plot(self) -> "Figure":
        """The energy and the order against time, as far as the run has come."""
        self._found.measure_frames()
        return EvolveStudy.draw(self._found)

    def export(self, path: PathLike, *, overwrite: bool = False, **options: Any) -> list[Path]:
        """Write the frames as a series, in the format that the extension names. Returns the files to open."""
        return export_runs(path, self.times.tolist(), lambda index: state_of(self._outcome, index), overwrite, options)

    def movie(self, path: PathLike, kind: str = "field", *, overwrite: bool = False, **options: Any) -> None:
        """Write the frames as a GIF, or as an MP4 where there is ffmpeg. The other arguments are a picture's."""
        from ..studies.evolve.movie import write_movie

        target = Path(os.path.expanduser(path))
        with self._comm.guarded():
            self._comm.on_root(lambda: atomic.check_target(target, overwrite))
            write_movie(
                self._chronicle, lambda index: state_of(self._outcome, index), self._comm, target, kind, options
            )


wrap = Evolution


def evolve(
    model: Model | PathLike,
    structure: str | Mapping[str, Any] | Result | FieldLike = None,
    *,
    time: float | None = None,
    cell: CellLike = None,
    start: Result | FieldLike = None,
    potential: FieldLike | PathLike = None,
    settings: Mapping[str, Any] | None = None,
    comm: Any = None,
    callback: Callable[[Moment], object] | None = None,
    output: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    **options: Any,
) -> Evolution:
    """Follow a field in physical time.

    model: a model; or a case file or bundled case.
    structure, cell, start, potential, comm: as for `solve`.
    time: when to stop. With `resume`, a later one goes on.
    callback: is given each step's row of the history, on every rank. A true answer stops the run.
    output: a folder for the frames and checkpoints. Without one the frames are kept in memory.
    options: any other key of [evolve], such as `mobility`, `accuracy`, `temperature` or `frames`; and the options of
        `solve`, such as `shape` or `threads`. `settings` are values by dotted key, as with --set.
    """
    ranks = connect(comm)
    with ranks.guarded():
        if structure is not None and not isinstance(structure, str | os.PathLike | Mapping):
            if start is not None:
                raise InputError("Both structure and start are fields. Give one of them.")
            structure, start = None, structure
        tables = dict(potential_table(potential))
        if structure is not None:
            tables["structure"] = structure if isinstance(structure, Mapping) else {"phase": structure}
        if cell is not None:
            tables["cell"] = cell_table(cell)
        if options.get("symmetry") == "auto":
            options.setdefault("symmetric", True)
        keys = {"time": time} | {name: options.pop(name) for name in EvolveOptions.__struct_fields__ if name in options}
        values = {f"evolve.{name}": value for name, value in keys.items() if value is not None}
        first = Given.of(start._solution.field, ranks) if isinstance(start, Result) else field_like(start, "start")
        case = case_of(model, ranks, tables | values | settings_from(options) | dict(settings or {}), start=first)
        if case.table(EvolveOptions) is None:
            raise InputError("evolve needs a time at which to stop, such as time=100.")
        outer = None if "potential" in tables else field_like(potential, "potential")
        job = Job(ranks, output, resume, overwrite)
        return wrapped(Evolution, lambda: EvolveStudy.conduct(case, job, callback, start=first, potential=outer))
