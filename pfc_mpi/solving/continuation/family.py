"""The energies of one model along one parameter, on one basis; and places and directions among their states."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...analysis.field import Field
from ...crystal.cell import Cell
from ...energy.functional import Energy
from ...energy.point import Point
from ...energy.potential import Potential
from ...energy.strain import settle_cell
from ...errors import InputError, PfcError
from ...models.model import Model
from ...models.parameters import with_parameters
from ...spectral.basis import Basis
from ...storage.solution import Solution

#: The parameter that multiplies every length of the cell.
SCALE = "cell.scale"
# For ∂∇E/∂p, as a share of the range. An error in it turns the tangent, but moves neither a state nor a fold.
_NUDGE = 1e-7


class CorrectorError(PfcError):
    """No state was found where one was predicted. A shorter step may succeed. The message is a clause."""


@dataclass(frozen=True, eq=False)
class Vector:
    """A field's coefficients with a value of the parameter, or a change of both."""

    x: np.ndarray
    p: float

    def __add__(self, other: "Vector") -> "Vector":
        return Vector(self.x + other.x, self.p + other.p)

    def __sub__(self, other: "Vector") -> "Vector":
        return Vector(self.x - other.x, self.p - other.p)

    def __mul__(self, factor: float) -> "Vector":
        return Vector(self.x * factor, self.p * factor)


@dataclass(frozen=True, eq=False)
class Node:
    """A stationary state, with the direction in which the curve of such states goes on."""

    energy: Energy
    point: Point
    p: float
    tangent: Vector
    #: ∂∇E/∂p times the tangent's field. At a fold it keeps its sign.
    pull: float

    @property
    def place(self) -> Vector:
        return Vector(self.point.x, self.p)

    @property
    def field(self) -> Field:
        return Field(self.energy.basis, self.point.x, self.energy.cell)

    @cached_property
    def rms(self) -> float:
        """About the mean."""
        return self.field.spread(self.energy.units)

    def reversed(self) -> "Node":
        return Node(self.energy, self.point, self.p, self.tangent * -1.0, -self.pull)


@dataclass(frozen=True, eq=False)
class Family:
    """Lengths along a curve count the field in units of `size`, and the parameter in units of its range."""

    model: Model
    parameter: str
    low: float
    high: float
    basis: Basis
    #: One energy of the family, for its scales and its potential.
    like: Energy
    #: The cell that `SCALE` multiplies.
    cell: Cell
    relaxes: bool
    #: A root mean square.
    size: float
    #: Is called on all ranks between iterations, and may raise to stop the work.
    pause: Callable[[], None] = lambda: None

    @classmethod
    def through(cls, solution: Solution, model: Model, parameter: str, ends: tuple[float, float], p: float) -> "Family":
        """Of a state that was solved at this value of the parameter."""
        cell = solution.cell.scaled(1 / p) if parameter == SCALE else solution.cell
        relaxes = solution.rung.relax_from is not None and parameter != SCALE
        like = Energy(_changed(model, parameter, p), solution.basis, solution.cell, potential=solution.potential)
        return cls(model, parameter, *ends, solution.basis, like, cell, relaxes, solution.field.spread(like.units))

    @property
    def span(self) -> float:
        return self.high - self.low

    @property
    def potential(self) -> Potential | None:
        return self.like.potential

    def evaluate(self, at: Vector, cell: Cell) -> tuple[Energy, Point]:
        """A relaxing cell starts from `cell`."""
        try:
            model = _changed(self.model, self.parameter, at.p)
        except InputError:
            raise CorrectorError("the model has no meaning a little further on") from None
        cell = self.cell.scaled(at.p) if self.parameter == SCALE else cell
        energy = Energy(model, self.basis, cell, cell.reciprocal if self.relaxes else None, self.potential, self.like)
        x = at.x.copy()
        settle_cell(energy, x)
        if energy.ran_away:
            raise CorrectorError("the cell has no shape or size near its last that is free of stress")
        point = energy.point(x)
        if not math.isfinite(point.residual):
            raise CorrectorError("the field leaves the bulk term's domain")
        return energy, point

    def slope(self, energy: Energy, point: Point, p: float) -> np.ndarray:
        """∂∇E/∂p, by a difference towards the middle of the range."""
        nudge = math.copysign(_NUDGE * max(self.span, 0.1 * abs(p)), self.low + self.high - 2 * p)
        _, nudged = self.evaluate(Vector(point.x, p + nudge), energy.cell)
        return (nudged.gradient - point.gradient) / ((p + nudge) - p)

    def dot(self, one: Vector, other: Vector) -> float:
        """A mean that is held follows the parameter, and does not count."""
        x = self.like.scaled(one.x, -2).copy()
        self.basis.split(x)[~self.like.free, self.basis.part.origin] = 0
        return self.basis.dots((x, other.x))[0] / (self.size * self.size) + one.p * other.p / (self.span * self.span)

    def length(self, change: Vector) -> float:
        return math.sqrt(self.dot(change, change))

    def unit(self, change: Vector) -> Vector:
        return change * (1 / self.length(change))


def _changed(model: Model, parameter: str, p: float) -> Model:
    return model if parameter == SCALE else with_parameters(model, {parameter: p})
