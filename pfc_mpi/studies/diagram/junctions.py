"""Inside one rectangle of the mesh: joining the boundary points on its edges, through triple points where they meet."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..scheduler import Inquiry
from .lines import Explorer, exists
from .records import Boundary, Curve, Place, Site, TriplePoint

_MOST_DIVISIONS = 3
_MOST_NEWTON_STEPS = 12


@dataclass
class Patch:
    boundaries: list[Boundary] = field(default_factory=list)
    triple_points: list[TriplePoint] = field(default_factory=list)
    curves: list[Curve] = field(default_factory=list)


def trace(
    explorer: Explorer,
    corners: Sequence[Site],
    edges: Sequence[list[Boundary]],
    divisions: int = _MOST_DIVISIONS,
) -> Inquiry[Patch]:
    """`corners` are lower left, lower right, upper left, upper right; `edges` are bottom, top, left, right."""
    by_pair = defaultdict(list)
    for point in (*edges[0], *edges[3], *edges[1][::-1], *edges[2][::-1]):
        by_pair[frozenset((point.phase_a, point.phase_b))].append(point)
    loose = [points[-1] for points in by_pair.values() if len(points) % 2]
    phases = sorted({phase for point in loose for phase in (point.phase_a, point.phase_b)})
    patch, hub, spans = Patch(), None, explorer.plan.spans
    if len(loose) == len(phases) == 3:
        hub = yield from _triple_point(explorer, corners, phases, _meeting(loose, corners, spans))
    if divisions and ((loose and hub is None) or any(len(points) > 2 for points in by_pair.values())):
        return (yield from _divide(explorer, corners, edges, divisions - 1))

    for points in by_pair.values():
        for ends in zip(points[::2], points[1::2], strict=False):
            # A curve takes the kind of its start, and a lone critical point does not make it continuous.
            start, end = sorted(ends, key=lambda point: point.kind == "continuous")
            patch.curves.append(_curve(start, end.at, end.normal, spans))
    if hub is not None:
        patch.triple_points.append(TriplePoint(hub.at, tuple(phases)))
        for point in loose:
            normal = np.subtract(hub.samples[point.phase_a].slopes, hub.samples[point.phase_b].slopes)
            patch.curves.append(_curve(point, hub.at, tuple(normal), spans))
    elif loose:
        # Many boundaries run into a critical point. Within this last small rectangle they are drawn straight.
        meeting = next((point.at for point in loose if point.kind == "continuous"), _meeting(loose, corners, spans))
        patch.curves += [_curve(point, meeting, None, spans) for point in loose]
    patch.curves = [curve for curve in patch.curves if curve.points]
    return patch


def _divide(
    explorer: Explorer, corners: Sequence[Site], edges: Sequence[list[Boundary]], divisions: int
) -> Inquiry[Patch]:
    sw, se, nw, ne = corners
    x, y = ((low + high) / 2 for low, high in zip(sw.at, ne.at, strict=True))
    south, north, west, east, centre = yield [
        explorer.visit((x, sw.at[1]), (sw, se)),
        explorer.visit((x, ne.at[1]), (nw, ne)),
        explorer.visit((sw.at[0], y), (sw, nw)),
        explorer.visit((ne.at[0], y), (se, ne)),
        explorer.visit((x, y), corners),
    ]
    inner = yield [
        explorer.between(west, centre, 0), explorer.between(centre, east, 0),
        explorer.between(south, centre, 1), explorer.between(centre, north, 1),
    ]  # fmt: skip
    bottom, top, left, right = (
        ([p for p in points if p.at[axis] < cut], [p for p in points if p.at[axis] >= cut])
        for points, axis, cut in zip(edges, (0, 0, 1, 1), (x, x, y, y), strict=True)
    )
    parts = yield [
        trace(explorer, (sw, south, west, centre), (bottom[0], inner[0], left[0], inner[2]), divisions),
        trace(explorer, (south, se, centre, east), (bottom[1], inner[1], inner[2], right[0]), divisions),
        trace(explorer, (west, centre, nw, north), (inner[0], top[0], left[1], inner[3]), divisions),
        trace(explorer, (centre, east, north, ne), (inner[1], top[1], inner[3], right[1]), divisions),
    ]
    return joined([Patch([point for points in inner for point in points]), *parts])


def joined(patches: Sequence[Patch]) -> Patch:
    return Patch(
        *(
            [item for patch in patches for item in getattr(patch, name)]
            for name in ("boundaries", "triple_points", "curves")
        )
    )


def _meeting(points: Sequence[Boundary], corners: Sequence[Site], spans: np.ndarray) -> Place:
    """The place in the rectangle nearest to the boundaries' tangents."""
    places, normals = np.array([p.at for p in points]) / spans, np.array([p.normal for p in points]) * spans
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300
    centre = places.mean(axis=0)
    offset = np.linalg.lstsq(normals, np.sum(normals * (places - centre), axis=1), rcond=1e-4)[0]
    return tuple(np.clip((centre + offset) * spans, corners[0].at, corners[3].at).tolist())


def _triple_point(explorer: Explorer, corners: Sequence[Site], phases: list[str], at: Place) -> Inquiry[Site | None]:
    """Newton's method on two differences of energy; None unless it ends in the rectangle with no phase lower."""
    plan, near = explorer.plan, list(corners)
    for _ in range(_MOST_NEWTON_STEPS):
        site = yield from explorer.sample(at, phases, near)
        if not all(exists(site, phase) for phase in phases):
            return None
        near.insert(0, site)
        first, *others = (site.samples[phase] for phase in phases)
        slopes = np.array([np.subtract(other.slopes, first.slopes) for other in others])
        if np.linalg.cond(slopes * plan.spans) > 1e9:
            return None
        step = np.linalg.solve(slopes, [first.energy - other.energy for other in others])
        if np.all(np.abs(step) <= 10 * plan.options.tolerance * plan.spans):
            whole = yield from explorer.visit(at, near)
            return None if explorer.undercut(whole, phases) else Site(tuple((at + step).tolist()), whole.samples)
        at = tuple(np.clip(at + step, corners[0].at, corners[3].at).tolist())
        if at == site.at:
            return None
    return None


def _curve(start: Boundary, end: Place, end_normal: Place | None, spans: np.ndarray) -> Curve:
    """A cubic with the true tangent at each end where that is known."""
    first, last = np.array(start.at) / spans, np.array(end) / spans
    chord = last - first
    length = np.linalg.norm(chord)

    def tangent(normal: Place | None) -> np.ndarray:
        if normal is None or start.kind in ("limit", "undecided", "crossover") or end_normal is None:
            return chord
        along = np.multiply(normal, spans)[::-1] * (1, -1)
        along *= length / (np.linalg.norm(along) + 1e-300) * np.sign(along @ chord)
        return along if along @ chord > 0.3 * length**2 else chord

    s = np.linspace(0, 1, 9)[:, None]
    leaving = tangent(start.normal)
    points = first + chord * s * s * (3 - 2 * s) + s * (1 - s) * ((1 - s) * leaving - s * tangent(end_normal))
    normal = start.normal * spans
    b_on_left = leaving[0] * normal[1] - leaving[1] * normal[0] > 0
    left, right = (start.phase_b, start.phase_a) if b_on_left else (start.phase_a, start.phase_b)
    return Curve(
        left,
        right,
        start.kind,
        [tuple(point) for point in (points * spans).tolist()] if length > 1e-12 else [],
    )
