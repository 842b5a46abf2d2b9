"""The layers of a large cell. Each is given points, as fractions of the cell, and paints over the fields' rows."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from ..cases.case import Dislocation, Region
from ..crystal.cell import Cell
from ..crystal.pieces import Piece, displacement
from ..crystal.terms import Terms
from ..energy.functional import Energy
from ..errors import InputError
from ..parallel.threads import sweep
from ..spectral.basis import Basis
from .seed import Seed

Layer = Callable[[np.ndarray, np.ndarray], None]
# Fainter waves grow back in a few iterations.
_FAINTEST = 0.02
_POINTS_AT_ONCE = 2**12
# A smaller share of the box than this is only the regions' smooth edges, and cannot make up a mean.
_LEAST_REST = 0.01


@dataclass
class Layered(Seed):
    #: This rank's part of the lowest layer, which needs no painting.
    ground: Terms
    layers: list[Layer]
    #: Where regions have means of their own: layers that paint 0 over those, on a ground of 1.
    masks: list[Layer] = field(default_factory=list)

    def vector(self, energy: Energy) -> np.ndarray:
        x = energy.basis.assemble(self.ground)
        x = self.painted(energy.basis, x) if self.layers else x
        if self.masks:
            self._restore_means(energy, x)
        return x

    def _restore_means(self, energy: Energy, x: np.ndarray) -> None:
        """The lever rule: what the regions take of a fixed mean, the rest of the box gives."""
        basis, part = energy.basis, energy.basis.part
        ones = part.zeros()
        ones[part.origin] = 1
        rest = Layered(self.ground, self.masks).painted(part, ones)
        share, *found = basis.comm.reduce([row[part.origin].real.sum() for row in (rest, *basis.split(x))])
        for j in np.flatnonzero(~energy.free):
            mean, wanted = found[j], energy.means[j]
            if share > _LEAST_REST:
                basis.split(x)[j] += (wanted - mean) / share * rest
            elif abs(wanted - mean) > _LEAST_REST * energy.standard.amplitudes[j]:
                raise InputError(
                    f"Regions with means of their own fill the box, and give it the mean {mean:.6g}, but the "
                    f'model\'s is {wanted:g}. Set model.mean to "start", or leave out the mean of one region.'
                )

    def painted(self, basis: Basis, x: np.ndarray) -> np.ndarray:
        """On a full grid."""
        values, block = basis.split(basis.to_real(x)), basis.transform.real_block

        def paint(low: int, high: int) -> None:
            for first in range(low, high, _POINTS_AT_ONCE):
                last = min(first + _POINTS_AT_ONCE, high)
                fractions = (
                    np.column_stack(np.unravel_index(np.arange(first, last), block.shape)) + block.start
                ) / block.whole
                for layer in self.layers:
                    layer(fractions, values[:, first:last])

        sweep(paint, block.size, basis.comm.threads)
        basis.forward()
        return basis.spectrum / basis.points


def spanned_axes(region: Region, d: int) -> list[int]:
    """The edges of the cell along which a region has no end."""
    direction = (region.direction or (1 if region.shape == "slab" else d)) - 1
    if direction >= d:
        raise InputError(f"A region's direction is {region.direction}, but the cell has only {d} edges.")
    spans = {"all": range(d), "slab": set(range(d)) - {direction}, "cylinder": [direction] * (d > 2)}
    return sorted(spans.get(region.shape, ()))


def region_layer(region: Region, piece: Piece, cell: Cell, width: float) -> Layer:
    """The piece's origin lies at the region's centre, and its edge is smoothed over `width`."""
    d, piece = cell.dimension, piece.leading(_FAINTEST)
    centre, ends = (
        np.array(region.centre or [0.5] * d),
        [axis for axis in range(d) if axis not in spanned_axes(region, d)],
    )
    half = np.ravel(region.size) / 2 if region.size else np.ravel(region.radius or [])
    round_shape = region.shape in ("ball", "cylinder")
    if len(centre) != d or (ends and len(half) not in (1, 1 if round_shape else len(ends))):
        raise InputError(
            f"A region of the shape '{region.shape}' needs a {'radius' if round_shape else 'size'}, and its centre "
            f"needs {d} fractions."
        )
    along = np.delete(cell.vectors, ends, axis=1)
    across = cell.vectors - along @ np.linalg.pinv(along) @ cell.vectors
    heights = 2 * np.pi / np.linalg.norm(cell.reciprocal, axis=0)

    def paint(fractions: np.ndarray, values: np.ndarray) -> None:
        offsets = (fractions - centre + 0.5) % 1 - 0.5
        if round_shape:
            outside = np.linalg.norm(offsets @ across.T, axis=1) - half
        else:
            outside = (np.abs(offsets * heights)[:, ends] - (half if ends else 0)).max(axis=1, initial=-np.inf)
        near = np.flatnonzero(outside < 8 * width)
        share = (1 - np.tanh(outside[near] / width)) / 2
        values[:, near] += share * (piece.at(offsets[near] @ cell.vectors.T) - values[:, near])

    return paint


def random_grains(count: int, d: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Their centres, as fractions, and their rotations."""
    random = np.random.default_rng(seed)
    centres, (turns, signs) = random.random((count, d)), np.linalg.qr(random.normal(size=(count, d, d)))
    turns *= np.sign(np.diagonal(signs, axis1=1, axis2=2))[:, None]
    turns[:, :, 0] *= np.sign(np.linalg.det(turns))[:, None]
    return centres, turns


def grain_layer(centres: np.ndarray, turns: np.ndarray, piece: Piece, cell: Cell, width: float) -> Layer:
    """Voronoi cells, whose waves fade out towards the boundaries."""
    from scipy.spatial import KDTree

    images = np.array(list(product((-1, 0, 1), repeat=cell.dimension)))
    places, piece = (images[:, None] + centres).reshape(-1, cell.dimension) @ cell.vectors.T, piece.leading(_FAINTEST)
    tree = KDTree(places)

    def paint(fractions: np.ndarray, values: np.ndarray) -> None:
        r = fractions @ cell.vectors.T
        distances, nearest = tree.query(r, 2)
        inside = np.einsum("pi,pij->pj", r - places[nearest[:, 0]], turns[nearest[:, 0] % len(turns)])
        mean = piece.mean[:, None]
        values[...] = mean + np.tanh((distances[:, 1] - distances[:, 0]) / width) * (piece.at(inside) - mean)

    return paint


def dislocation_layer(dislocations: list[Dislocation], piece: Piece, cell: Cell) -> Layer:
    d, piece, lines = cell.dimension, piece.leading(_FAINTEST), []
    if d < 2 or not piece.vectors.size:
        raise InputError("Dislocations need a crystal, in a cell of two or three dimensions.")
    for direction in {each.direction if d == 3 else 3 for each in dislocations}:
        parallel = [each for each in dislocations if d == 2 or each.direction == direction]
        axes = [axis for axis in range(d) if axis != direction - 1]
        along = np.delete(cell.vectors, axes, axis=1)
        # The shorter edge comes first, so that few rows of images are needed.
        axes.sort(key=lambda axis: round(cell.lengths[axis] / max(cell.lengths), 8))
        first, second = (cell.vectors - along @ np.linalg.pinv(along) @ cell.vectors).T[axes]
        real = first @ second / (first @ first)
        aspect = complex(real, np.sqrt(second @ second / (first @ first) - real * real))
        cores = np.array([_core(each, axes, d) for each in parallel])
        burgers = np.array([_burgers(each, piece) for each in parallel]) * (1 if axes[0] < axes[1] else -1)
        if np.abs(burgers.sum(axis=0)).max() > 1e-6 * np.abs(burgers).max():
            raise InputError(
                "The Burgers vectors of parallel dislocations must sum to zero, or the cell cannot be periodic. Add "
                "one with the opposite vector."
            )
        lines.append((axes, cores, burgers, aspect))

    def paint(fractions: np.ndarray, values: np.ndarray) -> None:
        moved = np.sum([displacement(fractions[:, axes], at, b, aspect) for axes, at, b, aspect in lines], axis=0)
        values[...] = piece.at(fractions @ cell.vectors.T - moved)

    return paint


def _core(dislocation: Dislocation, axes: list[int], d: int) -> np.ndarray:
    position = np.array(dislocation.position)
    if len(position) not in (2, d):
        raise InputError(f"A dislocation's position needs {d} fractions of the cell, not {dislocation.position}.")
    # Just off the grid, where the angle has a value.
    return (position[axes] if len(position) == d else position[np.argsort(np.argsort(axes))]) % 1 + 1e-7


def _burgers(dislocation: Dislocation, piece: Piece) -> np.ndarray:
    count, given = piece.vectors.shape[1], np.array(dislocation.burgers)
    if len(given) >= count and not given[count:].any():
        vector = piece.vectors @ given[:count]
        turns = piece.generators.T @ vector / (2 * np.pi)
        if np.abs(turns - np.rint(turns)).max() < 1e-3 and np.rint(turns).any():
            return vector
    raise InputError(
        f"The Burgers vector {dislocation.burgers} is no vector of the phase's lattice, which has {count} axes."
    )
