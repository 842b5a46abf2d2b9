"""Carrying out a diagram's case: sharing its solves among ranks or processes, and saving them as they come."""

import json
import time
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, NamedTuple

from ..errors import InputError
from ..io import case_file, diagram_files
from ..io.folder import CASE, Folder
from ..io.starts import read_start
from ..parallel.communicator import Communicator
from ..parallel.workers import ProcessWorkers, RankWorkers, Workers, serve
from ..spectral.jit import load_kernels
from ..studies.case import Case
from ..studies.diagram.mapping import Mapper
from ..studies.diagram.plan import Plan
from ..studies.diagram.records import PhaseMap, Request, Sample
from ..studies.diagram.sampling import Sampler
from ..studies.diagram.scheduler import Scheduler
from ..studies.memory import is_shortage, memory_share
from ..studies.versions import versions
from .observers import Callback, deadline
from .running import Job, refuse_another_case

# Starting processes takes about as long as this many solves.
_SOLVES_WORTH_PROCESSES = 100


class Progress(NamedTuple):
    solves: int
    #: Estimates, which improve as the boundaries are found.
    expected: int
    seconds_left: float


def map_out(
    case: Case,
    job: Job,
    callback: Callable[[Progress], object] | None = None,
    signalled: Callable[[], bool] = bool,
) -> tuple[PhaseMap | None, dict[str, Any]]:
    """The map, unless the work was stopped, and the summary; both on every rank."""
    comm, plan = job.ranks_for(case), Plan(case)
    size = plan.options.ranks_per_solve
    if comm.size % size:
        raise InputError(
            f"diagram.ranks_per_solve is {size}, which does not divide the {comm.size} ranks. Change one of them."
        )
    group = comm.grouped(size) if comm.size > 1 else comm.with_threads(1)
    # Compiled code takes memory too, so it is loaded before what is left is shared out.
    load_kernels(comm)
    processes = comm.threads - 1 if comm.size == 1 else 0
    sampler = Sampler(case, read_start, memory_share(comm, processes), group)
    with comm.agreed():
        for phase in plan.cases:
            try:
                sampler.problem(phase, tuple(values[0] for values in plan.axes))
            except InputError as error:
                raise InputError(f"Phase '{phase}' of the diagram: {error}") from None

    folder = job.folder()
    with folder.locked(shared=False) if folder else nullcontext():
        if folder:
            _claim(folder, case, job)
        journal: Any = None
        with comm.agreed():
            if folder and comm.rank == 0:
                journal = diagram_files.Journal(folder)
        late = deadline(case.solver.max_time, job.started)
        outcome: Any = None
        with comm.agreed():
            if comm.rank == 0:
                outcome = _dispatch(plan, comm, group, sampler, journal, callback, lambda: signalled() or late())
            else:
                sampler.observers = [Callback(lambda record: signalled() or late())]
                serve(comm, group, sampler)
        found, summary = comm.broadcast(outcome)
        if folder:
            summary["warnings"] += folder.notes
            if found:
                comm.on_root(lambda: _write(folder, found))
            folder.write_text("result.json", lambda: json.dumps(summary, indent=2) + "\n")
    return found, summary


def _claim(folder: Folder, case: Case, job: Job) -> None:
    if not (job.resume and folder.holds(diagram_files.JOURNAL)):
        folder.begin(case, job.overwrite)
        return
    saved = case_file.to_case(folder.comm.on_root(lambda: case_file.read_tables(folder.path / CASE)))
    refuse_another_case(saved, case, folder)
    if saved.solver.tolerance != case.solver.tolerance:
        raise InputError(
            f"{folder.path} was begun with solver.tolerance = {saved.solver.tolerance:g}. Keep that, or use "
            "--overwrite."
        )
    folder.write_case(case)


def _write(folder: Folder, found: PhaseMap) -> None:
    from ..io import atomic
    from ..plots.diagram import draw_diagram

    diagram_files.write_map(folder.path, found)
    figure = draw_diagram(found)
    for name in ("diagram.png", "diagram.pdf"):
        with atomic.replacing(folder.path / name) as draft:
            figure.savefig(draft)


def _dispatch(
    plan: Plan, comm: Communicator, group: Communicator, sampler: Sampler, journal: diagram_files.Journal | None,
    callback: Callable[[Progress], object] | None, stop: Callable[[], bool],
) -> tuple[PhaseMap | None, dict[str, Any]]:  # fmt: skip
    """On rank 0."""
    mapper, began = Mapper(plan), time.perf_counter()
    known = {
        sample.key: sample
        for sample in (journal.samples if journal else ())
        if sample.status != "failed" and not is_shortage(sample.note)
    }
    reused = len(known)
    workers = Workers()
    if comm.size > 1:
        workers = RankWorkers(comm, list(range(group.size, comm.size, group.size)))
    elif comm.threads > 1 and mapper.expected - reused > _SOLVES_WORTH_PROCESSES:
        workers = ProcessWorkers(comm.threads - 1, Sampler, plan.case, read_start, sampler._comm.memory_share)

    def record(sample: Sample) -> None:
        if journal:
            journal.add(sample)
        expected = max(mapper.expected, round(1.02 * len(known)))
        left = (time.perf_counter() - began) / (len(known) - reused) * (expected - len(known))
        if callback and callback(Progress(len(known), expected, left)):
            scheduler.stopped = True

    def between_iterations(_: object) -> bool:
        scheduler.glance()
        return stop()

    def work(request: Request) -> Sample | None:
        return sampler(group.broadcast(request))

    scheduler = Scheduler(workers, known, record)
    sampler.observers = [Callback(between_iterations)]
    try:
        found = scheduler.run(mapper.search(), work, stop)
    finally:
        group.broadcast(None)
    summary = {
        "status": "finished" if found else "interrupted",
        "stable_phases": _stable(found) if found else [],
        "points": len(found.sites) if found else 0,
        "boundary_points": len(found.boundaries) if found else 0,
        "triple_points": len(found.triple_points) if found else 0,
        "solves": len(known) - reused,
        "reused_solves": reused,
        "seconds": time.perf_counter() - began,
        "ranks": comm.size,
        "workers": workers.count + 1,
        "warnings": plan.notes + mapper.notes + (_doubts(found) if found else []),
        "versions": versions(),
    }
    return found, summary


def _stable(found: PhaseMap) -> list[str]:
    winners = {site.winner for site in found.sites} | {p for b in found.boundaries for p in (b.phase_a, b.phase_b)}
    return [phase for phase in found.sites[0].samples if phase in winners]


def _doubts(found: PhaseMap) -> list[str]:
    samples = [sample for site in (*found.sites, *found.extra_sites) for sample in site.samples.values()]
    doubts = {
        "did not converge, and took no part": [s for s in samples if s.status in ("unconverged", "failed")],
        "had too low a resolution": [s for s in samples if s.exists and s.note],
    }
    return [
        f"{len(group)} solves {what}; the first is {group[0].phase} at {list(group[0].at)}. {group[0].note}".strip()
        for what, group in doubts.items()
        if group
    ]
