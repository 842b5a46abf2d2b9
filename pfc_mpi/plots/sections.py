"""The small pictures of states that stand in a study's figure."""

import numpy as np
from matplotlib.axes import Axes

from ..analysis.windows import tiled
from ..storage.records import Section
from .field import paint


def draw_section(axes: Axes, section: Section, least: float = 0.0, scale: tuple[float, float] | None = None) -> None:
    """Repeated until each edge is at least this long. `scale` is the range of the colours."""
    edges, (low, high) = np.array(section.edges), scale or (section.low, max(section.high, section.low + 1e-2))
    values = section.low + np.frombuffer(section.levels, np.uint8).reshape(section.shape) * (
        (section.high - section.low) / 255
    )
    tiles = np.ceil(least / np.linalg.norm(edges, axis=0)).clip(1, 12).astype(int)
    paint(axes, tiled(values, edges, tiles.tolist()), cmap="viridis", vmin=low, vmax=high)
