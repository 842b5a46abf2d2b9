"""The Bragg peaks: a spot at each wavevector, whose area is |Φ|."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .style import INK, colour, new_figure
from .views import frame

_LARGEST_SPOT = 90.0


def draw_diffraction(
    wavevectors: np.ndarray, amplitudes: np.ndarray, threshold: float, view: Sequence[float] | None = None
) -> Figure:
    """Peaks in space are projected along `view`, and shown by |k| too, since a projection hides that."""
    dimension = wavevectors.shape[1]
    if dimension == 1:
        figure = new_figure(6.0, 3.2)
        _stems(figure.add_subplot(xlabel="$k$"), wavevectors[:, 0], amplitudes)
    elif dimension == 2:
        figure = new_figure(5.6, 4.7)
        _spots(figure.add_subplot(xlabel="$k_x$", ylabel="$k_y$"), wavevectors, amplitudes)
    else:
        figure = new_figure(9.0, 4.2)
        pattern, powder = figure.subplots(1, 2, width_ratios=(1.25, 1))
        _spots(pattern, wavevectors[:, :3] @ frame(view or (0, 0, 1))[:2].T, amplitudes)
        if view:
            pattern.set_xlabel(f"$k$, projected along ({', '.join(f'{part:g}' for part in view)})")
        else:
            pattern.set(xlabel="$k_x$", ylabel="$k_y$")
        radii = np.linalg.norm(wavevectors, axis=1)
        _stems(powder, radii, amplitudes)
        powder.set(xlabel="$|k|$", xlim=(0, 1.15 * radii.max(initial=0) or 1))
    count = f"{len(amplitudes)} peaks" if len(amplitudes) else "no peaks"
    figure.suptitle(rf"{count} with $|\Phi|$ > {threshold:.3g}", fontsize=10)
    return figure


def _spots(axes: Axes, places: np.ndarray, amplitudes: np.ndarray) -> None:
    reach = 1.15 * float(np.abs(places).max(initial=0)) or 1.0
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    axes.plot(0, 0, "+", color="#999999", markersize=6, markeredgewidth=0.7, zorder=0)
    if not len(amplitudes):
        return
    # The strong go last, to lie on top.
    order = np.argsort(amplitudes)
    areas = _LARGEST_SPOT * amplitudes[order] / amplitudes.max()
    spots = axes.scatter(
        places[order, 0], places[order, 1], s=areas.clip(1.0), c=amplitudes[order], cmap="viridis_r", vmin=0,
        edgecolors=INK, linewidths=0.25, rasterized=len(order) > 5000,
    )  # fmt: skip
    axes.figure.colorbar(spots, ax=axes, aspect=25).ax.set_title(r"$|\Phi|$", fontsize=10)


def _stems(axes: Axes, places: np.ndarray, amplitudes: np.ndarray) -> None:
    axes.set_ylabel(r"$|\Phi|$")
    # The modes of a star share one stem.
    places, amplitudes = np.unique(np.column_stack([places, amplitudes]).astype(np.float32), axis=0).T
    axes.vlines(places, 0, amplitudes, color=colour(0), linewidth=1)
    axes.plot(places, amplitudes, "o", color=colour(0), markersize=3)
    axes.set_ylim(0, None)
