"""The string method: a row of images between two fields, each stepping downhill and then spaced evenly again.

Every image is cut among the ranks as any field is, so that no rank holds a whole one.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain, pairwise

import numpy as np

from ...analysis.field import Field
from ...crystal.groups import Group
from ...energy.functional import Energy
from ...energy.resolvents import smooth
from ...models.model import width
from ...solvers.flow import stabiliser
from ...spectral.memory import check_memory
from ...spectral.stacked import stacked
from ...spectral.symmetric import make_basis
from ...spectral.waves import noise
from .fields import distances_from, highest_point
from .terrain import Terrain
from .units import CommonUnit

_MOST_SWEEPS, _LOOK_EVERY, _CUT_EVERY = 299, 10, 5
# A string has relaxed once its top moves by less than this share of its height between two looks.
_STEADY = 0.02
_MOMENTUM = 0.8
# The noise on the images, as a share of the distance between the ends.
_SHAKE = 0.02
#: The width of a front between two phases, in units of 1/wavenumber.
EDGE = 3.0
# Two fields differ wherever their difference is at least this share of its largest.
_DIFFERENT = 0.2


def _blend(first: Field, last: Field, count: int) -> Iterator[np.ndarray]:
    """The inner images of a path along which the whole cell changes at once."""
    for share in np.linspace(0, 1, count)[1:-1].tolist():
        yield first.x + share * (last.x - first.x)


def _front(terrain: Terrain, first: Field, last: Field, count: int, centre: np.ndarray) -> Iterator[np.ndarray]:
    """The inner images of a path along which the last field spreads through the first from a centre."""
    basis, difference = first.basis, last.x - first.x
    radii = terrain.wavenumber * distances_from(first, centre)
    sizes = terrain.unit.sizes(basis, difference)
    [most] = basis.comm.reduce((), [sizes.max(initial=0)])
    [reach] = basis.comm.reduce((), [radii[sizes > _DIFFERENT * most].max(initial=0)])
    change = basis.split(basis.to_real(difference)).copy()
    del sizes, difference
    for radius in np.linspace(-EDGE, reach + EDGE, count)[1:-1]:
        yield first.x + basis.from_real(change * (1 - np.tanh((radii - radius) / EDGE)) / 2)


def most_different_point(terrain: Terrain, first: Field, last: Field, seed: int) -> np.ndarray:
    """In fractions of the cell. The seed chooses among points that are nearly alike."""
    part = first.basis.part
    weights = 1 + 0.02 * part.to_real(noise(part, seed))
    return highest_point(part, weights * terrain.unit.sizes(first.basis, last.x - first.x))


def lay_string(
    terrain: Terrain,
    first: Field,
    last: Field,
    images: int,
    choice: int = 0,
    centre: np.ndarray | None = None,
    group: Group | None = None,
) -> "String":
    """Between two fields on the terrain's basis, with the symmetry of `group`. It is not yet relaxed.

    With a `centre` it is a front from there. Otherwise it is a front or a blend: an even `choice` takes the lower of
    the two, and an odd one the other.
    """
    fields, copies = terrain.basis.fields, len(group.laue_operations[0]) if group else 1
    check_memory(terrain.comm, first.shape, 8 * width(terrain.base.case.model) + 2 * images * fields / copies)
    paths = [partial(_blend, first, last, images)] if centre is None else []
    if terrain.is_box:
        centre = most_different_point(terrain, first, last, choice) if centre is None else centre
        paths.append(partial(_front, terrain, first, last, images, centre))
    energy = terrain.energy_on(terrain.basis)
    if len(paths) > 1:
        paths.sort(key=lambda path: max(energy.point(x).energy for x in path()))
    vectors = chain([first.x], paths[choice % len(paths)](), [last.x])
    if group is None:
        return String(energy, terrain.unit, vectors)
    basis = stacked(make_basis(terrain.comm, first.shape, group), fields)
    return String(terrain.energy_on(basis), terrain.unit, (basis.resampled(terrain.basis, x) for x in vectors))


class String:
    """Its two ends do not move."""

    def __init__(self, energy: Energy, unit: CommonUnit, images: Iterable[np.ndarray]) -> None:
        self._energy, self._basis, self._unit = energy, energy.basis, unit
        self.images = list(images)
        self.energies = np.array([energy.point(x).energy for x in self.images])

    def field(self, place: int) -> Field:
        return Field(self._basis, self.images[place], self._energy.cell)

    def closer(self, one: int, other: int, images: int) -> "String":
        """A new string between two of this one's images."""
        inner = _blend(self.field(one), self.field(other), images)
        return String(self._energy, self._unit, [self.images[one], *inner, self.images[other]])

    def shake(self, seed: int) -> None:
        """A first path has symmetries that the best one need not have."""
        energy, basis = self._energy, self._basis
        push = noise(basis, seed)
        smooth(energy, push, energy.scales.stiffness, push)
        push[basis.origin] = 0
        whole = self.images[-1] - self.images[0]
        for own, change in zip(basis.split(push), basis.split(whole), strict=True):
            overlap, size, distance = basis.part.dots((own, change), (own, own), (change, change))
            # This sign makes the push follow the field's, should the user's φ point the other way.
            own *= (1 if overlap >= 0 else -1) * _SHAKE * math.sqrt(distance / size)
        for x in self.images[1:-1]:
            x += push

    def relax(self, pause: Callable[[], None], floor: float = -math.inf, most_sweeps: int = _MOST_SWEEPS) -> None:
        """The part beyond the first image that falls below `floor` is cut off, and its images go to the rest."""
        velocities = self._basis.zeros(len(self.images) - 2)
        before = self.energies[1:-1].max()
        for sweep in range(1, most_sweeps + 1):
            pause()
            for place, velocity in enumerate(velocities, 1):
                self._step(place, velocity)
            below = np.flatnonzero(self.energies[:-2] < floor)
            if len(below) and sweep % _CUT_EVERY == 0:
                self._space_evenly(last=below[0])
                velocities.fill(0)
                before = math.inf
                continue
            self._space_evenly(last=len(self.images) - 1)
            if sweep % _LOOK_EVERY == 0:
                top = self.energies[1:-1].max()
                if abs(top - before) <= _STEADY * abs(top - self.energies[[0, -1]].max()):
                    break
                before = top

    def distances(self) -> np.ndarray:
        """Of each image from the first, along the string."""
        return np.cumsum([0.0, *(self._unit.root_mean_square(self._basis, b - a) for a, b in pairwise(self.images))])

    def tops(self) -> list[int]:
        """The places of the images that lie above both their neighbours."""
        rises = np.diff(self.energies)
        return [place for place in range(1, len(rises)) if rises[place - 1] > 0 >= rises[place]]

    def _step(self, place: int, velocity: np.ndarray) -> None:
        """A step of the stabilised flow, with momentum across the string for as long as that leads downhill."""
        energy, basis, images = self._energy, self._basis, self.images
        point = energy.point(images[place])
        self.energies[place] = point.energy
        step = point.gradient
        smooth(energy, point.gradient, stabiliser(energy, point), step)

        uphill = place + 1 if self.energies[place + 1] > self.energies[place - 1] else place - 1
        tangent = images[uphill] - images[place]
        along, length, downhill, lean = self._unit.dots(
            basis, (velocity, tangent), (tangent, tangent), (velocity, step), (tangent, step)
        )
        share = along / length if length else 0.0
        momentum = _MOMENTUM if downhill > share * lean else 0.0
        basis.combine(velocity, momentum, velocity, -momentum * share, tangent)
        velocity += step
        images[place] += velocity

    def _space_evenly(self, last: int) -> None:
        """Up to the image at this place, which becomes the end."""
        old, count = self.images[: last + 1], len(self.images)
        distances = self.distances()[: last + 1]
        self.energies[-1] = self.energies[last]
        places = np.interp(np.linspace(0, distances[-1], count), distances, np.arange(len(old)))
        self.images = [old[0]]
        for place in self._basis.comm.broadcast(places[1:-1].tolist()):
            below, share = int(place), place % 1
            self.images.append(old[below] + share * (old[below + 1] - old[below]))
            # Those that have been passed are let go.
            old[:below] = [old[below]] * below
        self.images.append(old[-1])
