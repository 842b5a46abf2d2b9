"""A diagram of two parameters: the region in which each phase is stable."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path
from scipy.ndimage import label
from scipy.spatial import KDTree

from ....plots.labels import place_labels
from ....plots.style import INK, add_legend, new_figure, parameter_label
from ..records import UNIFORM, Curve, PhaseMap, Place, StabilityLimit
from .gaps import outlines
from .legends import BOUNDARIES, FAILED, HATCHED, LIMIT, UNSTABLE, fill, key

# The edges of the fills are half a pixel out at most, which the boundaries' lines cover.
_PIXELS = 480
_CANDIDATES = 8
_TRIPLE: dict[str, Any] = {
    "marker": "o", "markersize": 3.6, "linestyle": "", "color": INK, "markerfacecolor": "white",
    "markeredgewidth": 0.8,
}  # fmt: skip
_CRITICAL = _TRIPLE | {"markerfacecolor": INK}


def draw_regions(found: PhaseMap) -> Figure:
    figure = new_figure(6.0, 4.9)
    axes = figure.add_subplot()
    low, high = np.array([(values[0], values[-1]) for values in found.axes]).T
    xs, ys = np.linspace(low, high, _PIXELS).T
    names = [UNIFORM, *found.phases]
    raster = classify(found, _PIXELS)
    _blank_doubtful(raster, found)
    for index in np.unique(raster[raster >= 0]):
        axes.contourf(xs, ys, (raster == index) * 1.0, [0.5, 1.5], colors=[fill(found, names[index])])
    drawn = [curve for curve in found.curves if curve.kind in BOUNDARIES]
    for kind, points in _chains(drawn, high - low):
        axes.plot(*points.T, color=INK, linewidth=0.8, solid_capstyle="round", **BOUNDARIES[kind])

    # An outline may run along the frame, so the outermost pixels are taken just inside it.
    inset = 1e-4 * (high - low)
    pixels = np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2).clip(low + inset, high - inset)
    covers = []
    for outline in outlines(found):
        covers.append(Path(outline))
        axes.fill(*outline.T, zorder=2.5, **HATCHED)
        for side in np.split(outline, 2):
            axes.plot(*side.T, color=INK, linewidth=0.8, zorder=2.6)
        raster[covers[-1].contains_points(pixels).reshape(raster.shape)] = -1
    for tie in found.coexistence:
        # One that leaves the plane of the axes is not drawn.
        if tie.on_axis == "both" or all(name.startswith("mean") for name in found.parameters):
            axes.plot(*np.array([tie.at_a, tie.at_b]).T, color=INK, linewidth=0.5, zorder=2.6)
    for point in found.three_phases:
        axes.plot(*np.array([point.left.at_a, point.right.at_b]).T, color=INK, linewidth=1.4, zorder=2.7)

    # What lies at equal means is hidden wherever phases coexist.
    def is_seen(at: Place) -> bool:
        return not any(path.contains_points([at])[0] for path in covers)

    kinds = {curve.kind for curve in drawn if is_seen(curve.points[len(curve.points) // 2])}
    entries = key(kinds, bool(found.mixtures))
    triple = [point.at for point in found.triple_points if is_seen(point.at)]
    triple += [point.left.at_b for point in found.three_phases]
    critical = [point.at for point in found.critical_points]
    for places, style, meaning in ((triple, _TRIPLE, "triple point"), (critical, _CRITICAL, "critical point")):
        if places:
            axes.plot(*np.array(places).T, zorder=3, **style)
            entries.append((Line2D([], [], **style), meaning))
    entries += _draw_limits(axes, found)
    if unstable := found.unstable_winners():
        [marks] = axes.plot(*np.array([check.at for check in unstable]).T, clip_on=False, **UNSTABLE)
        entries.append((marks, "unstable"))
    if failed := found.failed_places():
        [marks] = axes.plot(*np.array(failed).T, clip_on=False, **FAILED)
        entries.append((marks, "a solve failed"))
    if entries:
        add_legend(figure, entries, loc="outside upper center", ncols=len(entries), columnspacing=1.4)
    _frame(axes, found)
    place_labels(axes, raster, names, _slivers(found, low, high - low))
    return figure


def _draw_limits(axes: Axes, found: PhaseMap) -> list[tuple[Artist, str]]:
    """The limits of stability on the rows of the mesh, joined from row to row."""
    lines, rows = [], {y: row for row, y in enumerate(found.axes[1])}
    chains: list[list[StabilityLimit]] = []
    for limit in sorted(found.stability_limits, key=lambda limit: limit.at[::-1]):
        before = [
            chain
            for chain in chains
            if (chain[-1].phase, chain[-1].stable, rows[chain[-1].at[1]] + 1)
            == (limit.phase, limit.stable, rows[limit.at[1]])
        ]
        if before:
            min(before, key=lambda chain: abs(chain[-1].at[0] - limit.at[0])).append(limit)
        else:
            chains.append([limit])
    for chain in chains:
        lines += axes.plot(*np.array([limit.at for limit in chain]).T, **LIMIT)
    return [(line, "limit of stability") for line in lines[:1]]


def classify(found: PhaseMap, pixels: int) -> np.ndarray:
    """The stable phase at [y, x]: 0 for the uniform state, else 1 + its place in `found.phases`.

    No boundary lies between a pixel and the nearest piece of any, so the pixel has the phase on its side of
    that piece. A site counts as a piece of no length, with its winner on both sides.
    """
    low, high = np.array([(values[0], values[-1]) for values in found.axes]).T
    span, number = high - low, {name: i for i, name in enumerate([UNIFORM, *found.phases])}
    centres, halves, hands = [], [], []
    for curve in found.curves:
        points = _resampled((np.array(curve.points) - low) / span, 2 / pixels)
        centres.append((points[1:] + points[:-1]) / 2)
        halves.append(np.diff(points, axis=0) / 2)
        hands += [(number[curve.right], number[curve.left])] * (len(points) - 1)
    sites = [*found.sites, *found.extra_sites]
    at = (np.array([site.at for site in sites]) - low) / span
    # On a boundary, the winner is a matter of round-off.
    clear = KDTree(np.concatenate(centres)).query(at)[0] > 3 / pixels if centres else np.ones(len(at), bool)
    hands += [(number[site.winner],) * 2 for site, keep in zip(sites, clear, strict=True) if keep]
    centre, half = np.concatenate([*centres, at[clear]]), np.concatenate([*halves, 0 * at[clear]])

    # A boundary may run along the frame, so the outermost pixels are taken just inside it.
    line = np.linspace(0, 1, pixels).clip(1e-4, 1 - 1e-4)
    places = np.stack(np.meshgrid(line, line), axis=-1)
    # Boundaries that all but coincide, as near a critical point, are told apart only by exact distances.
    near = KDTree(centre).query(places, range(1, min(_CANDIDATES, len(centre)) + 1))[1]
    z, h = (places @ (1, 1j))[..., None] - (centre @ (1, 1j))[near], (half @ (1, 1j))[near]
    turned = z * h.conj() / (np.abs(h) ** 2 + 1e-300)
    # Stopping short of the ends gives a shared corner to the piece that passes closer.
    best = np.abs(z - turned.real.clip(-0.999, 0.999) * h).argmin(axis=-1)[..., None]
    piece, on_left = (np.take_along_axis(each, best, -1)[..., 0] for each in (near, turned.imag > 0))
    return np.array(hands)[piece, on_left.astype(int)]


def _blank_doubtful(raster: np.ndarray, found: PhaseMap) -> None:
    """A region is given to no phase if a failed solve lay lower at each of its points of the mesh."""
    low, high = np.array([(values[0], values[-1]) for values in found.axes]).T
    places = (np.array([site.at for site in found.sites]) - low) / (high - low)
    columns, rows = (places * (len(raster) - 1)).round().astype(int).T
    in_doubt = np.array([site.is_in_doubt for site in found.sites])
    for index in np.unique(raster[rows, columns][in_doubt]):
        regions = label(raster == index)[0]
        own = regions[rows, columns]
        raster[np.isin(regions, np.setdiff1d(own[in_doubt], [0, *own[~in_doubt]]))] = -1


def _resampled(points: np.ndarray, spacing: float) -> np.ndarray:
    along = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1))])
    even = np.linspace(0, along[-1], int(along[-1] / spacing) + 2)
    return np.column_stack([np.interp(even, along, column) for column in points.T])


def _chains(curves: Sequence[Curve], span: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Pieces joined end to end, since a pattern of dashes starts afresh with each line."""
    groups = defaultdict(list)
    for curve in curves:
        groups[curve.kind, frozenset((curve.left, curve.right))].append(np.array(curve.points))
    for (kind, _), pieces in groups.items():
        while pieces:
            chain = pieces.pop()
            for _end in range(2):
                while pieces:
                    ends = np.array([piece[[0, -1]] for piece in pieces])
                    gaps = np.abs((ends - chain[-1]) / span).max(axis=2)
                    if gaps.min() > 1e-5:
                        break
                    index, backwards = divmod(int(gaps.argmin()), 2)
                    chain = np.concatenate([chain, pieces.pop(index)[:: -1 if backwards else 1]])
                chain = chain[::-1]
            yield kind, chain


def _slivers(found: PhaseMap, low: np.ndarray, span: np.ndarray) -> dict[str, np.ndarray]:
    """A point on each phase's border, to point at should its region be thinner than a pixel."""
    borders = defaultdict(list)
    for curve in found.curves:
        for phase in (curve.left, curve.right) if curve.kind != "undecided" else ():
            borders[phase].append(curve.points[len(curve.points) // 2])
    return {phase: (sorted(points)[len(points) // 2] - low) / span for phase, points in borders.items()}


def _frame(axes: Axes, found: PhaseMap) -> None:
    for axis, name in zip((axes.xaxis, axes.yaxis), found.parameters, strict=True):
        text, options = parameter_label(found.labels.get(name, name))
        axis.set_label_text(text, fontsize=12, **options)
    axes.set(xlim=(found.axes[0][0], found.axes[0][-1]), ylim=(found.axes[1][0], found.axes[1][-1]))
    axes.minorticks_on()
    axes.tick_params(which="both", direction="in", top=True, right=True)
    axes.set_axisbelow(False)
