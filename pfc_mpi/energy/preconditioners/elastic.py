"""M·g = g/(D + shift) + Σ w_i·K_ij[w_j·g], with w = ∇φ: the diagonal, and the elastic modes that it cannot see.

In a box of L periods the softest modes are displacements, δφ = −u·∇φ, which cost only C·k²|u|². K is the inverse of
that for an isotropic solid, faded out where the diagonal takes over. It needs no orientation, so it suits a
polycrystal. The second term needs only the crystal's stronger harmonics, so it is worked out on a coarser grid.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...models.model import components, has_ring
from ...models.scales import ring_stiffness
from ...spectral import envelope_kernels
from ...spectral.bands import Band, NarrowBand
from ...spectral.envelopes import Envelopes
from ...spectral.layout import Shape
from ..functional import Energy
from ..point import Point
from .carriers import carrying_shape
from .diagonal import Preconditioner
from .sliding import Anchor

# In units of the model's wavenumber, or of its wavelength.
_REACH, _LEAST_WIDTH, _POINTS_A_WAVE = 0.6, 9.0, 2.5
# Found by trial, and none is critical: how far the field may move for each period of the box before w is worked out
# again; the shear modulus, over that of a frozen field; and the cost of u⁴, which is set high.
_STALE, _STIFFER, _ANHARMONIC = 0.3, 2.0, 300.0
_SAMPLES = 2**12
# The carriers' grid is chosen afresh while a seed's harmonics settle, and then now and again.
_EARLY_UPDATES, _REFIT_EVERY = 6, 8
_DAMPINGS = 0.25 ** np.arange(16)


class Elastic(Preconditioner):
    diagonal_only, useful_pairs = False, 1
    _compliance: np.ndarray | None = None
    _band: Band
    #: How often the carriers have been worked out.
    _updates = 0

    def __init__(self, energy: Energy, tolerance: float = 0.0, single: bool = False) -> None:
        super().__init__(energy)
        self._anchor = Anchor(energy, tolerance)
        self._whole = (energy.single if single else energy.basis).part
        self._wavenumber, self._width = energy.comm.on_root(lambda: _sizes(energy))
        self._bend = energy.comm.on_root(lambda: _bend(energy))
        #: The fields that have a lattice. With filters, the first u that each feeds stands in for it.
        self._fields = energy.comm.on_root(lambda: _ordered_fields(energy))
        self._rows = [min((a for a, i in energy.local.filters if i == j), default=0) for j in self._fields]
        self._stride = max(1, self._whole.real.size // _SAMPLES) | 1
        self._seen = np.full((len(self._rows), len(self._whole.real[:: self._stride])), np.inf)

    @staticmethod
    def suits(energy: Energy) -> bool:
        cell = energy.cell
        if energy.basis.group is not None or not cell.periodic or cell.dimension > 3:
            return False
        return energy.comm.on_root(lambda: _sizes(energy)[1] >= _LEAST_WIDTH)

    def update(self, point: Point, shift: float, fractions: Sequence[float] | None = None) -> None:
        """The carriers are kept until the field has moved enough to stiffen the softest mode."""
        super().update(point, shift, fractions)
        energy, local = self.energy, self.energy.local
        self._anchor.update(point, self.diagonal, self.shift)
        weights = np.array([[local.integrand.rows[a].weight] for a in self._rows])
        values = local.rows.split(point.phi)[self._rows, :: self._stride]
        sample, self._compliance = weights * (values - local.levels(energy.means)[self._rows, None]), None
        squares = np.square(sample).sum(axis=0)
        sums = [np.square(sample - self._seen).sum(), squares.sum(), np.square(squares).sum()]
        moved, second, fourth = energy.comm.reduce(sums)
        if self._updates and moved <= second * (_STALE / self._width) ** 2:
            return
        self._seen = sample.copy()
        # The variance where there is a crystal, which may fill only a part of the box.
        variance, d, k2 = fourth / (second + 1e-100) / 2.5 + 1e-100, energy.cell.dimension, self._wavenumber**2
        self._quartic = _ANHARMONIC * shift * variance * k2 * k2
        self._shear = _STIFFER * 2 * variance * k2 * k2 * max(self._bend, 1e-3 * shift / (k2 * k2)) / (d * (d + 2))
        if self._updates < _EARLY_UPDATES or self._updates % _REFIT_EVERY == 0:
            softest = self._shear / variance * k2 / self._width**2
            now = self._band.basis.shape if self._updates else None
            if (shape := carrying_shape(energy, point.x, softest, now)) != now:
                self._take_band(shape)
        self._updates += 1
        self._take_carriers(point.x)

    def descent(self, gradient: np.ndarray, out: np.ndarray) -> None:
        band, basis, frame = self._band, self._band.basis, self.energy.cell.wavevectors
        slide = self._anchor.slide(gradient)
        force = np.zeros((len(self._squares), len(frame)), complex)
        for j, carriers in zip(self._fields, self._carriers, strict=True):
            band.take(self.energy.basis.split(gradient)[j])
            basis.backward()
            force += np.column_stack([self._envelopes.of_product(carrier) for carrier in carriers]) @ frame.T
        # A longitudinal wave is three times as stiff as a transverse one.
        force -= 2 / 3 * self._directions * (self._directions * force).sum(axis=1, keepdims=True)
        if self._compliance is None:
            self._compliance = self._damped(force)
        displacement = (force * self._compliance[:, None]) @ frame
        super().descent(gradient, out)
        for j, carriers in zip(self._fields, self._carriers, strict=True):
            for axis, carrier in enumerate(carriers):
                self._envelopes.modulate(carrier, displacement[:, axis], add=axis > 0)
            basis.forward()
            band.add_to(self.energy.basis.split(out)[j], -1 / basis.points)
        out[self.energy.held] = 0
        if slide is not None:
            self._anchor.add(slide, out)

    def _take_band(self, shape: Shape) -> None:
        energy, whole, cell = self.energy, self._whole, self.energy.cell
        self._band = Band(whole) if shape == whole.shape else NarrowBand(whole, shape)
        reach = _REACH * self._wavenumber
        points = energy.comm.broadcast(math.ceil(_POINTS_A_WAVE * cell.lengths[-1] * self._wavenumber / (2 * np.pi)))
        self._envelopes = Envelopes(self._band.basis, points, cell.wavevectors, reach)
        self._carriers = np.empty((len(self._fields), cell.dimension, self._band.basis.real.size), np.float32)
        self._squares = (self._envelopes.k**2).sum(axis=1)
        self._directions = self._envelopes.k / np.sqrt(self._squares)[:, None]
        self._fade = (1 - self._squares / reach**2) ** 2

    def _take_carriers(self, x: np.ndarray) -> None:
        basis = self._band.basis
        for j, carriers in zip(self._fields, self._carriers, strict=True):
            self._band.take(self.energy.basis.split(x)[j])
            waves = basis.spectrum.copy()
            for axis, carrier in enumerate(carriers):
                envelope_kernels.derivative(basis.size, basis.comm.threads, basis.modes, axis, waves, basis.spectrum)
                basis.backward()
                np.copyto(carrier, basis.real, casting="same_kind")

    def _damped(self, force: np.ndarray) -> np.ndarray:
        """K, with a stiffness added that grows as u². A long displacement is no longer −u·∇φ, and costs u⁴."""
        power, elastic = (
            self._envelopes.weight * (np.abs(force) ** 2).sum(axis=1) * self._fade**2,
            self._shear * self._squares,
        )
        trials = self._shear * self._wavenumber**2 * _DAMPINGS
        squares = self.energy.comm.reduce([np.sum(power / (elastic + added) ** 2) for added in trials])
        enough = [added for added, square in zip(trials, squares, strict=True) if added >= self._quartic * square]
        return self._fade / (elastic + min(enough, default=np.inf))


def _ordered_fields(energy: Energy) -> list[int]:
    """Those that have a ring, and those that follow one since they have no length of their own."""
    parts = components(energy.model)
    rings = {k for part in parts if has_ring(part) for k in part.wavenumbers}
    return [j for j, part in enumerate(parts) if not rings or rings & set(part.wavenumbers)]


def _bend(energy: Energy) -> float:
    """D″ by k² on the first ring of the stiffest field, in the fields' units."""
    parts = components(energy.model)
    stiffest = max(ring_stiffness(parts[j]) * energy.units[j] ** 2 for j in _ordered_fields(energy))
    return 2 * stiffest / _sizes(energy)[0] ** 4


def _sizes(energy: Energy) -> tuple[float, float]:
    """The model's wavenumber, and the width of the box in its wavelengths."""
    parts = components(energy.model)
    wavenumber = min(k for j in _ordered_fields(energy) for k in parts[j].wavenumbers)
    return wavenumber, wavenumber / np.linalg.norm(energy.cell.reciprocal, axis=0).min()
