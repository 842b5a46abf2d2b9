"""Cutting and joining the two slabs of a relaxed box, and telling whether they are still the bulk phases.

The first slab is centred at x = L/2, and the second at 0. Each rank holds whole lines of the spectrum along x, so it
can work out its own lines at any x.
"""

import numpy as np

from ...analysis.field import Field
from ...analysis.maps import local_energy
from ...crystal.terms import Terms
from ...models.model import Model
from .geometry import Bicrystal

_PLANES_AT_ONCE, _SAMPLES = 64, 8


class _Lines:
    """φ = Σ Re(line(x)·exp(i k·r)), with a line for each field and each of this rank's k whose first index is 0."""

    def __init__(self, field: Field) -> None:
        basis, count = field.basis.part, field.shape[0]
        values = field.basis.split(field.x) * basis.weight
        values[:, basis.nyquist()[0]] = 0
        self._basis = basis
        self._values = values.reshape(len(values), count, basis.size // count)
        self._across = 2 * np.pi * np.fft.fftfreq(count, field.cell.vectors[0, 0] / count)
        self.modes = basis.modes[: basis.size // count]
        self._waves = self.modes @ field.cell.wavevectors.T

    def sample(self, start: np.ndarray, stride: np.ndarray, count: int) -> np.ndarray:
        """The lines on planes x = constant, whose origins are start + j·stride. The axes are plane, field and line."""
        rows = np.empty((count, len(self._values), len(self.modes)), complex)
        origins = start + np.outer(np.arange(count), stride)
        phases = np.exp(1j * np.outer(stride[0] * np.arange(min(count, _PLANES_AT_ONCE)), self._across))
        for first in range(0, count, _PLANES_AT_ONCE):
            moved = phases[: count - first] * np.exp(1j * origins[first, 0] * self._across)
            rows[first : first + _PLANES_AT_ONCE] = (moved @ self._values).swapaxes(0, 1)
        return rows * np.exp(1j * origins @ self._waves.T)[:, None]

    def terms(self, rows: np.ndarray) -> Terms:
        """Of a field whose planes, evenly spaced along the first edge of its box, are these."""
        modes = np.tile(self.modes, (len(rows), 1, 1))
        modes[..., 0] = np.fft.fftfreq(len(rows), 1 / len(rows)).round()[:, None]
        spectra = np.fft.fft(rows, axis=0, norm="forward").swapaxes(0, 1)
        return Terms.stacked([Terms(modes.reshape(-1, modes.shape[-1]), each.ravel()) for each in spectra])

    def centre_near(self, x: float, reach: float, geometry: Bicrystal) -> np.ndarray:
        """The point about which φ is most nearly even, in a layer `reach` thick about this x. Collective."""
        basis, count = self._basis, 2 * _SAMPLES
        stride = np.eye(len(basis.shape))[0] * reach / count
        start = stride * (x / stride[0] - count)
        rows = self.sample(start, stride, 2 * count)
        rows /= np.outer(geometry.amplitudes, np.sqrt(basis.weight[: len(self.modes)]))
        # For each plane, and for twice each point of it: minus the squared difference between φ and its image.
        matches = np.zeros((count, *basis.shape[1:]))
        for plane, match in enumerate(matches):
            near = rows[plane : plane + count + 1]
            overlaps = np.zeros(match.shape, complex)
            overlaps[tuple(self.modes[:, 1:].T)] = (near * near[::-1]).sum(axis=(0, 1))
            match[...] = np.fft.ifftn(overlaps, norm="forward").real - np.sum(np.abs(near) ** 2)
        best = basis.comm.broadcast(basis.comm.sum(matches).argmax())
        plane, *place = map(int, np.unravel_index(best, matches.shape))
        along = np.multiply(geometry.lengths, place) / basis.shape[1:] / 2
        return start + (plane + count // 2) * stride + (0, *along)


def thicken(field: Field, added: tuple[np.ndarray, np.ndarray], points: int, wavelength: float) -> Terms:
    """The field with a lattice vector of each slab let into its middle, on this many points across the new box.

    Each half of the box moves as a whole, so the interfaces keep the structure that they have found.
    """
    (first, second), x_axis = added, np.eye(len(field.shape))[0]
    lines, edge = _Lines(field), field.cell.vectors[:, 0] + (first[0] + second[0]) * x_axis
    stride, quarter = edge / points, points // 4
    # Each half is carried on for a quarter of the box beyond both of its ends, and fades into the other there.
    origin = -second[0] / 2 * x_axis
    left = np.roll(lines.sample(origin - quarter * stride, stride, points), -quarter, axis=0)
    right = np.roll(lines.sample(origin - first + quarter * stride, stride, points), quarter, axis=0)
    depth = np.sin(2 * np.pi * np.arange(points) / points) * edge[0] / (2 * np.pi)
    share = (1 + np.tanh(4 * depth / wavelength))[:, None, None] / 2
    return lines.terms(share * left + (1 - share) * right)


def imbalance(model: Model, field: Field, geometry: Bicrystal) -> float:
    """By how much the excess of the interface at x = L/4 is above that of the one at 3L/4."""
    density, width = local_energy(model, field, None, 0.0, 2 * np.pi / geometry.wavelength), field.cell.vectors[0, 0]
    modes = density.basis.modes
    odd = (modes[:, 0] % 2 == 1) & ~modes[:, 1:].any(axis=1)
    # The Fourier series of a square wave, with its edges blurred over the slabs' layers.
    h, blur = modes[odd, 0].astype(float), max(geometry.wavelength, *(step[0] for step in geometry.steps))
    weights = -2 / (np.pi * h) * np.exp(-((4 * h * blur / width) ** 2))
    return float(width * field.basis.comm.reduce([weights @ density.x[odd].imag])[0])


def double(field: Field, half: int, geometry: Bicrystal) -> tuple[Terms, np.ndarray]:
    """One half of the box (0 or 1) joined to its image in a point, so that both interfaces are that half's.

    The first edge of the new box comes with it.
    """
    lines, points, width = _Lines(field), field.shape[0], field.cell.vectors[0, 0]
    reach = max(geometry.wavelength, *(step[0] for step in geometry.steps))
    start, end = (lines.centre_near(x * width / 2, reach, geometry) for x in (half, half + 1))
    edge, lengths = 2 * (end - start), np.array(geometry.lengths)
    # Centres lie half a period apart along the interface. The nearest makes the box slant least.
    edge[1:] = (edge[1:] + lengths / 2) % lengths - lengths / 2
    rows = lines.sample(start, edge / points, points // 2 + 1)
    rows = np.concatenate([rows, rows[-2:0:-1].conj()])
    return lines.terms(np.roll(rows, half * points // 2, axis=0)), edge


def disorder(field: Field, geometry: Bicrystal, places: tuple[float, ...], shifts: tuple[float, ...] = (0,)) -> float:
    """By how much a slab fails to repeat as its phase does, as a share of the phases' amplitude or of their contrast.

    It is the worst over both slabs, within a wavelength of these `places`: 0 is a slab's middle, and ±1 its faces. The
    interfaces may have moved, so each slab is given the best of these `shifts` of the places.
    """
    lines, width = _Lines(field), field.cell.vectors[0, 0]
    x_axis, squares = np.eye(len(field.shape))[0], np.zeros((2, len(shifts), len(places)))
    stride = x_axis * geometry.wavelength / _SAMPLES
    for slab, shift, place in np.ndindex(squares.shape):
        x, step = (2 - 2 * slab + shifts[shift] + places[place]) * width / 4, geometry.steps[slab]
        start = x * x_axis - (step + (_SAMPLES - 1) * stride) / 2
        change = lines.sample(start + step, stride, _SAMPLES) - lines.sample(start, stride, _SAMPLES)
        squares[slab, shift, place] = np.sum(np.abs(change / geometry.amplitudes[:, None]) ** 2) / _SAMPLES
    first, second = geometry.pieces
    sizes = [[np.linalg.norm(own.values) for own in piece.parts] for piece in (first, second)]
    power = np.sum((np.array([*sizes, first.mean - second.mean]) / geometry.amplitudes) ** 2, axis=1).max()
    comm = field.basis.comm
    return comm.broadcast(float(np.sqrt(comm.sum(squares).max(axis=2).min(axis=1).max() / power)))
