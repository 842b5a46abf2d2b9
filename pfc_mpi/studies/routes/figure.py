"""The energy along a path, with its minima and saddles above it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.interpolate import PchipInterpolator

from ...plots.sections import draw_section
from ...plots.style import INK, PLAIN, colour, new_figure
from .records import Route

_MOST_PICTURES = 7
# The energy is drawn on a logarithmic scale if the path falls by more than so many times its height.
_DEEP = 15


def draw_route(route: Route) -> Figure:
    shown, sections = _shown(route), [(each.section, *each.more_sections) for each in route.stations]
    fields, (width, row, curve) = len(sections[0]), (7.5, 2.6, 2.8) if len(shown) < 5 else (10, 1.7, 3.3)
    figure = new_figure(width, fields * row + curve)
    grid = figure.add_gridspec(fields + 1, len(shown), height_ratios=(*[row] * fields, curve))
    axes = figure.add_subplot(
        grid[-1, :], xlabel="distance along the path", ylabel=r"volume $\times\,(E - E_\mathrm{start})$"
    )
    _draw_energies(axes, route)
    for number in shown:
        station = route.stations[number]
        place = station.distance, route.volume * (station.energy - route.start)
        offset = (0, 5) if station.index else (0, -13)
        axes.annotate(str(number + 1), place, offset, textcoords="offset points", ha="center", fontsize=9)
    for field, own in enumerate(zip(*sections, strict=True)):
        low, high = min(each.low for each in own), max(each.high for each in own)
        for column, number in enumerate(shown):
            station, section = route.stations[number], own[number]
            # A faint nucleus gets a range of colours of its own.
            spread = section.high - section.low
            gain = int((high - low) / spread) if station.index and spread > 0 else 1
            panel = figure.add_subplot(grid[field, column], xticks=[], yticks=[])
            scale = (low, high) if gain <= 1 and high > low else None
            draw_section(panel, section, np.abs(section.edges).max() * 0.7, scale)
            title = f"{number + 1}: {station.name}" * (not field) + f" (contrast ×{gain})" * (gain > 1)
            panel.set_title(title, fontsize=9, **PLAIN)
            if fields > 1 and not column:
                panel.set_ylabel(route.fields[field], **PLAIN)
    return figure


def _shown(route: Route) -> list[int]:
    """The stations that get a picture: the ends, the highest saddle, and as many more as fit, minima first."""
    last = len(route.stations) - 1
    shown = {0, last, route.top or 0}
    while len(shown) < min(_MOST_PICTURES, last + 1):
        rest = [number for number in range(last) if number not in shown]
        shown.add(max(rest, key=lambda number: (number % 2 == 0, min(abs(number - other) for other in shown))))
    return sorted(shown)


def _draw_energies(axes: Axes, route: Route) -> None:
    heights = route.volume * (np.array(route.energies) - route.start)
    distances, first = np.unique(route.distances, return_index=True)
    if len(distances) > 1:
        fine = np.linspace(distances[:-1], distances[1:], 12).T.ravel()
        axes.plot(fine, PchipInterpolator(distances, heights[first])(fine), color=colour(0))
    for station in route.stations:
        height = route.volume * (station.energy - route.start)
        size = 5 if len(route.stations) < 20 else 3
        axes.plot(station.distance, height, "o", color=colour(5) if station.index else INK, markersize=size)
    # The new phase may lie so far down that the barrier would not show.
    if heights.min() < -_DEEP * heights.max() < 0:
        axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(heights.max())), linscale=2.5)
    axes.axhline(0, color=INK, linewidth=0.4)
    axes.margins(y=0.12)
    title = "not joined: the path so far" if route.barrier is None else f"barrier {route.barrier:.6g}"
    axes.set_title(title, fontsize=10)
