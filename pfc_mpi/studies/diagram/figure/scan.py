"""A diagram of one parameter: how far each phase lies above the stable one, or one phase's sweep."""

from itertools import pairwise

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy.interpolate import CubicHermiteSpline
from scipy.optimize import isotonic_regression

from ....plots.style import INK, PLAIN, add_legend, line_style, new_figure, parameter_label, text_inches
from ..records import UNIFORM, PhaseMap
from .legends import BOUNDARIES, FAILED, HATCHED, LIMIT, UNSTABLE, fill, key

#: From, to, and the phase that is stable between.
Window = tuple[float, float, str]


def draw_scan(found: PhaseMap, axis: int) -> Figure:
    figure = new_figure(7.0, 4.4)
    strip, axes = figure.subplots(2, sharex=True, height_ratios=(1, 13))
    windows, mesh = _windows(found, axis), np.array(found.axes[axis])
    x = np.unique(np.concatenate([mesh, np.linspace(mesh[0], mesh[-1], 600), *(
        np.linspace(start, stop, 40) for start, stop, _ in windows
    )]))  # fmt: skip
    energies = {phase: _branch(found, phase, axis, x) for phase in (UNIFORM, *found.phases)}
    present = [phase for phase in found.phases if np.isfinite(energies[phase]).any()]
    # In a potential there is no uniform state.
    uniform = [UNIFORM] if np.isfinite(energies[UNIFORM]).any() else []
    if len(present) > 1:
        reference, label = _stable_energy(energies, windows, x), r"$E - E_\mathrm{stable}$"
    elif present and uniform:
        reference, label = energies[UNIFORM], r"$E - E_\mathrm{uniform}$"
    else:
        reference, label = np.zeros(len(x)), "$E$"
    excess = {phase: energies[phase] - reference for phase in (*present, *uniform)}

    entries: list[tuple[Artist, str]] = []
    marks = np.searchsorted(x, mesh).tolist()
    for phase, values in excess.items():
        style = {"color": "#777777"} if phase == UNIFORM else line_style(found.phases.index(phase))
        # Below the stable phase there is only the error of interpolation.
        shown = values.clip(0) if len(present) > 1 else values
        [line] = axes.plot(x, shown, linewidth=1.3, marker="o", markersize=2.6, markevery=marks, **style)
        entries.append((line, phase))
        places = np.searchsorted(
            x, [check.at[axis] for check in found.checks if check.unstable_to and check.phase == phase]
        )
        [crosses] = axes.plot(x[places], shown[places], **UNSTABLE)
    entries += [(crosses, "unstable")] * any(check.unstable_to for check in found.checks)
    if failed := [at[axis] for at in found.failed_places()]:
        [queries] = strip.plot(
            failed, [0.5] * len(failed), transform=strip.get_xaxis_transform(), clip_on=False, **FAILED
        )
        entries.append((queries, "a solve failed"))
    entries += [(Patch(visible=False), f"{phase} (not found)") for phase in found.phases if phase not in present]
    if len(present) > 1:
        _stretch(axes, excess, windows, x)
    for boundary in found.transitions:
        for panel in (strip, axes):
            panel.axvline(boundary.at[axis], color=INK, linewidth=0.6, **BOUNDARIES[boundary.kind])
    for limit in (limit for limit in found.stability_limits if limit.unstable_to and limit.phase in excess):
        at = limit.at[axis]
        [mark] = axes.plot(at, np.interp(at, x, excess[limit.phase]), **LIMIT | {"marker": "|", "markersize": 9})
        entries += [(mark, "limit of stability")] * all(label != "limit of stability" for _, label in entries)
    ties = [tie for tie in found.mixtures if tie.at_a[axis] != tie.at_b[axis]]
    for tie in ties:
        strip.axvspan(tie.at_a[axis], tie.at_b[axis], zorder=2.5, **HATCHED)
        axes.axvspan(tie.at_a[axis], tie.at_b[axis], alpha=0.3, zorder=0.5, **HATCHED)
    entries += key({boundary.kind for boundary in found.transitions}, bool(ties))
    add_legend(figure, entries, loc="outside right center", ncols=1 + len(entries) // 22)

    name = found.parameters[axis]
    text, options = parameter_label(found.labels.get(name, name))
    axes.set_xlabel(text, fontsize=12, **options)
    axes.set_ylabel(label, fontsize=12)
    if mesh[-1] > mesh[0]:
        axes.set_xlim(mesh[0], mesh[-1])
    else:
        axes.set_xticks(mesh[:1])
        left, right = axes.set_xlim(axes.get_xlim())
        windows = [(left, right, windows[0][2])]
    _draw_strip(figure, strip, found, axis, windows)
    return figure


def _windows(found: PhaseMap, axis: int) -> list[Window]:
    crossings = sorted(found.boundaries, key=lambda boundary: boundary.at[axis])
    edges = [found.axes[axis][0], *(boundary.at[axis] for boundary in crossings), found.axes[axis][-1]]
    phases = [crossings[0].phase_a if crossings else found.sites[0].winner, *(b.phase_b for b in crossings)]
    return [(start, stop, phase) for (start, stop), phase in zip(pairwise(edges), phases, strict=True)]


def _branch(found: PhaseMap, phase: str, axis: int, x: np.ndarray) -> np.ndarray:
    """A phase's energy at x, by cubics through its samples and their slopes; NaN where it does not exist."""
    span = np.ptp(found.axes[axis])
    onsets = [b.at[axis] for b in found.boundaries if b.kind == "continuous" and phase in (b.phase_a, b.phase_b)]
    nodes = {}
    for site in (*found.extra_sites, *found.sites):
        at, sample = site.at[axis], site.samples.get(phase)
        if sample and not sample.exists and any(abs(at - onset) <= 1e-5 * span for onset in onsets):
            # Here the phase grows out of another, with its energy and its slope.
            sample = site.samples[site.winner]
        if sample:
            nodes[at] = (sample.energy, sample.slopes[axis]) if sample.exists else (np.nan, np.nan)
    table = np.array([(at, *nodes[at]) for at in sorted(nodes)]).reshape(-1, 3)
    energy = np.full(len(x), np.nan)
    for run in np.split(table, np.flatnonzero(np.isnan(table[:, 1]))):
        run = run[np.isfinite(run[:, 1])]
        if len(run):
            inside = (run[0, 0] <= x) & (x <= run[-1, 0])
            energy[inside] = CubicHermiteSpline(*run.T)(x[inside]) if len(run) > 1 else run[0, 1]
    return energy


def _stable_energy(energies: dict[str, np.ndarray], windows: list[Window], x: np.ndarray) -> np.ndarray:
    """The boundaries say which phase is stable: they are exact, and the interpolation is not."""
    stable = np.fmin.reduce(list(energies.values()))
    for start, stop, phase in windows:
        inside = (start <= x) & (x <= stop) & np.isfinite(energies[phase])
        stable[inside] = energies[phase][inside]
    return stable


def _stretch(axes: Axes, excess: dict[str, np.ndarray], windows: list[Window], x: np.ndarray) -> None:
    """A logarithmic scale that turns linear below the narrowest lead that any stable phase has."""
    largest = float(np.nanmax(list(excess.values())))
    if not largest > 0:
        return
    leads = [largest]
    for start, stop, phase in windows:
        rivals = np.fmin.reduce([values for other, values in excess.items() if other != phase])
        rivals = rivals[(start <= x) & (x <= stop) & (rivals > 0)]
        leads += [rivals.max()] if len(rivals) else []
    linear = 10 ** np.floor(np.log10(max(min(leads), 1e-7 * largest)))
    # The join in a symlog scale would put a false kink in every line.
    axes.set_yscale("asinh", linear_width=linear / 2)
    axes.set_yticks([0, *(linear * 10.0 ** np.arange(np.log10(1.6 * largest / linear)))])
    axes.minorticks_off()
    axes.set_ylim(-0.1 * linear, 1.6 * largest)


def _draw_strip(figure: Figure, strip: Axes, found: PhaseMap, axis: int, windows: list[Window]) -> None:
    """A band in the colour of the stable phase. Names that do not fit in it stand above it, side by side."""
    strip.set_yticks([])
    strip.set_ylabel("stable", rotation=0, ha="right", va="center", fontsize=9)
    strip.tick_params(bottom=False)
    figure.draw_without_rendering()
    inches, (low, high) = strip.bbox.width / figure.dpi, strip.get_xlim()
    narrow = []
    for start, stop, phase in windows:
        inside = [site for site in found.sites if start <= site.at[axis] <= stop]
        if inside and all(site.is_in_doubt for site in inside):
            continue
        strip.axvspan(start, stop, color=fill(found, phase), linewidth=0)
        # The name goes where the phase is stable alone, or in the widest such part.
        gaps = [(tie.at_a[axis], tie.at_b[axis]) for tie in found.mixtures if tie.at_a[axis] != tie.at_b[axis]]
        edges = np.clip([start, *np.ravel(sorted(gaps)), stop], start, stop).reshape(-1, 2)
        start, stop = edges[np.diff(edges).argmax()]
        middle = ((start + stop) / 2 - low) / (high - low)
        width = (text_inches(phase, 8.5)[0] + 0.1) / inches
        if width <= (stop - start) / (high - low):
            strip.text(middle, 0.47, phase, ha="center", va="center", fontsize=8.5, zorder=3,
                       transform=strip.transAxes, **PLAIN)  # fmt: skip
        elif stop - start > 1e-9 * (high - low):
            narrow.append((phase, middle, width))
    if not narrow:
        return
    phases, middles, widths = zip(*narrow, strict=True)
    upright = sum(widths) > 1
    places = _spread(np.array(middles), np.full(len(widths), 0.15 / inches) if upright else np.array(widths))
    for phase, middle, place in zip(phases, middles, places, strict=True):
        leader = {
            "arrowstyle": "-",
            "color": INK,
            "linewidth": 0.5,
            "shrinkA": 0,
            "shrinkB": 0,
            "relpos": (0.5, 0),
        }
        strip.annotate(phase, (middle, 0.6), (place, 1.5), "axes fraction", ha="center", va="bottom",
                       fontsize=8.5, rotation=90 * upright, arrowprops=leader, **PLAIN)  # fmt: skip


def _spread(middles: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """The places nearest to `middles` at which labels of these widths do not overlap, within 0 to 1."""
    packed = np.cumsum(widths) - widths / 2
    return packed + isotonic_regression(middles - packed).x.clip(0, max(1 - widths.sum(), 0))
