"""Formulas in the position and the time: the parameters that vary, and those of starts and potentials."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ...algebra.expression import Evaluator, Expression, symbols_in
from ...errors import InputError
from ...text import counted
from ..free_energy import Profile
from .definitions import COORDINATES, LENGTHS, TIME

Array = np.ndarray

# Points that fill a cube evenly (Roberts's additive recurrence, from the root of x⁴ = x + 1).
_SPREAD = (0.5 + np.outer(1.2207440846057596 ** -np.arange(1.0, 4), np.arange(1024))) % 1
# Where the cell is not known, cells of all these sizes are asked.
_ANY_LENGTH = np.geomspace(1e-12, 1e15, _SPREAD.shape[1])


class PositionFormula:
    """A function of the coordinates, the cell's lengths and the time. `subject` names it in a message."""

    def __init__(self, expression: Expression, numbers: Mapping[str, float], subject: str) -> None:
        self._value, self._numbers, self._subject = Evaluator([expression]), numbers, subject
        used = set(symbols_in(expression))
        names = [(name, axis) for table in (COORDINATES, LENGTHS) for axis, name in enumerate(table, 1)]
        #: The axis of each coordinate and length that it has, from 1.
        self._axes = {name: axis for name, axis in names if (COORDINATES | LENGTHS)[name].name in used}
        self.varies_in_space, self.varies_in_time = bool(self._axes), TIME.name in used
        #: Equal for formulas that are the same function.
        self._key = (expression, *(numbers.get(name) for name in sorted(used)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PositionFormula) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def in_cell(self, lengths: Sequence[float], time: float = 0.0) -> Callable[..., Array]:
        """As a function of the coordinates alone."""
        self.check_dimension(len(lengths))
        return lambda *coordinates: self(coordinates, lengths, time)

    def check_dimension(self, dimension: int) -> None:
        if lacking := [name for name, axis in self._axes.items() if axis > dimension]:
            raise InputError(
                f"{self._subject} has {lacking[0]}, but the cell has only {counted(dimension, 'dimension')}. "
                "Remove it, or give cell.lengths another entry."
            )

    def __call__(self, coordinates: Sequence[Array], lengths: Sequence[Any], time: float = 0.0) -> Array:
        self.check_dimension(len(coordinates))
        values: dict[str, Any] = {**self._numbers, str(TIME.name): time}
        for table, given in ((COORDINATES, coordinates), (LENGTHS, lengths)):
            values |= {str(each.name): value for each, value in zip(table.values(), given, strict=False)}
        with np.errstate(all="ignore"):
            return self._value(values)[0]


def formula_profile(formula: PositionFormula, lengths: Sequence[float] | None) -> Profile:
    sides = _sides(lengths)
    values = formula([side * places for side, places in zip(sides, _SPREAD, strict=True)], sides)
    return Profile(formula, _typical(values), formula.varies_in_space, formula.varies_in_time)


def given_profile(name: str, value: Array | Callable[..., Any], lengths: Sequence[float] | None) -> Profile:
    """Of an array on the cell, or of a Python function of the coordinates."""
    if not callable(value):
        return Profile(value, _typical(value))

    def values(coordinates: Sequence[Array], lengths: Sequence[float], time: float) -> Array:
        try:
            with np.errstate(all="ignore"):
                return np.asarray(value(*coordinates)).astype(float, casting="same_kind")
        except (TypeError, ValueError, IndexError) as error:
            raise InputError(
                f"The parameter '{name}' fails ({error}). It must take a NumPy array of coordinates for each axis of "
                "the cell, and give real values of the same shape."
            ) from error

    places = [side * row for side, row in zip(_sides(lengths), _SPREAD, strict=True)]
    # How many coordinates it takes is not known until the cell is.
    for dimension in (3, 2, 1):
        try:
            return Profile(values, _typical(values(places[:dimension], (), 0)))
        except InputError as error:
            failure = error
    raise failure


def _sides(lengths: Sequence[float] | None) -> list[Any]:
    return [_ANY_LENGTH] * 3 if lengths is None else [*lengths, lengths[0], lengths[0]][:3]


def _typical(values: Array) -> float:
    """The median, which is the value in the bulk however high a wall is."""
    finite = np.ravel(values)[np.isfinite(np.ravel(values))]
    if not finite.size:
        raise InputError("A parameter that varies in space has no finite value. Check its roots and logarithms.")
    return float(np.quantile(finite, 0.5, method="lower"))
