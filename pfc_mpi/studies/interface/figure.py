"""The figure of a study of interfaces: the state itself, or the energy against the angle."""

import math

import numpy as np
from matplotlib.figure import Figure

from ...analysis.windows import tiled
from ...plots.field import paint
from ...plots.style import PLAIN, colour, new_figure
from ...storage.records import Section
from .records import Interfaces

# A thin box is repeated along the interface until its picture is at least this high, against its width.
_LEAST_HEIGHT = 0.35


def draw_interfaces(study: Interfaces) -> Figure:
    found = sorted(study.found, key=lambda each: each.angle)
    if len(found) == 1 and (section := found[0].section):
        what = f"{study.phase} against {study.other}" if study.other else f"{study.phase}, {found[0].angle:.4g}°"
        return _draw_state(
            [section, *found[0].more_sections],
            study.fields or ("",),
            f"{what}: {found[0].energy:.6g} for each unit of area",
        )
    figure = new_figure(5.5, 3.8)
    axes = figure.add_subplot(xlabel="angle in degrees", ylabel="excess energy for each unit of area")
    angles, energies = [each.angle for each in found], np.array([each.energy for each in found], float)
    axes.errorbar(
        angles, energies, [each.error for each in found], color=colour(0), marker="o", markersize=4, linewidth=1
    )
    axes.set_ylim(bottom=min(0, energies.min()))
    return figure


def _draw_state(sections: list[Section], names: tuple[str, ...], title: str) -> Figure:
    """Each field in a row of its own."""
    edges = np.array(sections[0].edges)
    count = math.ceil(_LEAST_HEIGHT * edges[0, 0] / edges[1, 1])
    figure = new_figure(7.0, 0.9 + 5.5 * len(sections) * count * edges[1, 1] / edges[0, 0])
    rows = figure.subplots(len(sections), sharex=True, squeeze=False)[:, 0]
    for axes, section, name in zip(rows, sections, names, strict=True):
        levels = np.frombuffer(section.levels, np.uint8).reshape(section.shape)
        block = tiled(section.low + (section.high - section.low) / 255 * levels, edges, (1, count))
        # Across the interface the section is cut from a wider box, so it does not wrap round.
        block.values[-1] = block.values[-2]
        image = paint(axes, block, cmap="viridis")
        figure.colorbar(image, cax=axes.inset_axes((1.02, 0, 0.025, 1))).set_label(name, **PLAIN)
        axes.set_ylabel("$y$")
    rows[0].set_title(title, fontsize=10, **PLAIN)
    rows[-1].set_xlabel("$x$")
    return figure
