"""The boundaries on a line between two sites: roots of differences of energy, whose slopes come free."""

from collections.abc import Iterable, Sequence
from itertools import chain, pairwise

import numpy as np
from msgspec.structs import replace

from ...models.model import Model, field_count, has_ring
from ...models.uniform import uniform_stiffness
from ..scheduler import Inquiry
from .folds import fold_between
from .jumps import CLEARANCE, uniform_jumps
from .plan import Plan
from .records import UNIFORM, Boundary, Place, Request, Sample, Site

_MOST_STEPS = 60
_MOST_SPLITS = 24
_MOST_PROBES = 4
# Where a phase ceases to exist solves are slow and the verdict blurred, so this share of the axis is close enough.
_LIMIT_TOLERANCE = 1e-4
# Across so short a bracket, a smooth slope changes by less than this share of the energy's scale over the axis.
_SMOOTH = 100 * _LIMIT_TOLERANCE
# As a share of the axis: how far inside its spinodal a phase must exist, if it grows from the uniform state there.
_BESIDE = 1e-3
_CUBIC_SAMPLES = np.linspace(0, 1, 66)[1:-1]

#: A difference of energies and its slope along the line.
Gap = tuple[float, float]


class Explorer:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        #: Every site off the mesh at which all phases that might win were solved.
        self.visited: list[Site] = []
        #: The samples that failed, whose grid was too coarse, or that have a warning.
        self.shortfalls: list[Sample] = []
        #: Warnings.
        self.notes: list[str] = []

    def ask(self, requests: list[Request]) -> Inquiry[list[Sample]]:
        samples: list[Sample] = yield requests
        self.shortfalls += [sample for sample in samples if sample.shortfall or sample.warnings]
        return samples

    def sample(self, at: Place, phases: Iterable[str], near: Sequence[Site]) -> Inquiry[Site]:
        """Solve some phases at a place, each continued from the nearest site where it exists."""
        near = sorted(near, key=lambda site: float(np.sum((np.subtract(site.at, at) / self.plan.spans) ** 2).round(14)))
        samples = near[0].samples if near[0].at == at else {}
        wanted = [phase for phase in phases if phase not in samples and phase != UNIFORM]
        found = yield from self.ask(
            [Request(phase, at, next((s.samples[phase] for s in near if exists(s, phase)), None)) for phase in wanted]
        )
        return self.plan.site(at, samples | dict(zip(wanted, found, strict=True)))

    def visit(self, at: Place, near: Sequence[Site], beaten: Sequence[str] = ()) -> Inquiry[Site]:
        site = yield from self.sample(at, [phase for phase in self.plan.cases if phase not in beaten], near)
        self.visited.append(site)
        return site

    def visited_between(self, low: Place, high: Place) -> list[Site]:
        """One for each place, in an order that does not depend on which finished first."""
        inside = [s for s in self.visited if all(a <= x <= b for a, x, b in zip(low, s.at, high, strict=True))]
        inside.sort(key=lambda site: (site.at[::-1], [sample.origin or () for sample in site.samples.values()]))
        return list({site.at: site for site in inside}.values())

    def between(self, low: Site, high: Site, axis: int) -> Inquiry[list[Boundary]]:
        plan = self.plan
        jumps = uniform_jumps(plan, low.at, high.at, axis) if UNIFORM in (low.winner, high.winner) else []
        # The uniform state is smooth between the sites on either side of each jump.
        sides = [[jump.at[axis] + side * CLEARANCE * plan.spans[axis] for side in (-1, 1)] for jump in jumps]
        values = [
            x
            for x in sorted(chain(plan.resonances.along(low.at, high.at, axis), *sides))
            if low.at[axis] < x < high.at[axis]
        ]
        sites = [low, *(yield [self.visit(moved(low.at, axis, value), (low, high)) for value in values]), high]
        found = yield [
            self._between(one, one.winner, other, other.winner, axis, _MOST_SPLITS, _MOST_PROBES)
            for one, other in pairwise(sites)
        ]
        found.append(
            [
                jump
                for jump in jumps
                for one, other in pairwise(sites)
                if one.at[axis] < jump.at[axis] < other.at[axis] and one.winner == other.winner == UNIFORM
            ]
        )
        return sorted(chain(*found), key=lambda boundary: boundary.at[axis])

    def _between(
        self, low: Site, a: str, high: Site, b: str, axis: int, splits: int, probes: int
    ) -> Inquiry[list[Boundary]]:
        found: list[Boundary] = []
        if splits == 0 or low.at == high.at:
            return found if a == b else [_end(low.at, low, a, high, b, axis)]
        if a == b:
            value = _suspect(low, high, a, axis, self.plan.unit) if probes else None
            if value is None:
                return found
            middle = yield from self.visit(moved(low.at, axis, value), (low, high))
            left = right = middle.winner if self.undercut(middle, [a]) else a
            probes -= left == a
        else:
            boundary, last = yield from self._crossing(low, a, high, b, axis)
            middle = yield from self.visit(last.at, (last, low, high), self._beaten(low, high, axis))
            if boundary is None and any(last.samples[phase].has_failed for phase in (a, b)):
                # Searching on would only repeat the failure.
                splits, probes = 1, 0
            if boundary is None or self.undercut(middle, [a, b]):
                left = right = middle.winner
            else:
                left, right, found = a, b, [boundary]
            if boundary is not None and boundary.kind in ("limit", "undecided", "crossover"):
                # Energies jump here, so slopes mislead, and a phase may come and go with its starting point.
                splits, probes = max(splits // 3, 1), 0
        before, after = yield [
            self._between(low, a, middle, left, axis, splits - 1, probes),
            self._between(middle, right, high, b, axis, splits - 1, probes),
        ]
        return before + found + after

    def undercut(self, site: Site, phases: Sequence[str]) -> bool:
        """Whether another phase lies clearly below these."""
        best, present = site.samples[site.winner], [site.samples[phase] for phase in phases if exists(site, phase)]
        return best.phase not in phases and all(
            best.energy < sample.energy - _margin(self.plan.unit, best, sample) for sample in present
        )

    def _beaten(self, low: Site, high: Site, axis: int) -> list[str]:
        """The phases that lie far above another all the way. A scan shows them all, and a tangent may need any."""
        if len(self.plan.axes) == 1 or self.plan.means.axis is not None:
            return []
        return [
            phase
            for phase in self.plan.cases
            if phase not in low.samples
            or phase not in high.samples
            or any(_clearly_above(low, high, phase, other, axis, self.plan.unit) for other in low.samples)
        ]

    def _crossing(self, low: Site, a: str, high: Site, b: str, axis: int) -> Inquiry[tuple[Boundary | None, Site]]:
        """Where phase a gives way to b, and the last place tried. There is no boundary if neither exists there."""
        span, ends = self.plan.spans[axis], (low, high)
        tolerance = self.plan.options.tolerance * span
        # In an anisotropic model the phase's waves need not be those that the uniform state is softest to.
        onset = self._spinodal(low, a, high, b, axis) if UNIFORM in (a, b) and not self.plan.is_anisotropic else None
        may_merge = self.plan.is_pinned or (UNIFORM in (a, b) and not onset)
        if onset:
            site = yield from self.sample(onset.at, (a, b), ends)
            gap = _gap(site, a, b, axis)
            if any(site.samples[phase].has_failed for phase in (a, b)):
                return replace(onset, kind="undecided"), site
            if gap and abs(gap[0]) >= 1e-15 * (self.plan.unit + abs(site.samples[UNIFORM].energy)):
                low, high = (site, high) if gap[0] < 0 else (low, site)
            else:
                # The phase may have ceased well before, and the spinodal be that of other waves.
                phase, end = (a, low) if b == UNIFORM else (b, high)
                inwards = float(np.clip(end.at[axis] - onset.at[axis], -_BESIDE * span, _BESIDE * span))
                beside = yield from self.sample(moved(onset.at, axis, onset.at[axis] + inwards), (a, b), ends)
                if exists(beside, phase) or beside.samples[phase].has_failed:
                    return onset, site
                low, high, may_merge = *((low, beside) if b == UNIFORM else (beside, high)), True
        site, tried = low, [low, high]
        for step in range(_MOST_STEPS):
            width = high.at[axis] - low.at[axis]
            gaps = _gap(low, a, b, axis), _gap(high, a, b, axis)
            for end, gap in zip((low, high), gaps, strict=True):
                if gap and gap[1] > 0 and abs(gap[0]) <= tolerance * gap[1]:
                    normal = np.subtract(end.samples[a].slopes, end.samples[b].slopes)
                    return Boundary(
                        moved(end.at, axis, end.at[axis] - gap[0] / gap[1]),
                        a,
                        b,
                        "first-order",
                        tuple(normal.tolist()),
                    ), end
            if may_merge and (double := _double_root(tried, a, b, axis, span)):
                return double
            share = _root_share(*gaps, width)
            if width <= (_LIMIT_TOLERANCE * span if share is None else tolerance):
                break
            # Bisect now and then, so that the bracket closes even if the slopes mislead.
            share = 0.5 if share is None or step % 8 == 7 else share
            site = yield from self.sample(moved(low.at, axis, low.at[axis] + share * width), (a, b), (low, high, *ends))
            if not (exists(site, a) or exists(site, b)):
                return None, site
            tried.append(site)
            gap = _gap(site, a, b, axis)
            low, high = (site, high) if (gap[0] < 0 if gap else exists(site, a)) else (low, site)
        at = moved(low.at, axis, (low.at[axis] + high.at[axis]) / 2)
        merger = self._merger(at, low, a, high, b, axis, tried) if may_merge else None
        if merger and (self.plan.is_pinned or merger.kind == "continuous"):
            return merger, site
        for phase, inside, outside in ((a, low, high), (b, high, low)):
            is_lost = exists(inside, phase) and not exists(outside, phase)
            if is_lost and (fold := (yield from fold_between(inside.samples[phase], outside.at))):
                return Boundary(fold, a, b, "limit", _unit(at, axis)), site
        return _end(at, low, a, high, b, axis), site

    def _merger(
        self, at: Place, low: Site, a: str, high: Site, b: str, axis: int, tried: list[Site]
    ) -> Boundary | None:
        """Where the lowest state has neither a jump nor a kink between two close sites, though its seed changes.

        If a second state branches from it there, that is a continuous transition. Otherwise only its name changes.
        """
        has_failed = any(site.samples[phase].has_failed for site in (low, high) for phase in (a, b))
        if has_failed or not (exists(low, a) and exists(high, b)):
            return None
        one, other, width = low.samples[a], high.samples[b], high.at[axis] - low.at[axis]
        close = _SMOOTH * self.plan.unit / self.plan.spans[axis]
        jump = other.energy - one.energy - width * (one.slopes[axis] + other.slopes[axis]) / 2
        if abs(other.slopes[axis] - one.slopes[axis]) > close or abs(jump) > close * width + one.error + other.error:
            return None
        reach = _SMOOTH * self.plan.spans[axis] / 10
        for site in (site for site in reversed(tried) if abs(site.at[axis] - at[axis]) <= reach):
            if (gap := _gap(site, a, b, axis)) and abs(gap[1]) <= close and abs(gap[0]) <= close * reach + one.error:
                normal = np.subtract(site.samples[a].slopes, site.samples[b].slopes)
                return Boundary(at, a, b, "continuous", tuple((normal * np.sign(gap[1])).tolist()))
        return Boundary(at, a, b, "crossover", _unit(at, axis))

    def _spinodal(self, low: Site, a: str, high: Site, b: str, axis: int) -> Boundary | None:
        """Where the uniform state turns unstable to the phase's waves.

        A continuous transition lies exactly there. Its root is a double one, which energies locate poorly.
        """
        ordered, sign = (low.samples[a], 1) if b == UNIFORM else (high.samples[b], -1)

        def stiffness(model: Model) -> float:
            return uniform_stiffness(model, ordered.wavenumber or _own_ring(model, ordered))

        below, above = low.at[axis], high.at[axis]
        first, last = (sign * stiffness(self.plan.model(site.at)) for site in (low, high))
        if first > 0 or last < 0:
            return None
        for _ in range(64 if first and last else 0):
            middle = (below + above) / 2
            below, above = (
                (middle, above)
                if sign * stiffness(self.plan.model(moved(low.at, axis, middle))) < 0
                else (below, middle)
            )
        at = moved(low.at, axis, above if first else below)
        around = [self.plan.neighbours(at, each) for each in range(len(at))]
        normal = tuple(float(sign * (stiffness(up) - stiffness(down)) / step) for down, up, step in around)
        return Boundary(at, a, b, "continuous", normal)


def exists(site: Site, phase: str) -> bool:
    return phase in site.samples and site.samples[phase].exists


def moved(at: Place, axis: int, value: float) -> Place:
    return (*at[:axis], float(value), *at[axis + 1 :])


def _margin(unit: float, *samples: Sample) -> float:
    """Energies closer than this are equal, as far as the solves can tell."""
    return sum(min(sample.error, 1e-10 * unit) + 1e-15 * abs(sample.energy) for sample in samples)


def _own_ring(model: Model, sample: Sample) -> float | None:
    """None for the softest wavenumber of all. Coupled fields may be softest between their rings."""
    rings = dict(enumerate(model.wavenumbers, 1)) if has_ring(model) and field_count(model) == 1 else {}
    return rings.get(sample.ring or 0)


def _end(at: Place, low: Site, a: str, high: Site, b: str, axis: int) -> Boundary:
    """Where a gives way to b without meeting its energy. That is physics only if their solves did their work."""
    has_failed = any(site.samples[p].has_failed for site in (low, high) for p in (a, b) if p in site.samples)
    return Boundary(at, a, b, "undecided" if has_failed else "limit", _unit(at, axis))


def _unit(at: Place, axis: int) -> Place:
    return tuple(float(each == axis) for each in range(len(at)))


def _gap(site: Site, a: str, b: str, axis: int) -> Gap | None:
    if not (exists(site, a) and exists(site, b)):
        return None
    one, other = site.samples[a], site.samples[b]
    return one.energy - other.energy, one.slopes[axis] - other.slopes[axis]


def _double_root(tried: list[Site], a: str, b: str, axis: int, span: float) -> tuple[Boundary, Site] | None:
    """A continuous transition, if the last two gaps lie close by on one parabola that touches zero."""
    known = [(site, gap) for site in tried if (gap := _gap(site, a, b, axis)) and gap[1] > 0][-2:]
    if len(known) < 2 or known[0][1][1] < 1.5 * known[1][1][1]:
        return None
    before, root = (site.at[axis] - 2 * gap[0] / gap[1] for site, gap in known)
    site = known[1][0]
    distance = abs(root - site.at[axis])
    if distance > _LIMIT_TOLERANCE * span or abs(root - before) > distance / 100:
        return None
    normal = np.subtract(site.samples[a].slopes, site.samples[b].slopes)
    return Boundary(moved(site.at, axis, root), a, b, "continuous", tuple(normal.tolist())), site


def _cubic(low: Gap, high: Gap, width: float) -> list[float]:
    """Hermite's, in the share of the way from low to high, with the highest power first."""
    rise, first, last = high[0] - low[0], low[1] * width, high[1] * width
    return [first + last - 2 * rise, 3 * rise - 2 * first - last, first, low[0]]


def _root_share(low: Gap | None, high: Gap | None, width: float) -> float | None:
    """Where a rising gap should vanish: by the cubic if both ends are known, else by Newton's step from one."""
    if low and high:
        guesses = [float(root.real) for root in np.roots(_cubic(low, high, width)) if abs(root.imag) < 1e-12]
    else:
        guesses = [end - gap[0] / (gap[1] * width) for end, gap in ((0, low), (1, high)) if gap and gap[1] > 0]
    return next((share for share in sorted(guesses) if 0 < share < 1), None)


def _clearly_above(low: Site, high: Site, phase: str, other: str, axis: int, unit: float) -> bool:
    """By the chord of the gap, allowing it three times the bend that the slopes show."""
    first, last = _gap(low, phase, other, axis), _gap(high, phase, other, axis)
    if not (first and last):
        return False
    rise, width = last[0] - first[0], high.at[axis] - low.at[axis]
    bend = max(abs(first[1] * width - rise), abs(last[1] * width - rise)) / 4
    return min(first[0], last[0]) > 3 * bend + 1e-8 * unit


def _suspect(low: Site, high: Site, winner: str, axis: int, unit: float) -> float | None:
    """Where, going by values and slopes, another phase may dip below the winner of both sites."""
    width = high.at[axis] - low.at[axis]
    depth, share = 0.0, None
    for phase in low.samples:
        first, last = _gap(low, phase, winner, axis), _gap(high, phase, winner, axis)
        ends = [(site, gap) for site, gap in ((low, first), (high, last)) if gap]
        if phase == winner or not ends or phase not in high.samples:
            continue
        s = _CUBIC_SAMPLES
        if first and last:
            cubic = _cubic(first, last, width)
            # Allow the cubic an error of half its own cubic term.
            model = np.polyval(cubic, s) - 2 * abs(cubic[0]) * (s * (1 - s)) ** 2
        else:
            model = ends[0][1][0] + ends[0][1][1] * width * (s if first else s - 1)
            # Towards the end where it has gone, the tangent is least to be believed.
            model = np.where(np.abs(s - (0.25 if first else 0.75)) <= 0.25, model, np.inf)
        floor = min(0.0, *(gap[0] for _, gap in ends)) - max(
            _margin(unit, site.samples[phase], site.samples[winner]) for site, _ in ends
        )
        if model.min() - floor < depth:
            depth, share = model.min() - floor, float(s[model.argmin()])
    return None if share is None else low.at[axis] + share * width
