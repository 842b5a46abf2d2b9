"""`Result.plot`. Gathering the data is collective; a `Drawing` then needs only its own rank."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...errors import InputError, suggest
from ...models.parameters import parameters
from ...plots.windows import Block, frame, is_flat
from ..result import Result
from . import options as check
from . import sampling
from .options import Options

if TYPE_CHECKING:
    from matplotlib.figure import Figure


Drawing = Callable[[], "Figure"]

#: The options of each kind of picture.
KINDS = {
    "field": ("window", "tiles", "level", "view"),
    "diffraction": ("threshold", "view"),
    "convergence": ("compare", "labels", "reference"),
    "steps": ("compare", "labels"),
}
_OPTIONS = tuple(dict.fromkeys(name for names in KINDS.values() for name in names))
# The default threshold, as a share of the strongest peak.
_FAINT_PEAK = 0.02
_MOST_PEAKS = 200_000
_MOST_TILES = {1: 100, 2: 30, 3: 6}


class Run(NamedTuple):
    label: str
    history: np.ndarray
    converged: bool
    #: Equal for runs that should end at one energy; None if it is not known.
    problem: object = None


def plot(result: Result, kind: str = "field", **options: Any) -> "Figure":
    return prepare(result, kind, options)()


def prepare(result: Result, kind: str, options: Options) -> Drawing:
    options = _options_of(kind, options)
    if kind == "field":
        return _field(result, options)
    if kind == "diffraction":
        return _diffraction(result, options)
    others = options.get("compare", [])
    others = [others] if isinstance(others, Result) else others
    if not isinstance(others, list | tuple) or not all(isinstance(other, Result) for other in others):
        raise InputError("compare must be a list of results. Read a run's folder with pfc_mpi.load first.")
    results = [result, *others]
    methods = [each.method for each in results]
    labels = [name if methods.count(name) == 1 else f"{name} ({i + 1})" for i, name in enumerate(methods)]
    runs = [run_of(each, label) for each, label in zip(results, labels, strict=True)]
    return histories(runs, kind, options)


def run_of(result: Result, label: str) -> Run:
    case = result._snapshot.case
    problem = parameters(case.model), case.structure, case.cell, result.shape
    return Run(label, result.history, result.converged, problem)


def histories(runs: Sequence[Run], kind: str, options: Options) -> Drawing:
    options = _options_of(kind, options)
    labels = options.get("labels", [run.label for run in runs])
    labels = [labels] if isinstance(labels, str) else labels
    if not isinstance(labels, list | tuple) or len(labels) != len(runs):
        raise InputError(f"labels must be a list with a text for each of the {len(runs)} runs, not {labels!r}.")
    reference = check.number(options, "reference")

    def draw() -> "Figure":
        from ...plots.convergence import draw_convergence
        from ...plots.steps import draw_steps
        from ...plots.traces import Trace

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


def _final_energy(run: Run, runs: Sequence[Run]) -> float:
    """Its own if it converged, else that of a run of the same problem that did, else its best guess."""
    twins = [other for other in runs if run.problem is not None and other.problem == run.problem]
    for each in (run, *twins):
        if each.converged:
            return float(each.history["energy"][-1])
    energies = run.history["energy"]
    if abs(energies[-1]) < 1e100 and energies[-1] <= energies[0]:
        return float(energies[-1])
    return float(energies[np.nan_to_num(run.history["residual"], nan=np.inf).argmin()])


def _field(result: Result, options: Options) -> Drawing:
    cell = result.cell
    d = len(cell.projection)
    whole_cells = cell.periodic and d <= 3 and "window" not in options
    allowed = ["window", *["tiles"] * whole_cells, *["level"] * (d > 1), *["view"] * (d > 2)]
    check.given(options, allowed, _OPTIONS, f"this {d}D field{'' if whole_cells else ' over a window'}")
    level, view = check.number(options, "level"), check.view(options)
    tiles, names = None, ("$x$", "$y$")
    if whole_cells:
        tiles = check.counts(options, "tiles", d, 1, _MOST_TILES[d]) or _default_tiles(result)
        cells = sampling.over_cells(result, tiles)
    else:
        axes = np.eye(d)[:3]
        if d > 2 and level is None:
            axes = frame(view or (0, 0, 1))[:2] @ axes
            names = (_direction(axes[0]), _direction(axes[1]))
        window = sampling.over_window(result, axes, check.window(options, len(axes)))

    def draw() -> "Figure":
        from ...plots.field import draw_plane, draw_profile

        block = cells if whole_cells else window()
        _check_level(block, level)
        outlined = tiles is not None and max(tiles) > 1
        if block.values.ndim == 1:
            return draw_profile(block, cell.vectors[0, 0] if outlined else None)
        if block.values.ndim == 2:
            return draw_plane(block, cell.vectors if outlined else None, level, names)
        from ...plots.isosurface import draw_isosurface

        return draw_isosurface(block, level, view, tiles)

    return draw


def _default_tiles(result: Result) -> tuple[int, ...]:
    """A small cell shows its pattern only when repeated; a large box is shown once."""
    d, wave = result.cell.dimension, sampling.strongest(result) if result.cell.dimension < 3 else None
    small = wave is not None and max(result.cell.lengths) * wave[1] < 3 * 2 * np.pi
    return (3 if small else 1,) * d


def _direction(axis: np.ndarray) -> str:
    for name, part in zip("xyz", axis, strict=False):
        if part > 1 - 1e-9:
            return f"${name}$"
    return f"along ({', '.join(f'{part:g}' for part in axis.round(2) + 0)})"


def _check_level(block: Block, level: float | None) -> None:
    low, high = block.values.min(), block.values.max()
    if level is not None and not is_flat(block.values) and not low < level < high:
        raise InputError(f"The field never crosses level {level:g}. Choose one between {low:.4g} and {high:.4g}.")


def _diffraction(result: Result, options: Options) -> Drawing:
    d = len(result.cell.projection)
    check.given(options, ["threshold", *["view"] * (d > 2)], _OPTIONS, f"a {d}D diffraction pattern")
    view, chosen = check.view(options), check.number(options, "threshold", 0)
    threshold = _FAINT_PEAK * (sampling.strongest(result) or (1e-5, 1))[0] if chosen is None else chosen
    modes, values = result.spectrum(threshold)
    waves = modes.any(axis=1)
    modes, amplitudes = modes[waves], np.abs(values[waves])
    if len(modes) > _MOST_PEAKS:
        if chosen is not None:
            raise InputError(
                f"{len(modes):,} peaks exceed the threshold {chosen:g}, too many to draw. "
                f"Raise it to {1.1 * amplitudes[_MOST_PEAKS]:.2g} or more."
            )
        threshold = amplitudes[_MOST_PEAKS]
        modes, amplitudes = modes[:_MOST_PEAKS], amplitudes[:_MOST_PEAKS]

    def draw() -> "Figure":
        from ...plots.diffraction import draw_diffraction

        return draw_diffraction(modes @ result.cell.wavevectors.T, amplitudes, threshold, view)

    return draw
