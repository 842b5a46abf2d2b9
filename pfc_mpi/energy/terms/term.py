"""What every term answers. Each default is that of a term which has no such part."""

import numpy as np

from ..point import Point

Array = np.ndarray


class Term:
    """A number is this rank's part, and the caller sums over the ranks."""

    def update(self) -> None:
        """Follow a change of the cell."""

    def strain_sums(self, point: Point, moves: Array) -> list[Array]:
        """With k = (W + Σ_p e_p·moves[p])·h at a fixed Φ: parts that sum to ∂E/∂W followed by ∂²E/∂e_p∂e_q, flat.

        The first is exact. The second need only be good enough to steer a relaxing cell.
        """
        return []

    def strain_response(self, point: Point, moves: Array, forces: Array) -> list[Array]:
        """The same with exact second derivatives. It adds ∂∇E/∂e_p to row p of `forces`. Collective."""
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
