"""Limited-memory BFGS from a preconditioner H₀, with a minimisation along each direction.

The two-loop recursion runs on the inner products of the stored pairs, so with a diagonal H₀ an iteration costs two
transforms and two reductions whatever the memory.
"""

from dataclasses import dataclass

import numpy as np

from ..energy.functional import Energy
from ..energy.line import Line
from ..energy.secants import Secants
from .line_search import guarded_minimum
from .options import SolverOptions
from .solver import Solver, State, Step

# The rounding of steps in single precision would show once the residual had fallen much further than this.
_TRUSTED_FALL = 1e-4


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
    #: How `shift` is shared among the fields and their filters.
    fractions: list[float] | None = None


class Lbfgs(Solver):
    state_type = LbfgsState
    state: LbfgsState

    def __init__(self, energy: Energy, options: SolverOptions, start: np.ndarray | State) -> None:
        super().__init__(energy, options, start)
        state, precision = self.state, np.complex64 if self.single else complex
        state.steps, state.changes = (each.astype(precision, copy=False) for each in (state.steps, state.changes))
        state.fractions = state.fractions or list(self.point.fractions)
        self._pairs = Secants(self.preconditioner, self.point, state.steps, state.changes)
        #: The largest residual since the gradient was last worked out in double precision.
        self._highest = self.point.residual

    @staticmethod
    def vectors(options: SolverOptions) -> int:
        return 2 * options.memory

    def first_state(self) -> LbfgsState:
        basis = self.energy.single if self.single else self.energy.basis
        m = min(self.options.memory, self.preconditioner.useful_pairs or self.options.memory)
        sy, yy = np.zeros((2, m, m)).tolist()
        return LbfgsState(self.point.x, basis.zeros(m), basis.zeros(m), [], sy, yy, [], [], self.point.curvature)

    def step(self) -> Step:
        state = self.state
        self._highest = max(self._highest, self.point.residual)
        if self.single and self.point.residual < _TRUSTED_FALL * self._highest:
            self.energy.refresh(self.point)
            self._highest = self.point.residual
        restart = self._is_stale()
        if restart:
            self._forget()
        row, line = self._line()
        if not line.slope < 0 and state.order:
            restart = True
            self._forget()
            row, line = self._line()
        state.scale = max(state.scale, line.size)
        t = guarded_minimum(line, state.scale, self.energy.scales.amplitude)

        state.order = [*(j for j in state.order if j != row), row]
        new = self._pairs.advance(t, row, len(state.order))
        state.sg, state.yg = new.sg, new.yg
        for j in state.order:
            state.sy[j][row], state.yy[j][row], state.yy[row][j] = new.sy[j], new.yy[j], new.yy[j]
        if not (new.sy[row] > 1e-280 and new.yy[row] > 1e-280):
            restart = True
            self._forget()
        return Step(t, restart)

    def _is_stale(self) -> bool:
        """Whether the local term has become much stiffer or softer than H₀ takes it to be, or any part of it has."""
        state, point = self.state, self.point
        then = state.fractions or ()
        ratios = [now / old for now, old in zip(point.fractions, then, strict=False) if old > 0 < now]
        ratio = point.curvature / state.shift
        return len(then) != len(point.fractions) or not (
            1 / 3 < ratio < 3 and all(1 / 10 < each < 10 for each in ratios)
        )

    def _forget(self) -> None:
        self.state.order, self.state.shift, self.state.fractions = [], self.point.curvature, list(self.point.fractions)

    def _line(self) -> tuple[int, Line]:
        """The two-loop recursion. −H·g takes a free row, or else that of the oldest pair."""
        state, order, sy = self.state, self.state.order, self.state.sy
        self.preconditioner.update(self.point, state.shift, state.fractions)
        alpha, gamma = [0.0] * len(order), [0.0] * len(order)
        for age, i in reversed(list(enumerate(order))):
            alpha[i] = (state.sg[i] - sum(alpha[j] * sy[i][j] for j in order[age + 1 :])) / sy[i][i]
        yr = self._pairs.overlaps(alpha, state.yg, state.yy)
        for age, i in enumerate(order):
            gamma[i] = (yr[i] - sum(gamma[j] * sy[j][i] for j in order[:age])) / sy[i][i] - alpha[i]
        row = len(order) if len(order) < len(state.steps) else order[0]
        return row, self.energy.line(self.point, self._pairs.direction(alpha, gamma, row))
