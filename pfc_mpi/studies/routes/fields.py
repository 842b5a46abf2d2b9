"""Comparing two fields of one cell: the move that aligns them, and the symmetry that they share."""

import numpy as np

from ...analysis.field import Field
from ...crystal import lattices
from ...crystal.cell import Cell
from ...crystal.groups import DENOMINATOR, Group
from ...crystal.terms import Terms
from ...models.model import Model
from ...models.symmetry import keeps_energy, keeps_filters
from ...spectral.basis import Basis
from ...spectral.full import FullBasis
from ...spectral.layout import Shape
from ...spectral.stacked import stacked
from ...spectral.waves import peaks

#: Overlaps within this share of one another are equal.
TIE = 1e-6


def on_basis(field: Field, basis: Basis) -> Field:
    return field if field.basis is basis else Field(basis, basis.resampled(field.basis, field.x), field.cell)


def on_full_grid(field: Field, shape: Shape | None = None) -> Field:
    if field.basis.group is None and shape in (None, field.shape):
        return field
    return on_basis(field, stacked(FullBasis(field.comm, shape or field.shape), field.basis.fields))


def without_mean(field: Field) -> np.ndarray:
    x = field.x.copy()
    x[field.basis.origin] = 0
    return x


def moved(field: Field, shift: np.ndarray) -> Field:
    """By these fractions of the cell. The field must be on a full grid."""
    x = field.x * np.exp(-2j * np.pi * (field.basis.modes @ shift))
    x[field.basis.nyquist()[0]] = 0
    return Field(field.basis, x, field.cell)


def turned(field: Field, turn: np.ndarray) -> Field:
    """By one of the cell's own rotations."""
    if np.array_equal(turn, np.eye(len(turn))):
        return field
    terms = field.basis.terms(field.x)
    return Field(field.basis, field.basis.assemble(Terms(terms.modes @ turn, terms.values, terms.fields)), field.cell)


def distances_from(field: Field, centre: np.ndarray) -> np.ndarray:
    """Of this rank's points of a full grid, from a place in fractions of the cell."""
    block = field.basis.transform.real_block
    places = zip(np.ogrid[block.slices], block.whole, centre, strict=True)
    offsets = [(index / size - middle + 0.5) % 1 - 0.5 for index, size, middle in places]
    squares = np.zeros(block.shape)
    for row in field.cell.vectors:
        squares += sum(part * offset for part, offset in zip(row, offsets, strict=True)) ** 2
    return np.sqrt(squares).ravel()


def highest_point(basis: Basis, values: np.ndarray) -> np.ndarray:
    """In fractions of the cell, given this rank's values on a full grid. Of equal ones, the first."""
    block = basis.transform.real_block
    [top] = basis.comm.reduce((), [values.max(initial=-np.inf)])
    best = np.flatnonzero(values >= top - TIE * abs(top))[:1]
    places = [tuple(np.add(np.unravel_index(at, block.shape), block.start).tolist()) for at in best]
    return np.array(min(place for each in basis.comm.allgather(places) for place in each)) / basis.shape


def cross_spectrum(fixed: Field, movable: Field) -> np.ndarray:
    """Without the means, and summed over the fields, which must be in one unit. It is a vector of one field."""
    return fixed.basis.split(without_mean(fixed) * movable.x.conj()).sum(axis=0)


def overlaps(fixed: Field, movable: Field) -> np.ndarray:
    """For each point of the grid that the second field may be moved by. The next transform overwrites them."""
    return fixed.basis.part.to_real(cross_spectrum(fixed, movable))


def cell_turns(model: Model, cell: Cell) -> np.ndarray:
    """The cell's own rotations that keep the model's energy, with the identity first."""
    turns = lattices.likenesses(cell.metric, cell.metric, 1e-9)
    turns = turns[[keeps_energy(model, each) for each in _in_space(turns, cell)]]
    others = (turns != np.eye(cell.dimension)).any(axis=(1, 2))
    return turns[np.argsort(others, kind="stable")]


def turns_about(model: Model, centre: np.ndarray, cell: Cell) -> Group | None:
    """The cell's own rotations about a point that keep the model's filters, as far as a group can hold them."""
    rotations = lattices.likenesses(cell.metric, cell.metric, 1e-9)
    rotations = rotations[keeps_filters(model, _in_space(rotations, cell))]
    translations = (centre - rotations @ centre) * DENOMINATOR
    whole = np.abs(translations - np.rint(translations)).max(axis=1) < 1e-9
    return Group("that of the nucleus", rotations[whole], np.rint(translations[whole]).astype(np.int64) % DENOMINATOR)


def _in_space(turns: np.ndarray, cell: Cell) -> np.ndarray:
    """The Cartesian matrices of rotations that act on fractions of the cell."""
    return cell.vectors @ turns @ np.linalg.inv(cell.vectors)


def symmetric_part(group: Group, *fields: Field) -> Group | None:
    """The operations that leave all these fields unchanged, if those form a group and are more than one.

    They must be in a common unit.
    """
    comm, keep = fields[0].basis.comm, np.ones(len(group.rotations), bool)
    strongest = [peaks(field.basis.terms(field.x), comm, 3000) for field in fields]

    def decide() -> Group | None:
        for waves in strongest:
            if len(waves.values):
                expected = waves.values * np.exp(2j * np.pi * (group.translations @ waves.modes.T) / DENOMINATOR)
                missed = np.abs(waves.at(waves.modes @ group.rotations) - expected) ** 2
                keep[missed.sum(axis=1) > 2e-3 * np.sum(np.abs(waves.values) ** 2)] = False
        kept = group.rotations[keep]
        closed = len(np.unique((kept[:, None] @ kept).reshape(-1, kept[0].size), axis=0)) == len(kept)
        return Group(group.name, kept, group.translations[keep]) if closed and len(kept) > 1 else None

    return comm.on_root(decide)
