"""A user's own method: a generator `f(functional, phi)` that yields its iterates as real arrays."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..energy.functional import Energy
from ..energy.on_arrays import OnArrays
from ..errors import InputError
from ..models.model import chemical_potentials, means
from ..models.scales import field_scales
from .options import SolverOptions
from .solver import Exhausted, Solver, State, Step

# A fixed mean may drift by this share of the field's size, as round-off adds up. The energy is then off by as much.
_DRIFT = 1e-10


class Method(NamedTuple):
    name: str
    function: Callable[[Any, np.ndarray], Any]
    #: Makes what the function is given for the energy.
    functional: Callable[[Energy], OnArrays]


@dataclass
class GeneratorState(State):
    #: Whether the generator has returned.
    has_ended: bool = False


class Generated(Solver):
    """The generator begins afresh on each grid, and when a run is resumed. A step's size is its root mean square."""

    state_type = GeneratorState
    state: GeneratorState

    def __init__(
        self, energy: Energy, options: SolverOptions, start: np.ndarray | State, method: Method | None = None
    ) -> None:
        super().__init__(energy, options, start)
        assert method is not None
        self._method, self._functional, self.state.has_ended = method, method.functional(energy), False
        self._is_fixed = np.array([mu is None for mu in chemical_potentials(energy.model)])
        self._amplitudes = energy.comm.on_root(lambda: np.array([own.amplitude for own in field_scales(energy.model)]))

    @property
    def name(self) -> str:
        return self._method.name

    @staticmethod
    def vectors(options: SolverOptions) -> int:
        """The functional's last point, and a few of the generator's own arrays."""
        return 8

    def first_state(self) -> GeneratorState:
        return GeneratorState(self.point.x)

    @cached_property
    def _iterates(self) -> Iterator[Any]:
        iterates = self._method.function(self._functional, self._functional._array(self.point.x))
        if not isinstance(iterates, Iterator):
            raise InputError(
                f"The method {self.name} must be a generator f(functional, phi) that yields its iterates, but it "
                f"returned {type(iterates).__name__}."
            )
        return iterates

    def step(self) -> Step:
        energy, point, basis, ended = self.energy, self.point, self.energy.basis, object()
        iterate = next(self._iterates, ended)
        if energy.comm.reduce((), [iterate is ended])[0]:
            self.state.has_ended = True
            raise Exhausted
        values = self._functional._checked(iterate, f"What the method {self.name} yields")
        x = basis.from_real(values)
        self._hold_means(x, values)
        move = x - point.x
        point.x[...] = x
        energy.relax_cell(point)
        energy.refresh(point)
        if self._functional._is_outside(values):
            point.energy = math.inf
        # The generator is about to ask for this very point.
        self._functional._last = values.copy(), energy.cell, point
        return Step(math.sqrt(basis.dots((move, move))[0]))

    def _hold_means(self, x: np.ndarray, values: np.ndarray) -> None:
        """Remove the drift of round-off from those that are fixed. Any more would make it another problem."""
        basis, wanted = self.energy.basis, means(self.energy.model)
        found = [row[basis.part.origin].real.sum() for row in basis.split(x)]
        sums = basis.comm.reduce(found, np.abs(basis.split(values)).max(axis=1, initial=0).tolist())
        levels, largest = np.reshape(sums, (2, -1))
        for j in np.flatnonzero(self._is_fixed):
            if abs(levels[j] - wanted[j]) > _DRIFT * max(largest[j], self._amplitudes[j]):
                raise InputError(
                    f"The method {self.name} moved a fixed mean from {wanted[j]:.12g} to {levels[j]:.12g}. Take steps "
                    "that have no mean, as the gradient has none, or give the model a chemical_potential."
                )
            basis.split(x)[j, basis.part.origin] = wanted[j]

    def warnings(self) -> list[str]:
        return [f"The method {self.name} ended before the residual met the tolerance."] * self.state.has_ended
