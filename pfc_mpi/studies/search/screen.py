"""One trial: many random starts in many cells of one group, relaxed side by side at the lowest useful resolution.

A small symmetric cell has so few stars that its transform is a small matrix. With a row for each start, a step of
all of them is two products. That makes a start some fifty times cheaper than a solve, and only the best become solves.
All of it is in the model's own units.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from ...analysis.resolution import shape_for
from ...crystal.cell import Cell
from ...crystal.terms import Terms
from ...energy.ensemble import Ensemble, StarEnsemble, StepMetric, WaveEnsemble
from ...energy.reduced import ReducedEnergy
from ...models.lattices import lattice_fields, lattice_rings
from ...models.model import Model, components
from ...models.symmetry import isotropic_axes
from ...problem.fitting import soft_ranges
from ...spectral.low_stars import LowStars, low_stars
from .records import Candidate
from .trials import SHRINKAGE, TrialBox, free_metrics
from .typical import BCC, typical

Array = np.ndarray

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
# In space there are so many times fewer of each, if the whole grid must be transformed.
_THINNING = 3
_HELD_STEPS, _MOMENTUM = 39, 0.65
# A start whose last step is this share of its size has not settled. If most have not, the steps were too long.
_UNSETTLED, _MOST_HALVINGS = 0.1, 3
# The |k| at which the step's metric is tabulated.
_TABLE_POINTS = 128


class Screened(NamedTuple):
    """A start that has relaxed, in the user's units."""

    candidate: Candidate
    #: For each field, one mode of each star, and the mean.
    waves: list[Terms]
    #: Where the energy depends on direction it has an axis for each of space, and the first are the group's.
    cell: Cell


class Screen:
    def __init__(self, model: Model, space: int) -> None:
        self._model, self._parts, rings = model, components(model), lattice_rings(model)
        self.rings = rings
        self._energy = energy = ReducedEnergy(model, rings[0])
        self._outer, self._leaders = rings[-1] / rings[0], lattice_fields(model)
        #: The axes of the space in which a cell must be turned, or None if turning changes nothing.
        self.space = space if isotropic_axes(model) < space else None
        #: For each field, the size of a crystal and its stiffness; and those of stripes.
        self._typical = {
            is_line: np.array([typical(*each) for each in zip(self._parts, energy.amplitudes, reaches, strict=True)]).T
            for is_line, reaches in ((False, [None] * energy.fields), (True, soft_ranges(model)))
        }
        sizes, stiffness = self._typical[False]
        #: About the energy that a crystal gains, in the user's units.
        self.gain = float(((sizes * energy.amplitudes) ** 2 * stiffness)[self._leaders].max() / 10)
        self._metric = cache(self._step_metric)

    def run(self, box: TrialBox, random: np.random.Generator) -> Iterator[Screened]:
        """The starts that have not melted, the lowest first."""
        stars, ensemble = self._ensemble(box)
        metrics = _random_metrics(box, _STARTS // self._thinning(box), random)
        if len(stars.modes) < 2 or not len(metrics):
            return
        first, sizes = self._random_amplitudes(box, stars, metrics, random)
        cells = ensemble.cells_with(metrics, random)
        for halvings in range(_MOST_HALVINGS + 1):
            ensemble.place(cells)
            amplitudes, has_settled = self._relax(ensemble, first.copy(), sizes, box, 0.5**halvings)
            if has_settled:
                break
        energies, metrics = ensemble.energies(amplitudes), ensemble.metrics()
        is_ordered = (self._order(amplitudes, box) > 0.2) & np.isfinite(energies)
        is_kept = is_ordered & _fit(metrics, box)
        for row in np.argsort(energies, kind="stable"):
            if is_kept[row]:
                cell = self._cell(box, metrics[row], ensemble.cells[row])
                yield self._screened(amplitudes[:, row], stars, energies[row], cell)

    def _thinning(self, box: TrialBox) -> int:
        return 1 if self._energy.is_isotropic or box.dimension < 3 else _THINNING

    def _ensemble(self, box: TrialBox) -> tuple[LowStars, Ensemble]:
        energy, reach = self._energy, _REACH[box.dimension] * self._outer
        harmonics = reach * _PADDING * energy.wavenumber / max(self._model.wavenumbers)
        shape = shape_for(harmonics, self._model, box.cell.scaled(1 / energy.wavenumber), box.group)
        stars = low_stars(box.group, shape, _PADDING)
        squares = ((stars.modes @ box.cell.metric) * stars.modes).sum(axis=1)
        least = _LEAST_METRIC * squares
        is_frozen = (least > self._outer**2) & (self._excess(least, box) > _FROZEN).all(axis=0)
        stars, metric = stars.where((squares < reach**2) & ~is_frozen), self._metric(box.dimension == 1)
        if energy.is_isotropic:
            return stars, StarEnsemble(energy, metric, stars, free_metrics(box.group))
        return stars, WaveEnsemble(energy, metric, stars, box.group, shape, self.space or box.dimension)

    def _excess(self, squares: Array, box: TrialBox) -> Array:
        """Each field's symbol at these k², from its least if that is negative, over the stiffness of its bulk term."""
        rows, stiffness = [], self._typical[box.dimension == 1][1]
        for part, unit in zip(self._parts, stiffness, strict=True):
            least = min(part.symbol(np.array(part.wavenumbers) ** 2).min(), 0)
            values = part.symbol(squares.ravel() * self._energy.wavenumber**2).reshape(squares.shape)
            rows.append(np.maximum(values - least, 0) / unit)
        return np.array(rows)

    def _step_metric(self, is_line: bool) -> StepMetric:
        energy, (sizes, stiffness) = self._energy, self._typical[is_line]
        # The fields have their peaks in the same places, and then apart. One without a lattice only follows.
        sizes = np.where(self._leaders, sizes, np.minimum(sizes, 1) / 3)
        samples = np.array([np.append(BCC, np.roll(BCC, 274 * j))[::3] * size for j, size in enumerate(sizes)])
        k = np.linspace(0, _REACH[1 if is_line else 3] * self._outer / SHRINKAGE, _TABLE_POINTS)
        floors, rests = energy.step_metric(k, samples)
        units, bends = energy.amplitudes**2 / energy.unit, []
        # Where a filter hides the local term, a wave that costs nothing must still take a finite step.
        rests = np.fmax(rests, 0.1 * (stiffness * units)[:, None])
        for part in self._parts:
            squares = np.array(part.wavenumbers) ** 2
            above, below = (part.symbol_derivative(squares * factor) for factor in (1 + 1e-3, 1 - 1e-3))
            bends.append(max(np.max((above - below) / (2e-3 * squares)), 0) * energy.wavenumber**4)
        return StepMetric(float(k[1]), floors, rests.astype(np.float32), units * bends)

    def _random_amplitudes(
        self, box: TrialBox, stars: LowStars, metrics: Array, random: np.random.Generator
    ) -> tuple[Array, Array]:
        """Noise that favours the soft waves; and the order at which each start is held, from one field's to all's."""
        squares = np.einsum("hi,cij,hj->ch", stars.modes[1:], metrics, stars.modes[1:], optimize=True)
        noise = random.normal(size=(len(self._parts), *squares.shape)) / (1 + 4 * self._excess(squares, box))
        noise /= np.linalg.norm(noise, axis=2, keepdims=True)
        shares = random.random((len(self._parts), len(metrics))) * self._leaders[:, None]
        shares /= shares.max(axis=0)
        noise *= (shares * self._typical[box.dimension == 1][0][:, None])[:, :, None]
        return np.pad(noise, ((0, 0), (0, 0), (1, 0))).astype(np.float32), np.linalg.norm(shares, axis=0)

    def _order(self, amplitudes: Array, box: TrialBox) -> Array:
        """Each start's root mean square, over the fields that have a lattice and in units of their typical sizes."""
        waves = amplitudes[:, :, 1:]
        return np.sqrt(self._leaders / self._typical[box.dimension == 1][0] ** 2 @ np.vecdot(waves, waves))

    def _relax(
        self, ensemble: Ensemble, amplitudes: Array, sizes: Array, box: TrialBox, rate: float
    ) -> tuple[Array, bool]:
        """By preconditioned steps with momentum. The worst starts are dropped on the way."""
        moves, thinning = np.zeros_like(amplitudes), self._thinning(box)
        for step in range(_STEPS):
            if step and step % 2 == 0:
                ensemble.relax_cells(amplitudes)
            # Held at a size, a start cannot melt before it has found a structure.
            if step < _HELD_STEPS:
                factors = (sizes / (self._order(amplitudes, box) + 1e-20)).astype(np.float32)[:, None]
                for field in np.flatnonzero(self._leaders):
                    amplitudes[field, :, 1:] *= factors
            elif step == _HELD_STEPS:
                # The momentum that it has gathered against that hold would carry it over the barrier.
                moves[...] = 0
            if step in _CULLS:
                best = np.argsort(ensemble.energies(amplitudes), kind="stable")[: _CULLS[step] // thinning]
                amplitudes, moves, sizes = amplitudes[:, best], moves[:, best], sizes[best]
                ensemble.place(ensemble.cells[best])
            moves *= _MOMENTUM
            moves -= rate * ensemble.forces(amplitudes) / ensemble.stiffness
            amplitudes += moves
        return amplitudes, bool(np.mean(self._order(moves, box) < _UNSETTLED * rate) > 0.5)

    def _cell(self, box: TrialBox, metric: Array, own: Array) -> Cell:
        cell = completed(own) if self.space else box.cell.with_metric(box.group.invariant(metric))
        return cell.scaled(1 / self._energy.wavenumber)

    def _screened(self, amplitudes: Array, stars: LowStars, energy: float, cell: Cell) -> Screened:
        reduced, waves = self._energy, amplitudes[self._leaders, 1:].astype(float)
        power, numbers = (waves**2).sum(axis=0), stars.numbers[1:]
        spread = np.log(power.sum() ** 2 / np.sum(np.bincount(numbers, power)[numbers] * power / stars.weights[1:]))
        fields = amplitudes[self._leaders, 1:] @ stars.values[1:]
        skewness = np.mean(fields * fields * fields, axis=1).sum() / power.sum() ** 1.5
        candidate = Candidate(float(energy * reduced.unit), float(spread), float(skewness))
        values = amplitudes * stars.units * stars.weights * reduced.amplitudes[:, None]
        values[:, 0] += reduced.centre
        return Screened(candidate, [Terms(stars.modes, row) for row in values], cell)


def completed(wavevectors: Array) -> Cell:
    """The cell that has these columns for the first of its B. It is short along the axes that remain."""
    others = np.linalg.svd(wavevectors)[0][:, wavevectors.shape[1] :]
    return Cell.from_reciprocal(np.hstack([wavevectors, others * 2 * np.linalg.norm(wavevectors, axis=0).max()]))


def _random_metrics(box: TrialBox, count: int, random: np.random.Generator) -> Array:
    """Of cells within the box."""
    n, metric, free = box.dimension, box.cell.metric, free_metrics(box.group)
    tied = np.abs(box.group.point_operations[0]).max(axis=0).argmax(axis=1)
    factors = (SHRINKAGE ** -random.random((count, n)))[:, tied]
    sizes = np.sqrt(np.outer(np.diag(metric), np.diag(metric)))
    skew = np.triu(random.uniform(-0.4, 0.4, (count, n, n)), 1) * sizes
    is_free = (np.abs(free).max(axis=0) > 1e-9) & (np.abs(metric) < 1e-9 * sizes)
    whole = (metric + (skew + skew.transpose(0, 2, 1)) * is_free) * factors[:, :, None] * factors[:, None]
    return box.group.invariant(whole[np.linalg.det(whole) > box.least_determinant])


def _fit(metrics: Array, box: TrialBox) -> Array:
    """A cell that has outgrown its box has lost waves, and may owe its energy to aliasing."""
    values = np.linalg.eigvalsh(np.nan_to_num(metrics, posinf=0, neginf=0))
    is_sound = (values[:, 0] > 0) & (values.prod(axis=1) > box.least_determinant)
    return is_sound & (np.diagonal(metrics, axis1=1, axis2=2) > _LEAST_METRIC * np.diag(box.cell.metric)).all(axis=1)
