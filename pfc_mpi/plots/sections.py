"""The small pictures of states that stand in a study's figure."""

import numpy as np
from matplotlib.axes import Axes

from ..analysis.windows import tiled
from ..storage.records import Section
from .field import paint


def draw_section(axes: Axes, section: Section, least: float = 0.0) -> None:
    """Repeated until each edge is at least this long."""
    edges = np.array(section.edges)
    levels = np.frombuffer(section.levels, np.uint8).reshape(section.shape)
    tiles = np.ceil(least / np.linalg.norm(edges, axis=0)).clip(1, 12).astype(int)
    paint(
        axes,
        tiled(levels, edges, tiles.tolist()),
        cmap="viridis",
        vmin=-128 * (section.high - section.low < 1e-5),
        vmax=255,
    )
