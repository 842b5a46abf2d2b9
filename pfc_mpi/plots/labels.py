"""Naming the regions of a raster: inside where the name fits, and else close by, with a leader line."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from scipy import ndimage

from .style import INK, LABEL_POINTS, PLAIN, text_inches

# A phase's further regions are named only if they cover this share of the picture.
_LEAST_SHARE = 0.002
_MARGIN_INCHES = 0.08
_LEADER_INCHES = 0.14


def place_labels(axes: Axes, raster: np.ndarray, names: Sequence[str], slivers: Mapping[str, np.ndarray]) -> None:
    """`raster[y, x]` is an index into `names`, or −1. `slivers` has what it may miss, in the unit square."""
    figure = axes.figure.figure
    figure.draw_without_rendering()
    raster = raster[::2, ::2]
    size = len(raster)
    pitch = np.array([axes.bbox.height, axes.bbox.width]) / figure.dpi / size
    taken = np.zeros(raster.shape, bool)

    def box(name: str, upright: bool = False) -> np.ndarray:
        return np.ceil((np.array(text_inches(name)[:: 1 if upright else -1]) + _MARGIN_INCHES) / pitch).astype(int)

    def room(mask: np.ndarray, name: str, upright: bool = False) -> np.ndarray:
        return ndimage.minimum_filter(mask, box(name, upright), mode="constant")

    def write(name: str, at: np.ndarray, target: np.ndarray | None = None, upright: bool = False) -> None:
        start, stop = (at - box(name, upright) // 2).clip(0), at + box(name, upright) // 2 + 1
        taken[start[0] : stop[0], start[1] : stop[1]] = True
        leader = {"arrowstyle": "-", "color": INK, "linewidth": 0.5, "shrinkA": 0, "shrinkB": 0}
        axes.annotate(
            name, _unit(at if target is None else target, size), _unit(at, size), "axes fraction",
            ha="center", va="center", fontsize=LABEL_POINTS, color=INK, zorder=4, in_layout=False,
            arrowprops=None if target is None else leader, bbox={"pad": 1, "fc": "none", "ec": "none"},
            rotation=90 * upright, **PLAIN,
        )  # fmt: skip
        if target is not None:
            taken[tuple(np.linspace(at, target, size).round().astype(int).T)] = True
            axes.plot(*_unit(target, size), ".", color=INK, markersize=2.5, transform=axes.transAxes)

    thin = []
    for index, name in enumerate(names):
        parts = _parts(raster == index)
        for rank, part in enumerate(parts):
            if (fits := room(part, name)).any():
                write(name, _deepest(fits, pitch))
            elif (fits := room(part, name, upright=True)).any():
                write(name, _deepest(fits, pitch), upright=True)
            elif rank == 0 or part.mean() > _LEAST_SHARE:
                thin.append((name, _deepest(part, pitch)))
        if not parts and name in slivers:
            thin.append((name, np.round(slivers[name][::-1].clip(0, 1) * (size - 1)).astype(int)))

    borders = (ndimage.maximum_filter(raster, 2) != ndimage.minimum_filter(raster, 2)) | (raster < 0)
    pixels = np.moveaxis(np.indices(raster.shape), 0, -1)
    for _, target in thin:
        taken[tuple(target)] = True
    for name, target in thin:
        offsets = np.abs(pixels - target)
        gap = np.linalg.norm((offsets - box(name) / 2).clip(0) * pitch, axis=-1)
        cost = np.abs(gap - _LEADER_INCHES) + 0.2 * np.linalg.norm(offsets * pitch, axis=-1)
        # Lying across a boundary is bad, over another name worse, and outside the frame worst.
        for penalty, free in ((1.5, ~borders), (10, ~taken), (100, np.ones_like(taken))):
            cost += penalty * ~room(free, name)
        write(name, pixels.reshape(-1, 2)[cost.argmin()], target)


def _unit(pixel: np.ndarray, size: int) -> tuple[float, float]:
    return pixel[1] / (size - 0.5), pixel[0] / (size - 0.5)


def _parts(mask: np.ndarray) -> list[np.ndarray]:
    """The connected regions that are worth a look, the largest first."""
    numbers, _ = ndimage.label(mask, np.ones((3, 3)))
    areas = np.bincount(numbers.ravel())[1:]
    return [numbers == 1 + index for index in np.argsort(-areas)[:6]]


def _deepest(mask: np.ndarray, pitch: np.ndarray) -> np.ndarray:
    """Of the pixels that lie well inside, the one nearest to their middle."""
    depth = ndimage.distance_transform_edt(np.pad(mask, 1), pitch)[1:-1, 1:-1]
    deep = np.argwhere(depth >= 0.75 * depth.max())
    return deep[np.linalg.norm((deep - deep.mean(axis=0)) * pitch, axis=1).argmin()]
