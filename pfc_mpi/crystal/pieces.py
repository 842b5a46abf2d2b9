"""A perfect phase that fills all space, and can be turned, fitted to a periodic box, and dislocated."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from .cell import Cell
from .terms import Terms


@dataclass(frozen=True, eq=False)
class Piece:
    """φ_j(r) = mean[j] + Σ Re(value·exp(i k·r)), with k = generators·h for each mode h that field j has in `waves`."""

    generators: np.ndarray
    waves: Terms
    #: An entry for each field.
    mean: np.ndarray
    #: The edges of the phase's own cell, as columns. A quasicrystal has none.
    vectors: np.ndarray

    @classmethod
    def uniform(cls, mean: np.ndarray) -> "Piece":
        return cls(np.zeros((1, 1)), Terms.stacked([Terms.empty(1)] * len(mean)), mean, np.zeros((1, 0)))

    @property
    def parts(self) -> list[Terms]:
        """The waves of each field."""
        return [self.waves.of_field(index) for index in range(len(self.mean))]

    @property
    def k(self) -> np.ndarray:
        return self.waves.modes @ self.generators.T

    def embedded(self, dimension: int) -> "Piece":
        """Uniform along the new axes."""
        more = ((0, dimension - len(self.generators)), (0, 0))
        return replace(self, generators=np.pad(self.generators, more), vectors=np.pad(self.vectors, more))

    def turned(self, rotation: np.ndarray) -> "Piece":
        return replace(self, generators=rotation @ self.generators, vectors=rotation @ self.vectors)

    def leading(self, share: float) -> "Piece":
        """With only the waves that are at least this share of the strongest in their own field."""
        kept = [own.where(np.abs(own.values) >= share * np.abs(own.values).max(initial=0)) for own in self.parts]
        return replace(self, waves=Terms.stacked(kept))

    def fitted(self, cell: Cell, axes: list[int]) -> tuple["Piece", float]:
        """Strained so that it repeats along these edges of the cell, and the largest strain of a strong wave."""
        indices = cell.vectors.T @ self.generators / (2 * np.pi)
        indices[axes] = np.rint(indices[axes])
        generators = cell.reciprocal @ indices
        strong = self.leading(0.3)
        misses = np.linalg.norm(strong.waves.modes @ generators.T - strong.k, axis=1) / np.linalg.norm(strong.k, axis=1)
        vectors = self.vectors
        if vectors.shape[1] == self.generators.shape[1]:
            vectors = np.linalg.pinv(generators).T @ self.generators.T @ vectors
        return replace(self, generators=generators, vectors=vectors), float(misses.max(initial=0))

    def terms(self, cell: Cell) -> Terms:
        """In a cell that it fits."""
        indices, origin = self.generators.T @ cell.vectors / (2 * np.pi), np.zeros(cell.dimension)
        return Terms.stacked(
            [
                Terms(np.vstack([np.rint(own.modes @ indices), origin]), np.append(own.values, mean))
                for own, mean in zip(self.parts, self.mean, strict=True)
            ]
        )

    def at(self, places: np.ndarray) -> np.ndarray:
        """A row for each field, given a row of coordinates for each place."""
        # Single precision is several times as quick, and enough for a seed.
        phases, rows = (places @ self.generators % (2 * np.pi)).astype(np.float32), []
        for own in self.parts:
            turns = phases @ own.modes.T.astype(np.float32)
            turns += np.angle(own.values).astype(np.float32)
            rows.append((np.cos(turns, out=turns) * np.abs(own.values).astype(np.float32)).sum(axis=1))
        return self.mean[:, None] + rows


def rotation(degrees: float, axis: list[float] | np.ndarray | None, dimension: int) -> np.ndarray:
    """Anticlockwise about a Cartesian axis, which is z unless given."""
    unit = np.array([0.0, 0, 1] if axis is None else axis, float)
    if unit.shape != (3,) or not unit.any() or (dimension < 3 and unit[:2].any()) or (dimension < 2 and degrees):
        raise InputError(
            f"There is no rotation about the axis {unit.tolist()} in {dimension} dimensions. An axis is three numbers, "
            "and in the plane it is z."
        )
    cross, angle = np.cross(np.eye(3), unit / np.linalg.norm(unit)), math.radians(degrees)
    return (np.eye(3) + math.sin(angle) * cross + (1 - math.cos(angle)) * cross @ cross)[:dimension, :dimension]


def displacement(fractions: np.ndarray, cores: np.ndarray, burgers: np.ndarray, aspect: complex) -> np.ndarray:
    """Σ b·θ/2π round each core, for Burgers vectors that cancel. It repeats with the cell, up to lattice vectors.

    `fractions` and `cores` have two columns, and `aspect` is the second edge over the first in the complex plane. θ is
    the argument of Jacobi's ϑ₁, as a sum over rows of images.
    """
    rows = math.ceil(4 / aspect.imag) + 1
    total = -np.outer(fractions[:, 1], (cores @ (1, aspect)).real @ burgers)
    for core, vector in zip(cores, burgers, strict=True):
        z = np.pi * ((fractions - core) @ (1, aspect))
        x, y = z.real.astype(np.float32), z.imag.astype(np.float32)
        shifts = (math.pi * complex(aspect) * row for row in range(-rows, rows + 1))
        angle = sum(np.arctan2(np.cos(x + w.real) * np.tanh(y + w.imag), np.sin(x + w.real)) for w in shifts)
        total += np.outer(angle / (2 * np.pi), vector)
    return total
