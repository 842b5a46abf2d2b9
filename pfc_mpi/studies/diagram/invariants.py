"""Where coexistence along one conserved mean changes with the other axis: triple points and critical points."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Chebyshev

from ..coexistence.envelope import Tangent
from ..coexistence.phases import State
from ..coexistence.tangent import TieLine, common_tangent, contact
from ..scheduler import Inquiry
from .bulk import Bulk
from .coexistence import Cut, recorded, tolerance_of
from .lines import Explorer, moved
from .records import CriticalPoint, ThreePhases

_MOST_STEPS = 20
# μ is interpolated at so many Chebyshev points, over this fraction of the mean's scale to each side.
_POINTS, _WINDOW = 7, 0.05
# A gap that is too shallow to see on a line of the mesh may close just beyond it: by this fraction of the strip.
_OVERSHOOT = 0.05


class Strip:
    """Between the line of `cut`, and the value `beyond` of the other axis."""

    def __init__(self, explorer: Explorer, cut: Cut, beyond: float) -> None:
        self._explorer, self._plan, self._cut = explorer, explorer.plan, cut
        assert self._plan.means.axis is not None
        self._across = 1 - self._plan.means.axis
        self._inside, self._beyond = cut.sites[0].at[self._across], beyond
        self._scales, self._tolerance = self._plan.means.scales, tolerance_of(self._plan)

    def _bulk(self, height: float) -> Bulk:
        return Bulk(self._explorer, moved(self._cut.sites[0].at, self._across, height))

    def _is_found(self, step: float) -> bool:
        return abs(step) <= 10 * self._plan.options.tolerance * self._plan.spans[self._across]

    def _fraction(self, height: float) -> float:
        return (height - self._inside) / (self._beyond - self._inside)

    def triple_point(self, left: Tangent, right: Tangent) -> Inquiry[ThreePhases | None]:
        """Where two neighbouring tangents become one, by the secant method on the difference of their slopes."""
        names, ties = (left[:2], right[:2]), [left.tie, right.tie]
        height, miss = self._inside, _kink(ties)
        # Both exist on the line, and a short first step finds how fast they close.
        step = (self._beyond - self._inside) / 16
        for _ in range(_MOST_STEPS):
            bulk = self._bulk(height + step)
            found = yield [self._tangent(bulk, *pair) for pair in zip(names, ties, strict=True)]
            if not all(found):
                step /= 2
                continue
            height, ties, before, miss = height + step, found, miss, _kink(found)
            if miss == before:
                return None
            step *= miss / (before - miss)
            if self._is_found(step):
                return (yield from self._three_phases(bulk, (*names[0], names[1][1]), ties))
            fraction = float(np.clip(self._fraction(height + step), 0, 1))
            if self._is_found(step := (fraction - self._fraction(height)) * (self._beyond - self._inside)):
                return None
        return None

    def _tangent(self, bulk: Bulk, names: Sequence[str], near: TieLine) -> Inquiry[TieLine | None]:
        phases = [bulk.phases[name] for name in names]
        starts = yield [phase(end.means, end) for phase, end in zip(phases, near, strict=True)]
        if not all(starts):
            return None
        tie = yield from common_tangent(phases, starts, self._scales, tolerance=self._tolerance / 10)
        return tie if tie and tie.a.means[0] < tie.b.means[0] else None

    def _three_phases(self, bulk: Bulk, names: Sequence[str], ties: list[TieLine]) -> Inquiry[ThreePhases | None]:
        whole = TieLine(ties[0].a, ties[1].b)
        # The two tangents may have one slope by chance, and touch the middle phase in different wells.
        is_one = abs(ties[0].b.means[0] - ties[1].a.means[0]) < _WINDOW * self._scales[0]
        if not (is_one and (yield from self._is_lowest(bulk, names, whole.a))):
            return None
        left, right = (recorded(bulk, self._plan, names[index : index + 2], tie) for index, tie in enumerate(ties))
        return ThreePhases(left, right, "above" if self._inside > self._beyond else "below")

    def critical_point(self, tangent: Tangent) -> Inquiry[CriticalPoint | None]:
        """Where ∂μ/∂mean and ∂²μ/∂mean² vanish together, by the secant method on the least value of the first."""
        name, centre = tangent.phase_a, (tangent.start + tangent.stop) / 2
        near, width = tangent.tie.a, (tangent.stop - tangent.start) / 2
        height, step, before = self._inside, self._beyond - self._inside, None
        for _ in range(_MOST_STEPS):
            bulk = self._bulk(height)
            places = centre + width * np.cos(np.pi * np.arange(_POINTS) / (_POINTS - 1))
            states = yield [bulk.phases[name](np.array([x]), near) for x in places]
            if not all(states):
                return None
            slope = Chebyshev.fit(places, [state.potentials[0] for state in states], _POINTS - 1).deriv()
            roots = np.array(slope.deriv().roots(), complex)
            turns = roots.real[(roots.imag == 0) & (np.abs(roots - centre) < width)].tolist()
            centre, near = float(min([places[0], places[-1], *turns], key=slope)), states[_POINTS // 2]
            if centre not in turns:
                # The flattest place lies outside the window, which is moved there.
                width *= 1.5
                continue
            least, is_narrow = float(slope(centre)), width <= _WINDOW * self._scales[0]
            width = min(width, _WINDOW * self._scales[0])
            if not is_narrow:
                continue
            if before is not None:
                step *= least / (before - least) if before != least else np.inf
                if self._is_found(step):
                    return (yield from self._critical(self._bulk(height + step), name, centre, near))
            height, before = height + step, least
            if not 0 <= self._fraction(height) <= 1 + _OVERSHOOT:
                return None
        return None

    def _critical(self, bulk: Bulk, name: str, mean: float, near: State) -> Inquiry[CriticalPoint | None]:
        state = yield from bulk.phases[name](np.array([mean]), near)
        if not (state and (yield from self._is_lowest(bulk, [name], state))):
            return None
        mu = state.potentials
        return CriticalPoint(name, self._plan.means.place(bulk.base, state.means), float(mu[0]), state.intercept(mu))

    def _is_lowest(self, bulk: Bulk, names: Sequence[str], plane: State) -> Inquiry[bool]:
        """Whether no other phase lies below the tangent. Each starts from the state that came nearest on the line."""
        mu = plane.potentials

        def is_above(name: str, near: State) -> Inquiry[bool]:
            if not (start := (yield from bulk.phases[name](near.means, near))):
                return True
            end = yield from contact(bulk.phases[name], start, plane, self._scales, self._tolerance, rough=True)
            return end.intercept(mu) > plane.intercept(mu) - end.error - plane.error

        known = {name: [state for state in states if state.data] for name, states in self._cut.states.items()}
        nearest = {
            name: min(states, key=lambda state: (state.intercept(mu), state.means[0]))
            for name, states in known.items()
            if states and name not in names
        }
        return all((yield [is_above(*named) for named in nearest.items()]))


def _kink(ties: Sequence[TieLine]) -> float:
    return float(ties[1].potentials[0] - ties[0].potentials[0])
