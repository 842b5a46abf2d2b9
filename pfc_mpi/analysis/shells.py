"""A field's strongest wave, and how its variance is spread over |k|. Collective."""

import math
from typing import NamedTuple

import numpy as np

from ..spectral.boxes import dealt, slabs
from ..spectral.layout import half_shape
from ..spectral.sampling import batch_size, grid_waves
from ..spectral.waves import squared_wavenumbers
from .field import AnyField

# Shells for each factor e in |k|, and how many such factors lie on each side of the grid's own scale.
_FINE, _FACTORS = 1000, 14
# A ring's half width in ln k, for finding it and for measuring it.
_NARROW, _WIDE = 0.04, 0.3
# The width of a quasicrystal's shells, as a share of its leading wavenumber.
_QUASI_SHELL = 0.02
# Waves below this share of the variance's median |k| only shape an envelope, as that of a pulse.
_ENVELOPE = 0.25
_EQUAL = 1 - 1e-6


class LeadingWave(NamedTuple):
    size: float
    wavenumber: float


def strongest(field: AnyField) -> LeadingWave | None:
    """Of all the fields, unless the state is uniform. Of equal waves it takes the longest."""
    found = [LeadingWave(0.0, 0.0)]
    for part in field.parts:
        for batch in part.waves(lambda sizes: sizes > 0.999 * found[-1].size):
            k = np.sqrt(squared_wavenumbers(batch.modes, field.cell.wavevectors))
            # Besides the mean, some modes of a projection may have no length.
            sizes = np.where(k > 1e-9 * np.abs(field.cell.wavevectors).max(), batch.sizes, 0)
            if top := float(sizes.max(initial=0)):
                found.append(_first([found[-1], LeadingWave(top, float(k[sizes >= _EQUAL * top].min()))]))
    wave = _first(field.comm.allgather(found[-1]))
    return wave if wave.size > field.faint else None


def _first(waves: list[LeadingWave]) -> LeadingWave:
    top = max(wave.size for wave in waves)
    return LeadingWave(top, min(wave.wavenumber for wave in waves if wave.size >= _EQUAL * top))


class Powder(NamedTuple):
    """The shells, 0.1% wide, that hold any variance: the mean |k| of each, and what it holds."""

    k: np.ndarray
    power: np.ndarray

    def ring(self) -> float:
        """The wavenumber of the lattice. Outer rings have more modes, so they count for a little less."""
        logs, totals = np.log(self.k), np.concatenate([[0], np.cumsum(self.power)])
        low, high = np.searchsorted(logs, [logs - _NARROW, logs + _NARROW])
        median = self.k[np.searchsorted(totals[1:], totals[-1] / 2)]
        best = np.argmax((totals[high] - totals[low]) / np.sqrt(self.k) * (self.k > _ENVELOPE * median))
        inside = slice(low[best], high[best])
        return float(np.average(self.k[inside], weights=self.power[inside]))

    def ring_width(self) -> float:
        """Twice the median distance from the ring's middle: a Lorentzian's full width at half its height."""
        near = np.abs(np.log(self.k / self.ring())) < _WIDE
        k, power = self.k[near], self.power[near]
        middle = np.quantile(k, 0.5, weights=power, method="inverted_cdf")
        return 2 * float(np.quantile(np.abs(k - middle), 0.5, weights=power, method="inverted_cdf"))


def powder(field: AnyField) -> Powder:
    """Of one field. Every rank gets the same."""
    wavevectors, count = field.cell.wavevectors, 2 * _FINE * _FACTORS
    # The odd factor keeps the usual lattices' modes off the edges of shells.
    scale, sums = 1.2345 * np.abs(wavevectors).max(), np.zeros((2, count))
    for batch in field.waves():
        k, power = np.sqrt(squared_wavenumbers(batch.modes, wavevectors)) / scale, batch.power
        real = k > math.exp(-_FACTORS)
        k, power = k[real], power[real]
        shells = ((np.log(k) + _FACTORS) * _FINE).astype(int).clip(0, count - 1)
        sums += np.bincount(shells, power, count), np.bincount(shells, power * k, count)
    power, moments = field.comm.broadcast(field.comm.sum(sums))
    filled = power > 1e-20 * power.max()
    return Powder(scale * moments[filled] / power[filled], power[filled])


def structure_factor(field: AnyField, width: float | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The mean |k| of each shell that holds a mode, and the mean of volume·|Φ|² there, with a row for each field.

    A quasicrystal has no volume. It gets the limit of that mean in ever larger approximants.
    """
    cell, comm, parts = field.cell, field.comm, field.parts
    lengths = np.linalg.norm(cell.wavevectors, axis=0)
    if width is None:
        width = float(lengths.min()) if cell.periodic else _QUASI_SHELL * _leading(field)
    count = comm.broadcast(int(lengths @ field.shape / 2 / width) + 2)

    def shells_of(modes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        k = np.sqrt(squared_wavenumbers(modes, cell.wavevectors))
        # A mode midway between two shells goes to the outer one, however it is rounded.
        return k, (k / width + 0.500001).astype(int)

    power = np.zeros((len(parts), count))
    for own, part in zip(power, parts, strict=True):
        for batch in part.waves():
            own += np.bincount(shells_of(batch.modes)[1], batch.power, count)
    power = comm.sum(power)
    if not cell.periodic:
        d, edges = len(cell.projection), (np.arange(count) + 0.5) * width
        volumes = np.diff(math.pi ** (d / 2) / math.gamma(d / 2 + 1) * edges**d)
        return np.arange(1, count) * width, (2 * np.pi) ** d * power[:, 1:] / volumes
    # A symmetric basis lists only the modes that are allowed, so the grid's own are counted.
    sums = np.zeros((2, count))
    for box in filter(None, dealt(comm, slabs(half_shape(field.shape), points=batch_size(None)))):
        grid = grid_waves(box, field.shape, np.arange(box.size), np.ones(box.size))
        (k, shells), weight = shells_of(grid.modes), grid.power
        sums += np.bincount(shells, weight, count), np.bincount(shells, weight * k, count)
    modes, moments = comm.sum(sums)
    filled = modes > 0
    return moments[filled] / modes[filled], abs(np.linalg.det(cell.vectors)) * power[:, filled] / modes[filled]


def _leading(field: AnyField) -> float:
    rings = [found.ring() for found in map(powder, field.parts) if len(found.k)]
    return min(rings, default=float(np.abs(field.cell.wavevectors).max()))
