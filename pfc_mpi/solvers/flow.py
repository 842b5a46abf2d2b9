"""Gradient flows (Φ⁺ − Φ)/α = L·(…), each step a generalised proximal one in the metric S = −1/(αL).

explicit        Φ⁺ = Φ − ∇E(Φ)/S
semi-implicit   Φ⁺ = GProx_{G,S}(Φ − ∇F(Φ)/S) = Φ − ∇E(Φ)/(S + D)
stabilised      the same with S + σ for S
implicit        Φ⁺ = GProx_{E,S}(Φ) = argmin E(X) + ½‖X − Φ‖²_S
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..energy.functional import Energy
from ..energy.point import Point
from ..energy.preconditioners.diagonal import Preconditioner
from ..energy.sizes import largest_curvature
from .krylov import NewtonSystem
from .options import SolverOptions
from .solver import Solver, State, Step

_MOST_NEWTON_STEPS = 100


def stabiliser(energy: Energy, point: Point) -> float:
    """The energy falls at any step size once σ is at least half the largest f″ along the step."""
    return max(largest_curvature(energy, point), point.curvature)


@dataclass
class FlowState(State):
    #: How many steps raised the energy, were cut short at the edge of f's domain, or were left unsolved.
    rises: int = 0
    shortened: int = 0
    unsolved: int = 0


class Flow(Solver):
    state_type = FlowState
    state: FlowState

    @staticmethod
    def vectors(options: SolverOptions) -> int:
        return 2 + (NewtonSystem.VECTORS + 3) * (options.scheme == "implicit")

    def first_state(self) -> FlowState:
        return FlowState(self.point.x)

    @property
    def _time_step(self) -> float:
        """A flow's time is the user's own, as its mobility is, so the default does not follow the model."""
        return 0.1 if self.options.step == "auto" else self.options.step

    @cached_property
    def _metric(self) -> np.ndarray:
        """S."""
        options = self.options
        k2 = np.maximum(self.energy.squared_wavenumbers(), 1e-100)
        rates: dict[str, Callable[[np.ndarray], np.ndarray]] = {
            "allen-cahn": np.ones_like,
            "cahn-hilliard": lambda k2: k2,
            "shifted": lambda k2: k2 + options.shift,
            "laplacian-smoothing": lambda k2: 1 / (k2 + options.shift),
        }
        return 1 / (self._time_step * options.mobility * rates[options.operator](k2))

    @cached_property
    def _proximal(self) -> Preconditioner:
        """(S + D + σ)⁻¹."""
        return Preconditioner(self.energy, metric=self._metric)

    @cached_property
    def _direction(self) -> np.ndarray:
        return self.energy.basis.zeros()

    @cached_property
    def _inner(self) -> tuple[NewtonSystem, np.ndarray]:
        return NewtonSystem(self._proximal), self.energy.basis.zeros(2)

    def step(self) -> Step:
        if self.energy.strains is not None:
            # Both depend on the cell, which is moving.
            vars(self).pop("_metric", None)
            vars(self).pop("_proximal", None)
        if self.options.scheme == "implicit":
            self._implicit_step()
        else:
            self._linear_step()
        return Step(self._time_step)

    def _linear_step(self) -> None:
        energy, point = self.energy, self.point
        sigma = self._stabiliser() if self.options.scheme == "stabilised" else 0.0
        if self.options.scheme == "explicit":
            np.divide(point.gradient, -self._metric, out=self._direction)
        else:
            self._proximal.update_evenly(point, sigma)
            self._proximal.descent(point.gradient, self._direction)
        line = energy.line(point, self._direction)
        t = 1.0 if line.limit > 1 else line.limit / 2
        self.state.shortened += t < 1
        self.state.rises += not line.at(t)[0] <= 1e-15 * abs(point.energy)
        energy.advance(point, t, self._direction)

    def _stabiliser(self) -> float:
        return stabiliser(self.energy, self.point) if self.options.stabiliser == "auto" else self.options.stabiliser

    def _implicit_step(self) -> None:
        """Newton's method on the proximal objective, whose gradient is ∇E(X) + S·(X − Φ)."""
        energy, point, basis, metric = self.energy, self.point, self.energy.basis, self._metric
        system, (pull, work) = self._inner
        system.preconditioner = self._proximal
        pull.fill(0)
        first = 0.0
        for _ in range(_MOST_NEWTON_STEPS):
            gradient = self._direction
            basis.combine(gradient, 1.0, point.gradient, 1.0, pull)
            self._proximal.update(point, point.curvature)
            self._proximal.descent(gradient, work)
            size = math.sqrt(abs(basis.dots((gradient, work))[0]))
            first = first or size
            if size <= max(1e-12 * first, 1e-14 * math.sqrt(abs(point.energy))):
                return
            system.solve(point, gradient, 0.0, 1e-4)
            np.multiply(metric, system.direction, out=work)
            slope, stiffness = basis.dots((pull, system.direction), (work, system.direction))
            line = energy.line(point, system.direction)
            t = replace(line, slope=line.slope + slope, quadratic=line.quadratic + stiffness / 2).minimum()
            basis.combine(pull, 1.0, pull, t, work)
            energy.advance(point, t, system.direction)
        self.state.unsolved += 1

    def warnings(self) -> list[str]:
        state, options = self.state, self.options
        found = []
        if state.rises:
            other = {
                "explicit": 'solver.scheme = "semi-implicit"',
                "stabilised": "a larger solver.stabiliser",
            }
            found.append(
                f"A step raised the energy, so solver.step = {self._time_step:g} is too long for this scheme. Use a "
                "shorter step, or " + other.get(options.scheme, 'method "flow" with solver.scheme = "stabilised"') + "."
            )
        if state.shortened:
            found.append(
                "Some steps were cut short to keep φ in the bulk term's domain. For true dynamics, use a shorter "
                "solver.step."
            )
        if state.unsolved:
            found.append("An implicit step was not solved to full accuracy. Use a shorter solver.step.")
        return found
