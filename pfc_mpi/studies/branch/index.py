"""The index of a node: without symmetry, with translations set aside, and with every strain of a relaxing cell.

Only signs are wanted, so each count is as rough as the first eigenvalue above zero allows.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...analysis.field import Field
from ...analysis.spectra import EXACT, GOOD, Spectra, Stage
from ...energy.hessian import Hessian
from ...energy.relaxed import with_relaxing_cell
from ...energy.strain import free_strains
from ...solvers.eigen import Modes, lowest
from ...solvers.index import Count, count_negative
from ...solving.continuation.family import Family, Node

_GUARDS, _MOST_NEUTRAL = 2, 8
# On a grid that holds only the smoother waves, aliasing moves no eigenvalue by this share of mean|f″|.
_CLEAR = 2e-3
# The residual of the first mode above zero: at most this share of its eigenvalue, and this share of mean|f″|.
_RESIDUAL, _LOOSEST = 0.03, 1e-2
# A neighbour's residual is a guide to the next, down to this.
_FIRST_TIGHTEST = 1e-3


@dataclass
class Spectrum:
    """The lowest modes, up to the first whose eigenvalue is clearly positive."""

    node: Node
    hessian: Hessian
    values: np.ndarray
    rows: np.ndarray
    #: Whether the count is sure.
    complete: bool

    @property
    def width(self) -> float:
        return self.count.width

    @property
    def count(self) -> Count:
        return Count(self.hessian, Modes(self.values, self.rows, self.complete), self.node.point.residual)

    def negative(self, values: np.ndarray | None = None) -> int:
        return self.count.negative(values)

    def wanted_residual(self) -> float:
        """Below which the first mode above zero can hide no mode below zero."""
        curvature = self.hessian.point.curvature
        return max(_RESIDUAL * self.values[self.negative() :].min(initial=curvature) / curvature, EXACT[1])

    def beside(self, fold: Node | None) -> np.ndarray:
        """Which modes are not the one that passes through zero at a fold nearby. That one is the fold's tangent."""
        if fold is None:
            return np.ones(len(self.values), bool)
        falls = self._falls(fold)
        shares = self._shares_of_tangent(fold) * (self.values < self.width if falls else self.values > -self.width)
        return np.arange(len(shares)) != (shares.argmax() if shares.max() > (0 if falls else 0.3) else -1)

    def index(self, at_turn: bool = False) -> int | None:
        """Where the parameter turns back, the tangent's own eigenvalue is zero but for the grid."""
        values = np.delete(self.values, self._shares_of_tangent(self.node).argmax()) if at_turn else self.values
        return self.negative(values) if self.complete else None

    def with_sure_tangent(self) -> "Spectrum":
        """Very near a fold its eigenvalue passes for zero, but the tangent still tells its sign."""
        zero = np.abs(self.values) <= self.width
        if not zero.any():
            return self
        sure = (-2 if self._falls(self.node) else 2) * self.width
        values = np.where(zero & (self._shares_of_tangent(self.node) > 0.9), sure, self.values)
        order = np.argsort(values)
        return replace(self, values=values[order], rows=self.rows[order])

    def _falls(self, fold: Node) -> bool:
        """Whether a fold's eigenvalue is negative on this side of it. Close by, that is −pull·δp."""
        return fold.pull * self.node.tangent.p > 0

    def _shares_of_tangent(self, node: Node) -> np.ndarray:
        hessian = self.hessian
        x = hessian.energy.basis.resampled(node.energy.basis, node.tangent.x)
        tangent = hessian.packed(x[None, hessian.kept])
        return hessian.products(self.rows, tangent)[:, 0] ** 2 / hessian.dots(tangent, tangent)

    def mode(self, number: int) -> Field:
        return Field(self.hessian.energy.basis, self.hessian.vector(self.rows[number]), self.node.energy.cell)


def count_modes(family: Family, node: Node, near: Spectrum | None, most: int) -> Spectrum:
    """`near` is of a neighbour. The count is not complete if more than `most` eigenvalues are negative."""
    search = _Search(family, node, near, most)
    _, count = count_negative(search.find, search.known + 1, most + _MOST_NEUTRAL, True, search.refine)
    found = search.last
    if found.negative() > most:
        return replace(found, complete=False)
    found.complete &= found.negative() < count or len(found.values) == _room(found.hessian)
    return found.with_sure_tangent()


class _Search:
    """The lowest modes at one node, on a grid and to a residual that are sharpened only where a sign is in doubt."""

    last: Spectrum

    def __init__(self, family: Family, node: Node, near: Spectrum | None, most: int) -> None:
        self._family, self._node, self._near, self._most = family, node, near, most
        # The modes above zero start afresh at each node, or a lower one of another symmetry would go unseen.
        self.known = min(near.negative(), most + 1) if near else 0
        self._tolerance = min(max(near.wanted_residual() / 2, _FIRST_TIGHTEST), _LOOSEST) if near else _LOOSEST
        self._stage, self._hessian = GOOD, _hessian(family, node, self.known + 1, GOOD)
        self._count = 0

    def find(self, count: int) -> Count:
        if not (self._count and self._has_too_many()):
            self.last = _lowest(self._family, self._node, self._hessian, self._near, self.known, count, self._tolerance)
            self._near, self.known, self._count = self.last, len(self.last.values), count
        return self.last.count

    def refine(self, found: Count) -> bool:
        values, wanted = found.modes.values, self.last.wanted_residual()
        is_doubtful = values[-1] <= found.width or np.abs(values).min() < _CLEAR * self._hessian.point.curvature
        if self._has_too_many():
            return False
        if self._stage != EXACT and is_doubtful:
            self._stage, self._hessian = EXACT, _hessian(self._family, self._node, self._count, EXACT)
            return True
        if wanted < self._tolerance:
            self._tolerance = max(wanted / 2, EXACT[1])
            return True
        return False

    def _has_too_many(self) -> bool:
        """Whether more than `most` are negative beyond doubt, so that no more need be found."""
        if self.last.negative() <= self._most:
            return False
        is_clear = self.last.values[self._most] < -_CLEAR * self._hessian.point.curvature
        return is_clear or (self._stage == EXACT and self.last.hessian is self._hessian)


def exact_modes(family: Family, node: Node, near: Spectrum, count: int) -> Spectrum:
    """So many modes, as exactly as the grid holds them."""
    return _lowest(family, node, _hessian(family, node, count, EXACT), near, len(near.values), count, EXACT[1])


def _hessian(family: Family, node: Node, count: int, stage: Stage) -> Hessian:
    spectra = Spectra(node.energy.model, node.field, count, str, potential=family.potential, like=family.like)
    return with_relaxing_cell(spectra.hessian(stage), free_strains(node.energy.cell, None) if family.relaxes else None)


def _lowest(
    family: Family, node: Node, hessian: Hessian, near: Spectrum | None, known: int, count: int, tolerance: float
) -> Spectrum:
    """From the first `known` rows of `near`, and from noise."""
    size = min(count + _GUARDS, _room(hessian))
    start = hessian.noise(range(size))
    if near and (known := min(known, size)):
        same = near.hessian is hessian
        start[:known] = near.rows[:known] if same else hessian.taken_from(near.hessian, near.rows[:known])
    modes = lowest(hessian, start, count, tolerance, lambda *_: family.pause())
    return Spectrum(node, hessian, modes.values, modes.rows, modes.converged)


def _room(hessian: Hessian) -> int:
    """How many modes there are."""
    energy = hessian.energy
    return max(hessian.size - len(hessian.aside) - int(np.sum(~energy.free)), 1)
