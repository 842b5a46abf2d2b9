"""`diagram.phases = "auto"`: search at a few points, and again wherever the diagram shows a phase to be missing."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace as changed
from itertools import product

import numpy as np
from msgspec.structs import replace

from ...cases.case import Case
from ...crystal.catalogue import UNIFORM
from ...solving.job import Job
from ...storage.records import Journal
from ..search.keys import SearchOptions
from ..search.records import Contender
from ..search.study import SearchStudy
from ..study import Outcome, Progress, Study, carry_out, claim
from .doubts import stopped
from .keys import Competitor, DiagramOptions
from .plan import Plan, rounded
from .records import PhaseMap, Place

_MOST_ROUNDS, _SEARCHES_A_ROUND, _TRIALS = 3, 3, {1: 8, 2: 80, 3: 500}
# From each search, so many of the lowest states that are not known to be unstable. Every named one is taken too.
_TAKEN = 2
_NEAR, _SAME_CELL = 0.08, 0.08


def carry_out_searching(
    kind: type[Study], case: Case, job: Job, callback: Callable[[Progress], object] | None
) -> Outcome:
    options = case.table(DiagramOptions)
    assert options is not None
    phases = dict[str, str | Competitor]()
    plan = Plan(case.with_table(replace(options, phases=[UNIFORM])))
    wanted = case.table(SearchOptions) or SearchOptions(options.dimension, _TRIALS[options.dimension])
    folder = job.folder()
    with folder.locked(shared=False) if folder else nullcontext():
        if folder:
            claim(folder, case, job)
            job.comm.on_root(lambda: bool(Journal(folder, kind.answer_type)))
    job = changed(job, resume=bool(folder), overwrite=False)
    shares = [(0.5,) * len(plan.axes), *product((0.12, 0.88), repeat=len(plan.axes))]
    places = [
        tuple(rounded(axis[0] + s * (axis[-1] - axis[0]), axis) for s, axis in zip(each, plan.axes, strict=True))
        for each in shares
    ]
    searched: list[Place] = []
    warnings: dict[str, str] = {}
    outcome = Outcome(None, kind.summary_type())
    for _ in range(_MOST_ROUNDS):
        known = len(phases)
        for at in places:
            searched.append(at)
            own = changed(
                job, output=folder.path / "searches" / str(len(searched)) if folder else None, fresh_name=None
            )
            search = carry_out(SearchStudy, replace(case, model=plan.model(at)).with_table(wanted), own, callback)
            if search.found is None:
                return Outcome(None, kind.summary_type(warnings=[stopped(case, job)]), case, job.comm)
            for warning in search.summary.warnings:
                warnings.setdefault(warning, f"The search at {list(at)}: {warning}")
            whole = [state for state in search.found.states if state.verdict != "saddle" and not state.mixed]
            for state in whole[:_TAKEN] + [state for state in search.found.states if state.identity.name]:
                _enter(state, phases)
        if outcome.found is not None and len(phases) == known:
            break
        listed = replace(options, phases=list(phases.values()) or [UNIFORM], check=True, dimension=wanted.dimension)
        outcome = carry_out(kind, case.with_table(listed), job, callback, recorded=case)
        if outcome.found is None or not (places := _doubtful(outcome.found, searched, plan.spans)):
            break
    notes = [said for warning, said in warnings.items() if warning not in outcome.summary.warnings]
    summary = replace(outcome.summary, warnings=outcome.summary.warnings + notes)
    if folder and notes:
        with folder.locked(shared=False):
            folder.write_report(summary)
    return outcome._replace(summary=summary)


def _enter(state: Contender, phases: dict[str, str | Competitor]) -> None:
    """Two searches may give one name to different states. Their cells tell them apart."""
    if state.identity.name:
        phases.setdefault(state.identity.name, state.identity.name)
        return
    name, lengths = state.name, np.sort(np.ravel(state.cell.lengths or []))
    while isinstance(known := phases.get(name), Competitor):
        theirs = np.sort(np.ravel(known.cell.lengths or []))
        if len(theirs) == len(lengths) and np.allclose(theirs, lengths, rtol=_SAME_CELL):
            return
        name += "-b"
    phases[name] = Competitor(name, state.seed, state.cell)


def _doubtful(found: PhaseMap, searched: list[Place], spans: np.ndarray) -> list[Place]:
    """A few places where the winner is unstable or comes to an end, each far from the others."""
    places = [check.at for check in found.unstable_winners()] + [b.at for b in found.boundaries if b.kind == "limit"]
    chosen: list[Place] = []

    def distance(at: Place) -> float:
        return min(float(np.abs(np.subtract(at, other) / spans).max()) for other in (*searched, *chosen))

    while len(chosen) < _SEARCHES_A_ROUND and places and distance(farthest := max(places, key=distance)) > _NEAR:
        chosen.append(farthest)
    return chosen
