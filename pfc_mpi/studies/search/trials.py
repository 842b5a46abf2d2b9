"""Which group and which box each trial has. Both follow from the seed and the trial's number alone."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ...crystal.cell import Cell
from ...crystal.groups import Group, space_group
from ...errors import InputError
from ...models.lattices import lattice_rings
from ...models.model import Model
from .keys import SearchOptions

# Volumes are in wavelengths: the most for each operation of the group, and for the whole primitive cell.
_AN_OPERATION = {1: 2.0, 2: 7.0, 3: 4.5}
_A_CELL = {1: 3.0, 2: 40.0, 3: 80.0}
# The most that a user may ask for. The screen's matrix grows as the square of it, and is then about a gigabyte.
_MOST = {1: 300, 2: 3000, 3: 1000}
# The cells of a trial are up to this much shorter than its box, whose proportions are within the other factor.
SHRINKAGE, _ASPECT = 0.6, 2.2
# Steps that fill the unit cube evenly.
_STEPS = np.array([0.8191725134, 0.6710436067, 0.5497004779, 0.4142135624])


@dataclass(frozen=True)
class TrialBox:
    dimension: int
    number: int
    cell: Cell
    #: Of the conventional cell.
    most_volume: float

    @property
    def group(self) -> Group:
        return space_group(self.number, self.dimension)

    @property
    def least_determinant(self) -> float:
        """Of the metric of a cell that is not too large."""
        return ((2 * np.pi) ** self.dimension / self.most_volume) ** 2


@cache
def free_metrics(group: Group) -> np.ndarray:
    """An orthonormal basis of the metrics that the group allows."""
    n = group.dimension
    units = np.eye(n * n).reshape(-1, n, n)
    _, sizes, rows = np.linalg.svd(np.array([group.invariant(unit + unit.T).ravel() for unit in units]))
    return rows[sizes > 1e-6].reshape(-1, n, n)


@cache
def schedule(dimension: int, seed: int) -> list[tuple[int, int]]:
    """One round: every group once, in a random order. Then again those with much symmetry but a free shape."""
    random, groups = np.random.default_rng(seed), [(1, 1), (1, 2)]
    groups += [(d, number) for d, count in ((2, 17), (3, 230))[: dimension - 1] for number in range(1, count + 1)]
    again = []
    for d, number in groups:
        group = space_group(number, d)
        order, shapes = len(group.point_operations[0]), len(free_metrics(group))
        centred = (group.rotations == -np.eye(d)).all(axis=(1, 2)).any()
        again += [(d, number)] * bool(centred and shapes > 1) * (7 if order >= 16 else 2 if order >= 8 else 0)
    return [each[i] for each in (groups, again) for i in random.permutation(len(each))]


def box_of(trial: int, options: SearchOptions, rings: np.ndarray) -> TrialBox:
    """Its lengths are in units in which the lowest ring is 1. Trials take the model's rings in turn."""
    order = schedule(options.dimension, options.seed)
    rounds, place = divmod(trial, len(order))
    d, number = order[place]
    visit = rounds * order.count((d, number)) + order[:place].count((d, number))
    size, *shape = (np.random.default_rng([options.seed, d, number]).random(4) + visit * _STEPS) % 1
    group = space_group(number, d)
    ring = rings[(visit + order.index((d, number))) % len(rings)] / rings[0]
    usual = largest = _A_CELL[d] * (2 * np.pi / ring) ** d
    if options.max_volume != "auto" and d == options.dimension:
        largest = options.max_volume * rings[0] ** d
    # A cell with less symmetry is kept smaller, since it has more to find.
    share = min(_AN_OPERATION[d] * len(group.point_operations[0]) / _A_CELL[d], 1)
    volume = min(largest, share * max(largest, usual)) * len(group.centrings)
    cell = with_symmetry(_ASPECT ** (2 * np.array(shape[:d]) - 1), group)
    wanted = 1.7 * volume * 0.08 ** (size * size)
    return TrialBox(d, number, cell.scaled((wanted / abs(np.linalg.det(cell.vectors))) ** (1 / d)), volume)


def with_symmetry(lengths: np.ndarray, group: Group) -> Cell:
    """The lengths that the group makes equal are all the first of them."""
    tied = np.abs(group.point_operations[0]).max(axis=0)
    cell = Cell.from_lengths(lengths[tied.argmax(axis=1)].tolist())
    return cell.with_metric(group.invariant(cell.metric))


def largest_volume(options: SearchOptions, model: Model) -> float:
    """Of a primitive cell, in the user's units. One that the screen could not hold is refused."""
    dimension, volume = options.dimension, options.max_volume
    wavelength = 2 * np.pi / lattice_rings(model)[0]
    usual, most = (count[dimension] * wavelength**dimension for count in (_A_CELL, _MOST))
    if volume != "auto" and volume > most:
        raise InputError(
            f"search.max_volume is {volume:.4g}, but a search can take primitive cells only up to a volume of "
            f"{most:.4g}, which is {_MOST[dimension]} times the model's wavelength ({wavelength:.4g}) to the power "
            f'{dimension}. Give at most that, or "auto" for {usual:.4g}.'
        )
    return usual if volume == "auto" else volume
