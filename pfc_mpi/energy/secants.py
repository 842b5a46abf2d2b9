"""The passes of a quasi-Newton method over its stored steps s_j and the changes y_j of the gradient."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..parallel.threads import sweep
from ..spectral import mode_kernels
from .point import Point
from .preconditioners.diagonal import Preconditioner


class Products(NamedTuple):
    """For each row j: ⟨s_j, g⟩ and ⟨s_j, y⟩, with y the newest change; and ⟨y_j, Mg⟩ and ⟨y_j, My⟩ for a diagonal M."""

    sg: list[float]
    yg: list[float]
    sy: list[float]
    yy: list[float]


class Secants:
    def __init__(self, preconditioner: Preconditioner, point: Point, steps: np.ndarray, changes: np.ndarray) -> None:
        self._preconditioner, self._energy, self._point = preconditioner, preconditioner.energy, point
        self._steps, self._changes = steps, changes

    def overlaps(self, alpha: list[float], yg: list[float], yy: list[list[float]]) -> list[float]:
        """⟨y_j, r⟩ with r = M·(g − Σ α_j·y_j). For a diagonal M the stored products give it, without a pass."""
        if self._preconditioner.diagonal_only:
            return [yg[j] - sum(a * y for a, y in zip(alpha, yy[j], strict=False)) for j in range(len(alpha))]
        basis, changes = self._energy.basis, self._changes[: len(alpha)]
        rest = self._point.gradient
        for factor, change in zip(alpha, changes, strict=True):
            basis.combine(self._descent, 1.0, rest, -factor, change)
            rest = self._descent
        self._preconditioner.descent(rest, self._descent)
        return [-dot for dot in basis.dots(*((change, self._descent) for change in changes))]

    def direction(self, alpha: list[float], gamma: list[float], row: int) -> np.ndarray:
        """−r + Σ γ_j·s_j, written over a row of the steps. `overlaps` must have come first."""
        basis, preconditioner, out = self._energy.basis_of(self._steps), self._preconditioner, self._steps[row]
        if preconditioner.diagonal_only:
            vectors = (
                self._point.gradient,
                self._steps,
                self._changes,
                np.array(gamma),
                np.array(alpha),
                basis.spectrum,
                out,
            )
            self._energy.over_modes(
                mode_kernels.history_direction, preconditioner.diagonal, preconditioner.shift, *vectors
            )
            return out
        for j, factor in enumerate(gamma):
            if j != row:
                basis.combine(self._descent, 1.0, self._descent, factor, self._steps[j])
        basis.combine(out, 1.0, self._descent, gamma[row] if row < len(gamma) else 0.0, out)
        return out

    def with_gradient(self, count: int) -> tuple[list[float], list[float]]:
        """⟨s_j, g⟩ and ⟨y_j, Mg⟩ for the first rows, after the gradient has changed without a step."""
        energy, gradient = self._energy, self._point.gradient
        Preconditioner.descent(self._preconditioner, gradient, self._descent)
        sg = energy.basis.dots(*((step, gradient) for step in self._steps[:count]))
        return sg, [-dot for dot in energy.basis.dots(*((change, self._descent) for change in self._changes[:count]))]

    @cached_property
    def _descent(self) -> np.ndarray:
        return np.zeros_like(self._steps[0])

    def advance(self, t: float, row: int, count: int) -> Products:
        """Move by t along the direction in `row`, which then holds the newest of `count` pairs."""
        energy, point, preconditioner = self._energy, self._point, self._preconditioner
        arrays = (energy.basis.weight, preconditioner.diagonal, preconditioner.shift, point.gradient)

        def chunk(low: int, high: int) -> list[float]:
            out = np.empty(4 * count)
            mode_kernels.history_products.compiled(low, high, *arrays, self._steps, self._changes, count, row, out)
            return out.tolist()

        def products() -> list[float]:
            return sweep(chunk, energy.basis.size, energy.comm.threads)

        sums = energy.advance(point, t, self._steps[row], self._changes[row], also=products)
        return Products(*(sums[first::4] for first in range(4)))
