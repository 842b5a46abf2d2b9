"""The stability of a diagram's winners; and along its rows, where each phase stops being a minimum."""

from itertools import pairwise
from typing import Literal

from msgspec.structs import replace

from ...models.scales import scales
from ...models.uniform import uniform_stiffness
from ...text import numbers_text
from ..scheduler import Inquiry
from .folds import fold_between
from .forms import lowest_forms
from .lines import Explorer
from .records import UNIFORM, Check, Place, Request, Sample, Site, StabilityLimit

# As a share of the axis. Near its limit a phase is soft, and its solves are slow.
_TOLERANCE = 1e-4


def checked(explorer: Explorer, sites: list[Site]) -> Inquiry[tuple[list[Check], list[StabilityLimit]]]:
    """Of each phase, the lowest form is tested."""
    plan, scan = explorer.plan, len(explorer.plan.axes) == 1 or explorer.plan.options.infinite
    wanted = [
        (phase, sample)
        for site in sites
        for phase, sample in lowest_forms(site, plan.forms).items()
        if scan or sample.phase == site.winner
    ]
    tests: list[Sample] = yield [_test(explorer, sample, sample.at) for _, sample in wanted]
    lines: dict[tuple[str, Place], list[Sample]] = {}
    for (phase, _), test in zip(wanted, tests, strict=True):
        if scan and _is_decided(test):
            lines.setdefault((phase, test.at[1:]), []).append(test)
    pairs = [pair for line in lines.values() for pair in pairwise(line) if _is_minimum(pair[0]) != _is_minimum(pair[1])]
    ends: list[tuple[Sample, Sample, Place | None]] = yield [_limit(explorer, *pair) for pair in pairs]
    limits = []
    for inside, outside, at in ends:
        if at is None:
            explorer.notes.append(
                f"The {plan.name(inside.phase)} phase is a minimum at {numbers_text(inside.at)}. Just beyond, its test "
                "is undecided or its solve failed, so its limit of stability was not placed."
            )
        else:
            side: Literal["below", "above"] = "below" if inside.at < outside.at else "above"
            limits.append(StabilityLimit(inside.phase, at, side, outside.unstable_to or ()))
    checks = [
        Check(test.phase, test.at, test.unstable_to or (), test.undecided or not test.exists, test.unstable_if_infinite)
        for (_, sample), test in zip(wanted, tests, strict=True)
        if sample.exists
    ]
    return checks, limits


def _is_decided(sample: Sample) -> bool:
    return not (sample.undecided or sample.has_failed)


def _is_minimum(sample: Sample) -> bool:
    return sample.exists and not sample.unstable_to and not sample.undecided


def _test(explorer: Explorer, near: Sample, at: Place) -> Inquiry[Sample]:
    if not near.exists:
        return near
    if near.phase == UNIFORM:
        model = explorer.plan.model(at)
        is_unstable = uniform_stiffness(model) < -1e-12 * scales(model).stiffness
        return replace(explorer.plan.uniform(at), unstable_to=("wave",) * is_unstable)
    [sample] = yield from explorer.ask([Request(near.phase, at, near, check=True)])
    return sample


def _limit(explorer: Explorer, low: Sample, high: Sample) -> Inquiry[tuple[Sample, Sample, Place | None]]:
    """The last sample that is a minimum, the first that is not, and the limit, unless that was not found."""
    inside, outside = (low, high) if _is_minimum(low) else (high, low)
    tolerance = (1e-12 if low.phase == UNIFORM else 2 * _TOLERANCE) * explorer.plan.spans[0]
    while True:
        at = ((inside.at[0] + outside.at[0]) / 2, *inside.at[1:])
        if abs(inside.at[0] - outside.at[0]) <= tolerance or at in (inside.at, outside.at):
            break
        forms = [inside, outside] if outside.phase != inside.phase else [inside]
        tests = yield [_test(explorer, form, at) for form in forms if form.exists]
        middle = min(tests, key=lambda test: (not test.exists, test.energy))
        inside, outside = (middle, outside) if _is_minimum(middle) else (inside, middle)
    fold = None if outside.exists else (yield from fold_between(inside, outside.at))
    return inside, outside, fold or (at if _is_decided(outside) else None)
