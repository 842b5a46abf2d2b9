"""A diagram's warnings: what its answer rests on that is not certain."""

import re
from collections.abc import Iterable

from ...cases.case import Case
from ...solving.job import Job
from ...text import counted, numbers_text
from .coexistence import Cut
from .likeness import is_unnamed
from .lines import moved
from .plan import Plan
from .records import PhaseMap, Sample


def doubts_of(plan: Plan, found: PhaseMap, shortfalls: Iterable[Sample]) -> list[str]:
    """`shortfalls` are the samples that failed, were too coarse or have a warning, on the mesh or off it."""
    samples = sorted(shortfalls, key=_order)
    distinct = {(sample.at, sample.phase): sample for sample in samples if sample.shortfall}
    own = _of_checks(plan, found) + _of_solves(plan, list(distinct.values())) + _of_phases(plan, found)
    return own + _passed_on(plan, samples)


def stopped(case: Case, job: Job) -> str:
    is_late = job.stopper(case)() and not job.signalled()
    cause = f"solver.max_time = {case.solver.max_time}" if is_late else "a signal or its callback"
    advice = "Resume it to go on" if job.output is not None else "Give it an output folder, and it can be resumed"
    return f"The diagram was stopped by {cause} before it was finished, so its tables are empty. {advice}."


def missing_ties(plan: Plan, cuts: Iterable[Cut]) -> list[str]:
    axis = plan.means.axis or 0
    places = [moved(cut.sites[0].at, axis, x) for cut in cuts for x in cut.missing]
    return [
        f"No common tangent was found at {counted(len(places), 'place')} where the phases would part; the first is "
        f"near [{numbers_text(first)}]. A phase may cease to exist before it touches the tangent, or be missing from "
        "the list."
        for first in places[:1]
    ]


def _order(sample: Sample) -> tuple[object, ...]:
    """It does not depend on which solve finished first."""
    return sample.at, sample.phase, sample.origin or (), sample.unstable_to is not None


def _of_checks(plan: Plan, found: PhaseMap) -> list[str]:
    warnings = []
    if unstable := found.unstable_winners():
        first, cell = unstable[0], ", or a fixed cell does not suit it" * plan.options.infinite
        warnings.append(
            f"At {counted(len(unstable), 'point')} the lowest phase is unstable, so a phase is missing from the list"
            f"{cell}; the first is {first.phase} at {list(first.at)}, unstable to: {', '.join(first.unstable_to)}."
        )
    if held := [check for check in found.checks if check.unstable_if_infinite]:
        warnings.append(
            f"If its cell were not the whole system, the state would be unstable at {counted(len(held), 'point')}; the "
            f"first is {held[0].phase} at {list(held[0].at)}, unstable to: {', '.join(held[0].unstable_if_infinite)}. "
            "For the verdicts of the infinite system, set diagram.infinite = true."
        )
    if undecided := [check for check in found.checks if check.undecided]:
        warnings.append(
            f"The stability of {counted(len(undecided), 'state')} is undecided, so they may be saddles; the first is "
            f"{undecided[0].phase} at {list(undecided[0].at)}."
        )
    return warnings


def _of_solves(plan: Plan, samples: list[Sample]) -> list[str]:
    groups = {
        "did not converge, and took no part, so a lower phase may be missing": [s for s in samples if s.has_failed],
        "had too low a resolution": [s for s in samples if not s.has_failed],
    }
    warnings = []
    for what, group in groups.items():
        if group and (shortfall := group[0].shortfall):
            form = plan.forms[group[0].phase]
            ring = f" on ring {form.ring}" if form.ring else ""
            warnings.append(
                f"{counted(len(group), 'solve')} {what}; the first is {form.phase}{ring} at {list(group[0].at)}. "
                f"{shortfall.reason}"
            )
    return warnings


def _passed_on(plan: Plan, samples: list[Sample]) -> list[str]:
    """The solves' and the tests' own. Those that differ only in their numbers are given once."""
    groups: dict[str, list[tuple[Sample, str]]] = {}
    for sample in samples:
        for warning in sample.warnings:
            groups.setdefault(re.sub(r"[-+]?\d[\d.,ex+-]*", "", warning), []).append((sample, warning))
    return [
        f"For {counted(len({(each.phase, each.at) for each, _ in group}), 'state')}, of which the first is "
        f"{plan.name(sample.phase)} at {list(sample.at)}: {warning}"
        for group in groups.values()
        for sample, warning in group[:1]
    ]


def _of_phases(plan: Plan, found: PhaseMap) -> list[str]:
    warnings = []
    for phase in dict.fromkeys(plan.forms[label].phase for label, case in plan.cases.items() if is_unnamed(case)):
        statuses = {site.samples[phase].status for site in found.sites}
        if "changed" in statuses and "converged" not in statuses:
            warnings.append(
                f"The seed of '{phase}' became another state wherever it did not melt, so it took no part. Solve it "
                "once with 'run', and give that run as its structure.file."
            )
    if undecided := [boundary for boundary in found.boundaries if boundary.kind == "undecided"]:
        warnings.append(
            f"At {counted(len(undecided), 'boundary point')} the lowest phase changes only because a solve failed. "
            "Their kind is 'undecided'."
        )
    return warnings
