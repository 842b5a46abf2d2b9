"""Coexistence on one line of a diagram, along a mean."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

import numpy as np
from msgspec.structs import replace

from ..coexistence.clouds import Cloud, Isopleth, Verdict
from ..coexistence.envelope import Envelope, Tangent
from ..coexistence.hull import Node
from ..coexistence.phases import State
from ..coexistence.tangent import DIFFERENCE, TieLine
from ..scheduler import Inquiry
from .bulk import UNIFORM_STEPS, Bulk
from .lines import Explorer, exists, moved
from .plan import Plan
from .records import UNIFORM, Boundary, Coexistence, Site


@dataclass
class Cut:
    """What was found on the line through `sites`."""

    sites: Sequence[Site]
    ties: list[Coexistence] = field(default_factory=list)
    #: The stretches of the line on which no phase is stable alone. With one conserved mean they are the tie lines.
    gaps: list[Coexistence] = field(default_factory=list)
    #: Where the phases part, and no tie line was found.
    missing: list[float] = field(default_factory=list)
    #: With one conserved mean: a tangent for each gap, and the states that are known.
    tangents: list[Tangent] = field(default_factory=list)
    states: dict[str, list[State]] = field(default_factory=dict)


def cut_along(explorer: Explorer, sites: Sequence[Site], boundaries: Sequence[Boundary]) -> Inquiry[Cut]:
    """`boundaries` are those of equal energy on the line, in their order."""
    plan = explorer.plan
    axis = plan.means.indices[plan.means.along]
    bulk = Bulk(explorer, sites[0].at)
    # Two forms of one phase that merely change places have no kink.
    kinks = [
        point.at[axis]
        for point in boundaries
        if point.kind == "first-order"
        or (point.kind in ("limit", "undecided") and plan.name(point.phase_a) != plan.name(point.phase_b))
    ]
    # One mean is the case whose hull can be had without a further solve.
    find = _tangents if len(plan.means.fields) == 1 else _clouds
    return (yield from find(explorer, bulk, sites, boundaries, kinks, axis))


def tolerance_of(plan: Plan) -> float:
    """On the ends of a tie line, as a fraction of the means' scales."""
    assert plan.means.axis is not None
    return float(10 * plan.options.tolerance * plan.spans[plan.means.axis] / plan.means.scales[plan.means.along])


def recorded(
    bulk: Bulk, plan: Plan, names: Sequence[str], tie: TieLine, on_axis: Literal["both", "a", "b"] = "both"
) -> Coexistence:
    def whole(values: Sequence[float], conserved: np.ndarray) -> tuple[float, ...]:
        found = np.array(values or conserved)
        found[plan.means.fields] = conserved
        return tuple(found.tolist())

    at_a, at_b = (plan.means.place(bulk.base, end.means)[: len(plan.axes)] for end in tie)
    means_a, means_b = (whole(end.data.means, end.means) for end in tie)
    mu, potentials = float(tie.potentials[plan.means.along]), whole(tie.a.data.potentials, tie.potentials)
    return Coexistence(names[0], names[1], at_a, at_b, mu, tie.intercept, means_a, means_b, potentials, on_axis)


def _tangents(
    explorer: Explorer, bulk: Bulk, sites: Sequence[Site], boundaries: Sequence[Boundary], kinks: list[float], axis: int
) -> Inquiry[Cut]:
    plan, ends = explorer.plan, (sites[0].at[axis], sites[-1].at[axis])
    known = [*sites, *explorer.visited_between(sites[0].at, sites[-1].at)]
    nodes = {
        label: [Node(site.at[axis], bulk.state(site.samples[label])) for site in known if label in site.samples]
        for label in bulk.phases
    }
    if UNIFORM in nodes:
        nodes[UNIFORM] += [Node(float(state.means[0]), state) for state in bulk.uniform_along(*ends)]
    envelope = Envelope(bulk.phases, nodes, ends, float(plan.means.scales[0]), tolerance_of(plan), kinks)
    for point in boundaries:
        if point.kind == "continuous":
            side = _ordered_side(point, known, axis)
            parent, child = (point.phase_a, point.phase_b)[::side]
            yield from envelope.add_onset(parent, child, point.at[axis], side)
    tangents, bridges = yield from envelope.tangents()
    ties = [recorded(bulk, plan, tangent[:2], tangent.tie) for tangent in tangents]
    missing = [(max(bridge.start, ends[0]) + min(bridge.stop, ends[1])) / 2 for bridge in bridges]
    states = {label: [node.state for node in own if node.state] for label, own in envelope.nodes.items()}
    return Cut(sites, ties, ties, missing, tangents, states)


def _ordered_side(point: Boundary, sites: Sequence[Site], axis: int) -> int:
    """At a continuous transition one phase goes on as a saddle, and the other exists on its own side alone."""
    if UNIFORM in (point.phase_a, point.phase_b):
        return 1 if point.phase_a == UNIFORM else -1
    after = [site for site in sites if site.at[axis] > point.at[axis] and exists(site, point.phase_b)]
    return 1 if after and exists(min(after, key=lambda site: site.at[axis]), point.phase_a) else -1


def _clouds(
    explorer: Explorer, bulk: Bulk, sites: Sequence[Site], boundaries: Sequence[Boundary], kinks: list[float], axis: int
) -> Inquiry[Cut]:
    plan, ends = explorer.plan, (sites[0].at[axis], sites[-1].at[axis])
    along, step = plan.means.along, DIFFERENCE * plan.means.scales[plan.means.along]
    # Every window needs a place, and a phase that has just appeared is the likeliest to be concave.
    wanted = [
        (one.at[axis] + other.at[axis]) / 2
        for one, other in pairwise(boundaries)
        if not any(one.at[axis] < site.at[axis] < other.at[axis] for site in sites)
    ]
    wanted += [p.at[axis] + 5 * step * _ordered_side(p, sites, axis) for p in boundaries if p.kind == "continuous"]
    more = yield [explorer.sample(moved(bulk.base, axis, x), plan.cases, sites) for x in wanted]
    line = sorted([*sites, *more], key=lambda site: site.at[axis])
    # The uniform state needs no solve, so it is tested between the sites too.
    line += [
        plan.site(moved(bulk.base, axis, x), {})
        for x in np.linspace(*ends, UNIFORM_STEPS + 1)[1:-1]
        for low, high in pairwise(line)
        if low.at[axis] + step < x < high.at[axis] - step and low.winner == high.winner == UNIFORM
    ]
    places = [
        {label: state for label, sample in site.samples.items() if (state := bulk.state(sample))}
        for site in sorted(line, key=lambda site: site.at[axis])
    ]
    others = {UNIFORM: bulk.uniform_around(*ends)} if UNIFORM in bulk.phases else {}
    isopleth = Isopleth(bulk.phases, places, others, along, plan.means.scales, tolerance_of(plan))
    crossings, known = [], explorer.visited_between(sites[0].at, sites[-1].at)
    for point in (point for point in boundaries if point.kind == "first-order"):
        site = min([*known, *sites], key=lambda site: abs(site.at[axis] - point.at[axis]))
        a, b = (bulk.state(site.samples[label]) for label in (point.phase_a, point.phase_b))
        crossings += [((point.phase_a, a), (point.phase_b, b))] if a and b else []
    clouds, verdicts = yield from isopleth.clouds(crossings)
    ties = [_tie_of(bulk, plan, cloud) for cloud in clouds if ends[0] <= cloud.tie.a.means[along] <= ends[1]]
    gaps = _gaps(ties, verdicts, sites, axis, along)
    parted = [*kinks, *(float(verdict.state.means[along]) for verdict in verdicts if verdict.shadows)]
    missing = [x for x in parted if not any(gap.at_a[axis] - step <= x <= gap.at_b[axis] + step for gap in gaps)]
    return Cut(sites, ties, gaps, missing)


def _tie_of(bulk: Bulk, plan: Plan, cloud: Cloud) -> Coexistence:
    """Its end a is the one on the line if the gap begins there, and b if it ends."""
    if cloud.side > 0:
        return recorded(bulk, plan, (cloud.phase, cloud.shadow), cloud.tie, "a")
    return recorded(bulk, plan, (cloud.shadow, cloud.phase), TieLine(cloud.tie.b, cloud.tie.a), "b")


def _gaps(
    ties: list[Coexistence], verdicts: list[Verdict], sites: Sequence[Site], axis: int, along: int
) -> list[Coexistence]:
    """From each cloud point at which a gap begins to the next, or to the line's end, if nothing is stable between."""
    if not verdicts:
        return []
    first, last = (
        Coexistence(verdict.phase, verdict.phase, site.at, site.at, float(verdict.state.potentials[along]))
        for verdict, site in ((verdicts[0], sites[0]), (verdicts[-1], sites[-1]))
    )
    begins = [replace(first, on_axis="a")] * bool(verdicts[0].shadows)
    edges = [*begins, *ties, *[replace(last, on_axis="b")] * bool(verdicts[-1].shadows)]
    stable = [verdict.state.means[along] for verdict in verdicts if not verdict.shadows]
    return [
        Coexistence(one.phase_a, other.phase_b, one.at_a, other.at_b, one.chemical_potential)
        for one, other in pairwise(edges)
        if (one.on_axis, other.on_axis) == ("a", "b") and not any(one.at_a[axis] < x < other.at_b[axis] for x in stable)
    ]
