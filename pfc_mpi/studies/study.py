"""A long study is made of independent solves. Here they are shared out, saved as they end, and resumed."""

import os
import shutil
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from msgspec.structs import replace

from ..cases.case import Case
from ..cases.difference import as_begun
from ..errors import InputError, PfcError, UnsavedError
from ..options import Options
from ..parallel.communicator import Communicator
from ..parallel.workers import ProcessWorkers, RankWorkers, Workers, serve
from ..problem.problem import Problem
from ..solvers.loop import Callback, Observer, Record
from ..solving.job import Job
from ..solving.solve import Need, StoppedError, solve
from ..solving.versions import versions
from ..spectral.memory import memory_share
from ..storage.folder import JOURNAL, STATES, Folder
from ..storage.records import Journal
from ..storage.solution import Solution
from ..storage.stored_run import Run
from ..storage.summary import StudySummary
from .registry import STUDY_FILES, to_case
from .scheduler import Answer, Inquiry, Scheduler

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KEPT_POTENTIAL = "kept-potential"


class Progress(NamedTuple):
    solves: int
    #: Estimates, which improve as the work goes on.
    expected: int
    seconds_left: float


class Outcome(NamedTuple):
    #: None if the work was stopped.
    found: Any
    summary: Any
    case: Case | None = None
    comm: Communicator | None = None
    folder: Path | None = None
    states: dict[str, Solution] | None = None


class Series(NamedTuple):
    times: list[float]
    #: Gives the state at each of them, by its index.
    frame: Callable[[int], Run]


class Study(ABC):
    """Every rank and helping process makes its own from the case, which is where bad input is refused."""

    #: Of its command, of its table in a case, and of its figure.
    name: ClassVar[str]
    answer_type: ClassVar[type]
    summary_type: ClassVar[type[StudySummary]]
    #: Starting processes takes about as long as this many of its solves.
    solves_worth_processes = 100
    #: About how many solves it will take.
    expected: int

    def __init__(self, case: Case) -> None:
        self.case, self.comm = case, Communicator()
        #: Are to watch every solve. If one stops it, the answer is None.
        self.observers: Sequence[Observer] = ()
        #: Its folder, if it has one; and the states that it was given in Python or has worked out, by name.
        self.job, self.states = Job(self.comm), dict[str, Solution]()
        #: Counts the solves within an answer that is made of many.
        self.done = 0

    @classmethod
    def conduct(
        cls,
        case: Case,
        job: Job,
        callback: Callable[[Progress], object] | None,
        states: Mapping[str, Solution] | None = None,
    ) -> Outcome:
        """A study may do more than be carried out once."""
        return carry_out(cls, case, job, callback, states)

    def ranks_per_solve(self, ranks: int) -> int:
        """On all ranks, which `comm` still is. `scheduler.group_size` can work it out."""
        return 1

    def check(self) -> None:  # noqa: B027
        """Refuse, on the ranks of one solve, what can be seen to fail before any work is done."""

    @abstractmethod
    def inquire(self) -> Inquiry[Any]:
        """On rank 0: yields requests, is sent their answers, and returns what was found."""

    @abstractmethod
    def answer(self, request: Any) -> Answer | None:
        """On the ranks of `comm`. It depends on the request alone, so it does not matter who works it out, or when."""

    @abstractmethod
    def summary(self, found: Any) -> StudySummary: ...

    @abstractmethod
    def write(self, folder: Folder, found: Any) -> None:
        """On all ranks, which `comm` now is."""

    @classmethod
    @abstractmethod
    def read(cls, folder: Folder) -> Any: ...

    @staticmethod
    @abstractmethod
    def draw(found: Any) -> "Figure": ...

    @staticmethod
    def progress(case: Case, now: Any) -> tuple[float, Callable[[], str]]:
        """For what its callback was given: the share that is done, and a function for a line about it."""
        return (
            now.solves / now.expected,
            lambda: (
                f"{now.solves} of about {now.expected} solves; about {timedelta(seconds=round(now.seconds_left))} left"
            ),
        )

    @classmethod
    def series(cls, folder: Folder) -> Series | None:
        """If the study keeps states that follow one another in time."""
        return None

    @classmethod
    def film(cls, folder: Folder, path: Path, kind: str, options: Options) -> None:
        """Write a movie of this kind of picture, if the study keeps a series of states."""
        raise InputError(f"A {cls.name} has no frames, so it has no movie. Leave out --movie.")

    def solve(
        self, problem: Problem | Callable[[], Problem], requires: Need = Need.ALL, name: str | None = None, **more: Any
    ) -> Solution:
        """One solve of an answer. One with a `name` has checkpoints in states/NAME, and goes on from them."""
        path = None if name is None else self.path_of(name)
        job = Job(self.comm, path, overwrite=True, urgent=self.job.urgent, observers=self.observers)
        # What a kill left before the first checkpoint is overwritten, and anything later is resumed.
        job.resume = path is not None
        more.setdefault("budget", self.case)
        return solve(problem, job, requires, **more)

    def path_of(self, name: str) -> Path | None:
        """The folder of a state that is kept, if the study has one."""
        return None if self.job.output is None else Folder(self.job.output, self.comm).path / STATES / name

    def pause(self, _: object = None) -> None:
        """Between steps of work that is no solve, on all ranks of `comm`: show progress, and stop if asked to."""
        moment = Record(0, 0.0, 0.0, 0.0, False, 0, 0.0, "")
        votes = [observer.notice(moment) for observer in self.observers]
        if self.comm.reduce((), [any(votes)])[0]:
            raise StoppedError

    def work(self, request: Any) -> Answer | None:
        """The answer, or None if it was stopped."""
        try:
            return self.answer(request)
        except StoppedError:
            return None

    def is_complete(self, found: Any) -> bool:
        """Whether what was found is the whole answer. If not, the study counts as interrupted, and can be resumed."""
        return True

    def is_final(self, answer: Any) -> bool:
        """Whether a saved answer stands. One that the machine was to blame for is worked out again."""
        return True


def carry_out(
    kind: type[Study],
    case: Case,
    job: Job,
    callback: Callable[[Progress], object] | None = None,
    states: Mapping[str, Solution] | None = None,
    recorded: Case | None = None,
) -> Outcome:
    """`recorded` is the case for the folder, where `case` is a rewritten one."""
    case = replace(case, studies=tuple(table for table in case.studies if table.name == kind.name))
    comm = job.ranks_for(case)
    if job.resume and job.output is not None:
        case = _as_saved(case, Folder(job.output, comm))
    if case.solver.method == "python":
        raise InputError(f"Only solve takes a generator for its method. Give '{kind.name}' another solver.method.")
    study = kind(case)
    # A study whose keys all have defaults may have filled in its table.
    case, study.job, study.states = study.case, job, dict(states or {})
    study.comm = comm
    size = study.ranks_per_solve(comm.size)
    if comm.size % size:
        raise InputError(
            f"{kind.name}.ranks_per_solve is {size}, which does not divide the {comm.size} ranks. Change one of them."
        )
    processes = comm.threads - 1 if comm.size == 1 and study.expected > study.solves_worth_processes else 0
    group = comm.grouped(size).with_threads(1 if processes else None)
    study.comm = group.with_memory(memory_share(comm, processes))
    with comm.agreed():
        study.check()
    folder, stop = job.folder(), job.stopper(case)
    with folder.locked(shared=False) if folder else nullcontext():
        journal: Journal | None = None
        if folder:
            claim(folder, recorded or case, job)
            with comm.agreed():
                journal = Journal(folder, study.answer_type) if comm.rank == 0 else None
        outcome: Any = None
        with comm.agreed():
            if comm.rank == 0:
                outcome = _dispatch(study, comm, processes, journal, callback, stop)
            else:
                study.observers = [Callback(stop)]
                serve(comm, group, study.work)
        outcome = comm.broadcast(outcome)._replace(
            case=case, comm=comm, folder=folder.path if folder else None, states=study.states
        )
        if folder:
            _save(study, folder, outcome)
    return outcome


def _as_saved(case: Case, folder: Folder) -> Case:
    """A resumed study keeps the defaults that it was begun with, and reads its folder's copy of a potential."""
    if folder.holds(JOURNAL):
        case = as_begun(to_case(folder.read_case()), case)
    if not (case.potential and case.potential.file):
        return case
    name = _KEPT_POTENTIAL + Path(case.potential.file).suffix
    return (
        replace(case, potential=replace(case.potential, file=os.path.abspath(folder.path / name)))
        if folder.holds(name)
        else case
    )


def claim(folder: Folder, case: Case, job: Job) -> None:
    if not (job.resume and folder.holds(JOURNAL)):
        folder.begin(case, job.overwrite, STUDY_FILES)
        if case.potential and case.potential.file:
            source = Path(case.potential.file)
            folder.write_file(_KEPT_POTENTIAL + source.suffix, lambda draft: shutil.copyfile(source, draft))
        return
    saved = to_case(folder.read_case())
    case = as_begun(saved, case)
    folder.refuse_another_case(saved, case)
    if saved.solver.tolerance != case.solver.tolerance:
        raise InputError(
            f"{folder.path} was begun with solver.tolerance = {saved.solver.tolerance}. Keep that, or use --overwrite."
        )
    folder.write_case(case)


def _save(study: Study, folder: Folder, outcome: Outcome) -> None:
    try:
        if outcome.found is not None:
            study.comm, study.observers = outcome.comm or study.comm, ()
            study.write(folder, outcome.found)
            save_figure(study.name, study.draw, folder, outcome.found)
        folder.write_report(outcome.summary)
    except PfcError as error:
        raise UnsavedError.of(outcome, str(error)) from None


def save_figure(name: str, draw: Callable[[Any], "Figure"], folder: Folder, found: Any) -> None:
    figure: Any = draw(found) if folder.comm.rank == 0 else None
    for ending in ("png", "pdf"):
        folder.write_file(f"{name}.{ending}", lambda draft: figure.savefig(draft))


def _helper(kind: type[Study], case: Case, memory: float, output: Any) -> Callable[[Any], Answer | None]:
    """In a process of its own."""
    study = kind(case)
    study.comm = Communicator().with_threads(1).with_memory(memory)
    study.job = Job(study.comm, output)
    return study.work


def _dispatch(
    study: Study, comm: Communicator, processes: int, journal: Journal | None,
    callback: Callable[[Progress], object] | None, stop: Callable[[], bool],
) -> Outcome:  # fmt: skip
    """On rank 0."""
    group, began = study.comm, time.perf_counter()
    known = {answer.key: answer for answer in (journal.answers if journal else ()) if study.is_final(answer)}
    reused, workers = len(known), Workers()
    if comm.size > 1:
        workers = RankWorkers(comm, list(range(group.size, comm.size, group.size)))
    elif processes and study.expected - reused > study.solves_worth_processes:
        workers = ProcessWorkers(processes, _helper, type(study), study.case, group.memory_share, study.job.output)

    def record(answer: Answer) -> None:
        if journal:
            journal.add(answer)
        expected = max(study.expected, round(1.02 * len(known)))
        left = (time.perf_counter() - began) / (len(known) - reused) * (expected - len(known))
        if callback and callback(Progress(len(known), expected, left)):
            scheduler.stopped = True

    def between_iterations(_: object) -> bool:
        scheduler.glance()
        if study.done and callback:
            expected = max(study.expected, study.done + 1)
            left = (time.perf_counter() - began) / study.done * (expected - study.done)
            return bool(callback(Progress(study.done, expected, left))) or stop()
        return stop()

    scheduler = Scheduler(workers, known, record)
    study.observers = [Callback(between_iterations)]
    try:
        found = scheduler.run(study.inquire(), lambda request: study.work(group.broadcast(request)), stop)
    finally:
        group.broadcast(None)
    summary = replace(
        study.summary(found),
        status="finished" if found is not None and study.is_complete(found) else "interrupted",
        solves=study.done or len(known) - reused,
        reused_solves=reused,
        seconds=time.perf_counter() - began,
        ranks=comm.size,
        workers=workers.count + 1,
        versions=versions(),
    )
    doubts = [doubt for doubt in study.case.model._doubts() if doubt not in summary.warnings]
    return Outcome(found, summary.warned(doubts))
