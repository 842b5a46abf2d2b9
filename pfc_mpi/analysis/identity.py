"""What a field is, by measuring it: its own group and primitive cell, its kind, its spheres and its name."""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from ..energy.functional import Energy
from ..energy.point import Point
from ..models.symmetry import isotropic_axes
from ..models.uniform import uniform_energy
from ..text import counted
from .field import Field
from .morphology import Morphology, morphology_of
from .naming import crystal_name, quasicrystal_name, skew_sign
from .pattern import Pattern, blur_for, pattern_of
from .symmetry import symmetry_of

# With more peaks than this and next to no symmetry, a cell holds a frozen disorder and not a crystal.
_MOST_UNRELATED_PEAKS = 32
# A field with less than this share of another's variance only follows it, and gives no name.
_WEAK_FIELD = 0.05


class Identity(Struct, frozen=True):
    """The names of the fields are part of the file format."""

    #: The catalogue phase that the field is, "uniform", or None.
    name: str | None
    #: The number of directions along which it varies.
    dimension: int
    #: Of its own full group in that dimension.
    space_group: int | None
    symbol: str | None
    kind: str
    #: In the conventional cell.
    spheres: int | None

    def __str__(self) -> str:
        parts = [counted(self.spheres, "sphere") + " a cell" if self.spheres else self.kind]
        parts += [f"{self.symbol} (no. {self.space_group}) in {self.dimension}D"] * bool(self.symbol)
        return "uniform" if self.kind == "uniform" else f"{self.name or 'unnamed'}: {', '.join(parts)}"

    def _repr_pretty_(self, printer: object, cycle: bool) -> None:
        printer.text(f"<Identity {self}>")  # type: ignore[attr-defined]


UNIFORM = Identity("uniform", 0, None, None, "uniform", None)


class Measured(NamedTuple):
    identity: Identity
    #: None for the uniform state.
    pattern: Pattern | None = None
    shape: Morphology = Morphology("uniform", None, 0)


def _rise_when_halved(energy: Energy, point: Point) -> float:
    """Of the energy, when every wave has half its amplitude."""
    x, origin = point.x / 2, energy.basis.origin
    x[origin] = point.x[origin]
    return energy.comm.broadcast(energy.point(x).energy - point.energy)


def identify(energy: Energy, point: Point, error: float, tolerance: float) -> Measured:
    """Of a stationary state whose energy has this `error`, and whose residual is within `tolerance`. Collective."""
    basis, comm = energy.basis, energy.comm
    field = Field(basis, point.x, energy.cell).measured_in(energy.units)
    variance = sum(field.variances())
    gain = comm.broadcast(uniform_energy(energy.model) - point.energy)
    slack = 30 * tolerance * math.sqrt(variance)
    # Near a spinodal a field dies out so slowly that a small residual leaves it visibly non-zero. A crystal at
    # coexistence has the uniform state's energy too, but a barrier lies between them.
    if variance < 1e-12 * energy.scales.amplitude**2 or (
        not energy.is_pinned
        and gain < 1e-15 * abs(point.energy) + 1e-18 * energy.scales.energy
        and -gain < slack
        and _rise_when_halved(energy, point) < slack + 1e-15 * abs(point.energy)
    ):
        return Measured(UNIFORM)
    blur = comm.broadcast(blur_for(error, max(gain, 0.1 * variance * point.curvature)))

    def measure(field: Field) -> Measured:
        pattern = pattern_of(field, blur)
        identity, shape = comm.on_root(lambda: _measured(pattern, energy.strains is None, _is_anisotropic(energy)))
        return Measured(identity, pattern, shape)

    whole = measure(field)
    if whole.identity.name or basis.fields == 1:
        return whole
    # If just one field is a phase by itself, others that keep its symmetry only decorate it, as harmonics do.
    variances = field.variances()
    least = _WEAK_FIELD * max(variances)
    parts = [measure(part) for part, own in zip(field.parts, variances, strict=True) if own > least]
    named = [part for part in parts if part.identity.name and comm.broadcast(_has_same_symmetry(part, whole))]
    return named[0] if len(named) == 1 else whole


def _is_anisotropic(energy: Energy) -> bool:
    return isotropic_axes(energy.model) < min(len(energy.cell.projection), 3)


def _has_same_symmetry(one: Measured, other: Measured) -> bool:
    assert one.pattern is not None and other.pattern is not None
    bases = one.pattern.basis, other.pattern.basis
    cells = [(len(basis), round(np.linalg.det(basis @ basis.T))) for basis in bases]
    return cells[0] == cells[1] and one.identity.space_group == other.identity.space_group


def _measured(pattern: Pattern, held: bool, anisotropic: bool) -> tuple[Identity, Morphology]:
    n = pattern.dimension
    if not pattern.periodic or n > 3:
        kind = "irregular" if pattern.periodic else "quasicrystal"
        return Identity(quasicrystal_name(pattern), n, None, None, kind, None), Morphology(
            kind, None, skew_sign(pattern.waves)
        )
    symmetry, shape = symmetry_of(pattern), morphology_of(pattern)
    cells = pattern.volume * (pattern.leading_k / (2 * np.pi)) ** n
    if n > 1 and len(symmetry.rotations) <= 2 and max(cells, shape.peaks or 0) > _MOST_UNRELATED_PEAKS:
        shape = Morphology("irregular", None, shape.sign)
    spheres = shape.peaks * symmetry.cells if shape.kind == "spheres" and shape.peaks else None
    name = crystal_name(pattern, symmetry.number, shape, held, anisotropic)
    return Identity(name, n, symmetry.number, symmetry.symbol, shape.kind, spheres), shape
