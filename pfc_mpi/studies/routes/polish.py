"""From a rough chain to its stations: each is solved on the last grid, to the user's tolerance."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...analysis.field import Field
from ...solving.handing import from_field
from ...solving.saddles import MOST_ITERATIONS, UNSURE_INDEX, count_index, descent_from, is_counted_roughly
from .explorer import Explorer
from .fields import on_full_grid
from .landscape import Link, Minimum, Saddle, Slope
from .store import Store
from .strings import lay_string

# A saddle's Newton step counts as so many of the user's iterations, once it has had this many steps.
_STEP_COST, _FREE_STEPS = 32, 150
# Of the string along each slope; and how many times as long as the slope it may be.
_IMAGES, _MOST_SWEEPS, _DETOUR = 9, 20, 1.5
# On a grid of more points than this, such strings would take longer than finding the saddle, and get half the sweeps.
_LARGE_POINTS = 2**18

_UNTESTED = (
    "The Hessian's lowest mode did not converge at the state '{}', so that may be a flat saddle and no minimum. The "
    "path through it is a true one, but a lower one may branch off there."
)


@dataclass
class Stop:
    """A polished state of the chain."""

    state: str
    energy: float
    converged: bool
    index: int = 0
    eigenvalues: list[float] = field(default_factory=list)


class Stretch(NamedTuple):
    """The energy along a part of the path, with both its ends."""

    distances: np.ndarray
    energies: np.ndarray

    def reversed(self) -> "Stretch":
        return Stretch(self.distances[-1] - self.distances[::-1], self.energies[::-1])

    def then(self, other: "Stretch") -> "Stretch":
        distances = np.append(self.distances, self.distances[-1] + other.distances[1:])
        return Stretch(distances, np.append(self.energies, other.energies[1:]))

    def ending(self, top: Stop, bottom: Stop) -> "Stretch":
        """A rough way down, between its polished ends. An image that has not relaxed lies too high, and is left out."""
        energies = np.append(self.energies[:-1] + top.energy - self.energies[0], bottom.energy)
        energies[0] = top.energy
        kept = (energies == np.minimum.accumulate(energies)) & (energies >= bottom.energy)
        kept[[0, -1]] = True
        return Stretch(self.distances[kept], energies[kept])


@dataclass
class Path:
    stops: list[Stop]
    #: From each stop to the next.
    stretches: list[Stretch] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def top(self) -> Stop:
        return max(self.stops[1::2], key=lambda stop: stop.energy)

    def reversed(self) -> "Path":
        return Path(self.stops[::-1], [stretch.reversed() for stretch in self.stretches[::-1]], self.warnings)


class Polisher:
    """Every method is collective."""

    def __init__(self, store: Store, explorer: Explorer, pause: Callable[[], None]) -> None:
        self._store, self._explorer, self._pause = store, explorer, pause
        self._terrain, self._base = explorer.terrain, explorer.terrain.base

    def polish(self, first: str, chain: list[Link], last_tolerance: float | None = None) -> Path:
        """`first` names the solved state from which the chain leads. Each further one is aligned with the one before.

        With a `last_tolerance`, the last minimum was only a state on its way down, and is followed to that residual.
        """
        landscape, start = self._explorer.landscape, self._store.fetch(first)
        path, before = Path([Stop(first, start.energy, converged=True)]), start.field
        if chain and not landscape.minima[chain[0].up.minimum].tested:
            path.warnings.append(_UNTESTED.format(first))
        for link in chain:
            saddle, minimum = landscape.saddles[link.saddle], landscape.minima[link.down.minimum]
            summit = self._beside(before, saddle)
            top = self._polish_saddle(f"saddle-{link.saddle + 1:02}", summit, saddle)
            path.stretches.append(self._trace(summit, before, link.up).ending(top, path.stops[-1]).reversed())
            self._add(path, top, saddle)

            before = self._beside(summit, minimum)
            stretch = self._trace(summit, before, link.down)
            goes_on = last_tolerance is not None and link is chain[-1]
            bottom = self._descend(f"minimum-{link.down.minimum:02}", before, last_tolerance if goes_on else None)
            if goes_on and bottom.energy < minimum.energy - self._terrain.margin:
                stretch = stretch.then(self._trace(before, self._store.fetch(bottom.state).field))
            path.stretches.append(stretch.ending(top, bottom))
            self._add(path, bottom, None if goes_on else minimum)
            if not minimum.tested:
                path.warnings.append(_UNTESTED.format(bottom.state))
        if chain:
            place = next(i for i, stop in enumerate(path.stops) if stop is path.top)
            self._count_again(path, landscape.saddles[chain[place // 2].saddle])
        return path

    def _beside(self, before: Field, state: Minimum | Saddle) -> Field:
        """A state that has a symmetry stays at the centre of it."""
        rough = self._explorer.field_of(state)
        return rough if rough.basis.group else self._terrain.align(before, rough)

    def _on_last_grid(self, rough: Field) -> Field:
        shape = self._base.basis.shape
        return rough if rough.shape == shape else on_full_grid(rough, shape)

    def _polish_saddle(self, name: str, rough: Field, saddle: Saddle) -> Stop:
        budget = self._base.case.solver.max_iterations
        steps = max(min(budget, _FREE_STEPS), budget // _STEP_COST)
        solution = self._store.solve(
            name,
            lambda: from_field(
                self._base, self._on_last_grid(rough), "saddle", rough.basis.group, max_iterations=steps
            ),
        )
        return Stop(name, solution.energy, solution.summary.status == "converged", saddle.index, saddle.eigenvalues)

    def _descend(self, name: str, rough: Field, tolerance: float | None) -> Stop:
        residual = tolerance or self._base.case.residual_tolerance
        solution = self._store.solve(
            name, lambda: descent_from(self._base, self._on_last_grid(rough), residual, rough.basis.group)
        )
        return Stop(name, solution.energy, solution.summary.status == "converged")

    def _trace(self, top: Field, bottom: Field, slope: Slope | None = None) -> Stretch:
        """The way down, by a short string. It serves only the picture."""
        group = bottom.basis.group and self._terrain.shared_symmetry(bottom.basis.group, top)
        string = lay_string(self._terrain, self._terrain.take(top), self._terrain.take(bottom), _IMAGES, group=group)
        is_large = self._terrain.basis.points > _LARGE_POINTS
        string.relax(self._pause, most_sweeps=_MOST_SWEEPS // 2 if is_large else _MOST_SWEEPS)
        stretch = Stretch(string.distances(), string.energies)
        # The minimum may be a turned copy of the one that the saddle fell to, and the string then leads elsewhere.
        if slope and stretch.distances[-1] > _DETOUR * slope.length:
            return Stretch(np.array([0.0, slope.length]), string.energies[[0, -1]])
        return stretch

    def _add(self, path: Path, stop: Stop, rough: Minimum | Saddle | None = None) -> None:
        path.stops.append(stop)
        if not stop.converged:
            enough = 2 * max(MOST_ITERATIONS, self._base.case.solver.max_iterations)
            path.warnings.append(
                f"The state '{stop.state}' did not converge, so its energy is not exact. Resume the study, or begin "
                f"again, with solver.max_iterations = {enough}."
            )
        elif rough and not self._terrain.may_be_same(stop.energy, rough.energy):
            path.warnings.append(
                f"The state '{stop.state}' changed when it was solved exactly, so the path may have a break there."
            )

    def _count_again(self, path: Path, rough: Saddle) -> None:
        """The highest saddle's eigenvalues are reported, and so are worked out from the polished state."""
        top, converged = path.top, rough.counted
        solution = self._store.fetch(top.state)
        if solution.basis.shape != self._terrain.basis.shape or not is_counted_roughly(solution):
            found = count_index(solution, pause=self._pause)
            top.eigenvalues, converged = found.eigenvalues, found.converged
            if found.index != rough.index:
                path.warnings.append(
                    f"Solved exactly, the highest saddle has the index {found.index} and not {rough.index}, so the "
                    "true barrier may be a little lower."
                )
            top.index = found.index or rough.index
        if not converged:
            path.warnings.append(UNSURE_INDEX.format(top.index))
