"""`auto`: L-BFGS, which turns to the method of multipliers once the field presses against an edge of f's domain.

It then minimises the energy with soft edges, and whenever that is nearly done the multiplier takes the value of the
force. The Hessian hardly changes by that, so the stored pairs are kept.
"""

from dataclasses import dataclass

import numpy as np

from ..energy.bounds import may_press_on_edge, touches_edge
from ..energy.functional import Energy
from ..energy.secants import Secants
from ..energy.sizes import largest_curvature
from ..energy.soft import SoftEnergy, first_spring
from .lbfgs import Lbfgs, LbfgsState
from .options import SolverOptions
from .solver import State, Step

# The gradient must be this share of the multiplier's lag before the multiplier moves, or after so many steps below it.
_NEARLY, _PATIENCE = 0.1, 30
# A stiffer spring speeds the multiplier and slows the steps. So it grows by this factor if the lag has not fallen to
# this share of the last, although the gradient took no more than so many steps.
_STIFFER, _BRISK, _QUICK = 3.0, 0.5, 6
# Under too weak a spring the places of contact flee from their multiplier for ever, and the lag rises. So it also
# grows at a rise that was found with the gradient nearly done, and at one in so many of the others.
_SETBACKS = 8
# The spring turns this share of φ, its round-off, into a force. That must stay below the tolerance.
_ROUND_OFF = 1e-15
# A first field that the spring must stretch by this share of the amplitude is far from stationary.
_ROUGH = 0.1


@dataclass
class MultiplierState(LbfgsState):
    #: Until the edges are soft there is none.
    multiplier: np.ndarray | None = None
    spring: float = 0.0
    #: That of the multiplier before its last move.
    lag: float = 0.0
    #: The steps since then.
    waited: int = 0
    #: The moves after which the lag was larger than before.
    setbacks: int = 0


class Multipliers(Lbfgs):
    state_type = MultiplierState
    state: MultiplierState

    def __init__(self, energy: Energy, options: SolverOptions, start: np.ndarray | State) -> None:
        if energy.is_bounded:
            energy = self._fitting(energy, start)
        super().__init__(energy, options, start)
        if isinstance(energy, SoftEnergy):
            if self.state.multiplier is not None:
                energy.tie(self.point, self.state.multiplier)
            self.state.multiplier, self.state.spring = energy.multiplier, energy.spring

    def first_state(self) -> MultiplierState:
        return MultiplierState(**vars(super().first_state()))

    def step(self) -> Step:
        energy = self.energy
        if isinstance(energy, SoftEnergy):
            if energy.pull < energy.lag * (_NEARLY if self.state.waited < _PATIENCE else 1):
                self._move_multiplier(energy)
        elif energy.is_bounded and self._presses_on_edge():
            self._soften()
        self.state.waited += 1
        return super().step()

    def _presses_on_edge(self) -> bool:
        """A logarithm grows stiff before its edge is reached. A bound on a smooth f gives no such warning."""
        energy = self.energy
        return largest_curvature(energy, self.point) > first_spring(energy) or touches_edge(energy, self.point)

    def _fitting(self, energy: Energy, start: np.ndarray | State) -> Energy:
        """Soft from the start for a state that was so, and for a nearly stationary field that presses on an edge."""
        if isinstance(start, MultiplierState):
            if start.multiplier is None:
                return energy
            soft = SoftEnergy.of(energy)
            soft.spring = start.spring
            return soft
        x = start.field if isinstance(start, State) else start
        if not may_press_on_edge(energy, x, first_spring(energy) / 2):
            return energy
        soft = SoftEnergy.of(energy)
        soft.point(x)
        nearly_stationary = soft.lag < _ROUGH * soft.spring * energy.scales.amplitude
        return soft if nearly_stationary and soft.is_pressed() else energy

    def _soften(self) -> None:
        self.energy = soft = SoftEnergy.of(self.energy)
        soft.take_over(self.point)
        self.state.multiplier, self.state.spring = soft.multiplier, soft.spring
        del self.preconditioner
        self._pairs = Secants(self.preconditioner, self.point, self.state.steps, self.state.changes)
        self._forget()

    def _move_multiplier(self, energy: SoftEnergy) -> None:
        state = self.state
        stiffest = self.options.tolerance_at(energy.scales) / (_ROUND_OFF * energy.scales.amplitude)
        is_held_back = 0 < _BRISK * state.lag < energy.lag and state.waited <= _QUICK
        if 0 < state.lag < energy.lag:
            state.setbacks += 1
            is_held_back |= energy.pull < _NEARLY * energy.lag or state.setbacks % _SETBACKS == 0
        state.lag, state.waited = energy.lag, 0
        if is_held_back and _STIFFER * state.spring < stiffest:
            state.spring = energy.spring = _STIFFER * state.spring
            state.lag = 0.0
            self._forget()
        energy.multiplier += energy.shortfall
        energy.tie(self.point, energy.multiplier)
        self.preconditioner.update(self.point, state.shift, state.fractions)
        state.sg, state.yg = self._pairs.with_gradient(len(state.order))
