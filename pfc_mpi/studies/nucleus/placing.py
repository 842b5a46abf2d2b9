"""Balls of the new phase in the parent: how they are turned, where they lie, and how large they can be."""

from itertools import product

import numpy as np

from ...analysis.field import Field
from ...cases.case import Region
from ...crystal.cell import Cell
from ...crystal.pieces import Piece, rotation
from ...crystal.terms import Terms
from ...problem.layers import Layered, region_layer
from ..routes.fields import TIE, distances_from, highest_point, moved, overlaps, without_mean
from ..routes.strings import EDGE
from ..routes.terrain import Terrain
from ..routes.units import CommonUnit

#: In units of 1/wavenumber.
FIRST_RADIUS = 12.0
#: Falling from there to the width of a ball's edge.
SMALL_RADII = np.geomspace(FIRST_RADIUS, EDGE, 4)[1:].tolist()
_GROWTH = 1.3
# The origin has the most symmetry, and is the centre unless another place is better by this share.
_FAVOUR = 0.25
# A ball is in step with the parent if their overlap is this share of the best within a wavelength.
_IN_STEP = 0.5
# Of places that are about as good, the nearest wins: each 1/wavenumber costs this share of the overlap.
_NEARER = 0.01
# A mesh of places a ball's radius apart is refined so often, to below 1/wavenumber.
_HALVINGS = 4


def with_ball(field: Field, piece: Piece, centre: np.ndarray, radius: float, wavenumber: float) -> Field:
    """The radius is in units of 1/wavenumber. The field must be on a full grid."""
    region = Region("uniform", "ball", centre.tolist(), radius / wavenumber)
    layer = region_layer(region, piece, field.cell, EDGE / wavenumber)
    x = Layered(Terms.empty(field.cell.dimension), [layer]).painted(field.basis, field.x)
    return Field(field.basis, x, field.cell)


def ball_radii(cell: Cell, wavenumber: float) -> list[float]:
    """Rising to that of the largest ball that fits the box."""
    largest = float(np.pi / np.linalg.norm(cell.reciprocal, axis=0).max() * wavenumber)
    radii = [min(FIRST_RADIUS, largest)]
    while radii[-1] < largest:
        radii.append(min(_GROWTH * radii[-1], largest))
    return radii


def best_centre(
    parent: Field, piece: Piece, wavenumber: float, wanted: list[float] | None, unit: CommonUnit
) -> np.ndarray:
    """Where the parent already looks most like the new phase, in fractions of the cell.

    A place that is `wanted` is kept unless the two are out of step there. It then moves to the nearest that is in step.
    """
    basis, empty = parent.basis.part, Field(parent.basis, parent.basis.zeros(), parent.cell)
    ball = with_ball(empty, piece, np.zeros(parent.cell.dimension), 2 * FIRST_RADIUS, wavenumber)
    values = overlaps(unit.converted(parent), unit.converted(ball))
    if wanted is None:
        values[basis.origin] += _FAVOUR * np.abs(values[basis.origin])
        return highest_point(basis, values)
    away = wavenumber * distances_from(parent, np.array(wanted))
    nearest = -basis.comm.reduce((), [-away.min(initial=np.inf)])[0]
    around = away <= nearest + 2 * np.pi
    here, nearby = basis.comm.reduce((), [values[part].max(initial=-np.inf) for part in (away <= nearest, around)])
    if here >= _IN_STEP * nearby or nearby <= 0:
        return np.array(wanted)
    return highest_point(basis, np.where(around, values / nearby - _NEARER * away, -np.inf))


def lowest_centre(terrain: Terrain, piece: Piece) -> np.ndarray:
    """Where a ball costs least in a parent without waves, if a parameter varies in space. In fractions of the cell.

    A coarse mesh of places is tried, and then finer ones about the best.
    """
    parent, energy, d = terrain.take(terrain.base.field), terrain.energy_on(terrain.basis), terrain.cell.dimension
    level = Field(parent.basis, parent.x - without_mean(parent), parent.cell)
    ball = with_ball(level, piece, np.zeros(d), FIRST_RADIUS, terrain.wavenumber)
    change = Field(ball.basis, ball.x - level.x, ball.cell)

    def lowest(places: np.ndarray) -> np.ndarray:
        energies = np.array([energy.point(parent.x + moved(change, place).x).energy for place in places])
        return terrain.comm.broadcast(places[np.argmax(energies <= energies.min() + terrain.margin * TIE)])

    counts = terrain.comm.broadcast(
        np.ceil(np.multiply(ball.cell.lengths, terrain.wavenumber / FIRST_RADIUS)).astype(int)
    )
    centre = lowest(0.5 + np.indices(counts.tolist()).reshape(d, -1).T / counts)
    for halving in range(1, _HALVINGS + 1):
        centre = lowest(centre + np.array(list(product((0, -1, 1), repeat=d))) / counts / 2**halving)
    return centre % 1


def best_turn(piece: Piece, waves: Terms, cell: Cell, axis: list[float] | None, unit: CommonUnit) -> float:
    """The smallest angle, in degrees, at which the piece has about the most waves in common with these."""
    piece, d, k = piece.leading(0.3), cell.dimension, waves.modes @ cell.wavevectors.T
    sizes = np.concatenate([factor * np.abs(own.values) for factor, own in zip(unit.factors, piece.parts, strict=True)])
    angles = np.array(sorted(np.arange(-90, 90.1, 0.25) if d > 1 else [0.0], key=abs))

    def shared(angle: float) -> float:
        own = piece.k @ rotation(angle, axis, d).T
        gaps = (
            np.minimum(*(((own[:, None] + sign * k) ** 2).sum(axis=2) for sign in (1, -1)))
            / (own**2).sum(axis=1)[:, None]
        )
        return sizes @ np.exp(-np.sqrt(gaps) / 0.05) @ np.abs(waves.values)

    scores = np.array([shared(angle) for angle in angles])
    return float(angles[np.argmax(scores >= 0.98 * scores.max())])
