"""The kinds of picture of one solve, and their options. Gathering is collective; a `Drawing` then needs one rank."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .. import options as check
from ..analysis import windows
from ..analysis.field import AnyField
from ..analysis.shells import strongest
from ..analysis.sites import check_kind
from ..analysis.windows import Raster
from ..errors import InputError, suggest
from ..models.formula.model import Formula
from ..models.parameters import parameters
from ..options import Options
from ..spectral.listing import threshold_for
from ..storage.solution import HISTORY
from ..storage.stored_run import Run, in_memory
from .defects import defect_map
from .views import frame, is_flat

if TYPE_CHECKING:
    from matplotlib.figure import Figure


Drawing = Callable[[], "Figure"]

#: The options of each kind of picture.
KINDS = {
    "field": ("window", "tiles", "level", "view"),
    "diffraction": ("threshold", "view"),
    "convergence": ("compare", "labels", "reference"),
    "steps": ("compare", "labels"),
    "bands": ("count",),
    "energy": (),
    "orientation": (),
    "grains": (),
    "sites": ("sites",),
}
#: Those that are drawn when none is asked for.
USUAL = ("field", "diffraction", "convergence", "steps")
_OPTIONS = tuple(dict.fromkeys(name for names in KINDS.values() for name in names))
# The default threshold, as a share of the strongest peak.
_FAINT_PEAK = 0.02
_MOST_PEAKS = 200_000
_MOST_TILES = {1: 100, 2: 30, 3: 6}
# A thin edge is repeated to about this share of the longest.
_LEAST_ASPECT = 0.25


class History(NamedTuple):
    label: str
    history: np.ndarray
    converged: bool
    #: Equal for runs that should end at one energy; None if it is not known.
    problem: object = None


def prepare(solution: Run, kind: str, options: Options, others: Sequence[Run] = ()) -> Drawing:
    options = _options_of(kind, options)
    if kind in ("field", "diffraction"):
        whole = solution.shown
        drawings = [
            _field(part, options, whole) if kind == "field" else _diffraction(part, options) for part in whole.parts
        ]
        model = solution.case.model
        titles = model.fields if isinstance(model, Formula) else [f"field {j + 1}" for j in range(len(drawings))]
        return drawings[0] if len(drawings) == 1 else partial(_side_by_side, dict(zip(titles, drawings, strict=True)))
    if kind in ("energy", "orientation", "grains", "sites"):
        return defect_map(solution, kind, check_kind(options.get("sites", "auto"), "sites"))
    if kind == "bands":
        return _bands(solution, options)
    methods = [each.summary.method for each in (solution, *others)]
    labels = [name if methods.count(name) == 1 else f"{name} ({i + 1})" for i, name in enumerate(methods)]
    return histories([history_of(*each) for each in zip((solution, *others), labels, strict=True)], kind, options)


def history_of(solution: Run, label: str) -> History:
    case = solution.case
    problem = parameters(case.model), case.structure, case.cell, solution.shape
    return History(label, np.array(solution.history, HISTORY), solution.summary.status == "converged", problem)


def histories(runs: Sequence[History], kind: str, options: Options) -> Drawing:
    options = _options_of(kind, options)
    labels = options.get("labels", [run.label for run in runs])
    labels = [labels] if isinstance(labels, str) else labels
    if not isinstance(labels, list | tuple) or len(labels) != len(runs):
        raise InputError(f"labels must be a list with a text for each of the {len(runs)} runs, not {labels!r}.")
    reference = check.number(options, "reference")

    def draw() -> "Figure":
        from .convergence import draw_convergence
        from .steps import draw_steps
        from .traces import Trace

        traces = [
            Trace(str(label), run.history, _final_energy(run, runs) if reference is None else reference)
            for label, run in zip(labels, runs, strict=True)
        ]
        return draw_steps(traces) if kind == "steps" else draw_convergence(traces)

    return draw


def _options_of(kind: str, options: Options) -> Options:
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f"Unknown kind of picture '{kind}'. {suggest(str(kind), KINDS)}")
    return check.given(options, KINDS[kind], _OPTIONS, f"a {kind} picture")


def _final_energy(run: History, runs: Sequence[History]) -> float:
    """Its own if it converged, else that of a run of the same problem that did, else its best guess."""
    twins = [other for other in runs if run.problem is not None and other.problem == run.problem]
    for each in (run, *twins):
        if each.converged:
            return float(each.history["energy"][-1])
    energies = run.history["energy"]
    if abs(energies[-1]) < 1e100 and energies[-1] <= energies[0]:
        return float(energies[-1])
    return float(energies[np.nan_to_num(run.history["residual"], nan=np.inf).argmin()])


def _field(field: AnyField, options: Options, whole: AnyField) -> Drawing:
    """`whole` is the state that the field is one of. It sets the window, so that all are shown alike."""
    cell = field.cell
    d = len(cell.projection)
    whole_cells = cell.periodic and d <= 3 and "window" not in options
    allowed = ["window", *["tiles"] * whole_cells, *["level"] * (d > 1), *["view"] * (d > 2)]
    check.given(options, allowed, _OPTIONS, f"this {d}D field{'' if whole_cells else ' over a window'}")
    level, view = check.number(options, "level"), check.view(options)
    tiles, names = None, ("$x$", "$y$")
    if whole_cells:
        tiles = check.counts(options, "tiles", d, 1, _MOST_TILES[d]) or _default_tiles(whole)
        block = windows.over_cells(field, tiles)
    else:
        axes = np.eye(d)[:3]
        if d > 2 and level is None:
            axes = frame(view or (0, 0, 1))[:2] @ axes
            names = (_direction(axes[0]), _direction(axes[1]))
        block = windows.over_window(
            field, axes, windows.window_for(whole, len(axes), check.window(options, len(axes)), (2,) * len(axes))[0]
        )
    if strongest(field) is None:
        block.values[...] = block.values.mean()

    def draw() -> "Figure":
        from .field import draw_plane, draw_profile

        _check_level(block, level)
        outlined = tiles is not None and max(tiles) > 1
        if block.values.ndim == 1:
            return draw_profile(block, cell.vectors[0, 0] if outlined else None)
        if block.values.ndim == 2:
            return draw_plane(block, cell.vectors if outlined else None, level, names)
        from .isosurface import draw_isosurface

        return draw_isosurface(block, level, view, None if block.is_corner else tiles)

    return draw


def _side_by_side(drawings: dict[str, Drawing]) -> "Figure":
    from .style import side_by_side

    return side_by_side({title: draw() for title, draw in drawings.items()})


def _bands(solution: Run, options: Options) -> Drawing:
    from ..analysis.bands import bands

    found = bands(in_memory(solution).question(), (check.counts(options, "count", 1, 1, 200) or (6,))[0])

    def draw() -> "Figure":
        from .bands import draw_bands

        return draw_bands(found)

    return draw


def _default_tiles(field: AnyField) -> tuple[int, ...]:
    """A small cell shows its pattern only when repeated; a large box is shown once, unless it is thin."""
    d, wave = field.cell.dimension, strongest(field) if field.cell.dimension < 3 else None
    small = wave is not None and max(field.cell.lengths) * wave.wavenumber < 3 * 2 * np.pi
    lengths = np.array(field.cell.lengths)
    counts = np.rint(_LEAST_ASPECT * lengths.max() / lengths).clip(3 if small else 1, _MOST_TILES[d])
    return field.comm.broadcast(tuple(counts.astype(int).tolist()))


def _direction(axis: np.ndarray) -> str:
    for name, part in zip("xyz", axis, strict=False):
        if part > 1 - 1e-9:
            return f"${name}$"
    return f"along ({', '.join(f'{part:g}' for part in axis.round(2) + 0)})"


def _check_level(block: Raster, level: float | None) -> None:
    low, high = block.values.min(), block.values.max()
    if level is not None and not is_flat(block.values) and not low < level < high:
        raise InputError(f"The field never crosses level {level:g}. Choose one between {low:.4g} and {high:.4g}.")


def _diffraction(field: AnyField, options: Options) -> Drawing:
    d = len(field.cell.projection)
    check.given(options, ["threshold", *["view"] * (d > 2)], _OPTIONS, f"a {d}D diffraction pattern")
    view, chosen = check.view(options), check.number(options, "threshold", 0)
    wave = strongest(field)
    wanted = (_FAINT_PEAK * wave.size if wave else 2 * field.faint) if chosen is None else chosen
    threshold = threshold_for(field, _MOST_PEAKS, wanted)
    if chosen is not None and threshold > chosen:
        raise InputError(
            f"More than {_MOST_PEAKS:,} peaks exceed the threshold {chosen:g}, too many to draw. "
            f"Raise it to {1.1 * threshold:.2g} or more."
        )
    modes, values = field.spectrum(threshold)
    waves = modes.any(axis=1)
    modes, amplitudes = modes[waves], np.abs(values[waves])

    def draw() -> "Figure":
        from .diffraction import draw_diffraction

        return draw_diffraction(modes @ field.cell.wavevectors.T, amplitudes, threshold, view)

    return draw
