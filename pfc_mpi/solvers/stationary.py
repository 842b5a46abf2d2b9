"""The stationary state nearest the start, whatever its index: Newton's method on ∇E = 0, with MINRES.

No step changes φ anywhere by more than a share of its amplitude, and a step is halved until the gradient has shrunk.
Translations are set aside, since only the grid resists them.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..energy.hessian import Hessian
from ..energy.sizes import amplitude_of, largest_move
from ..energy.strain import settle_cell
from .krylov import minres, newton_hessian, norms
from .options import SolverOptions
from .solver import Solver, State, Step

_LONGEST, _HALVINGS, _MOST_PRODUCTS = 0.3, 5, 500
# The grid's pull is followed once it is all but this share of the gradient, and by this share of the amplitude at most.
_BESIDE_PULL, _LONGEST_SLIDE = 0.1, 0.05


@dataclass
class StationaryState(State):
    #: The largest |φ − mean| that the field has had.
    amplitude: float = 0.0


class Stationary(Solver):
    state_type = StationaryState
    state: StationaryState

    @staticmethod
    def vectors(options: SolverOptions) -> int:
        return 20

    def first_state(self) -> StationaryState:
        return StationaryState(self.point.x)

    def step(self) -> Step:
        energy, point, state = self.energy, self.point, self.state
        state.amplitude = max(state.amplitude, amplitude_of(energy, point)) or energy.scales.amplitude
        if point.stress:
            self._go_to(point.x)
        hessian = newton_hessian(energy, point)
        gradient = hessian.packed_forces(point.gradient[None])
        whole, size = norms(hessian, np.concatenate([gradient, hessian.without_aside(gradient)]))
        if size < _BESIDE_PULL * whole:
            return self._slide(hessian, gradient)
        distance = point.residual / (point.curvature * state.amplitude)
        forcing = min(0.03, max(math.sqrt(distance), 1e-4))
        rows, _ = minres(hessian, -gradient, forcing * size, _MOST_PRODUCTS)
        start, direction = point.x.copy(), hessian.vector(rows[0])
        longest = self._longest(direction, _LONGEST)
        for halving in range(_HALVINGS):
            self._go_to(start + longest / 2**halving * direction)
            if norms(hessian, hessian.without_aside(hessian.packed_forces(point.gradient[None])))[0] < size:
                return Step(longest / 2**halving)
        # The gradient is least here, but not zero. Only a long step leads away.
        self._go_to(start + longest * direction)
        return Step(longest, restart=True)

    def _slide(self, hessian: Hessian, gradient: np.ndarray) -> Step:
        """A Newton step in the translations alone, to where the grid does not pull."""
        shifts = hessian.aside
        stiffness, pull = hessian.products(shifts, hessian.times(shifts)), hessian.products(shifts, gradient)[:, 0]
        direction = hessian.vector(hessian.decided(lambda: -np.linalg.pinv(stiffness, 1e-8) @ pull) @ shifts)
        t = self._longest(direction, _LONGEST_SLIDE)
        self._go_to(self.point.x + t * direction)
        return Step(t)

    def _longest(self, direction: np.ndarray, share: float) -> float:
        """How much of a Newton step may be taken."""
        limit = self.energy.line(self.point, direction).limit
        return min(1.0, 0.9 * limit, share * self.state.amplitude / (largest_move(self.energy) + 1e-300))

    def _go_to(self, x: np.ndarray) -> None:
        np.copyto(self.point.x, x)
        settle_cell(self.energy, self.point.x)
        self.energy.refresh(self.point)
