"""A model that is given by its `FreeEnergy`, and the plain models that stand in for its fields in estimates."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .density import Rows
from .differentiation import central_difference
from .free_energy import FreeEnergy
from .model import Component, Model, field_count, free_energy, settable
from .ranges import SIZES
from .rings import find_rings
from .uniform import uniform_means

Array = np.ndarray
# The samples of the Hessian in a decade of |k|. Each takes every filter, and perhaps in several directions.
_SAMPLES = 300


class General(Model):
    """A subclass defines `_free_energy`.

    `bulk` is the energy of a uniform state. `symbol` is what a wave adds to the diagonal of its Hessian, in the softest
    direction. They are the whole energy only if it has the plain form.
    """

    def symbol(self, k2: Array) -> Array:
        return self._shown([each.response(k2) - each.at_zero for each in self._stand_ins])

    def symbol_derivative(self, k2: Array) -> Array:
        return self._shown([each.symbol_derivative(k2) for each in self._stand_ins])

    def bulk(self, phi: Array) -> Array:
        return free_energy(self).uniform_energies(self._columns(phi)).reshape(self._rows(phi).shape[1:])

    def bulk_derivative(self, phi: Array) -> Array:
        return free_energy(self).uniform_slopes(self._columns(phi)).reshape(np.shape(phi))

    def bulk_second_derivative(self, phi: Array) -> Array:
        hessians = free_energy(self).uniform_hessians(self._columns(phi)).transpose(1, 2, 0)
        return self._shown([row.reshape(np.shape(phi)) for row in hessians])

    def _columns(self, phi: Array) -> Array:
        return np.reshape(phi, (field_count(self), -1))

    def _field_count(self) -> int:
        return free_energy(self).fields

    def _means(self) -> Array:
        return np.array(free_energy(self).means)

    def _chemical_potentials(self) -> tuple[float | None, ...]:
        return free_energy(self).chemical_potentials

    def _domains(self) -> tuple[tuple[float, float], ...]:
        return free_energy(self).domains

    def _components(self) -> list[Model]:
        return list(self._stand_ins)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_stand_ins"}

    @cached_property
    def _stand_ins(self) -> list["_SingleMode"]:
        """About the lowest uniform state, or about `mean` if the user gave it or only that has a ring."""
        given, fields = self._means(), range(field_count(self))
        lowest = np.where(given != 0, given, uniform_means(self))
        tries = []
        for centre in (lowest, given) if np.any(lowest != given) else (lowest,):
            tries.append([_SingleMode(self, j, centre) for j in fields])
            if any(each.rings for each in tries[-1]):
                return tries[-1]
        if not _softens(free_energy(self), lowest):
            return tries[0]
        # A ring may come of the coupling alone.
        relaxed = [_SingleMode(self, j, lowest, [i for i in fields if i != j]) for j in fields]
        return [other if other.has_deep_ring() else own for own, other in zip(tries[0], relaxed, strict=True)]


class _SingleMode(Component):
    """One field in the single-mode approximation, with every filter taken at the field's softest ring.

    Its D + f″ is the true Hessian of the uniform state at every |k|, and its f the density along one wave. It guides
    the choice of scales, seeds and grids, and no answer is taken from it.
    """

    def __init__(self, whole: General, index: int, centre: Array, relaxed: Sequence[int] = ()) -> None:
        """The `relaxed` fields follow this one, and the others are held."""
        super().__init__(whole, index)
        self._form: FreeEnergy = free_energy(whole)
        self._centre, self._relaxed = centre, list(relaxed)
        self.mean, self.chemical_potential = float(centre[index]), None
        with np.errstate(all="ignore"):
            self._hessian = np.nan_to_num(self._form.density_hessians(centre[:, None])[0])
            self.at_zero = float(self._form.uniform_hessians(centre[:, None])[0, index, index])

    @cached_property
    def rings(self) -> tuple[float, ...]:
        return find_rings(self.response, self.symbol_derivative, _SAMPLES)

    @settable
    def wavenumbers(self) -> tuple[float, ...]:
        return self._wavenumbers

    def has_deep_ring(self) -> bool:
        """Whether a ring is clearly softer than the longest waves."""
        if not (self._relaxed and self.rings):
            return False
        longest, *rings = self.response(np.array([1e-3 * self.rings[0], *self.rings]) ** 2)
        return bool(min(rings) < longest - 0.01 * abs(longest))

    def response(self, k2: Array) -> Array:
        """The uniform state's Hessian for this field, in the softest direction."""
        return np.fmin.reduce(self._responses(np.sqrt(np.ravel(k2)))).reshape(np.shape(k2))

    def symbol(self, k2: Array) -> Array:
        return self.response(k2) - self._softest[0]

    def symbol_derivative(self, k2: Array) -> Array:
        return central_difference(self.response, k2)

    def bulk(self, phi: Array) -> Array:
        move = np.ravel(phi) - self.mean
        values = [self._form.density.value(self._moved(gains, move)) for gains in self._gains]
        return np.reshape(sum(values) / len(values) + self._rest * move * move / 2, np.shape(phi))

    def bulk_derivative(self, phi: Array) -> Array:
        move, total = np.ravel(phi) - self.mean, 0.0
        for gains in self._gains:
            total += _weighted(gains, self._form.density.gradient(self._moved(gains, move)))
        return np.reshape(total / len(self._gains) + self._rest * move, np.shape(phi))

    def bulk_second_derivative(self, phi: Array) -> Array:
        move, total = np.ravel(phi) - self.mean, np.zeros(np.size(phi))
        for gains in self._gains:
            rows = self._form.density.hessian(self._moved(gains, move))
            total += _weighted(gains, [_weighted(gains, row) for row in rows])
        return np.reshape(total / len(self._gains) + self._rest, np.shape(phi))

    def _symbol_of_mean(self) -> float:
        return self.at_zero - self._softest[0]

    def _domains(self) -> tuple[tuple[float, float], ...]:
        return (self._domain,)

    @cached_property
    def _domain(self) -> tuple[float, float]:
        """Narrowed to where the density has a value. Beyond a + b = 1, log(1 − a − b) still has derivatives."""
        ends = list(self.domain)
        for side, sign in enumerate((-1, 1) if self._form.density.degree is None else ()):
            moves = SIZES[abs(ends[side] - self.mean) > SIZES]
            for _ in range(3):
                with np.errstate(all="ignore"):
                    first = np.argmax(np.isnan(self.bulk(self.mean + sign * moves))) if len(moves) else 0
                if first:
                    ends[side], moves = self.mean + sign * moves[first - 1], np.linspace(*moves[first - 1 : first + 1])
        return float(ends[0]), float(ends[1])

    def _own_wavenumbers(self) -> tuple[float, ...]:
        return self.rings or self._wall_wavenumbers()

    def _third_derivative_sign(self, mean: float) -> float:
        """Of the cubic term for three waves on the ring that sum to zero."""
        if not self.rings:
            return super()._third_derivative_sign(mean)
        angles = np.radians([0, 120, 240])
        k = np.linalg.norm(self._softest[1]) * np.column_stack([np.cos(angles), np.sin(angles)])
        first, second, third = self._form.filters_at(k)[:, :, self._index]
        [(low, high)] = self._domains()
        steps = 1e-3 * min(self._reach, mean - low, high - mean) * np.array([-1.0, 1.0])
        values = np.zeros(2, complex)
        for unit, gains in ((1, third.real), (1j, third.imag)):
            rows = self._form.density.hessian(self._moved(gains, steps))
            values += unit * _weighted(first, [_weighted(second, row) for row in rows])
        below, above = values.real
        return float(np.sign(above - below)) if abs(above - below) > 1e-9 * abs(above) else 0.0

    @cached_property
    def _wavenumbers(self) -> tuple[float, ...]:
        return super().wavenumbers

    @cached_property
    def _softest(self) -> tuple[float, Any]:
        """The least response on a ring and its wavevector; or without a ring, those of the mean."""
        if not self.rings:
            return self.at_zero, None
        responses = self._responses(np.array(self.rings))
        direction, ring = np.unravel_index(np.nanargmin(responses), responses.shape)
        return float(responses[direction, ring]), self.rings[ring] * self._form.directions[direction : direction + 1]

    @cached_property
    def _gains(self) -> list[Array]:
        """How much each u moves with the field. What an odd filter gives is out of phase, and takes either sign."""
        gains = self._form.filters_at(self._softest[1]).reshape(-1, self._form.fields)[:, self._index]
        return [gains.real + gains.imag, gains.real - gains.imag] if gains.imag.any() else [gains.real]

    @cached_property
    def _rest(self) -> float:
        """The part of the response that the density does not give."""
        level = self._softest[0]
        if not self.rings and (others := [j for j in range(self._form.fields) if j != self._index]):
            # The wells of a field may come of others that follow it.
            [relaxed] = self._schur_complement(None, others)
            level = relaxed if abs(relaxed) > abs(level) else level
        return level - float(np.mean([gains @ self._hessian @ gains for gains in self._gains]))

    def _moved(self, gains: Array, move: Array) -> list:
        rows = self._form.uniform_rows(self._centre[:, None])
        return [row + gain * move for row, gain in zip(rows, gains, strict=False)] + rows[len(gains) :]

    def _responses(self, k: Array) -> Array:
        """With a row for each direction."""
        form, j = self._form, self._index
        vectors = (form.directions[:, None] * k[:, None]).reshape(-1, 3)
        with np.errstate(all="ignore"):
            if self._relaxed:
                return self._schur_complement(vectors, self._relaxed).reshape(len(form.directions), len(k))
            total = form.quadratic[j, j].values(vectors).real if (j, j) in form.quadratic else np.zeros(len(vectors))
            gains = {a: each.values(vectors) for (a, field), each in form.filters.items() if field == j}
            for a, b in zip(*np.nonzero(self._hessian), strict=True):
                if a in gains and b in gains:
                    total = total + self._hessian[a, b] * (gains[a].conj() * gains[b]).real
        return total.reshape(len(form.directions), len(k))

    def _schur_complement(self, vectors: Array | None, rest: list[int]) -> Array:
        """The response when these other fields follow. It is NaN where they are not stable by themselves."""
        j = self._index
        hessians = np.nan_to_num(self._form.uniform_hessians(self._centre[:, None], vectors))
        values, axes = np.linalg.eigh(hessians[:, rest][:, :, rest])
        pulls = np.abs(np.einsum("nr,nrs->ns", hessians[:, j, rest], axes)) ** 2
        return hessians[:, j, j].real - (pulls / np.where(values[:, :1] > 0, values, np.nan)).sum(axis=1)


def _softens(form: FreeEnergy, means: Array) -> bool:
    """Whether some wave of several coupled fields is softer than a change of their means, by a coarse scan."""
    if form.fields == 1 or not (form.is_coupled or form.is_filtered):
        return False
    k = (form.directions[:, None] * np.geomspace(1e-9, 1e13, 22 * _SAMPLES // 10)[:, None]).reshape(-1, 3)
    with np.errstate(all="ignore"):
        at_zero, waves = (np.nan_to_num(form.uniform_hessians(means[:, None], each)) for each in (None, k))
    sizes = np.sqrt(np.abs(at_zero[0].diagonal()))
    weights = 1 / np.outer(*[np.where(sizes > 0, sizes, 1.0)] * 2)
    round_off = 1e-12 * np.abs(waves * weights).max(axis=(1, 2))
    [level] = np.linalg.eigvalsh(at_zero * weights)[:, 0]
    return bool(np.any(np.linalg.eigvalsh(waves * weights)[:, 0] + round_off < level - 1e-3 * abs(level)))


def _weighted(gains: Array, rows: Rows) -> Any:
    return sum(gain * row for gain, row in zip(gains, rows, strict=True) if gain)
