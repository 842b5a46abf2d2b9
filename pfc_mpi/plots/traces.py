"""A run's history as a line, with its restarts and changes of grid marked."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .style import INK, add_legend, line_style

_MARKS: dict[str, dict[str, Any]] = {
    "restart": {"marker": "o", "markersize": 4, "markerfacecolor": "white", "linestyle": ""},
    "new grid": {"marker": "D", "markersize": 4, "linestyle": ""},
}


@dataclass(frozen=True, eq=False)
class Trace:
    label: str
    #: With the columns of history.csv.
    history: np.ndarray
    #: The energy that errors are measured from.
    reference: float

    @property
    def events(self) -> dict[str, np.ndarray]:
        """The history flags a move to another grid as a restart, but it is none of the algorithm's doing."""
        grids = self.history["grid"]
        moved = np.concatenate([[False], grids[1:] != grids[:-1]])
        return {"restart": self.history["restart"] & ~moved, "new grid": moved}


def draw_trace(axes: Axes, index: int, trace: Trace, x: np.ndarray, y: np.ndarray) -> None:
    """On a logarithmic scale, so only the positive values of y are shown."""
    shown, style = np.isfinite(y) & (y > 0), line_style(index)
    axes.plot(x[shown], y[shown], linewidth=1.3, marker="." if shown.sum() == 1 else "", **style)
    for name, rows in trace.events.items():
        axes.plot(x[rows & shown], y[rows & shown], color=style["color"], label=name, zorder=3, **_MARKS[name])
    axes.grid(color="#E6E6E6", linewidth=0.6)


def finish(figure: Figure, traces: Sequence[Trace]) -> None:
    lines = [line for axes in figure.axes for line in axes.get_lines() if np.size(line.get_xdata())]
    for axes in figure.axes:
        if not lines:
            axes.set_ylim(1e-16, 1)
        axes.set_yscale("log")
    figure.axes[0].xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    entries: list[tuple[Artist, str]] = [
        (Line2D([], [], **line_style(index)), trace.label) for index, trace in enumerate(traces)
    ]
    entries += [
        (Line2D([], [], color=INK, **mark), name)
        for name, mark in _MARKS.items()
        if any(line.get_label() == name for line in lines)
    ]
    longest = max(len(label) for _, label in entries)
    columns = max(1, int(figure.get_figwidth() / (0.6 + 0.07 * longest)))
    add_legend(figure, entries, loc="outside upper center", ncols=min(len(entries), columns))
