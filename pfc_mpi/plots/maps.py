"""Maps of a large cell: of its orientation, and of its sites by their number of neighbours."""

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ..analysis.windows import Block
from .field import outline, paint, plane_figure
from .style import colour

# For fewer neighbours than most sites have, and for more.
_FEWER, _MORE = (0, 4, 6, 9), (5, 1, 3, 8)


def draw_orientation(block: Block, folds: int) -> Figure:
    """The hue is the angle. It fades to black where there is no order."""
    figure, axes = plane_figure(block.edges)
    hues, strength = colormaps["hsv"], np.abs(block.values) / (np.quantile(np.abs(block.values), 0.8) + 1e-300)
    colours = (0.25 + 0.7 * hues(np.angle(block.values) / (2 * np.pi) % 1)[..., :3]) * strength.clip(0, 1)[..., None]
    paint(axes, Block(colours, block.edges, block.origin))
    figure.colorbar(
        ScalarMappable(Normalize(0, 360 / folds), hues), ax=axes, label="direction of the waves, in degrees", aspect=25
    )
    return figure


def draw_sites(sites: np.ndarray, counts: np.ndarray, edges: np.ndarray, spacing: float) -> Figure:
    figure, axes = plane_figure(edges)
    outline(axes, edges, np.zeros(2))
    usual, size = int(np.bincount(counts).argmax()), min(230 * spacing / np.abs(edges).sum(axis=1).max(), 14)
    for count in np.unique(counts):
        shade = (
            "#c8c8c8"
            if count == usual
            else colour((_FEWER if count < usual else _MORE)[min(abs(count - usual), 4) - 1])
        )
        axes.scatter(
            sites[counts == count, 0],
            sites[counts == count, 1],
            s=size**2,
            c=shade,
            linewidths=0,
            label=str(count),
            clip_on=False,
        )
    axes.legend(title="neighbours", frameon=False, loc="center left", bbox_to_anchor=(1, 0.5), markerscale=6 / size)
    return figure
