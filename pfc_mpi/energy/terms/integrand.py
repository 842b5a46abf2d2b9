"""What the local term sums over the points: the model's density, less the parabolas that were added to D.

Every method takes a list of rows, which are arrays for NumPy and expressions for the compiler.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

from ...algebra.functions import ABS, GREATER, LESS, MAXIMUM, MINIMUM, WHERE
from ...models.density import Density, Rows

# A step below this share of the amplitude is lost in the round-off of g, and is integrated from g″.
_SMALL_STEP = 1e-4


class Row(NamedTuple):
    """The numbers that go with one u."""

    #: The term has −shift·(u − centre)²/2.
    shift: Any
    centre: Any
    #: Its bounds, drawn in by the round-off of a transform.
    lowest: Any
    highest: Any
    amplitude: Any
    #: u times this is in the units in which the fields are compared.
    weight: Any
    #: A few points near a singularity must not set the preconditioner for all the others, so |g″| counts up to this.
    stiffest: Any


@dataclass(frozen=True)
class Integrand:
    density: Density
    #: There may be more than the density takes, for fields that have only a parabola.
    rows: Sequence[Row]
    #: Which of them have bounds.
    bounded: tuple[int, ...]
    #: The pairs a ≤ b of rows that share a field.
    pairs: tuple[tuple[int, int], ...]
    #: The coefficients that vary in space.
    profiles: Rows = ()

    def value(self, u: Rows) -> Any:
        parabolas = (row.shift / 2 * (p - row.centre) ** 2 for row, p in zip(self.rows, u, strict=True) if row.shift)
        return self.density.value(self._own(u)) - sum(parabolas)

    def gradient(self, u: Rows) -> list:
        return self._less_parabolas(self.density.gradient(self._own(u)), u, centred=True)

    def hessian(self, u: Rows) -> list[list]:
        extra = [0.0] * (len(self.rows) - self.density.size)
        matrix = [[*row, *extra] for row in self.density.hessian(self._own(u))] + [[0.0] * len(u) for _ in extra]
        for a, row in enumerate(self.rows):
            matrix[a][a] = matrix[a][a] - row.shift if row.shift else matrix[a][a]
        return matrix

    def curved(self, u: Rows, d: Rows) -> list:
        """g″·d."""
        return [dot(row, d) for row in self.hessian(u)]

    def curvatures(self, hessian: Sequence[Rows]) -> list:
        """|g″| for each pair."""
        sizes = [ABS(hessian[a][b]) for a, b in self.pairs]
        return [
            MINIMUM(size, self.rows[a].stiffest) if a == b and a in self.bounded else size
            for (a, b), size in zip(self.pairs, sizes, strict=True)
        ]

    def series(self, u: Rows, d: Rows) -> list:
        """The coefficients of t², t³, … in g(u + t·d): all of them for a polynomial, and else the first."""
        if self.density.degree is None:
            return [dot(self.curved(u, d), d) / 2]
        first, *rest = self.density.value_series(self._own(u), d[: self.density.size])
        return [first - sum(row.shift / 2 * (p * p) for row, p in zip(self.rows, d, strict=True) if row.shift), *rest]

    def remainder(self, u: Rows, d: Rows) -> Any:
        """g(u + d) − g(u) − g′(u)·d, to its own relative accuracy however small d is."""
        if self.density.degree is not None:
            return sum(reversed(self.series(u, d)))
        plain = self.value(moved(u, 1, d)) - self.value(u) - dot(self.gradient(u), d)
        return WHERE(self._is_small(u, d), dot(self.curved(moved(u, 1 / 3, d), d), d) / 2, plain)

    def change(self, u: Rows, d: Rows) -> list:
        """g′(u + d) − g′(u), likewise."""
        if self.density.degree is not None:
            return self._less_parabolas(self.density.gradient_change(self._own(u), d[: self.density.size]), d)
        is_small, small = self._is_small(u, d), self.curved(moved(u, 0.5, d), d)
        ends = zip(small, self.gradient(moved(u, 1, d)), self.gradient(u), strict=True)
        return [WHERE(is_small, integrated, after - before) for integrated, after, before in ends]

    def wall(self, u: Rows) -> Any:
        """0 inside the bounds, and infinite outside."""
        tests = [GREATER(u[a], self.rows[a].lowest) * LESS(u[a], self.rows[a].highest) for a in self.bounded]
        return WHERE(math.prod(tests), 0.0, math.inf) if tests else 0.0

    def _is_small(self, u: Rows, d: Rows) -> Any:
        excesses = []
        for a, row in enumerate(self.rows):
            room = MINIMUM(u[a] - row.lowest, row.highest - u[a]) if a in self.bounded else None
            excesses.append(ABS(d[a]) - _SMALL_STEP * (row.amplitude if room is None else MINIMUM(row.amplitude, room)))
        return LESS(reduce(MAXIMUM, excesses), 0)

    def _own(self, u: Rows) -> list:
        return [*u[: self.density.size], *self.profiles]

    def _less_parabolas(self, forces: Rows, u: Rows, centred: bool = False) -> list:
        padded = [*forces, *[0.0] * (len(self.rows) - len(forces))]
        return [
            force - row.shift * (p - row.centre if centred else p) if row.shift else force
            for force, row, p in zip(padded, self.rows, u, strict=True)
        ]


def dot(one: Rows, other: Rows) -> Any:
    first, *rest = (a * b for a, b in zip(one, other, strict=True))
    return sum(rest, first)


def moved(u: Rows, t: Any, d: Rows) -> list:
    return [p + t * step for p, step in zip(u, d, strict=True)]
