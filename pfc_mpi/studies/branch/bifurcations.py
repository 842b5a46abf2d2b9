"""Where the index changes within a step, other than by a fold; and the branch that leaves such a place."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...analysis.field import Field
from ...energy.sizes import amplitude_of, largest_value
from ...models.model import field_count
from ...solving.continuation.corrector import correct
from ...solving.continuation.events import find_root
from ...solving.continuation.family import CorrectorError, Family, Node, Vector
from ...solving.continuation.predictor import Arc
from ...spectral.stacked import stacked
from ...spectral.symmetric import make_basis
from ..routes.fields import symmetric_part
from .index import Spectrum, exact_modes

# The first step off a branch, as shares of an ordinary one, in the order in which they are tried.
_DEPARTURES = (0.3, 0.1, 1.0, 0.02)
# A mode is surely among others if they hold the first share of it, and surely not if they hold less than the second.
_IN_SIGHT, _GONE = 0.7, 0.3


class Crossing(NamedTuple):
    node: Node
    #: The number of negative eigenvalues there, and of those that are zero.
    negative: int | None
    multiplicity: int
    #: One of the zero modes.
    mode: Field | None


@dataclass
class _Eigenvalue:
    """The one with so many below it, as a function of a node. Modes that are neutral all along are summed with it."""

    family: Family
    #: The last trial that still held the wanted modes. One that has risen out of sight would not come back, since the
    #: eigensolver keeps the symmetries of its start.
    start: Spectrum
    last: Spectrum
    below: int
    neutral: int
    count: int
    fold: Node | None

    def __call__(self, node: Node) -> float:
        self.last = exact_modes(self.family, node, self.start, self.count)
        if not self.last.complete:
            raise CorrectorError("the eigensolver does not converge")
        value = self.of(self.last)
        if value < 0 or (_overlaps(self.last, self.start, self.count).sum(axis=0) > _IN_SIGHT).all():
            self.start = self.last
        return value

    def of(self, spectrum: Spectrum) -> float:
        return float(_values(spectrum, self.fold)[self.below : self.below + self.neutral + 1].sum())


def _values(spectrum: Spectrum, fold: Node | None) -> np.ndarray:
    return spectrum.values[spectrum.beside(fold)]


def are_exchanged(before: Spectrum, after: Spectrum, fold: Node | None) -> bool:
    """Whether modes may cross zero in both senses between two nodes, which their indices alone would not show."""
    stable, unstable = _by_index(before, after, fold)
    if not (count := stable.negative()):
        return False
    held = _overlaps(unstable, stable, count)[: unstable.negative()].sum(axis=0)
    return bool((held[stable.beside(fold)[:count]] < _GONE).any())


def _by_index(before: Spectrum, after: Spectrum, fold: Node | None) -> list[Spectrum]:
    return sorted((before, after), key=lambda end: end.negative(_values(end, fold)))


def find_crossings(arc: Arc, before: Spectrum, after: Spectrum, fold: Node | None) -> tuple[list[Crossing], str | None]:
    """Those that could be placed, and why another could not."""
    stable, unstable = _by_index(before, after, fold)
    below, most = (end.negative(_values(end, fold)) for end in (stable, unstable))
    neutral = min(int(np.sum(np.abs(_values(end, fold)) <= end.width)) for end in (before, after))
    function = _Eigenvalue(arc.family, unstable, unstable, below, neutral, most + neutral + bool(fold), fold)
    ends = [before, after]
    if most > below + 1:
        # A count stops at the first mode above zero.
        ends[stable is after] = exact_modes(arc.family, stable.node, unstable, function.count)
    found, failure = [], None
    while function.below < most:
        try:
            found.append(_cross(arc, function, ends, unstable, most))
            function.below += found[-1].multiplicity
        except CorrectorError as error:
            function.below, failure = function.below + 1, str(error)
    return found, failure


def _cross(arc: Arc, function: _Eigenvalue, ends: list[Spectrum], unstable: Spectrum, most: int) -> Crossing:
    first, second = map(function.of, ends)
    if not first * second < 0:
        raise CorrectorError("the eigenvalue is too near zero for its sign to be known")
    function.start = unstable
    node = find_root(arc, function, first, second)
    last, neutral = function.last, function.neutral
    others = last.beside(function.fold)
    numbers = np.flatnonzero(others)[function.below : most + neutral]
    # Eigenvalues that cross together by symmetry are equal at the last trial too, wherever that was.
    value = function.of(last)
    alike = int(np.sum(np.abs(last.values[numbers] - value) <= last.width))
    multiplicity = max(alike - neutral * (abs(value) <= last.width), 1)
    mode = last.mode(_crossing_one(last, numbers[: neutral + 1], unstable))
    return Crossing(node, function.below + last.negative(last.values[~others]), multiplicity, mode)


def _crossing_one(last: Spectrum, numbers: np.ndarray, unstable: Spectrum) -> int:
    """Of the modes that are zero at a root, the one that is negative at an end of the step."""
    if len(numbers) == 1:
        return numbers[0]
    return numbers[_overlaps(last, unstable, unstable.negative())[numbers].sum(axis=1).argmax()]


def _overlaps(one: Spectrum, other: Spectrum, count: int) -> np.ndarray:
    """The squared products of one's modes with so many of the other's."""
    return one.hessian.products(one.rows, one.hessian.taken_from(other.hessian, other.rows[:count])) ** 2


def depart(family: Family, crossing: Crossing, step: float) -> tuple[Family, list[Node]]:
    """The first nodes of the other branch, facing away, with the symmetry that the zero mode leaves.

    Without a mode, the parent itself turns there, and the other branch runs along the parameter.
    """
    node, mode, basis = crossing.node, crossing.mode, family.basis
    if (
        mode
        and basis.group
        and (group := symmetric_part(basis.group, mode.measured_in(node.energy.units).blended())) != basis.group
    ):
        group = group and replace(group, name=f"a subgroup of {basis.group.name}")
        basis = stacked(make_basis(basis.comm, basis.shape, group), field_count(family.model))
    place, along = (Vector(basis.resampled(family.basis, each.x), each.p) for each in (node.place, node.tangent))
    family = replace(family, basis=basis)
    away = Vector(basis.resampled(mode.basis, mode.x), 0.0) if mode else Vector(basis.zeros(), family.span)
    away, along = family.unit(away), family.unit(along)
    away = family.unit(away - along * family.dot(away, along)) if mode else away
    largest = largest_value(node.energy.on(basis), away.x)
    length = step / max(largest / amplitude_of(node.energy, node.point), 2 * abs(away.p) / family.span)
    for share in _DEPARTURES:
        with suppress(CorrectorError):
            firsts = [_first(family, place, away * sense, share * length, node) for sense in (1.0, -1.0)]
            return family, firsts[:1] if _are_mirrored(family, *firsts) else firsts
    raise CorrectorError("Newton's method finds no state beside it")


def _first(family: Family, place: Vector, away: Vector, length: float, origin: Node) -> Node:
    return correct(family, place + away * length, away, origin.energy.cell, 10 * length, away)


def _are_mirrored(family: Family, one: Node, other: Node) -> bool:
    return abs(one.p - other.p) < 1e-7 * family.span and math.isclose(one.rms, other.rms, rel_tol=1e-7)
