"""What every term answers. Each default is that of a term which has no such part."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..point import Point

Array = np.ndarray


class StrainSums(NamedTuple):
    """With k = W·h. A move is a matrix like W, and the cell goes to W + Σ_p e_p·moves[p] at a fixed Φ."""

    #: ∂E/∂W.
    moment: Array
    #: ∂²E/∂e_p∂e_q.
    stiffness: Array

    @classmethod
    def total(cls, parts: Sequence["StrainSums"]) -> "StrainSums":
        return parts[0] if len(parts) == 1 else cls(*(np.sum(each, axis=0) for each in zip(*parts, strict=True)))


class Term:
    """A number is this rank's part, and the caller sums over the ranks."""

    def update(self) -> None:
        """Follow a change of the cell."""

    def strain_sums(self, point: Point, moves: Array) -> list[StrainSums]:
        """The moment is exact. The stiffness need only be good enough to steer a relaxing cell."""
        return []

    def strain_response(self, point: Point, moves: Array, forces: Array) -> list[StrainSums]:
        """With the exact stiffness. It adds ∂∇E/∂e_p to row p of `forces`. Collective."""
        return []


class SpectralTerm(Term):
    """At most quadratic in Φ, and made of single modes, so that it needs no transform."""

    def value(self, x: Array) -> float:
        raise NotImplementedError

    def add_force(self, x: Array, scale: float, out: Array) -> None:
        """out += scale·∇E(x)."""
        raise NotImplementedError

    def add_product(self, v: Array, scale: float, out: Array) -> None:
        """out += scale·∇²E·v."""

    def curvature(self, v: Array) -> float:
        """⟨v, ∇²E·v⟩."""
        return 0.0
