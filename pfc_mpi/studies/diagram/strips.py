"""Between two lines of the mesh along a mean: following each region of coexistence to where it ends."""

from dataclasses import dataclass, field
from itertools import pairwise

from ..scheduler import Inquiry
from .coexistence import Cut, cut_along
from .invariants import Strip
from .lines import Explorer, moved
from .records import UNIFORM, Coexistence, CriticalPoint, ThreePhases

_HALVINGS = 5
Pair = tuple[str, str]


@dataclass
class Ends:
    #: On lines between those of the mesh.
    gaps: list[Coexistence] = field(default_factory=list)
    three_phases: list[ThreePhases] = field(default_factory=list)
    critical_points: list[CriticalPoint] = field(default_factory=list)

    def __add__(self, other: "Ends") -> "Ends":
        return Ends(*(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True)))


def ends_between(explorer: Explorer, low: Cut, high: Cut, halvings: int = _HALVINGS) -> Inquiry[Ends]:
    """Where the two lines have different gaps, triple and critical points may explain it. If not, it is bisected."""
    axis = explorer.plan.means.axis
    assert axis is not None
    start = max(cut.sites[0].at[axis] for cut in (low, high))
    stop = min(cut.sites[-1].at[axis] for cut in (low, high))
    gaps = [[gap for gap in cut.gaps if gap.at_a[axis] < stop and start < gap.at_b[axis]] for cut in (low, high)]
    pairs = [[(gap.phase_a, gap.phase_b) for gap in own] for own in gaps]
    if pairs[0] == pairs[1]:
        # A miscibility gap may open and be overtaken by another phase, all between the two lines.
        if _is_concave(low, start, stop) == _is_concave(high, start, stop) or not gaps[0] or not halvings:
            return Ends()
    else:
        found = Ends()
        for own, other, cut, beyond in ((0, 1, low, high), (1, 0, high, low)):
            strip = Strip(explorer, cut, beyond.sites[0].at[1 - axis])
            found += yield from _explain(strip, cut, gaps[own], pairs[own], pairs[other])
        if pairs[0] == pairs[1] or not halvings:
            return found
    # Only the part of the line in which they differ is solved again, with two steps of the mesh to each side.
    differing = _differing(*gaps) or [*gaps[0], *gaps[1]]
    mesh = explorer.plan.axes[axis]
    margin = 2 * (mesh[-1] - mesh[0]) / max(len(mesh) - 1, 1)
    start = max(start, min(gap.at_a[axis] for gap in differing) - margin)
    stop = min(stop, max(gap.at_b[axis] for gap in differing) + margin)
    height = (low.sites[0].at[1 - axis] + high.sites[0].at[1 - axis]) / 2
    sites = yield [
        explorer.visit(moved(site.at, 1 - axis, height), [*low.sites, *high.sites])
        for site in low.sites
        if start <= site.at[axis] <= stop
    ]
    crossings = yield [explorer.between(one, other, axis) for one, other in pairwise(sites)]
    middle = yield from cut_along(explorer, sites, [point for points in crossings for point in points])
    below, above = yield [ends_between(explorer, *pair, halvings - 1) for pair in ((low, middle), (middle, high))]
    return Ends(middle.gaps) + below + above


def _is_concave(cut: Cut, start: float, stop: float) -> bool:
    """Whether the uniform state is so anywhere."""
    slopes = {float(s.means[0]): s.potentials[0] for s in cut.states.get(UNIFORM, ()) if start <= s.means[0] <= stop}
    # Very close states differ by round-off alone.
    places = sorted(slopes)
    return any(slopes[b] < slopes[a] for a, b in pairwise(places) if b - a > 1e-6 * (stop - start))


def _explain(strip: Strip, cut: Cut, gaps: list[Coexistence], own: list[Pair], other: list[Pair]) -> Inquiry[Ends]:
    """The events that take gaps from this line on the way to the other. `own` is changed to what they leave."""
    found = Ends()
    tangents = [tangent for tangent, gap in zip(cut.tangents, cut.gaps, strict=False) if gap in gaps]
    for index in reversed(range(len(tangents) - 1)):
        left, right = tangents[index : index + 2]
        after = [*own[:index], (left.phase_a, right.phase_b), *own[index + 2 :]]
        is_pair = own[index : index + 2] == [left[:2], right[:2]] and left.phase_b == right.phase_a
        is_wanted = len(own) > len(other) and after.count(after[index]) <= other.count(after[index])
        if is_pair and is_wanted and (point := (yield from strip.triple_point(left, right))):
            found.three_phases.append(point)
            own[:], tangents[index : index + 2] = after, [left._replace(phase_a="")]
    for index, tangent in reversed(list(enumerate(tangents))):
        after = own[:index] + own[index + 1 :]
        if tangent.phase_a == tangent.phase_b and own.count(own[index]) > other.count(own[index]):
            critical = yield from strip.critical_point(tangent)
            if critical:
                found.critical_points.append(critical)
                own[:] = after
    return found


def _differing(one: list[Coexistence], other: list[Coexistence]) -> list[Coexistence]:
    """The gaps that are left when those that both lines begin and end with are taken away, and their neighbours."""

    def shared(first: list[Coexistence], second: list[Coexistence]) -> int:
        alike = [(a.phase_a, a.phase_b) == (b.phase_a, b.phase_b) for a, b in zip(first, second, strict=False)]
        return [*alike, False].index(False)

    head = shared(one, other)
    tail = shared(one[head:][::-1], other[head:][::-1])
    rest = [gap for own in (one, other) for gap in own[head : len(own) - tail]]
    # A gap of a phase with itself may have been swallowed by its neighbour, which then keeps its names.
    if any(gap.phase_a == gap.phase_b for gap in rest):
        return [gap for own in (one, other) for gap in own[max(head - 1, 0) : len(own) - tail + 1]]
    return rest
