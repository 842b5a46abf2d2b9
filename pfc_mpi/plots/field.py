"""A field along a line or over a plane, in its true geometry."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D

from ..analysis.windows import Block
from .style import INK, colour, new_figure
from .views import is_flat


def draw_profile(block: Block, period: float | None = None) -> Figure:
    figure = new_figure(6.0, 3.2)
    axes = figure.add_subplot(xlabel="$x$", ylabel=r"$\phi$")
    x = block.origin[0] + np.linspace(0, block.edges[0, 0], len(block.values))
    axes.plot(x, block.values, color=colour(0))
    axes.set_xlim(x.min(), x.max())
    if period is not None:
        axes.axvspan(0, period, color=INK, alpha=0.06, linewidth=0)
    if is_flat(block.values):
        axes.set_ylim(block.values[0] - 1, block.values[0] + 1)
    return figure


def draw_plane(
    block: Block,
    cell: np.ndarray | None = None,
    level: float | None = None,
    names: tuple[str, str] = ("$x$", "$y$"),
) -> Figure:
    """`cell` holds, as columns, the edges of a cell to outline; `level` is a contour to draw."""
    square = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
    corners = square @ block.edges.T + block.origin
    width, height = np.ptp(corners, axis=0)
    figure = new_figure(6.0, float(np.clip(4.6 * height / width + 0.5, 2.2, 6.5)))
    figure.set_layout_engine("compressed")
    axes = figure.add_subplot(xlabel=names[0], ylabel=names[1])
    values, (nx, ny) = block.values, np.array(block.values.shape) - 1
    placed = Affine2D.from_values(*block.edges.T.ravel(), *block.origin) + axes.transData
    low, high = values.min(), values.max()
    margin = 1.0 if is_flat(values) else 0.0
    image = axes.imshow(
        values.T, origin="lower", extent=(-0.5 / nx, 1 + 0.5 / nx, -0.5 / ny, 1 + 0.5 / ny), transform=placed,
        cmap="viridis", vmin=low - margin, vmax=high + margin, interpolation="bilinear",
    )  # fmt: skip
    image.set_clip_path(axes.fill(*corners.T, fill=False, edgecolor=INK, linewidth=0.6)[0])
    if level is not None:
        grid = np.linspace(0, 1, nx + 1), np.linspace(0, 1, ny + 1)
        axes.contour(*grid, values.T, [level], colors="white", linewidths=0.7, linestyles="-", transform=placed)
    if cell is not None:
        axes.fill(*(square @ cell.T).T, fill=False, edgecolor="white", linewidth=1.4)
    (left, bottom), (right, top) = corners.min(axis=0), corners.max(axis=0)
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    axes.spines[["top", "right"]].set_visible(False)
    figure.colorbar(image, label=r"$\phi$", aspect=25)
    return figure
