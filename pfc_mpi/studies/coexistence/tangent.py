"""The common tangent of two phases, for any number of conserved fields (Gibbs' conditions of equilibrium):

    μ_a(m_a) = μ_b(m_b) = μ,        E_a(m_a) − μ·m_a = E_b(m_b) − μ·m_b = −pressure.

With C fields these leave C − 1 freedoms, which the lever rule (1 − t)·m_a + t·m_b = m takes up. Each phase is stood
for by a quadratic about its last state, the equations are solved on those, and the phases are solved again there.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..scheduler import Inquiry
from .phases import Phase, State

#: The step of a finite difference of μ, as a fraction of the scale of a mean. Solves give μ to about its cube.
DIFFERENCE = 2e-3
# The first trust radius, in the same unit. It doubles whenever a full step is taken.
_RADIUS = 0.1
_MOST_STEPS = 50
# A phase that has had to halve so many steps is pressed against its end.
_MOST_RETREATS = 16
_MOST_COLLAPSES = 3


class TieLine(NamedTuple):
    """The states are those of the last solves, moved by less than the tolerance onto the tangent."""

    a: State
    b: State

    @property
    def potentials(self) -> np.ndarray:
        return self.a.potentials

    @property
    def intercept(self) -> float:
        """Minus the pressure."""
        return min(end.intercept(self.potentials) for end in self)

    def is_undercut_by(self, state: State) -> bool:
        """Whether a state lies below the tangent by more than the errors, which grow with the distance from it."""
        chord = self.b.means - self.a.means
        lever = 1 + np.linalg.norm(state.means - self.a.means) / np.linalg.norm(chord)
        mismatch = abs(self.a.intercept(self.potentials) - self.b.intercept(self.potentials))
        error = state.error + lever * (self.a.error + self.b.error + mismatch)
        return bool(state.intercept(self.potentials) < self.intercept - error)


class Quadratic:
    """A phase about its last state. The Hessian ∂μ/∂m comes from finite differences, and Broyden's update."""

    def __init__(self, phase: Phase, state: State, scales: np.ndarray) -> None:
        self.phase, self.state, self.scales = phase, state, scales
        self.hessian = np.zeros((len(scales),) * 2)
        self.radius, self._retreats = _RADIUS, 0

    def measure(self) -> Inquiry[bool]:
        """Take the Hessian afresh. False if the phase exists on neither side of its state."""
        columns = yield [self._column(step) for step in np.diag(DIFFERENCE * self.scales)]
        if any(column is None for column in columns):
            return False
        self.hessian = np.transpose(columns)
        return True

    def _column(self, step: np.ndarray) -> Inquiry[np.ndarray | None]:
        for move in (step, -step):
            if other := (yield from self.phase(self.state.means + move, self.state)):
                return (other.potentials - self.state.potentials) / move.sum()
        return None

    def _spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        return np.linalg.eigh((self.hessian + self.hessian.T) / 2 * np.outer(self.scales, self.scales))

    @property
    def is_convex(self) -> bool:
        return bool(self._spectrum()[0][0] > 0)

    @property
    def softest(self) -> np.ndarray:
        """The direction of the least curvature, whose length is 1 in the means' scales."""
        vector = self._spectrum()[1][:, 0]
        return vector * np.sign(vector[np.abs(vector).argmax()]) * self.scales

    @property
    def compliance(self) -> np.ndarray:
        """∂m/∂μ. Each eigenvalue is taken by its size, so that a step from a concave state goes downhill."""
        values, vectors = self._spectrum()
        sizes = np.maximum(np.abs(values), np.finfo(float).eps * np.abs(values).max()) + math.sqrt(np.finfo(float).tiny)
        return (vectors / sizes) @ vectors.T * np.outer(self.scales, self.scales)

    def at(self, potentials: np.ndarray) -> State:
        """Where the quadratic has these chemical potentials."""
        state = self.state
        shift = self.compliance @ (potentials - state.potentials)
        energy = state.energy + float((state.potentials + potentials) @ shift) / 2
        return state._replace(means=state.means + shift, energy=energy, potentials=potentials)

    def distance(self, means: np.ndarray) -> float:
        return float(np.abs((means - self.state.means) / self.scales).max())

    def move(self, means: np.ndarray, limit: float = math.inf) -> Inquiry[bool]:
        """Step towards these means, and less far if the phase ceases or turns concave. False if no step is possible."""
        before, hessian, was_convex = self.state, self.hessian, self.is_convex
        wanted = self.distance(means)
        length = min(wanted, self.radius, limit)
        if not length:
            return True
        while self._retreats < _MOST_RETREATS:
            step = (means - before.means) * (length / wanted)
            if state := (yield from self.phase(before.means + step, before)):
                self.state = state
                if (yield from self._update(before, length)) and (self.is_convex or not was_convex):
                    self.radius *= 2 if length == self.radius else 1
                    return True
                self.state, self.hessian = before, hessian
            self.radius = length = length / 2
            self._retreats += 1
        return False

    def _update(self, before: State, length: float) -> Inquiry[bool]:
        if length > 10 * DIFFERENCE:
            return (yield from self.measure())
        # A shorter secant would be mostly the solves' error.
        if length > DIFFERENCE**2:
            step = self.state.means - before.means
            miss, weights = self.state.potentials - before.potentials - self.hessian @ step, step / self.scales**2
            self.hessian = self.hessian + np.outer(miss, weights) / (weights @ step)
        return True


def contact(
    phase: Phase, start: State, plane: State, scales: np.ndarray, tolerance: float = 1e-7, rough: bool = False
) -> Inquiry[State]:
    """The state of a phase that lies lowest against the tangent plane of another state: a minimum of E − μ·m.

    Its height is the tangent-plane distance of Michelsen's test of stability. A state that is as low as could be
    reached is returned if the phase ends first. With `rough`, the search ends once the sign of the height is plain.
    """
    model, mu = Quadratic(phase, start, scales), plane.potentials
    if not (yield from model.measure()):
        return start
    for _ in range(_MOST_STEPS):
        target = model.at(mu)
        if model.distance(target.means) <= tolerance:
            return target
        height, fall = model.state.intercept(mu) - plane.intercept(mu), model.state.intercept(mu) - target.intercept(mu)
        # The quadratic is allowed to be wrong by a factor of 3.
        if (rough and model.is_convex and abs(height) > 3 * fall) or not (yield from model.move(target.means)):
            break
    return model.state


def common_tangent(
    phases: Sequence[Phase],
    starts: Sequence[State],
    scales: np.ndarray,
    through: np.ndarray | None = None,
    along: np.ndarray | None = None,
    fraction: float = 0.5,
    tolerance: float = 1e-7,
) -> Inquiry[TieLine | None]:
    """The tie line of two phases, from a state of each. They may be one phase. None if no tie line is found.

    scales: for each mean, a change that matters. The `tolerance` on the means is a fraction of these.
    through: means that the tie line, or its extension, passes through. By default, those midway between the starts.
    along: if given, `through` may slide in this direction, and divides the tie line at `fraction` of the way from a
        to b. With the fraction 0 that finds a cloud point of a on a line, and its shadow in b.
    """
    a, b = models = [Quadratic(phase, start, scales) for phase, start in zip(phases, starts, strict=True)]
    through = (a.state.means + b.state.means) / 2 if through is None else through
    if not all((yield [model.measure() for model in models])):
        return None
    last, collapses, sense = math.inf, 0, (b.state.means - a.state.means) / scales**2
    for _ in range(_MOST_STEPS):
        if (mu := _potentials(a, b, _Lever(through, along, fraction), sense)) is None:
            return None
        ends = TieLine(a.at(mu), b.at(mu))
        miss, gap = max(a.distance(ends.a.means), b.distance(ends.b.means)), a.distance(b.state.means)
        # The solves' own errors put a floor under the steps, which is higher the shorter the tie line is.
        if miss <= tolerance or last / 2 < miss <= DIFFERENCE * min(gap, DIFFERENCE):
            return ends if a.is_convex and b.is_convex and gap > 10 * max(miss, tolerance) else None
        last, limit = miss, math.inf
        if phases[0] is phases[1]:
            # Two ends in one well keep being sent to one place. In two wells they must not leap the barrier.
            is_collapsing = np.abs((ends.b.means - ends.a.means) / scales).max() < gap / 2
            collapses, limit = (collapses + 1) * is_collapsing, gap / 4
            if collapses == _MOST_COLLAPSES or gap < DIFFERENCE:
                return None
        if not all((yield [model.move(end.means, limit) for model, end in zip(models, ends, strict=True)])):
            return None
    return None


class _Lever(NamedTuple):
    through: np.ndarray
    along: np.ndarray | None
    fraction: float


def _potentials(a: Quadratic, b: Quadratic, lever: _Lever, sense: np.ndarray) -> np.ndarray | None:
    """μ of the two quadratics' common tangent, by Newton's method from the slope of the states' own chord.

    They may have none, or only one whose chord is against `sense`. That first slope is then the answer.
    """
    scales, count = a.scales, len(a.scales)
    soft_a, soft_b = (model.compliance / np.outer(scales, scales) for model in (a, b))
    # The unknowns are μ·scales, in a unit that makes the matrix of order 1, and the fraction or else the slide.
    unit = 1 / max(np.abs(soft_a).max(), np.abs(soft_b).max())
    (through, along, fraction), slide = lever, 0.0
    mu, first = (a.state.potentials + b.state.potentials) / 2, None
    for _ in range(_MOST_STEPS):
        one, other = a.at(mu), b.at(mu)
        is_own = first is None and a.distance(b.state.means) > 0
        left, right = (a.state, b.state) if is_own else (one, other)
        chord = (right.means - left.means) / scales
        if first is not None and chord * scales @ sense < 0:
            break
        direction = chord if along is None else -along / scales
        matrix = np.zeros((count + 1,) * 2)
        matrix[:count, :count] = unit * ((1 - fraction) * soft_a + fraction * soft_b)
        matrix[:count, count], matrix[count, :count] = direction, chord
        arm = (through - (1 - fraction) * one.means - fraction * other.means) / scales - slide * direction
        try:
            step = np.linalg.solve(matrix, np.append(arm, (right.intercept(mu) - left.intercept(mu)) / unit))
        except np.linalg.LinAlgError:
            break
        if not np.isfinite(step).all():
            break
        mu = mu + unit * step[:count] / scales
        fraction, slide = (fraction + step[count], 0.0) if along is None else (fraction, slide + step[count])
        first = mu if first is None else first
        # Newton's method doubles the digits, so the next step would be round-off.
        if not is_own and np.abs(step[:count]).max() <= DIFFERENCE**2 * np.abs(chord).max():
            return mu
    return first
