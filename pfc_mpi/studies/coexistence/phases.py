"""A phase as coexistence sees it: an energy E(m) over the conserved means m, with its gradient μ = ∂E/∂m.

A phase is a function that returns an inquiry, so that a study can share out its solves and journal them. Work that
solves on the spot wraps a plain function in `direct`, and runs the whole inquiry with `finish`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..scheduler import Inquiry

T = TypeVar("T")


class State(NamedTuple):
    #: Of the conserved fields alone. A field at a given chemical potential has its −μ·mean in the energy.
    means: np.ndarray
    energy: float
    #: The chemical potentials of the conserved fields.
    potentials: np.ndarray
    #: Of the energy, with its round-off.
    error: float = 0.0
    #: Whatever the phase wants back, such as a warm start.
    data: Any = None

    def intercept(self, potentials: np.ndarray) -> float:
        """E − μ·m, the grand potential for each unit of volume. In equilibrium it is minus the pressure."""
        return self.energy - float(potentials @ self.means)


#: Is given the means, and a state of its own near by if there is one. It gives None where it does not exist.
Phase = Callable[[np.ndarray, State | None], Inquiry[State | None]]


def direct(function: Callable[[np.ndarray, State | None], State | None]) -> Phase:
    """The phase of a function that gives the state at once."""

    def phase(means: np.ndarray, near: State | None) -> Inquiry[State | None]:
        yield from ()
        return function(means, near)

    return phase


def finish(inquiry: Inquiry[T]) -> T:
    """The result of an inquiry whose phases are all `direct`."""
    answers: Any = None
    while True:
        try:
            answers = [finish(part) for part in inquiry.send(answers)]
        except StopIteration as end:
            return end.value
