"""How both kinds of diagram show phases, boundaries and coexistence."""

from collections.abc import Collection
from typing import Any

from matplotlib.artist import Artist
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ....plots.style import INK, colour, tint
from ..records import UNIFORM, PhaseMap

BOUNDARIES: dict[str, dict[str, Any]] = {
    "first-order": {"linestyle": "-"},
    "continuous": {"linestyle": (0, (4, 2))},
    "limit": {"linestyle": (0, (1, 1.6))},
    "undecided": {"linestyle": (0, (1, 5))},
}
HATCHED: dict[str, Any] = {"facecolor": "white", "edgecolor": "#555555", "hatch": "//////", "linewidth": 0}
_MEANINGS = {
    "first-order": "first order",
    "continuous": "continuous",
    "limit": "limit of existence",
    "undecided": "undecided",
}


def fill(found: PhaseMap, phase: str) -> tuple[float, float, float]:
    return tint("#000000", 0.05) if phase == UNIFORM else tint(colour(found.phases.index(phase)))


def key(kinds: Collection[str], coexistence: bool) -> list[tuple[Artist, str]]:
    entries: list[tuple[Artist, str]] = [
        (Line2D([], [], color=INK, linewidth=0.9, **style), _MEANINGS[kind])
        for kind, style in BOUNDARIES.items()
        if kind in kinds
    ]
    if coexistence:
        entries.append((Patch(**HATCHED), "coexistence"))
    return entries


UNSTABLE: dict[str, Any] = {"marker": "x", "markersize": 5, "linestyle": "", "color": "#B2182B", "zorder": 4}
LIMIT: dict[str, Any] = {"marker": "o", "markersize": 2, "linewidth": 1.0, "color": UNSTABLE["color"], "zorder": 4}
FAILED: dict[str, Any] = UNSTABLE | {"marker": "$?$", "markersize": 6, "markeredgewidth": 0.2}
