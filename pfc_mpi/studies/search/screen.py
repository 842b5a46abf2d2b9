"""One trial: many random starts in many cells of one group, relaxed side by side at the lowest useful resolution.

A small symmetric cell has so few stars that its transform is a small matrix. With a column for each start, a step of
all of them is two products. That makes a start some fifty times cheaper than a solve, and only the best become solves.
All of it is in the model's own units.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...analysis.resolution import shape_for
from ...crystal.cell import Cell
from ...crystal.groups import Group
from ...crystal.terms import Terms
from ...models.model import Model
from ...parallel.communicator import Communicator
from ...spectral.layout import Shape
from ...spectral.symmetric import SymmetricBasis
from .records import Candidate
from .reduced import Reduced
from .trials import SHRINKAGE, TrialBox, free_metrics

# The waves that are kept, in units of the model's largest wavenumber. Stripes may exist only by their harmonics.
_REACH = {1: 4.3, 2: 1.65, 3: 1.65}
# The grid holds waves that are this much shorter again.
_PADDING = 2.3 / 1.65
# A cell may outgrow its box until its waves' k² are this share of those in the box.
_LEAST_METRIC = 0.8
# A wave beyond the rings whose D is so many times the bulk term's stiffness stays too weak to matter.
_FROZEN = 100
# The starts, and after each of these steps the best so many of them.
_STARTS, _CULLS, _STEPS = 96, {16: 40, 30: 16}, 64
_HELD_STEPS = 39
_MOMENTUM, _LONGEST_STRAIN = 0.65, 0.04
# No wave is taken to have a smaller k² than this, since a symbol may be infinite at 0.
_LEAST_SQUARE = 1e-6


class Screened(NamedTuple):
    """A start that has relaxed, in the user's units."""

    candidate: Candidate
    #: One mode of each star, and the mean.
    waves: Terms
    cell: Cell


class _Stars(NamedTuple):
    """A row for each real amplitude of the low stars."""

    modes: np.ndarray
    weights: np.ndarray
    #: Its Φ at unit size.
    units: np.ndarray
    #: Its field on the grid.
    values: np.ndarray
    #: Of its star, which may have two amplitudes.
    numbers: np.ndarray


@dataclass
class _Starts:
    """A row for each."""

    amplitudes: np.ndarray
    moves: np.ndarray
    #: Its mean, less that of the uniform state.
    levels: np.ndarray
    #: Its cell, as the parts of its metric along the group's free ones.
    shapes: np.ndarray

    def fields(self, stars: _Stars) -> np.ndarray:
        return self.amplitudes @ stars.values + self.levels

    def only(self, rows: np.ndarray) -> "_Starts":
        return _Starts(self.amplitudes[rows], self.moves[rows], self.levels[rows], self.shapes[rows])


class Screen:
    def __init__(self, model: Model) -> None:
        self._given, self._model = model, Reduced(model)
        self._typical = {dimension: self._model.typical(stripes=dimension == 1) for dimension in _REACH}
        size, stiffness = self._typical[3]
        #: About the energy that a crystal gains, in the user's units.
        self.gain = size**2 * stiffness / 10 * self._model.units.energy
        squares = self._model.rings**2
        above, below = self._model.symbol_derivative(np.outer([1 + 1e-4, 1 - 1e-4], squares))
        self._bend = float(np.max((above - below) / (2e-4 * squares)))

    def run(self, box: TrialBox, random: np.random.Generator) -> list[Screened]:
        """The starts that have not melted, the lowest first."""
        stars, metrics = self._stars(box), free_metrics(box.group)
        shapes = _random_shapes(box, metrics, random)
        if not len(stars.modes) or not shapes.size:
            return []
        # k² of each star is linear in a start's shape.
        rates = np.einsum("hi,aij,hj->ah", stars.modes, metrics, stars.modes)
        size, stiffness = self._typical[box.dimension]
        amplitudes = random.normal(size=(len(shapes), len(stars.modes)))
        amplitudes = (amplitudes / (1 + self._symbols(shapes, rates) * 4 / stiffness)).astype(np.float32)
        starts = _Starts(amplitudes, np.zeros_like(amplitudes), np.zeros((len(shapes), 1), np.float32), shapes)
        starts = self._relax(starts, stars, rates, size, stiffness)

        energies, found = self._energies(starts, stars, rates), []
        for row in np.argsort(energies, kind="stable"):
            metric = np.tensordot(starts.shapes[row], metrics, 1)
            is_ordered = np.linalg.norm(starts.amplitudes[row]) > 0.2 * size and np.isfinite(energies[row])
            if is_ordered and _fits(metric, box):
                found.append(self._screened(starts.only(row), stars, energies[row], box.cell.with_metric(metric)))
        return found

    def _stars(self, box: TrialBox) -> _Stars:
        reach, cell = _REACH[box.dimension], box.cell.scaled(1 / self._model.units.wavenumber)
        stars = _low_stars(box.group, shape_for(reach * _PADDING, self._given, cell, box.group))
        squares, outer = ((stars.modes @ box.cell.metric) * stars.modes).sum(axis=1), self._model.rings.max() ** 2
        least = _LEAST_METRIC * squares
        is_frozen = (least > outer) & (self._model.symbol(least) > _FROZEN * self._typical[box.dimension].stiffness)
        kept = (squares < reach**2 * outer) & ~is_frozen
        return _Stars(*(column[kept] for column in stars))

    def _relax(self, starts: _Starts, stars: _Stars, rates: np.ndarray, size: float, stiffness: float) -> _Starts:
        """By preconditioned steps with momentum. The worst starts are dropped on the way."""
        model, points = self._model, stars.values.shape[1]
        for step in range(_STEPS):
            # Held at a size, a start cannot melt before it has found a structure.
            if step < _HELD_STEPS:
                starts.amplitudes *= size / (np.linalg.norm(starts.amplitudes, axis=1, keepdims=True) + 1e-20)
            elif step == _HELD_STEPS:
                # The momentum that it has gathered against that hold would carry it over the barrier.
                starts.moves[...] = 0
            if step in _CULLS:
                starts = starts.only(np.argsort(self._energies(starts, stars, rates), kind="stable")[: _CULLS[step]])
            if step % 2 == 0:
                if step:
                    starts.shapes = starts.shapes - self._cell_steps(starts, rates)
                symbols = self._symbols(starts.shapes, rates).astype(np.float32)
            slopes = model.slope(starts.fields(stars))
            forces = slopes @ stars.values.T / points + symbols * starts.amplitudes
            starts.moves = _MOMENTUM * starts.moves - forces / (symbols + stiffness)
            starts.amplitudes += starts.moves
            if (cost := model.mean_stiffness) is not None:
                starts.levels -= (slopes.mean(axis=1, keepdims=True) + cost * starts.levels) / (cost + stiffness)
        return starts

    def _cell_steps(self, starts: _Starts, rates: np.ndarray) -> np.ndarray:
        """By Gauss–Newton."""
        power, count = starts.amplitudes.astype(float) ** 2, len(rates)
        squares = np.maximum(starts.shapes @ rates, _LEAST_SQUARE)
        gradient = (power * self._model.symbol_derivative(squares)) @ rates.T
        products = (rates[:, None] * rates).reshape(count * count, -1)
        hessian = self._bend * (power @ products.T).reshape(-1, count, count)
        hessian += (1e-3 * np.trace(hessian, axis1=1, axis2=2) + 1e-30)[:, None, None] * np.eye(count)
        steps = np.linalg.solve(hessian, np.nan_to_num(gradient)[..., None])[..., 0]
        strains = np.abs(steps @ rates / squares).max(axis=1, keepdims=True) / 2
        return steps * np.minimum(1, _LONGEST_STRAIN / (strains + 1e-30))

    def _symbols(self, shapes: np.ndarray, rates: np.ndarray) -> np.ndarray:
        return self._model.symbol(np.maximum(shapes @ rates, _LEAST_SQUARE))

    def _energies(self, starts: _Starts, stars: _Stars, rates: np.ndarray) -> np.ndarray:
        quadratic = (self._symbols(starts.shapes, rates) * starts.amplitudes**2).sum(axis=1)
        quadratic += (self._model.mean_stiffness or 0.0) * starts.levels[:, 0] ** 2
        return quadratic / 2 + self._model.bulk(starts.fields(stars)).mean(axis=1)

    def _screened(self, start: _Starts, stars: _Stars, energy: float, cell: Cell) -> Screened:
        model, power = self._model, start.amplitudes.astype(float) ** 2
        whole_stars = np.bincount(stars.numbers, power)[stars.numbers]
        spread = np.log(power.sum() ** 2 / np.sum(whole_stars * power / stars.weights))
        skewness = np.mean((start.amplitudes @ stars.values) ** 3) / power.sum() ** 1.5
        candidate = Candidate(float(energy * model.units.energy), float(spread), float(skewness))
        values = np.append(start.amplitudes * stars.units * stars.weights, start.levels) * model.amplitude
        values[-1] += model.mean
        waves = Terms(np.pad(stars.modes, ((0, 1), (0, 0))), values)
        return Screened(candidate, waves, cell.scaled(1 / model.units.wavenumber))


def _random_shapes(box: TrialBox, metrics: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Of cells within the box."""
    n, metric = box.dimension, box.cell.metric
    tied = np.abs(box.group.point_operations[0]).max(axis=0).argmax(axis=1)
    factors = (SHRINKAGE ** -random.random((_STARTS, n)))[:, tied]
    sizes = np.sqrt(np.outer(np.diag(metric), np.diag(metric)))
    skew = np.triu(random.uniform(-0.4, 0.4, (_STARTS, n, n)), 1) * sizes
    is_free = (np.abs(metrics).max(axis=0) > 1e-9) & (np.abs(metric) < 1e-9 * sizes)
    whole = (metric + (skew + skew.transpose(0, 2, 1)) * is_free) * factors[:, :, None] * factors[:, None]
    return np.einsum("cij,aij->ca", whole[np.linalg.det(whole) > box.least_determinant], metrics)


def _fits(metric: np.ndarray, box: TrialBox) -> bool:
    """A cell that has outgrown its box has lost waves, and may owe its energy to aliasing."""
    is_sound = np.linalg.eigvalsh(metric)[0] > 0 and np.linalg.det(metric) > box.least_determinant
    return bool(is_sound and np.all(np.diag(metric) > _LEAST_METRIC * np.diag(box.cell.metric)))


@lru_cache(maxsize=4)
def _low_stars(group: Group, shape: Shape) -> _Stars:
    basis = SymmetricBasis(Communicator().with_threads(1), shape, group)
    low = np.flatnonzero((np.abs(basis.modes) <= np.array(shape) / 2 / _PADDING).all(axis=1))[1:]
    # Symmetry holds most stars to a line in the complex plane. Any other has a real and an imaginary amplitude.
    lines = basis.lines[low]
    stars = np.concatenate([low, low[lines == 0]])
    weights = basis.weight[stars].astype(float)
    units = np.concatenate([np.where(lines == 0, 1, lines), np.full(np.sum(lines == 0), 1j)]) / np.sqrt(weights)
    values = np.empty((len(stars), basis.real.size), np.float32)
    for row, star, unit in zip(values, stars, units, strict=True):
        basis.spectrum.fill(0)
        basis.spectrum[star] = unit
        basis.backward()
        row[...] = basis.real
    return _Stars(basis.modes[stars].astype(float), weights, units, values, stars)
