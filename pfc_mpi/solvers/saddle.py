"""The nearest saddle of index 1: up along the Hessian's lowest mode v, and down along all the others.

Each step refines v, takes a Newton–CG step across it, and then a Newton step along it. The step across only ever goes
downhill, so a saddle of a higher index repels it. No step changes φ anywhere by more than a share of its amplitude.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..energy.hessian import Hessian
from ..energy.sizes import amplitude_of, largest_move
from ..models.model import has_ring
from .eigen import lowest
from .krylov import NewtonSystem
from .options import SolverOptions
from .solver import Solver, State, Step

#: Against the lowest eigenvalue, a further one this small is neutral: a nucleus can turn almost freely, for instance.
NEUTRAL = 5e-3
_MODES, _LONGEST, _MODE_TOLERANCE = 2, 0.15, 2e-3
_FIRST_ITERATIONS, _LATER_ITERATIONS = 80, 5


@dataclass
class SaddleState(State):
    #: The lowest modes so far, as rows, and the largest |φ − mean| at the start.
    directions: np.ndarray
    amplitude: float


class SaddleSolver(Solver):
    state_type = SaddleState
    state: SaddleState

    @staticmethod
    def vectors(options: SolverOptions) -> int:
        return NewtonSystem.VECTORS + 10 * _MODES

    def first_state(self) -> SaddleState:
        point = self.point
        amplitude = amplitude_of(self.energy, point) or self.energy.scales.amplitude / 5
        self.state = SaddleState(point.x, self.energy.basis.zeros(_MODES), amplitude)
        values = self._refine_modes(first=True)
        # A start that is stationary, but no such saddle, must not pass for converged.
        if values[0] > 0:
            self._climb()
        self._leave(values)
        return self.state

    @cached_property
    def _system(self) -> NewtonSystem:
        return NewtonSystem(self.preconditioner)

    @cached_property
    def _reach(self) -> float:
        """The modes only steer, so their short waves are left out."""
        model = self.energy.model

        def reach() -> float:
            # The mode of a wall has every wavenumber.
            return max(3.5 * min(model.wavenumbers), 1.7 * max(model.wavenumbers)) if has_ring(model) else math.inf

        return self.energy.comm.on_root(reach)

    def step(self) -> Step:
        point, basis, system, v = self.point, self.energy.basis, self._system, self.state.directions[0]
        values = self._refine_modes()
        distance = min(point.residual / point.curvature / self.energy.scales.amplitude, 1.0)
        normal = self.energy.scaled(v, -2)
        across = point.gradient - basis.dots((v, point.gradient))[0] * normal
        raised = (2 * abs(values[0]) + point.curvature, normal)
        indefinite = system.solve(
            point, across, point.curvature * distance, min(0.2, max(0.02, math.sqrt(distance))), raised
        )
        basis.combine(system.direction, 1.0, system.direction, -basis.dots((normal, system.direction))[0], v)
        t = self._descend(system.direction)
        self._climb()
        self._leave(values)
        return Step(t, indefinite)

    def _refine_modes(self, first: bool = False) -> np.ndarray:
        hessian, directions = Hessian(self.energy, self.point, self._reach), self.state.directions
        hessian.set_aside(hessian.translations())
        start = hessian.noise(range(_MODES)) if first else hessian.packed(directions[:, hessian.kept])
        most = _FIRST_ITERATIONS if first else _LATER_ITERATIONS
        found = lowest(hessian, start, 1, _MODE_TOLERANCE, lambda iteration, *_: iteration >= most)
        for direction, row in zip(directions, found.rows, strict=False):
            direction[...] = hessian.vector(row)
        return found.values

    def _longest(self) -> float:
        return _LONGEST * self.state.amplitude / (largest_move(self.energy) + 1e-300)

    def _descend(self, direction: np.ndarray) -> float:
        line = self.energy.line(self.point, direction)
        t = line.minimum(self._longest())
        self.energy.advance(self.point, t, direction)
        return t

    def _climb(self) -> None:
        direction = self._uphill(self.state.directions[0])
        line = self.energy.line(self.point, direction)
        curvature, longest = line.at(0.0)[2], min(self._longest(), line.limit / 2)
        self.energy.advance(
            self.point, min(line.slope / -curvature, longest) if curvature < 0 else longest / 2, direction
        )

    def _leave(self, values: np.ndarray) -> None:
        """Symmetry may keep the gradient from ever pointing along a second unstable mode."""
        if len(values) > 1 and values[1] < NEUTRAL * values[0] < 0:
            direction = -self._uphill(self.state.directions[1])
            line = self.energy.line(self.point, direction)
            t = min(self._longest(), line.limit / 2)
            while line.at(t)[1] > 0 and t > 1e-12 * self.energy.scales.amplitude:
                t /= 2
            self.energy.advance(self.point, t, direction)

    def _uphill(self, mode: np.ndarray) -> np.ndarray:
        return mode * math.copysign(1, self.energy.basis.dots((mode, self.point.gradient))[0])
