"""The periodic box of two slabs. x runs across the interfaces, y along them, and z is the axis of the tilt."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...crystal.cell import Cell
from ...crystal.pieces import Piece, rotation
from ...errors import InputError
from ...models.model import Model
from ...models.wells import field_amplitudes
from ...problem.layers import Layer
from ...solving.bulk import leading_wavenumber
from ...solving.orientation import has_same_energy
from .keys import InterfaceOptions
from .likeness import has_same_lattice, is_translate, mirrored

_MOST_WAVES, _MOST_MISFIT = 120, 0.02
# The least width of a slab, in wavelengths, and as a share of the period along the interface.
_THINNEST, _SQUATTEST = 5, 0.9
_SIMPLE_SLIPS = (0, 0.5, 0, 0.5, 0.25)

_ANISOTROPIC = (
    "This model's energy depends on direction, and the turn that an interface at {:g}° needs would change the bulk "
    "energy of a side. The interface's normal is x, and against another phase the angle 90 leaves a crystal in the "
    "plane as a run has it. Use that, write the model in other axes, or use 'run' with structure.regions."
)


@dataclass(frozen=True)
class Bicrystal:
    #: As they lie in the box.
    pieces: tuple[Piece, Piece]
    angle: float
    #: The box's lengths along the interface.
    lengths: tuple[float, ...]
    #: For each slab, a vector of its lattice that leads across it.
    steps: tuple[np.ndarray, np.ndarray]
    wavelength: float
    #: The model's scale of each field.
    amplitudes: np.ndarray
    #: The longest that either side has. Near a critical point, a uniform one's is far longer than a crystal's.
    longest_wavelength: float
    misfit: float = 0.0
    #: Whether the angle of a tilt boundary is a symmetry of its crystal.
    is_one_crystal: bool = False

    def thickness(self, translation: int) -> float:
        """Of each slab at first. Translations differ in it, by up to two wavelengths, and in their `slip`."""
        least = max(
            _THINNEST * self.longest_wavelength, _SQUATTEST * max(self.lengths), *(2 * step[0] for step in self.steps)
        )
        return float(least + (translation * 0.382 % 1) * 2 * self.wavelength)

    def additions(self, width: float) -> tuple[np.ndarray, np.ndarray]:
        """The lattice vectors that make each slab of a box about half as thick again."""
        first, second = (max(1, math.floor(width / 4 / step[0] + 0.3)) * step for step in self.steps)
        return first, second

    def slip(self, translation: int) -> np.ndarray:
        """How far the second slab is moved along the interface: first by simple shares of the box, then by others."""
        along = _SIMPLE_SLIPS[translation] if translation < len(_SIMPLE_SLIPS) else translation * 0.755 % 0.5
        up = 0.5 if translation % 4 >= 2 else 0.0
        return np.array([0.0, along, up][: 1 + len(self.lengths)]) * (0.0, *self.lengths)

    def edge(self, width: float) -> np.ndarray:
        """A first edge of the box that is at right angles to the interfaces."""
        return np.eye(1 + len(self.lengths))[0] * width

    def cell(self, edge: np.ndarray) -> Cell:
        """The first edge may slant, which slides one slab along the other."""
        vectors = np.diag([0.0, *self.lengths])
        vectors[:, 0] = edge
        return Cell.from_reciprocal(2 * np.pi * np.linalg.inv(vectors).T)

    def layer(self, translation: int, thickness: float) -> Layer:
        """Each slab is centred on its piece's origin, so its two faces are alike. The first lies in the middle."""
        lengths, slip = np.array([2 * thickness, *self.lengths]), self.slip(translation)
        first, second = (piece.leading(0.02) for piece in self.pieces)

        def paint(fractions: np.ndarray, values: np.ndarray) -> None:
            in_first = fractions * lengths
            in_second = in_first + slip
            in_first[:, 0] -= thickness
            x = in_first[:, 0]
            in_second[:, 0] = x - np.copysign(thickness, x)
            share = (1 + np.tanh((thickness / 2 - np.abs(x)) * 4 / self.wavelength)) / 2
            values[...] = share * first.at(in_first) + (1 - share) * second.at(in_second)

        return paint


class _Period(NamedTuple):
    length: float
    #: In turns, by which the worst wave fails to repeat.
    miss: float


def bicrystal(options: InterfaceOptions, model: Model, pieces: list[Piece], angle: float) -> Bicrystal:
    """With one piece a tilt boundary; with two, their interface, the first being turned by the whole angle."""
    d = 3 if options.axis is not None else max(2, *(len(piece.generators) for piece in pieces))
    pieces, amplitudes = [piece.embedded(d) for piece in pieces], field_amplitudes(model)
    wavelengths, is_tilt = [2 * np.pi / leading_wavenumber(model, piece) for piece in pieces], len(pieces) == 1
    wavelength, thin = wavelengths[0], min(wavelengths[0], 2 * np.pi / min(model.wavenumbers)) / 2
    upright = _upright(pieces[0], options.axis, options.along)
    if is_tilt:
        _check_tilt(upright, angle)
    turn = _fitting_turn(upright, angle, options.angle_tolerance, 2 if is_tilt else 1)
    first = upright.turned(rotation(turn, None, d))
    second = _other_grain(upright).turned(rotation(-turn, None, d)) if is_tilt else _beside(pieces[1])
    for given, placed in ((pieces[0], first), (pieces[-1], second)):
        if len(given.waves.values) and not has_same_energy(model, given, placed):
            raise InputError(_ANISOTROPIC.format(angle))
    periods = [_period(first, axis) for axis in range(1, d)]
    if any(period and period.miss > 1e-6 for period in periods):
        raise InputError("The phase does not repeat along this interface. Choose another interface.axis or angle.")
    # Where neither side varies, a thin box will do.
    lengths = tuple(_common(period, _period(second, axis)) or thin for axis, period in enumerate(periods, 1))
    if is_tilt:
        step = _step(first, wavelength)
        steps = step, np.array([step[0], *-step[1:]])
        return Bicrystal(
            (first, second),
            2 * turn,
            lengths,
            steps,
            wavelength,
            amplitudes,
            wavelength,
            0.0,
            is_translate(first, second),
        )
    second, misfit = second.fitted(Cell.from_lengths([wavelength, *lengths]), list(range(1, d)))
    if misfit > _MOST_MISFIT:
        raise InputError(
            f"The two lattices fit no small box: one would be strained by {misfit:.1%}. Try another angle."
        )
    # A slanting step slides one interface along the other, which a second lattice could not follow.
    is_free = all(_period(second, axis) is None for axis in range(1, d))
    steps = (
        _step(first, wavelength) if is_free else _straight_step(first, wavelength),
        _straight_step(second, wavelength),
    )
    return Bicrystal((first, second), turn, lengths, steps, wavelength, amplitudes, max(wavelengths), misfit)


def _check_tilt(upright: Piece, angle: float) -> None:
    generators = np.abs(upright.generators)
    if angle and generators[:2].max() < 1e-7 * generators.max():
        raise InputError(
            "The phase varies only along interface.axis, so a turn about that leaves it as it is. The axis is a "
            "direction of the lattice, and always lies in the boundary: 'interface' makes tilt boundaries, and no "
            "twist boundaries. Use an axis within the layers, such as [0, 0, 1]; or for a twist, 'run' with "
            "structure.regions."
        )
    if not has_same_lattice(upright, mirrored(upright)):
        raise InputError(
            "The plane of interface.axis and interface.along is no mirror of the lattice, so the two grains would not "
            "fit one periodic box. Choose directions that lie in a mirror plane, such as [0, 0, 1] and [1, 0, 0]."
        )


def _other_grain(upright: Piece) -> Piece:
    """Before it is turned: the mirror image, if that is the same crystal. A polar or a chiral one has no such image."""
    image = mirrored(upright)
    return image if is_translate(upright, image) else upright


def _step(piece: Piece, wavelength: float) -> np.ndarray:
    """The edge of its primitive cell that leads furthest across the interface."""
    if _period(piece, 0) is None:
        return _straight_step(piece, wavelength)
    edges = 2 * np.pi * np.linalg.pinv(piece.generators)
    edge = edges[np.abs(edges[:, 0] / wavelength).round(6).argmax()]
    return edge * np.sign(edge[0])


def _straight_step(piece: Piece, wavelength: float) -> np.ndarray:
    """At right angles to the interface. Where any length would do, it is one that no wave of the model fits."""
    period = _period(piece, 0)
    return np.eye(len(piece.generators))[0] * (period.length if period else wavelength / 2)


def _upright(piece: Piece, axis: list[float] | None, along: list[float] | None) -> Piece:
    """With the lattice directions `along` and `axis` turned onto y and z."""
    d, count = piece.vectors.shape
    if not count:
        return piece
    # Along an axis where the phase is uniform, the unit is its first edge.
    vectors = np.eye(3) * np.linalg.norm(piece.vectors[:, 0])
    vectors[:d, :count] = piece.vectors
    for name, given in (("axis", axis), ("along", along)):
        if given is not None and not (any(given) and len(given) in (3, d if name == "along" else 3)):
            raise InputError(f"interface.{name} must be a lattice direction such as [1, 1, 0], not {given}.")
    z = vectors @ (axis or [0, 0, 1])
    z /= np.linalg.norm(z)
    choices = [vectors[:, : len(along)] @ along] if along else list(vectors.T)
    # Without `along`, the first lattice vector that lies across the axis; or else what is left of one.
    y = next((each for each in choices if abs(each @ z) < 1e-9 * np.linalg.norm(each)), None)
    if y is None and along:
        raise InputError("interface.along must be at right angles to interface.axis.")
    y = choices[0] - (choices[0] @ z) * z if y is None else y
    y = y / np.linalg.norm(y)
    return piece.turned(np.array([np.cross(y, z), y, z])[:d, :d])


def _beside(piece: Piece) -> Piece:
    """Stripes lie parallel to the interface, where they always fit; any other lattice has its first vector in it."""
    return piece if piece.generators.shape[1] == 1 else _upright(piece, None, None)


def _fitting_turn(piece: Piece, angle: float, tolerance: float, sides: int) -> float:
    """In degrees, for each of the sides that share the angle: the one that lays the shortest lattice vector along y."""
    if np.linalg.matrix_rank(piece.generators[:2], 1e-8 * np.abs(piece.generators).max()) < 2:
        return angle / sides
    count = piece.generators.shape[1]
    reach = _MOST_WAVES if count < 3 else 24
    vectors = (np.indices((2 * reach + 1,) * count).reshape(count, -1).T - reach) @ np.linalg.pinv(piece.generators)
    sizes = np.linalg.norm(vectors, axis=1)
    across_axis = np.linalg.norm(vectors[:, 2:], axis=1) < 1e-8 * sizes
    vectors, sizes = vectors[across_axis], sizes[across_axis]
    turns = np.degrees(np.arctan2(vectors[:, 0], vectors[:, 1]))
    misses = ((turns - angle / sides + 180) % 360 - 180) * sides
    # A small angle is held to a tenth of itself.
    near = np.flatnonzero(np.abs(misses) <= max(min(tolerance, abs(angle) / 10), 1e-7))
    if not len(near):
        fitting = (angle + misses)[np.abs(angle + misses) > 1e-7]
        advice = "Choose another interface.axis."
        if len(fitting):
            advice = f"The nearest that has one is {fitting[np.abs(fitting - angle).argmin()]:.8f}."
        raise InputError(f"No periodic box of a workable size is that near the angle {angle:g}. {advice}")
    # Adding zero turns −0 into 0.
    return round((angle + float(misses[near[sizes[near].argmin()]])) / sides, 10) + 0.0


def _period(piece: Piece, axis: int) -> _Period | None:
    """The shortest length along an axis after which it repeats, or nearly. None if it is uniform."""
    rates = piece.generators[axis] / (2 * np.pi)
    if np.abs(rates).max() <= 1e-7 * np.abs(piece.generators).max():
        return None
    lengths = np.arange(1, 4 * _MOST_WAVES) / np.abs(rates).max()
    misses = np.abs((np.outer(lengths, rates) + 0.5) % 1 - 0.5).max(axis=1)
    best = int(np.argmax(misses < (1e-6 if misses.min() < 1e-6 else max(0.03, 1.001 * misses.min()))))
    return _Period(float(lengths[best]), float(misses[best]))


def _common(first: _Period | None, second: _Period | None) -> float | None:
    """A few of the first period that hold nearly a whole number of the second."""
    if first is None or second is None:
        only = first or second
        return only.length if only else None
    counts = np.arange(1, 13) * first.length / second.length
    misfits = np.abs(np.rint(counts).clip(1) / counts - 1)
    return first.length * (1 + int(np.argmax(misfits <= max(2e-3, misfits.min()))))
