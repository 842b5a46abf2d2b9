"""The adaptive accelerated proximal gradient method: Algorithms 1 and 2 of Jiang, Si and Bao."""

import math
from dataclasses import dataclass

import numpy as np

from ..energy.functional import Energy
from ..energy.proximal import Extrapolation, Trial, proximal_steps
from .options import SolverOptions
from .solver import Solver, State, Step

# The automatic limit of a step, in units of 1/mean|f″|.
_LONGEST = 1.5


@dataclass
class ApgState(State):
    momentum: np.ndarray
    alpha: float
    #: Nesterov's t, and the iterations since the last restart: k − k_ada.
    t: float = 1.0
    age: int = 0


class Apg(Solver):
    state_type = ApgState
    state: ApgState

    def __init__(self, energy: Energy, options: SolverOptions, start: np.ndarray | State) -> None:
        super().__init__(energy, options, start)
        self._steps = proximal_steps(energy, self.point, self.state.momentum)
        self._stiffness = energy.scales.stiffness
        self._delta = 1e-10 * self._stiffness if options.delta == "auto" else options.delta
        self._shortest = 1e-6 / self._stiffness if options.min_step == "auto" else options.min_step

    def first_state(self) -> ApgState:
        step = 0.1 / self.energy.scales.stiffness if self.options.step == "auto" else self.options.step
        return ApgState(self.point.x, self.energy.basis.zeros(), step)

    def step(self) -> Step:
        state, options = self.state, self.options
        psi = self._steps.extrapolate(self._weight())
        # An extrapolation out of the bulk term's domain has infinite energy.
        if math.isfinite(psi.bulk):
            trial = self._search(psi)
            state.alpha = trial.alpha
            if trial.net_gain >= self._delta * trial.net_length and state.age < options.n_max:
                state.t, state.age = _next(state.t), state.age + 1
                self._steps.accept(psi, trial, self._weight())
                return Step(trial.alpha)
            self._steps.refuse(psi)
        state.t, state.age = 1.0, 0
        return Step(state.alpha, restart=True)

    def settle(self) -> None:
        self._steps.settle()

    def _weight(self) -> float:
        state, rule = self.state, self.options.extrapolation
        return (state.t - 1) / _next(state.t) if rule == "nesterov" else rule * (state.age > 0)

    def _search(self, psi: Extrapolation) -> Trial:
        """Algorithm 1: backtrack from the Barzilai–Borwein step."""
        options = self.options
        top, bottom = (psi.ss, psi.sd) if options.barzilai_borwein == "long" else (psi.sd, psi.dd)
        # F is not convex, so the quotient can be negative; after a restart it is 0/0.
        beta = abs(top / bottom) if top and bottom else self.state.alpha
        # Where f″ changes sign along s the quotient is huge, and each trial that fails costs a transform.
        longest = _LONGEST / max(psi.curvature, 1e-4 * self._stiffness)
        longest = longest if options.max_step == "auto" else options.max_step
        beta = max(min(beta, longest), self._shortest)
        while True:
            trial = self._steps.trial(psi, beta)
            # 1/(2β) is the decrease that β ≤ 1/L guarantees. Longer steps pass a weaker test, then force restarts.
            eta = 1 / (2 * beta) if options.eta == "auto" else options.eta
            # The paper asks for η ≥ δ. Otherwise the step after a restart could be refused for ever.
            if trial.gain >= max(eta, self._delta) * trial.length or beta * self._stiffness < 1e-30:
                return trial
            beta *= options.backtracking


def _next(t: float) -> float:
    return (1 + math.sqrt(1 + 4 * t * t)) / 2
