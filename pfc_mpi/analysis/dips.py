"""The places where the lowest band may dip below zero, however narrow the dips.

A band dips where waves k + q lie on the model's rings, over a width that shrinks as the symbol stiffens. So the zone is
cut into boxes. A box is dropped if the sieve's lower bound on it is positive, and is otherwise cut again, until the
boxes are narrower than a dip. The places that are left are moved downhill, and the deepest are for the eigensolver.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..crystal.groups import Group
from ..energy.hessian import Hessian
from ..models.scales import soft_symbols
from .folding import Folding, OpenFolding, generators
from .sieve import Coupling, Harmonics, Rings, Sieve, coupling_matrix
from .spectra import Wave

# The most waves in a matrix: where a mesh of the zone would find the dips too, and where it would not.
_FEW_WAVES, _MANY_WAVES = 48, 300
_MOST_MODES, _OPEN_MODES, _TEST_MODES = 4000, 200, 24
_FIRST_BOXES, _MOST_BOXES, _MOST_HOLLOWS, _MOST_DIPS = 12, 4000, 48, 4


class Dips(NamedTuple):
    #: Each hollow of the sieve, the deepest first, and its depth there. The bands are no lower, and may be higher.
    depths: dict[Wave, float]
    #: The sieve's value at q = 0.
    centre: float
    #: Of a dip, as a wavenumber.
    width: float
    #: Whether a dip could lie between the points of the mesh.
    narrow: bool
    #: False if the cell has too many waves near the rings, or the energy has no such bound.
    searched: bool


def find_dips(hessian: Hessian, group: Group | None, across: bool, mesh: float, own: float) -> Dips:
    """`mesh` is the spacing of the wavevectors that are tested anyway, and `own` the lowest eigenvalue at q = 0.

    Collective.
    """
    comm, model, cell = hessian.energy.comm, hessian.energy.model, hessian.energy.cell
    if (plain := hessian.plain_form()) is None:
        strength = hessian.point.curvature / 2
        width = comm.on_root(lambda: Rings(soft_symbols(model), model.wavenumbers).width(strength))
        return Dips({}, 0.0, width, bool(mesh > 2 * width), False)
    rings = Rings(plain.symbols, model.wavenumbers)
    coupling = Coupling(hessian, plain.curvatures, rings)
    width, largest = comm.on_root(lambda: (rings.width(coupling.strength), rings.largest))
    narrow = bool(mesh > 2 * width)
    if cell.periodic:
        lattice = _lattice(hessian)
        folding = comm.on_root(lambda: Folding(cell, lattice, largest * (across or len(lattice) < cell.dimension)))
    else:
        modes = _strongest(coupling.harmonics(math.inf, 2.1 * largest), 0.01 * coupling.strength)
        folding = comm.on_root(lambda: OpenFolding(cell, modes, group, 1.1 * largest, largest * across))

    def plan() -> float | None:
        ceiling = coupling.ceiling(folding, float(np.clip(_FEW_WAVES * (mesh / width) ** 2, _FEW_WAVES, _MANY_WAVES)))
        if ceiling is None or len(folding.modes(rings.reach(ceiling))) * hessian.energy.basis.fields > _MOST_MODES:
            return None
        return ceiling

    ceiling = comm.on_root(plan)
    if ceiling is None:
        return Dips({}, 0.0, width, narrow, False)
    harmonics = coupling.harmonics(ceiling, 2.2 * comm.broadcast(rings.reach(ceiling)))

    def search() -> Dips:
        folding.find_symmetry(_symmetry_test(harmonics, coupling.strength))
        sieve = Sieve(rings, folding, ceiling, harmonics)
        waves = rings.waves_below(ceiling, folding)
        boxes = int(_MOST_BOXES / math.sqrt(folding.order) * min(_FEW_WAVES / max(waves, 1), 1) ** 2)
        hunt = _Hunt(sieve, folding, width, coupling.strength, max(boxes, 100))
        return Dips(hunt.run(min(own, 0)), hunt.centre, width, narrow, True)

    return comm.on_root(search)


def _lattice(hessian: Hessian) -> np.ndarray:
    """Of the waves that the state has."""
    basis = hessian.energy.basis
    sizes = np.abs(hessian.energy.scaled(hessian.point.x, -1)) * basis.modes.any(axis=1)
    [largest] = basis.comm.reduce((), [sizes.max(initial=0)])
    return generators(np.concatenate(basis.comm.allgather(generators(basis.modes[sizes > 1e-4 * largest]))))


def _strongest(harmonics: Harmonics, least: float) -> np.ndarray:
    """h = 0, and the modes that couple most. A star is never split."""
    modes = np.concatenate([modes for modes, _ in harmonics])
    sizes = np.concatenate([np.abs(values).max(axis=0) for _, values in harmonics])
    level = max(least, 0.999 * np.sort(sizes)[-_OPEN_MODES:].min(initial=math.inf))
    return np.unique(np.vstack([np.zeros(modes.shape[1], int), modes[sizes > level]]), axis=0)


def _symmetry_test(harmonics: Harmonics, strength: float) -> Callable[[np.ndarray], bool]:
    """Whether a rotation keeps the state, about some origin. The turned modes' matrix then has the same spectrum."""
    modes = np.concatenate([modes[:_TEST_MODES] for modes, _ in harmonics])
    # This tells the modes apart, so that merely shuffling them does not pass.
    marks = np.diag(strength * np.sin(np.arange(len(modes) * len(harmonics))))

    def spectrum(turn: np.ndarray) -> np.ndarray:
        return np.linalg.eigvalsh(coupling_matrix(np.rint(modes @ turn).astype(int), harmonics) + marks)

    unturned = spectrum(np.eye(modes.shape[1]))
    return lambda turn: bool(np.abs(spectrum(turn) - unturned).max() < 1e-3 * strength)


class _Hunt:
    """`width` is that of a dip, `strength` its usual depth, and `most` the number of boxes that may be kept."""

    def __init__(self, sieve: Sieve, folding: Folding, width: float, strength: float, most: int) -> None:
        self._sieve, self._folding, self._width, self._strength, self._most = sieve, folding, width, strength, most
        [self.centre] = sieve.bounds(np.zeros((1, len(folding.axes))), 0.0)

    def run(self, own: float) -> dict[Wave, float]:
        places, steps = self._boxes(own)
        if not len(places):
            return {}
        values, places = self._lower(self._hollows(places, steps), 2 * steps, 24)
        # The modes at q = 0 are known.
        near = np.linalg.norm(self._folding.fold(places) @ self._folding.axes, axis=1) < 8 * self._width
        values[near & (np.abs(values - self.centre) < 1e-4 * self._strength)] = math.inf
        found, last = [], -math.inf
        for index in np.argsort(values):
            # Places with one value are copies of each other.
            if last + 1e-4 * self._strength < values[index] < 1e-3 * self._strength:
                found.append((self._folding.wave(places[index]), float(values[index])))
                last = values[index]
        return dict(found[:_MOST_DIPS])

    def _boxes(self, own: float) -> tuple[np.ndarray, np.ndarray]:
        """The centres of the finest boxes that may hold a negative eigenvalue, and their sides."""
        sieve, folding = self._sieve, self._folding
        finest = (2 * np.linalg.norm(folding.axes, axis=1) / self._width).round(3)
        cuts = max(math.ceil(math.log2(finest.max() / _FIRST_BOXES)), 0)
        # Sixths hold the corners of every zone.
        multiple = np.where(finest / 2**cuts > 2, 6, 2)
        counts = multiple * np.ceil(finest / 2**cuts / multiple).astype(int)
        places, steps = folding.mesh(counts), 1 / counts
        # The known eigenvalue at q = 0 shows how much too low the sieve is.
        level, error = 0.0, min(self.centre - own, 0)
        for cut in range(cuts + 1):
            if cut:
                steps = steps / 2
                places = folding.distinct(folding.neighbours(places, steps), steps)
            bounds = sieve.bounds(places, folding.radius(steps))
            order = np.argsort(bounds)[: self._most]
            # A box is also dropped if it cannot match a dip that is already known.
            level = min(level, self._lower(places[order[:16]], steps, 3 if cuts else 0)[0].min() - error)
            places = places[order[bounds[order] < level + 1e-3 * self._strength]]
            if not len(places):
                break
        return places, steps

    def _hollows(self, places: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The lowest place of each box that is no higher than those around it."""
        folding = self._folding
        values, lowest = self._lower(places, steps / 2, 2)
        labels = folding.labels(places)
        order = np.argsort(labels)
        around = folding.labels(folding.neighbours(places, steps))
        nearest = order[np.searchsorted(labels, around, sorter=order).clip(max=len(order) - 1)]
        others = np.where(labels[nearest] == around, values[nearest], math.inf).min(axis=1)
        hollows = np.flatnonzero(values <= others)
        return lowest[hollows[np.argsort(values[hollows])[:_MOST_HOLLOWS]]]

    def _lower(self, places: np.ndarray, room: np.ndarray, rounds: int) -> tuple[np.ndarray, np.ndarray]:
        """Move each place downhill by at most `room`. A step that succeeds is followed by a bolder one."""
        spacing, low, high = self._width / 8, places - room, places + room
        values, steps = self._sieve.steps(places, spacing)
        places, boldness, moving = places.copy(), np.ones(len(places)), np.arange(len(places))
        for _ in range(rounds):
            trials = (places + boldness[:, None] * steps).clip(low, high)
            moving = moving[np.linalg.norm((trials - places)[moving] @ self._folding.axes, axis=1) > 1e-3 * self._width]
            if not len(moving):
                break
            new, onward = self._sieve.steps(trials[moving], spacing)
            better = new < values[moving]
            boldness[moving] *= np.where(better, 2, 0.25)
            moved = moving[better]
            values[moved], places[moved], steps[moved] = new[better], trials[moved], onward[better]
        return values, places
