"""M = (D + shift·P)⁻¹, where shift·P(k) stands in for the local term's Hessian. For a plain field P is 1."""

from collections.abc import Sequence

import numpy as np

from ..functional import Energy
from ..point import Point
from ..resolvents import solve_quadratic


class Preconditioner:
    """The base of every other. M must be symmetric and positive, but may change from one iteration to the next."""

    #: Whether M is just 1/(`diagonal` + `shift`), so that it can be fused into other passes over the modes.
    diagonal_only = True
    #: The most quasi-Newton pairs that save iterations beside it, if that is known.
    useful_pairs: int | None = None

    def __init__(
        self, energy: Energy, tolerance: float = 0.0, single: bool = False, metric: np.ndarray | None = None
    ) -> None:
        """`tolerance` is the residual that the solve is to reach. With `single`, its directions need be no better.

        A `metric` is a further diagonal, which is added to D.
        """
        self.energy, self.metric = energy, metric
        self._base = energy.quadratic.values if metric is None else energy.quadratic.values + metric
        self.diagonal, self.shift = self._base, 1.0
        self.diagonal_only &= energy.coupling is None
        self._made_for: tuple[object, ...] = ()

    @staticmethod
    def suits(energy: Energy) -> bool:
        """Whether it repays its cost on this problem."""
        return True

    def update(self, point: Point, shift: float, fractions: Sequence[float] | None = None) -> None:
        """`fractions` say how the stiffness is shared among the u. By default they are the point's own."""
        energy, local = self.energy, self.energy.local
        if local.rows.fields == 1 and not local.is_filtered:
            self.shift = shift
        elif (wanted := (shift, tuple(fractions or point.fractions), energy.cell)) != self._made_for:
            self._made_for, self.shift = wanted, 0.0
            if self.diagonal is self._base:
                self.diagonal = np.empty_like(self._base)
            rows = zip(*map(energy.basis.split, (self._base, self.diagonal)), local.stiffness(wanted[1]), strict=True)
            for base, row, stiffness in rows:
                np.add(base, shift * stiffness, out=row)

    def update_evenly(self, point: Point, shift: float) -> None:
        """With the same stiffness for every u, in the fields' units."""
        self.update(point, shift, self.energy.local.even_fractions)

    def descent(self, gradient: np.ndarray, out: np.ndarray) -> None:
        """out = −M·gradient. The two may be one array."""
        solve_quadratic(self.energy, gradient, self.diagonal, self.shift, out)
