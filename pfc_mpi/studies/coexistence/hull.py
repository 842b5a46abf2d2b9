"""The lower convex hull of several phases along one mean, from cubics through their states and slopes."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .phases import State

# Each cubic is stood for by this many chords. Newton's method does the rest.
_PIECES = 32


class Node(NamedTuple):
    """A phase at one mean. It has no state where it was not found."""

    x: float
    state: State | None


class Curve(NamedTuple):
    """A phase's energy at many places, in stretches between which it does not exist."""

    x: np.ndarray
    energy: np.ndarray
    #: What the energy may be wrong by: through the solves, and through the cubics.
    error: np.ndarray
    interpolation: np.ndarray
    stretch: np.ndarray


class Bridge(NamedTuple):
    """A straight piece of the hull."""

    phase_a: str
    phase_b: str
    start: float
    stop: float
    #: Whether the lowest phase rises above it by more than the error of the energies.
    is_deep: bool


def interpolated(nodes: Sequence[Node], spacing: float) -> Curve:
    """By Hermite's cubics, through nodes that are at least `spacing` apart: the errors of closer ones would bend it."""
    s = np.linspace(0, 1, _PIECES, endpoint=False)[:, None]
    parts = [np.zeros((5, 0))]
    for number, states in enumerate(_stretches(nodes, spacing)):
        rows = [(*state.means, state.energy, *state.potentials, state.error) for state in _thinned(states, spacing)]
        x, energy, slope, error = np.transpose(rows)
        width, rise = np.diff(x), np.diff(energy)
        first, last = slope[:-1] * width - rise, slope[1:] * width - rise
        bend = s * (1 - s) * ((1 - s) * first - s * last)
        # Convex data stay above their tangents, which a cubic does not next to a logarithm's steep end.
        bend = np.where((first < 0) & (last > 0), np.maximum(bend, np.maximum(s * first, (s - 1) * last)), bend)
        # The missing quartic term is allowed to be twice the size of the cubic one.
        doubt = 2 * np.abs(first + last) * (s * (1 - s)) ** 2
        columns = x[:-1] + s * width, energy[:-1] + s * rise + bend, np.maximum(error[:-1], error[1:]), doubt, number
        parts.append(np.array([each.T.ravel() for each in np.broadcast_arrays(*columns)]))
        parts.append(np.array([[x[-1], energy[-1], error[-1], 0, number]]).T)
    return Curve(*np.hstack(parts))


def _stretches(nodes: Sequence[Node], spacing: float) -> list[list[State]]:
    """A phase that was missed between two close states, as where it fades away, has not ceased."""
    states = sorted((node.state for node in nodes if node.state), key=lambda state: (state.means[0], state.energy))
    absent = [node.x for node in nodes if not node.state]
    stretches = [states[:1]] if states else []
    for before, state in pairwise(states):
        low, high = before.means[0], state.means[0]
        if high - low > 3 * spacing and any(low < x < high for x in absent):
            stretches.append([])
        stretches[-1].append(state)
    return stretches


def _thinned(states: list[State], spacing: float) -> list[State]:
    """Both ends are kept."""
    kept, end = states[:1], states[-1].means[0]
    for state in states[1:-1]:
        if kept[-1].means[0] + spacing <= state.means[0] <= end - spacing:
            kept.append(state)
    return kept + states[-1:] * bool(end > kept[0].means[0])


def bridges(curves: Mapping[str, Curve]) -> list[Bridge]:
    """The edges of the hull that leave a phase's curve, from left to right (Andrew's monotone chain)."""
    points = sorted(
        (x, energy, order, index)
        for order, curve in enumerate(curves.values())
        for index, (x, energy) in enumerate(zip(curve.x.tolist(), curve.energy.tolist(), strict=True))
    )
    hull: list[tuple[float, float, int, int]] = []
    for point in points:
        if hull and point[0] == hull[-1][0]:
            continue
        while len(hull) > 1 and not _turns_up(hull[-2], hull[-1], point):
            hull.pop()
        hull.append(point)
    names = list(curves)
    return [
        Bridge(names[left[2]], names[right[2]], left[0], right[0], _is_deep(curves, left, right))
        for left, right in pairwise(hull)
        if left[2] != right[2] or right[3] != left[3] + 1
    ]


def _turns_up(first: Sequence[float], middle: Sequence[float], last: Sequence[float]) -> bool:
    return (middle[1] - first[1]) * (last[0] - middle[0]) < (last[1] - middle[1]) * (middle[0] - first[0])


def _is_deep(curves: Mapping[str, Curve], left: Sequence[float], right: Sequence[float]) -> bool:
    """Whether there is a place at which every phase that exists there is clearly above the chord."""
    x = np.concatenate([curve.x[(left[0] < curve.x) & (curve.x < right[0])] for curve in curves.values()])
    lowest = np.full(len(x), np.inf)
    for curve in curves.values():
        heights = curve.energy - 2 * curve.error - np.interp(curve.x, (left[0], right[0]), (left[1], right[1]))
        for stretch in np.unique(curve.stretch):
            own = curve.stretch == stretch
            lowest = np.minimum(lowest, np.interp(x, curve.x[own], heights[own], left=np.inf, right=np.inf))
    return bool((lowest > 0).any())
