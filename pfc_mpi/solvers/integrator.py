"""Motion in physical time. An iteration is one accepted step, whose length follows from its estimated error."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..energy.functional import Energy
from ..energy.motion import Motion
from ..energy.stepping import Proposal, Stepper
from .options import SolverOptions
from .solver import Solver, State, Step

# Steps, in units of the model's natural time: the first, the one that noise takes at the usual accuracy, and the least.
_FIRST_STEP, _NOISY_STEP, _LEAST_STEP = 0.1, 0.5, 1e-10
# A step of fewer natural times than this cannot lag.
_LONG_STEP = 3.0
# Where the lag is small, it is measured again after so many steps.
_LAG_EVERY = 6
_USUAL_ACCURACY, _SINGLE_ACCURACY = 1e-4, 1e-6
# With noise, the step is cut only where its error is this many times the accuracy: in a violent start, for instance.
_NOISY_MARGIN = 100.0
# A step of the user's own length is refused when its error is this share of the field.
_USELESS_ERROR = 0.5
_SAFETY, _MOST_GROWTH, _MOST_SHRINKING = 0.85, 4.0, 0.2
_ROUND_OFF = 1e-14
# A move that is a smaller share of the field than this may be round-off.
_STILL = 1e-12
# Shares of the energy's terms.
_LEAST_RISE, _CLEAR_RISE = 2e-15, 1e-11


@dataclass
class TimeState(State):
    time: float = 0.0
    #: The length to try next, and the last step's error as a share of what it was allowed.
    step: float = 0.0
    last_error: float = 1.0
    #: Steps up to this length were lately found not to lag.
    trusted_step: float = 0.0
    #: How many steps were accepted, which numbers the noise, and how many were not.
    steps: int = 0
    rejected: int = 0
    #: The largest estimated error of one step, as a share of the field.
    worst_error: float = 0.0
    velocity: np.ndarray | None = None


class StepError(Exception):
    """No step could be taken. The integrator is left at its last good state."""

    def __init__(self, cause: Literal["domain", "error", "energy"], step: float) -> None:
        self.cause, self.step = cause, step


@dataclass(frozen=True)
class Pace:
    accuracy: float
    natural_time: float
    #: The user's own step, if any.
    fixed: float | None = None
    longest: float = math.inf
    #: Whether every transform must be in double precision.
    double: bool = False


class Integrator(Solver):
    state_type = TimeState
    state: TimeState
    #: No step goes past this time, and one ends exactly on it.
    until = math.inf

    def __init__(self, energy: Energy, motion: Motion, pace: Pace, start: np.ndarray | State) -> None:
        """The field is taken as it is, where a descent would fit it to the model's mean and domain."""
        self.energy, self.options = energy, SolverOptions()
        self.point = energy.point(start.field if isinstance(start, State) else start, fit=False)
        self.state = start if isinstance(start, TimeState) else self.first_state()
        self._motion, self._pace = motion, pace
        if any(motion.inertia) and self.state.velocity is None:
            self.state.velocity = energy.basis.zeros()
        # A fixed step, and noise, are to give the same run on any ranks, to round-off.
        rough = pace.accuracy >= _SINGLE_ACCURACY and not (pace.double or pace.fixed or motion.temperature)
        self._stepper = Stepper(energy, motion, self.point, self.state.velocity, rough)
        natural = pace.natural_time
        self._least, self._longest, self._allowed = _LEAST_STEP * natural, pace.longest, pace.accuracy
        self.state.step = self.state.step or _FIRST_STEP * natural
        if motion.temperature:
            self._longest = min(pace.longest, _NOISY_STEP * natural * (pace.accuracy / _USUAL_ACCURACY) ** 0.25)
            self._allowed = min(_NOISY_MARGIN * pace.accuracy, 0.1)
        self._descends = not (motion.temperature or motion.drive or any(motion.inertia))
        #: Each field's mean, and its root mean square about that.
        self.means, self.rms = self._stepper.moments()
        #: Only in a cell that deforms.
        self.stress = energy.stress(self.point) if motion.deforms else None

    def first_state(self) -> TimeState:
        return TimeState(self.point.x)

    def release(self) -> None:
        """Let go of what only a step needs, until the next one."""
        self._stepper.release()

    def step(self) -> Step:
        state, fixed = self.state, self._pace.fixed
        while True:
            wanted = fixed or min(state.step, self._longest)
            step = self._fitted(wanted)
            trial = self._stepper.attempt(state.time, step, state.steps)
            error = self._error(trial)
            lag = self._lag(trial, step) if error <= _USELESS_ERROR else 0.0
            # A lag grows as the square of the step, and an error as the fourth power.
            share = max(error, lag) / _USELESS_ERROR if fixed else max(error, lag**2) / self._allowed
            rose = self._has_risen(trial, step)
            if share <= 1 and not rose:
                break
            self._stepper.reject(state.time)
            self.energy = self._stepper.energy
            state.rejected += 1
            state.step = step * (0.5 if share <= 1 else max(_SAFETY * share**-0.25, _MOST_SHRINKING))
            if fixed or state.step < self._least or state.time + state.step == state.time:
                self.energy.refresh(self.point)
                raise StepError("domain" if trial.outside else "error" if share > 1 else "energy", step)
            # The step that follows one that was refused does not grow.
            state.last_error = 0.0
        self._accept(trial, step, max(error, lag) if fixed else error)
        if step > 0.7 * wanted:
            self._plan(step, max(share, 1e-6))
        return Step(step)

    def _fitted(self, step: float) -> float:
        """A step that ends on `until`, if that is near. An automatic one leaves no sliver before it."""
        left = self.until - self.state.time
        if left <= step * (1 + 1e-6):
            return left
        return left / 2 if left < 2 * step and not self._pace.fixed else step

    def _error(self, trial: Proposal) -> float:
        """The worst among the fields, each as a share of its own size."""
        if trial.outside or not (math.isfinite(trial.energy) and np.isfinite(trial.errors).all()):
            return math.inf
        # A free mean may move while the field stays uniform, and a uniform field still has round-off.
        sizes = np.hypot(np.minimum(trial.rms, self.rms + self.energy.amplitudes), trial.means - self.means)
        floor = _ROUND_OFF * (np.abs(self.means) + self.energy.amplitudes) / self._pace.accuracy
        return float((trial.errors / np.maximum(sizes, floor)).max())

    def _lag(self, trial: Proposal, step: float) -> float:
        """The share of its move by which the step fell short. Noise hides it, and keeps the step short anyway."""
        # Near the edge of f's domain the shift is far larger than the natural time allows for.
        short = step < _LONG_STEP * self._pace.natural_time and not self.energy.is_bounded
        trusted = step <= self.state.trusted_step and self.state.steps % _LAG_EVERY
        if short or trusted or self._motion.temperature:
            return 0.0
        lag = self._stepper.lag(step)
        share = lag.share if lag.move > _STILL * math.hypot(*trial.rms, *trial.means) else 0.0
        self.state.trusted_step = 1.25 * step if 10 * share**2 < self._allowed else 0.0
        return share

    def _has_risen(self, trial: Proposal, step: float) -> bool:
        """Whether the energy rose by more than its round-off, in a flow that can only lower it."""
        point = self.point
        squares = (self.means**2 + self.rms**2) / np.square(self.energy.units)
        terms = abs(point.energy) + abs(self.energy.offset) + point.curvature * float(squares.sum())
        # A bulk term may lose more digits than usual. That must neither stop a run nor shrink its step without end.
        lenient = self._pace.fixed or step < self._pace.natural_time
        return self._descends and trial.energy - point.energy > (_CLEAR_RISE if lenient else _LEAST_RISE) * terms

    def _accept(self, trial: Proposal, step: float, error: float) -> None:
        state, stepper = self.state, self._stepper
        stepper.accept()
        self.energy, self.means, self.rms = stepper.energy, trial.means, trial.rms
        state.field, state.velocity = self.point.x, stepper.velocity
        state.time = self.until if step == self.until - state.time else state.time + step
        self.stress = self.energy.stress(self.point) if self._motion.deforms else None
        state.steps += 1
        state.worst_error = max(state.worst_error, error)

    def _plan(self, step: float, share: float) -> None:
        """The error grows as the fourth power of the step. Heeding its trend too keeps the step from swinging."""
        state = self.state
        growth = _SAFETY * share**-0.25
        growth = (
            min(growth, (growth**3 * (state.last_error / share) ** 0.25) ** 0.25)
            if state.last_error
            else min(growth, 1)
        )
        state.step, state.last_error = step * min(growth, _MOST_GROWTH), share
