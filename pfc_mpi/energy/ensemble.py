"""Many rough fields of one symmetry side by side, each in a cell of its own.

A field is a row of real amplitudes of the group's low stars, each of unit mean square, and the first is its mean. An
array of amplitudes has the axes (field, member, star). All of it is in the units of a `ReducedEnergy`.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ..crystal.groups import Group
from ..crystal.terms import Terms, keys
from ..models.filters import Filter
from ..spectral.layout import Shape
from ..spectral.low_stars import LowStars
from .reduced import Entries, ReducedEnergy

Array = np.ndarray

# No wave is taken to have a smaller k² than this, since a symbol may be infinite at 0.
_LEAST_SQUARE = 1e-6
# Gauss–Newton's model of the ring holds for about this strain.
_LONGEST_STRAIN = 0.04
# Levenberg's damping, as a share of the trace, for the strains that no strong wave feels.
_DAMPING = 1e-3


class StepMetric(NamedTuple):
    """What `ReducedEnergy.step_metric` gives, on evenly spaced |k| from 0."""

    spacing: float
    floors: Array
    rests: Array
    #: The second derivative of each field's symbol by k², on its ring.
    bends: Array


class Ensemble(ABC):
    """E = ½ Σ c†·D·c + the mean of g(K·c), for the coefficients c of its waves. Begin with `place`."""

    #: The step's metric for each amplitude, once the members have been placed.
    stiffness: Array
    #: The members' cells, a row each, in a form that only the ensemble reads.
    cells: Array

    def __init__(self, energy: ReducedEnergy, metric: StepMetric, stars: LowStars) -> None:
        self._energy, self._metric, self._stars = energy, metric, stars

    @abstractmethod
    def cells_with(self, metrics: Array, random: np.random.Generator) -> Array:
        """Cells in which |k|² = h·Q·h for these matrices Q."""

    @abstractmethod
    def metrics(self) -> Array:
        """The members' Q."""

    @abstractmethod
    def relax_cells(self, amplitudes: Array) -> None:
        """One step of Gauss–Newton, with the local term's forces as they were last worked out."""

    def place(self, cells: Array) -> None:
        self.cells, metric = cells, self._metric
        squares = self._locate(cells)
        self._quadratic, self._filters = self._energy.quadratic(self._values), self._energy.filters(self._values)
        index = np.fmin(np.sqrt(squares, dtype=np.float32) / metric.spacing + 0.5, metric.rests.shape[1] - 1)
        stiffness = metric.rests.take(index.astype(np.intp), axis=1)
        for j, floor in enumerate(metric.floors.tolist()):
            stiffness[j] += np.maximum(np.real(self._quadratic.get((j, j), 0.0)) - floor, 0)
        self.stiffness = self._mean_over_stars(stiffness)
        self._quadratic, self._filters = _single(self._quadratic), _single(self._filters)

    def forces(self, amplitudes: Array) -> Array:
        """∂E/∂amplitude, which is 0 for a mean that is fixed."""
        waves = self._waves(amplitudes)
        self._local = [self._from_points(row) for row in self._energy.gradient(self._rows(waves))]
        total = _hermitian_product(self._quadratic, waves)
        for (a, j), gain in self._filters.items():
            total[j] += self._local[a] if gain is None else gain.conj() * self._local[a]
        forces = self._amplitudes(total)
        for row, tilt, is_free in zip(forces, self._energy.tilts, self._energy.is_free, strict=True):
            row[:, 0] = row[:, 0] + tilt if is_free else 0
        return forces

    def energies(self, amplitudes: Array) -> Array:
        waves = self._waves(amplitudes)
        quadratic = (waves.conj() * _hermitian_product(self._quadratic, waves)).real.sum(axis=(0, 2), dtype=float)
        local = self._energy.density(self._rows(waves)).mean(axis=1, dtype=float)
        return quadratic / 2 + local + self._energy.tilts @ amplitudes[:, :, 0]

    def _rows(self, waves: Array) -> list[Array]:
        rows: list[Any] = [None] * self._energy.rows
        for (a, j), gain in self._filters.items():
            part = waves[j] if gain is None else gain * waves[j]
            rows[a] = part if rows[a] is None else rows[a] + part
        return [self._to_points(0 * waves[0] if row is None else row) for row in rows]

    def _sensitivities(self, waves: Array, slopes: Any) -> Any:
        """The derivative of E by each wave's k² or k, where `slopes` gives that of a filter."""
        total: Any = np.zeros(waves.shape[1:])
        for (i, j), slope in self._energy.quadratic(slopes).items():
            total = total + (slope * (waves[i].conj() * waves[j])).real * (0.5 if i == j else 1.0)
        for (a, j), slope in self._energy.filters(slopes).items():
            if slope is not None:
                total = total + (slope * (self._local[a].conj() * waves[j])).real
        return total

    def _bends(self, waves: Array) -> Array:
        """The second derivative of E by each wave's k², were it on its ring."""
        return np.einsum("j,jmw->mw", self._metric.bends / 2, (waves.conj() * waves).real)

    @abstractmethod
    def _locate(self, cells: Array) -> Array:
        """Work out the wavevectors, and return their squares."""

    @abstractmethod
    def _values(self, each: Filter) -> Array: ...

    @abstractmethod
    def _to_points(self, waves: Array) -> Array: ...

    @abstractmethod
    def _from_points(self, values: Array) -> Array: ...

    def _waves(self, amplitudes: Array) -> Array:
        return amplitudes

    def _amplitudes(self, waves: Array) -> Array:
        """The adjoint of `_waves`."""
        return waves

    def _mean_over_stars(self, values: Array) -> Array:
        return values


class StarEnsemble(Ensemble):
    """For filters of |k| alone, which only scale a star. A transform is then the product with a small matrix.

    A cell is the parts of its Q along the `free` ones that the group allows.
    """

    def __init__(self, energy: ReducedEnergy, metric: StepMetric, stars: LowStars, free: Array) -> None:
        super().__init__(energy, metric, stars)
        self._free, self._rates = free, np.einsum("hi,aij,hj->ah", stars.modes, free, stars.modes)
        self._products = (self._rates[:, None] * self._rates).reshape(len(free) ** 2, -1).T

    def cells_with(self, metrics: Array, random: np.random.Generator) -> Array:
        return np.einsum("cij,aij->ca", metrics, self._free)

    def metrics(self) -> Array:
        return np.tensordot(self.cells, self._free, 1)

    def relax_cells(self, amplitudes: Array) -> None:
        count, unit = len(self._free), self._energy.wavenumber**2
        squares = self._squares * unit
        gradient = self._sensitivities(amplitudes, lambda each: each.slope(squares.ravel()).reshape(squares.shape))
        gradient = gradient @ self._rates.T * unit
        hessian = (self._bends(amplitudes) @ self._products).reshape(-1, count, count)
        steps = _damped_solution(hessian, gradient[..., None])[..., 0]
        strains = np.abs(steps @ self._rates / self._squares).max(axis=1, keepdims=True) / 2
        self.place(self.cells - steps * _LONGEST_STRAIN / np.maximum(strains, _LONGEST_STRAIN))

    def _locate(self, cells: Array) -> Array:
        self._squares = np.maximum(cells @ self._rates, _LEAST_SQUARE)
        return self._squares

    def _values(self, each: Any) -> Array:
        values = np.array(each.of_squares(self._squares.ravel() * self._energy.wavenumber**2), float)
        values = values.reshape(self._squares.shape)
        values[:, 0] = each.at_zero
        return values

    def _to_points(self, waves: Array) -> Array:
        return waves @ self._stars.values

    def _from_points(self, values: Array) -> Array:
        return values @ self._stars.values.T / values.shape[1]


class WaveEnsemble(Ensemble):
    """For any filter. The fields keep the group's symmetry but the filtered ones need not, so the whole grid is used.

    A field is c₀ + Σ √2·Re(c·exp(ihx)) over one of each pair ±h. A cell is the matrix B in k = B·h, with a row for each
    axis of a `space` that may have more than the group.
    """

    def __init__(
        self, energy: ReducedEnergy, metric: StepMetric, stars: LowStars, group: Group, shape: Shape, space: int
    ) -> None:
        from scipy.sparse import csr_array

        super().__init__(energy, metric, stars)
        spread = group.spread(Terms(stars.modes, stars.units * stars.weights)).folded()
        _, first, wave = np.unique(keys(spread.modes), return_index=True, return_inverse=True)
        values = spread.values / np.where(wave == 0, 1, np.sqrt(2))
        star = np.arange(len(values)) % len(stars.modes)
        self._spread = csr_array((values.astype(np.complex64), (wave, star)), (len(first), len(stars.modes)))
        self._gather = self._spread.conj().T.tocsr()
        self._shares = abs(self._gather).power(2)
        modes = spread.modes[first].astype(np.intp)
        self._modes, self._space = modes.astype(float), space
        # The first index of a listed mode is never negative, so that axis is the one that the spectrum halves.
        self._shape, self._half = shape[::-1], (*shape[:0:-1], shape[0] // 2 + 1)
        self._mirrored = np.flatnonzero(modes[:, 0] == 0)[1:]
        self._slots, self._mirrors = (
            np.ravel_multi_index(tuple(each.T[::-1]), self._half, "wrap") for each in (modes, -modes[self._mirrored])
        )
        self._sizes = np.where(modes.any(axis=1), np.sqrt(0.5), 1).astype(np.float32)

    def cells_with(self, metrics: Array, random: np.random.Generator) -> Array:
        """Half of them are turned at random, and the others have an edge or a wave along some axis."""
        count, n, space = *metrics.shape[:2], self._space
        cells = np.linalg.cholesky(metrics).transpose(0, 2, 1)
        cells[::4] = np.linalg.inv(np.linalg.cholesky(np.linalg.inv(metrics[::4])))
        turns = np.linalg.qr(random.normal(size=(count, space, space)))[0]
        turns[::2] = np.eye(space)[random.random((len(turns[::2]), space)).argsort(axis=1)]
        return turns[:, :, :n] @ cells

    def metrics(self) -> Array:
        return self.cells.transpose(0, 2, 1) @ self.cells

    def relax_cells(self, amplitudes: Array) -> None:
        """A wave is taken to be as stiff across its k as along it."""
        waves, unit, modes = self._waves(amplitudes), self._energy.wavenumber, self._modes
        k = self._k.reshape(-1, self._space) * unit
        gradient = self._sensitivities(waves, lambda each: each.gradient(k).T.reshape(-1, *waves.shape[1:]))
        gradient = np.broadcast_to(gradient, (self._space, *waves.shape[1:])) @ modes * unit
        weights = 4 * self._bends(waves) * np.vecdot(self._k, self._k)
        hessian = (weights[:, None] * modes.T) @ modes
        steps = _damped_solution(hessian, gradient.transpose(1, 2, 0)).transpose(0, 2, 1)
        strains = np.linalg.norm(steps, axis=1) / np.linalg.norm(self.cells, axis=1)
        longest = np.maximum(strains.max(axis=1), _LONGEST_STRAIN)[:, None, None]
        self.place(self.cells - steps * _LONGEST_STRAIN / longest)

    def _locate(self, cells: Array) -> Array:
        self._k = self._modes @ cells.transpose(0, 2, 1)
        self._k[:, 0] = np.sqrt(_LEAST_SQUARE)
        return np.vecdot(self._k, self._k)

    def _values(self, each: Filter) -> Array:
        values = np.array(each.values(self._k.reshape(-1, self._space) * self._energy.wavenumber))
        values = values.reshape(self._k.shape[:2])
        values[:, 0] = each.at_zero
        return values

    def _to_points(self, waves: Array) -> Array:
        from ducc0 import fft

        spectrum, waves = np.zeros((len(waves), np.prod(self._half)), np.complex64), waves * self._sizes
        spectrum[:, self._slots], spectrum[:, self._mirrors] = waves, waves[:, self._mirrored].conj()
        axes = tuple(range(1, 1 + len(self._half)))
        return fft.c2r(spectrum.reshape(-1, *self._half), axes, self._shape[-1], False).reshape(len(waves), -1)

    def _from_points(self, values: Array) -> Array:
        from ducc0 import fft

        spectrum = fft.r2c(values.reshape(-1, *self._shape), tuple(range(1, 1 + len(self._half))), True, 2)
        return spectrum.reshape(len(values), -1)[:, self._slots] / self._sizes

    def _waves(self, amplitudes: Array) -> Array:
        return np.array([(self._spread @ rows.T).T for rows in amplitudes])

    def _amplitudes(self, waves: Array) -> Array:
        return np.array([(self._gather @ rows.T).T.real for rows in waves])

    def _mean_over_stars(self, values: Array) -> Array:
        return np.array([(self._shares @ rows.T).T for rows in values])


def _hermitian_product(upper: Entries, waves: Array) -> Array:
    total = np.zeros(waves.shape, waves.dtype)
    for (i, j), entry in upper.items():
        total[i] += entry * waves[j]
        if i != j:
            total[j] += entry.conj() * waves[i]
    return total


def _single(entries: Entries) -> Entries:
    return {
        place: each if each is None else each.astype(np.complex64 if np.iscomplexobj(each) else np.float32)
        for place, each in entries.items()
    }


def _damped_solution(hessians: Array, gradients: Array) -> Array:
    """Of a stack of systems. A member that has diverged does not move."""
    traces, unit = hessians.trace(axis1=1, axis2=2)[:, None, None], np.eye(hessians.shape[1])
    is_sound = np.isfinite(traces + gradients.sum(axis=(1, 2), keepdims=True)) & (traces > 0)
    damped = np.where(is_sound, hessians + _DAMPING * traces * unit, unit)
    return np.linalg.solve(damped, np.where(is_sound, gradients, 0))
