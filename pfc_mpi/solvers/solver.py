"""What the loop and the checkpoint know of an algorithm."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..energy.functional import Energy
from ..energy.preconditioners.diagonal import Preconditioner
from ..energy.preconditioners.registry import best_for
from .options import SolverOptions


@dataclass
class State:
    """All that a solver needs to go on. A complex array holds vectors of the basis; the rest is plain data.

    The names of a state's fields are part of the file format.
    """

    field: np.ndarray


class Step(NamedTuple):
    size: float
    restart: bool = False


class Exhausted(Exception):
    """Raised by `step` when a method has no more iterates to give."""


class Solver(ABC):
    state_type: ClassVar[type[State]]
    state: Any

    def __init__(self, energy: Energy, options: SolverOptions, start: np.ndarray | State) -> None:
        """Begin at a field, or go on from a saved state."""
        self.energy, self.options = energy, options
        self.point = energy.point(start.field if isinstance(start, State) else start)
        self.state = start if isinstance(start, State) else self.first_state()

    @property
    def name(self) -> str:
        return self.options.method

    @cached_property
    def single(self) -> bool:
        """Whether steps are worked out in single precision. A method that is asked for by name never does that."""
        return self.options.method == self.options.precision == "auto" and self.energy.suits_single

    @cached_property
    def preconditioner(self) -> Preconditioner:
        """`lbfgs`, when asked for by name, keeps the diagonal one with which it is described."""
        return (
            best_for(self.energy, self.options.tolerance_at(self.energy.scales), self.single)
            if self.options.method in ("auto", "newton", "saddle")
            else Preconditioner(self.energy)
        )

    @abstractmethod
    def first_state(self) -> State: ...

    @abstractmethod
    def step(self) -> Step:
        """One iteration, which moves `point`."""

    def settle(self) -> None:  # noqa: B027
        """Finish what `step` left for the next step. The loop calls it before anything else can read the vectors."""

    @staticmethod
    def vectors(options: SolverOptions) -> int:
        """How many vectors it needs beside the field and the gradient."""
        return 2

    def warnings(self) -> list[str]:
        return []
