"""Limited-memory BFGS from H₀ = 1/(D + mean|f″|), with a minimisation along each direction.

The two-loop recursion runs on the inner products of the stored pairs, so an iteration costs two transforms and two
reductions whatever the memory.
"""

from dataclasses import dataclass

import numpy as np

from ..spectral import mode_kernels
from .options import SolverOptions
from .search import guarded_minimum
from .solver import Solver, State, Step


@dataclass
class LbfgsState(State):
    #: Row j holds a step s_j and the change y_j of the gradient.
    steps: np.ndarray
    changes: np.ndarray
    #: The rows in use, oldest first.
    order: list[int]
    #: ⟨s_i, y_j⟩ for i no younger than j, and ⟨y_i, H₀y_j⟩.
    sy: list[list[float]]
    yy: list[list[float]]
    #: ⟨s_j, g⟩ and ⟨y_j, H₀g⟩.
    sg: list[float]
    yg: list[float]
    shift: float
    #: The largest root mean square that the field has had.
    scale: float = 0.0


class Lbfgs(Solver):
    state_type = LbfgsState
    state: LbfgsState

    @staticmethod
    def vectors(options: SolverOptions) -> int:
        return 2 * options.memory

    def first_state(self) -> LbfgsState:
        m, basis = self.options.memory, self.energy.basis
        sy, yy = np.zeros((2, m, m)).tolist()
        return LbfgsState(self.point.x, basis.zeros(m), basis.zeros(m), [], sy, yy, [], [], self.point.curvature)

    def step(self) -> Step:
        state, energy, point = self.state, self.energy, self.point
        restart = not 1 / 3 < point.curvature / state.shift < 3
        if restart:
            self._forget()
        row = self._direction()
        line = energy.line(point, state.steps[row])
        if not line.slope < 0 and state.order:
            restart = True
            self._forget()
            row = self._direction()
            line = energy.line(point, state.steps[row])
        state.scale = max(state.scale, line.size)
        t = guarded_minimum(line, state.scale)

        state.order = [*(j for j in state.order if j != row), row]
        arrays = (
            energy.basis.weight,
            energy.symbol.values,
            state.shift,
            point.gradient,
            state.steps,
            state.changes,
        )
        products = energy.advance(
            point, t, state.steps[row], state.changes[row],
            also=lambda: energy.over_modes(mode_kernels.history_products, *arrays, len(state.order), row),
        )  # fmt: skip
        state.sg, state.yg = products[0::4], products[1::4]
        for j, (sy, yy) in enumerate(zip(products[2::4], products[3::4], strict=True)):
            state.sy[j][row], state.yy[j][row], state.yy[row][j] = sy, yy, yy
        if not (state.sy[row][row] > 1e-280 and state.yy[row][row] > 1e-280):
            restart = True
            self._forget()
        return Step(t, restart)

    def _forget(self) -> None:
        self.state.order, self.state.shift = [], self.point.curvature

    def _direction(self) -> int:
        """Write −H·g over the oldest step, or into a free row, and return the row."""
        state, order = self.state, self.state.order
        sy, yy = state.sy, state.yy
        of_y, of_s = [0.0] * len(order), [0.0] * len(order)
        for age, i in reversed(list(enumerate(order))):
            of_y[i] = (state.sg[i] - sum(of_y[j] * sy[i][j] for j in order[age + 1 :])) / sy[i][i]
        for age, i in enumerate(order):
            y_r = state.yg[i] - sum(of_y[j] * yy[i][j] for j in order) - sum(of_s[j] * sy[j][i] for j in order[:age])
            of_s[i] = y_r / sy[i][i] - of_y[i]
        row = len(order) if len(order) < len(state.steps) else order[0]
        energy = self.energy
        energy.over_modes(
            mode_kernels.history_direction, energy.symbol.values, state.shift, self.point.gradient, state.steps,
            state.changes, np.array(of_s), np.array(of_y), energy.basis.spectrum, state.steps[row],
        )  # fmt: skip
        return row
