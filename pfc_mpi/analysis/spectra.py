"""The lowest modes of one state: with the cell's own period, and as Bloch waves.

The low modes are as smooth as the translations ∂φ/∂x, which are among them. So they are found on a grid that holds
those roughly, and polished on one that holds them well. That is often far smaller than the grid of the solve.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..crystal.groups import DENOMINATOR
from ..energy.functional import Energy
from ..energy.hessian import Hessian
from ..energy.potential import Potential
from ..energy.scaled_hessian import ScaledHessian
from ..energy.truncation import relative_stiffness
from ..errors import InputError
from ..models.model import Model, free_energy, width
from ..models.symmetry import distinct_further_axes
from ..solvers.eigen import Modes, lowest
from ..spectral.full import FullBasis
from ..spectral.layout import Shape, shape_text
from ..spectral.memory import check_memory
from ..spectral.stacked import stacked
from . import resolution
from .field import Field

#: The stages: the error that leaving out waves may cause in an eigenvalue, and the residual that is asked for.
ROUGH, GOOD, EXACT = (1e-3, 3e-3), (1e-6, 3e-4), (1e-9, 2e-5)
Stage = tuple[float, float]
# In a large cell the low modes crowd together. The many iterations that part them are best spent on the smallest grids.
# So these stages lead to each last one, and leave it only the short waves to add.
_CROWDED = {GOOD: [(1e-2, 1e-3), (1e-3, 5e-4)], EXACT: [(1e-2, 1e-3), (1e-3, 1.5e-4), (1e-6, 1.2e-4)]}
_GUARDS = 2
# On a grid this small nothing is left out of the last stage.
_SMALL_POINTS, _LARGE_POINTS = 2**12, 2**16
_LARGE_RESIDUAL = 3e-4
# Memory: the fields of a Hessian, the eigensolver's rows for each mode, and a quasicrystal's share of waves in a row.
_HESSIAN_FIELDS, _ROWS_A_MODE, _OPEN_SHARE = 8, 8.5, 0.3
_BINS, _BINS_A_HARMONIC = 512, 8


class Wave(NamedTuple):
    #: Fractions of a crystal's reciprocal cell, or a quasicrystal's physical wavevector.
    q: tuple[float, ...]
    #: The wavenumber along a further direction, in which the state is uniform.
    across: float = 0.0


class Found(NamedTuple):
    hessian: Hessian
    modes: Modes
    #: The direction in which its wave runs across the state, among the axes that the cell lacks.
    axis: tuple[float, ...] = (1.0,)


class Spectra:
    """Every method is collective. With `primitive`, the repeats of a centred cell are not folded into the zone.

    `single` lets the eigensolver iterate in single precision. `scaled` takes the `ScaledHessian`.
    """

    def __init__(
        self,
        model: Model,
        field: Field,
        count: int,
        report: Callable[[str], object],
        primitive: bool = False,
        potential: Potential | None = None,
        like: Energy | None = None,
        single: bool = False,
        space: int = 3,
        scaled: bool = False,
    ) -> None:
        if not isinstance(count, int | np.integer) or not 1 <= count <= 200:
            raise InputError(f"The number of eigenvalues must be 1 to 200, not {count}.")
        self.model, self.field, self.count, self.comm = model, field, count, field.basis.comm
        self.wavenumber = self.comm.broadcast(max(model.wavenumbers))
        self._report, self._primitive = report, primitive and field.basis.group is not None
        self._potential, self._like, self._single = potential, like, single
        self._scaled = scaled
        self._hessians: dict[tuple[float, Shape], tuple[Hessian, float]] = {}
        self._extents: dict[Stage, tuple[float, Shape]] = {}
        self._axes = self.comm.on_root(lambda: distinct_further_axes(model, len(field.cell.projection), space))

    def hessian(self, stage: Stage) -> Hessian:
        """A grid whose aliasing moves the translations from zero by more than the stage allows is enlarged."""
        error, _ = stage
        while True:
            reach, shape = key = self.extent(stage)
            if key not in self._hessians:
                self._hessians[key] = self._made(reach, shape)
            hessian, defect = self._hessians[key]
            if defect <= 2 * error * hessian.point.curvature or shape == self.field.shape:
                return hessian
            if not any(key == extent for other, extent in self._extents.items() if other != stage):
                del self._hessians[key], hessian
            larger = (resolution.friendly(1.1 * size, 4) for size in shape)
            self._extents[stage] = 1.1 * reach, tuple(map(min, self.field.shape, larger))

    def defect(self, stage: Stage) -> float:
        """The largest eigenvalue of a translation, which would be zero but for the grid."""
        self.hessian(stage)
        return self._hessians[self.extent(stage)][1]

    def _made(self, reach: float, shape: Shape) -> tuple[Hessian, float]:
        field = self.field
        self._check_memory(reach, shape, 2 * len(shape) + _ROWS_A_MODE * (self.count + _GUARDS), _HESSIAN_FIELDS)
        basis, among = stacked(FullBasis(self.comm, shape), field.basis.fields), None
        energy = Energy(self.model, basis, field.cell, potential=self._potential, like=self._like)
        if self._primitive and field.basis.group:
            among = ~(basis.modes @ field.basis.group.centrings.T % DENOMINATOR).any(axis=1)
        # A Hessian has no use for the gradient.
        point = replace(
            energy.point(basis.resampled(field.basis, field.x), fit=not self._scaled), gradient=np.zeros(0, complex)
        )
        hessian = ScaledHessian(energy, point) if self._scaled else Hessian(energy, point, reach, among)
        hessian.set_aside(hessian.translations())
        return hessian, float(np.abs(hessian.dots(hessian.aside, hessian.times(hessian.aside))).max(initial=0))

    def require_rows(self, stage: Stage, rows: float) -> None:
        """Refuse work on so many real rows of a stage's Hessian, if they would not fit beside it."""
        self._check_memory(*self.extent(stage), rows, 0)

    def _check_memory(self, reach: float, shape: Shape, rows: float, fields: float) -> None:
        """A row holds only the share of the grid's waves that lie within the reach."""
        cell, share = self.field.cell, 1.0 if reach == math.inf else _OPEN_SHARE
        if cell.periodic:
            ball = (2, math.pi, 4 * math.pi / 3)[len(shape) - 1] * reach ** len(shape)
            share = min(ball / abs(np.linalg.det(cell.wavevectors)) / math.prod(shape), 1)
        check_memory(self.comm, shape, self.comm.broadcast((fields + share * rows) * width(self.model)))

    def extent(self, stage: Stage) -> tuple[float, Shape]:
        """The reach in |k| of the waves that are kept, and the grid."""
        # Scaling needs every wave, and a parameter that varies would be sampled anew on another grid.
        if self._scaled or free_energy(self.model).varies_in_space:
            return math.inf, self.field.shape
        if stage not in self._extents:
            tail = self._tail
            self._extents[stage] = self.comm.on_root(lambda: self._extent(stage, tail))
        return self._extents[stage]

    def lowest(
        self, wave: Wave | None, stage: Stage, start: Found | None = None, count: int = 0, floor: float = -math.inf
    ) -> Found:
        """Without a wave, the modes of the cell's own period. It ends early at an eigenvalue below `floor`."""
        axes = self._axes if wave and wave.across else self._axes[:1]
        tries = [self._lowest(wave, axis, stage, start, count or self.count, floor) for axis in axes]
        best = min(tries, key=lambda found: found.modes.values[0])
        return best._replace(modes=best.modes._replace(converged=all(found.modes.converged for found in tries)))

    def _lowest(
        self, wave: Wave | None, axis: tuple[float, ...], stage: Stage, start: Found | None, count: int, floor: float
    ) -> Found:
        hessian = self.hessian(stage)
        shifts, size = (
            hessian.aside,
            min(
                count + _GUARDS, hessian.size - (0 if wave else int(np.sum(~hessian.energy.free)) + len(hessian.aside))
            ),
        )
        if size < 1:
            raise InputError(f"A {shape_text(self.field.shape)} grid has no modes to test. Solve on a larger one.")
        _, tolerance = stage
        if stage == EXACT and hessian.energy.basis.points > _LARGE_POINTS:
            # After a coarser stage all that is left is to add short waves, which needs no further rows.
            size, tolerance = count if start else size, _LARGE_RESIDUAL / (2 if start else 1)
        if wave:
            hessian = hessian.at(self.physical(wave), wave.across * np.array(axis))
        if start is None:
            rows = hessian.noise(range(size))
            if wave:
                # Near q = 0 the lowest waves are slow translations.
                rows[: len(shifts)] += 3 * shifts[:size] * np.sqrt(hessian.dots(rows, rows)[: len(shifts), None])
                rows = hessian.as_waves(hessian.softened(rows, 1))
        else:
            same = start.hessian.kept is hessian.kept
            rows = start.modes.rows[:size] if same else hessian.taken_from(start.hessian, start.modes.rows[:size])
        if np.iscomplexobj(rows):
            self.require_rows(stage, 2 * _ROWS_A_MODE * size)
        place = "the cell's own period" if wave is None else f"q = {', '.join(f'{part:.3g}' for part in wave.q)}"

        def watch(iteration: int, value: float, residual: float) -> bool:
            grid = shape_text(hessian.energy.basis.shape)
            self._report(f"{place}  iteration {iteration}  lowest {value:.8g}  residual {residual:.1e}  grid {grid}")
            return value < floor

        # The few iterations that polish a start would not repay the check in double precision.
        is_long = start is None or stage not in (ROUGH, GOOD, EXACT)
        return Found(hessian, lowest(hessian, rows, count, tolerance, watch, self._single and is_long), axis)

    def polished(self, wave: Wave | None, stage: Stage, start: Found | None = None, floor: float = -math.inf) -> Found:
        """From `start`, or else through the coarser stages."""
        crowded = wave is None and self.field.cell.periodic and math.prod(self.extent(GOOD)[1]) > _LARGE_POINTS
        for each in [stage] if start else self.stages_to(stage, _CROWDED[stage] if crowded else (ROUGH, GOOD)):
            start = self.lowest(wave, each, start, floor=floor)
        assert start is not None
        return start

    def stages_to(self, stage: Stage, coarser: Sequence[Stage] = (ROUGH, GOOD)) -> list[Stage]:
        """Without those that are not much less work than the last. A quasicrystal's differ only in their reach."""
        cell = self.field.cell

        def work(stage: Stage) -> float:
            reach, shape = self.extent(stage)
            return math.prod(shape) if cell.periodic else math.prod([reach] * len(cell.projection))

        return [*(each for each in coarser if work(each) < 0.6 * work(stage)), stage]

    def lowered(self, wave: Wave, found: Found) -> tuple[Wave, float]:
        """A nearby wave that suits the lowest vector better, by a Gauss–Newton step, and a bound on its eigenvalue."""
        hessian, cell, q = found.hessian, self.field.cell, self.physical(wave)
        power, axis = np.abs(found.modes.rows[0]) ** 2, np.array(found.axis)
        slope, bend = hessian.symbol_slopes(found.modes.rows[0], q, wave.across * axis)

        def moved() -> Wave:
            step = -np.linalg.lstsq(bend, slope, rcond=1e-3)[0]
            step = np.append(step[: len(q)], step[len(q) :] @ axis)
            step *= min(1, 0.15 * self.wavenumber / (np.linalg.norm(step) + 1e-300))
            new = q + step[:-1]
            new = np.linalg.solve(cell.wavevectors, new).round(6).clip(-0.4999, 0.5) if cell.periodic else new
            return Wave(tuple((new + 0.0).tolist()), abs(wave.across + float(step[-1])))

        near = self.comm.on_root(moved)
        change = power @ (hessian.at(self.physical(near), near.across * axis).diagonal - hessian.diagonal)
        return near, found.modes.values[0] + self.comm.reduce([change])[0]

    def physical(self, wave: Wave) -> np.ndarray:
        cell, q = self.field.cell, np.array(wave.q)
        return self.comm.broadcast(cell.wavevectors @ (q if self._primitive else folded(q)) if cell.periodic else q)

    @cached_property
    def _tail(self) -> np.ndarray:
        """For each |k|, what the waves beyond add to the eigenvalue of a translation, over mean|f″|."""
        field, basis = self.field, self.field.basis
        energy = Energy(self.model, basis, field.cell, like=self._like)
        squares, stiffness = (
            energy.squared_wavenumbers(least=True),
            relative_stiffness(energy, energy.point(field.x.copy())),
        )
        power = basis.weight * np.abs(energy.scaled(field.x, -1)) ** 2 * squares
        bins = np.minimum(np.sqrt(squares) / self.wavenumber * _BINS_A_HARMONIC, _BINS - 1).astype(int)
        sums = self.comm.sum(np.bincount(bins, power * stiffness, _BINS))
        return np.cumsum(sums[::-1])[::-1] / (self.comm.reduce([power.sum()])[0] + 1e-300)

    def _extent(self, stage: Stage, tail: np.ndarray) -> tuple[float, Shape]:
        cell, shape = self.field.cell, self.field.shape
        error, _ = stage
        if tail[-1] > error or (stage == EXACT and math.prod(shape) <= _SMALL_POINTS):
            return math.inf, shape
        zone = np.linalg.norm(cell.wavevectors, axis=0).max() / 2 if cell.periodic else 0.5 * self.wavenumber
        harmonics = max(np.argmax(tail <= error) / _BINS_A_HARMONIC, 2.0) + 0.1
        harmonics = harmonics * max(1, self.count / 8) ** (1 / cell.dimension) + zone / self.wavenumber * (
            1 + self._primitive
        )
        if cell.periodic:
            shape = tuple(map(min, shape, resolution.shape_for(harmonics, self.model, cell, None)))
        return 1.00123 * harmonics * self.wavenumber, shape


def folded(q: np.ndarray) -> np.ndarray:
    """With each fraction above −½ and at most ½."""
    return q - np.ceil(q - 0.5 - 1e-12)
