"""A diagram's phases as functions of the conserved means, at one value of its other axis."""

from functools import partial
from itertools import product

import numpy as np

from ...models.model import free_energy, means
from ...models.uniform import uniform_means
from ..coexistence.phases import Phase, State, direct
from ..scheduler import Inquiry
from .lines import Explorer
from .records import UNIFORM, Place, Request, Sample

# Of an energy that is a sum of a few terms, or of many that partly cancel.
_ROUND_OFF = 100 * np.finfo(float).eps
# Of the model's scale of energy: what a solve's own estimate may miss, as that of its cell.
_SOLVE_ERROR = 1e-11
# The uniform state is looked at in so many steps along the line, and at these multiples of its length beyond.
UNIFORM_STEPS, _BEYOND = 48, 2.0 ** np.arange(-5, 3.1, 0.5)
# The most states in its grid over several means.
_MOST_STATES = 600


class Bulk:
    def __init__(self, explorer: Explorer, base: Place) -> None:
        self._explorer, self._plan, self.base = explorer, explorer.plan, base
        self._means, self._model = self._plan.means, self._plan.model(base)
        self._form = free_energy(self._model)
        self.phases: dict[str, Phase] = {label: partial(self._solve, label) for label in self._plan.cases}
        if not self._plan.is_pinned:
            self.phases = {UNIFORM: direct(lambda values, _: self.uniform(values))} | self.phases

    def state(self, sample: Sample) -> State | None:
        if not sample.exists:
            return None
        values = self._means.at(sample.at)
        if sample.phase == UNIFORM:
            return self.uniform(values)
        # An older journal has the slope alone.
        mu = (
            np.take(sample.potentials, self._means.fields)
            if sample.potentials
            else np.take(sample.slopes, self._means.indices)
        )
        error = sample.error + _SOLVE_ERROR * self._plan.unit + _ROUND_OFF * abs(sample.energy)
        return State(values, sample.energy, mu, error, sample)

    def _solve(self, label: str, values: np.ndarray, near: State | None) -> Inquiry[State | None]:
        if not self._means.allows(values):
            return None
        at, neighbour = self._means.place(self.base, values), near.data if near else None
        if neighbour and neighbour.at == at:
            return self.state(neighbour)
        [sample] = yield from self._explorer.ask([Request(label, at, neighbour)])
        return self.state(sample)

    def uniform(self, values: np.ndarray) -> State | None:
        if not self._means.allows(values):
            return None
        at, free = self._means.place(self.base, values), self._means.free
        row = uniform_means(self._plan.model(at)) if free else means(self._model).copy()
        row[self._means.fields] = values
        with np.errstate(all="ignore"):
            [energy], mu = self._form.uniform_energies(row[:, None]), self._form.uniform_slopes(row[:, None])[:, 0]
        mu[free] = [self._form.chemical_potentials[j] for j in free]
        energy = float(energy - mu[free] @ row[free])
        if not np.isfinite([energy, *mu]).all():
            return None
        sample = Sample(
            UNIFORM, at, None, "converged", energy, means=tuple(row.tolist()), potentials=tuple(mu.tolist())
        )
        error = _ROUND_OFF * (abs(energy) + float(np.abs(mu) @ np.abs(row)) + self._plan.unit)
        return State(values, energy, mu[self._means.fields], error, sample)

    def uniform_along(self, start: float, stop: float) -> list[State]:
        """With one conserved mean: the uniform state on the line and well beyond, where its other well may lie."""

        def states(places: np.ndarray) -> list[State]:
            return list(filter(None, (self.uniform(np.array([x])) for x in places)))

        found = states(np.linspace(start, stop, UNIFORM_STEPS + 1) if stop > start else np.array([start]))
        # Just below a critical point it is concave only between the steps, where it is flattest.
        close = found
        for _ in range(2):
            bends = np.diff([state.potentials[0] for state in close])
            if len(bends) < 3 or not 0 < (index := int(bends.argmin())) < len(bends) - 1 or bends[index] < 0:
                break
            close = states(np.linspace(close[index - 1].means[0], close[index + 2].means[0], 14))
            found = found + close
        for side, end in ((-1, start), (1, stop)):
            beyond = states(np.append(end, end + side * _BEYOND * self._reach(stop - start)[0]))
            # An energy that falls without limit, as a quintic does, counts only up to its last convex part.
            while len(beyond) > 1 and side * (beyond[-1].potentials[0] - beyond[-2].potentials[0]) < 0:
                beyond.pop()
            found = found + beyond[1:]
        return found

    def uniform_around(self, start: float, stop: float) -> list[State]:
        """With several: the uniform state on a grid about the line."""
        centre = self._means.at(self.base)
        centre[self._means.along] = (start + stop) / 2
        steps = np.linspace(-2, 2, max(int(_MOST_STATES ** (1 / len(centre))), 2))
        grid = product(steps, repeat=len(centre)) if len(steps) ** len(centre) <= _MOST_STATES else ()
        return list(filter(None, (self.uniform(centre + self._reach(stop - start) * offsets) for offsets in grid)))

    def _reach(self, length: float) -> np.ndarray:
        reach = self._means.amplitudes.copy()
        reach[self._means.along] = max(reach[self._means.along], length)
        return reach
