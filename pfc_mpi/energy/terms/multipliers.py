"""A Fourier multiplier K(k) on a basis, with k = W·h, and its derivatives as the cell is strained.

A Nyquist mode has two wavevectors, with +N/2 and with −N/2. It takes the mean of their K, which keeps the field real
and the gradient exact, and makes an odd filter zero there. A positive D takes the harmonic mean.
"""

from collections.abc import Iterator

import numpy as np

from ...crystal.cell import Cell
from ...models.filters import IDENTITY, Filter, IsotropicFilter
from ...parallel.threads import sweep
from ...spectral import filter_kernels
from ...spectral.basis import Basis
from ...spectral.waves import squared_wavenumbers
from .term import Array

# Stands in for the infinite D of a long-range model at k = 0.
_LARGEST = 1e60
# Second derivatives are differences of first ones, over this share of k or of k².
_STEP = 1e-7


class Lattice:
    """The wavevectors of one field's basis in a cell. All the terms of an energy share one."""

    def __init__(self, basis: Basis, cell: Cell) -> None:
        self.basis, self.cell = basis, cell
        self.edge, self.twins = basis.nyquist()
        #: A k² that is typical of the cell's lowest waves, and one so far below it as to be 0.
        self.usual_square = float(np.square(cell.wavevectors).sum())
        self.least_square = 1e-12 * self.usual_square

    def squares(self, least: bool = False) -> Array:
        """|k|² for each entry; for a Nyquist mode, the mean of its two, or the `least`."""
        squares = squared_wavenumbers(self.basis.modes, self.cell.wavevectors)
        one, other = squares[self.edge], squared_wavenumbers(self.twins, self.cell.wavevectors)
        squares[self.edge] = np.minimum(one, other) if least else (one + other) / 2
        return squares


class Multiplier:
    """`values` is K + `shift` for each entry, and `at_zero` at h = 0. On the diagonal of D they are kept in `out`."""

    values: Array

    def __init__(
        self, function: Filter, lattice: Lattice, shift: float = 0.0, out: Array | None = None, harmonic: bool = False
    ) -> None:
        self.function, self.lattice, self.shift, self.at_zero = function, lattice, shift, function.at_zero + shift
        self._is_diagonal, self._is_harmonic = out is not None, harmonic
        if out is not None:
            self.values = out
        elif function is IDENTITY:
            self.values = np.broadcast_to(1.0, lattice.basis.size)
        else:
            kind = float if function.isotropic else self.at(np.ones((1, 1))).dtype
            self.values = np.empty(lattice.basis.size, kind)

    def update(self) -> None:
        if self.function is IDENTITY and not self._is_diagonal:
            return
        lattice, basis = self.lattice, self.lattice.basis

        def fill(low: int, high: int) -> None:
            self.values[low:high] = self._of_modes(basis.modes[low:high])

        sweep(fill, basis.size, basis.comm.threads)
        if lattice.edge.size:
            one, other = self.values[lattice.edge], self._of_modes(lattice.twins)
            # Taking one weight from 1 would lose digits where the two differ widely, and so break a state's symmetry.
            weights = self._twin_weight(other, one), self._twin_weight(one, other)
            self.values[lattice.edge] = weights[0] * one + weights[1] * other
        self.values[basis.origin] = self.at_zero

    def at(self, k: Array) -> Array:
        """At other wavevectors."""
        with np.errstate(all="ignore"):
            return self._finite(self.function.values(k))

    def apply(self, x: Array, out: Array, add: bool = False, adjoint: bool = False, scale: float = 1.0) -> None:
        """out = scale·K·x, or with `add` gains it."""
        basis = self.lattice.basis
        if self.function is IDENTITY:
            basis.combine(out, scale, x, float(add), out if add else x)
        elif self.values.dtype == float:
            filter_kernels.multiply_real(basis.size, basis.comm.threads, self.values, scale, x, add, out)
        else:
            sign = -1.0 if adjoint else 1.0
            filter_kernels.multiply_complex(basis.size, basis.comm.threads, self.values, scale, sign, x, add, out)

    def strain_sums(self, power: Array, moves: Array) -> Array:
        """Those of `Term`, for the energy Re Σ power·K at a fixed `power`. It overwrites that."""
        lattice, basis = self.lattice, self.lattice.basis
        power[basis.origin] = 0
        parts = []
        if lattice.edge.size:
            own, twin = self._edge_rates()
            parts.append(self._sums(lattice.twins, power[lattice.edge] * twin, moves))
            power[lattice.edge] *= own

        def chunk(low: int, high: int) -> Array:
            return self._sums(basis.modes[low:high], power[low:high], moves)

        return sum(parts, np.asarray(sweep(chunk, basis.size, basis.comm.threads)))

    def rates(self, moves: Array) -> Iterator[Array]:
        """∂K/∂e_p for each entry, for one move after another."""
        lattice, basis = self.lattice, self.lattice.basis
        slopes, twin_slopes = self._gradient(basis.modes), self._gradient(lattice.twins)
        own, twin = self._edge_rates()
        for move in moves:
            rates = np.vecdot(basis.modes @ move.T, slopes)
            rates[lattice.edge] = own * rates[lattice.edge] + twin * np.vecdot(lattice.twins @ move.T, twin_slopes)
            yield rates

    def edge_stiffness(self, power: Array, moves: Array) -> Array:
        """What the curvature of a Nyquist mode's harmonic mean, of a and b, adds to the `strain_sums`."""
        lattice, own = self.lattice, self.lattice.basis.modes[self.lattice.edge]
        a, b = self._of_modes(own), self._of_modes(lattice.twins)
        da, db = (
            np.vecdot(modes @ moves.transpose(0, 2, 1), self._gradient(modes).real) for modes in (own, lattice.twins)
        )
        is_harmonic = (a > 0) & (b > 0) & self._is_harmonic
        factors = np.divide(-4 * power[lattice.edge], (a + b) ** 3, out=np.zeros(len(a)), where=is_harmonic)
        return (b * da - a * db) * factors @ (b * da - a * db).T

    def _of_modes(self, modes: Array) -> Array:
        function, wavevectors = self.function, self.lattice.cell.wavevectors
        if not isinstance(function, IsotropicFilter):
            return self.at(modes @ wavevectors.T)
        with np.errstate(all="ignore"):
            return self._finite(function.of_squares(squared_wavenumbers(modes, wavevectors)))

    def _finite(self, values: Array) -> Array:
        """A wave is forbidden where D has no value. A filter is 0 there."""
        if self._is_diagonal:
            return np.fmin(values.real + self.shift, _LARGEST)
        return np.where(np.isfinite(values), values, 0)

    def _twin_weight(self, one: Array, other: Array) -> Array | float:
        if not self._is_harmonic:
            return 0.5
        return np.divide(one, one + other, out=np.full(len(one), 0.5), where=(one > 0) & (other > 0))

    def _edge_rates(self) -> tuple[Array | float, Array | float]:
        """The derivatives of a Nyquist mode's mean by its two values."""
        lattice = self.lattice
        if not (self._is_harmonic and lattice.edge.size):
            return 0.5, 0.5
        weight = self._twin_weight(self._of_modes(lattice.basis.modes[lattice.edge]), self._of_modes(lattice.twins))
        return 2 * (1 - weight) ** 2, 2 * weight**2

    def _gradient(self, modes: Array, move: Array | float = 0.0) -> Array:
        k = modes @ self.lattice.cell.wavevectors.T + move
        with np.errstate(all="ignore"):
            slopes = self.function.gradient(k)
        return np.where(np.isfinite(slopes) & (np.vecdot(k, k) > self.lattice.least_square)[:, None], slopes, 0)

    def _sums(self, modes: Array, power: Array, moves: Array) -> Array:
        if isinstance(self.function, IsotropicFilter):
            return self._isotropic_sums(self.function, modes, np.ascontiguousarray(power.real), moves)
        slopes = self._gradient(modes)
        changes = [modes @ move.T for move in moves]
        bends = [(self._gradient(modes, _STEP * each) - slopes) * (power / _STEP)[:, None] for each in changes]
        stiffness = np.array([[np.sum(bend.real * change) for change in changes] for bend in bends])
        return np.append((slopes.T * power).real @ modes, (stiffness + stiffness.T) / 2)

    def _isotropic_sums(self, function: IsotropicFilter, modes: Array, power: Array, moves: Array) -> Array:
        """The same in one compiled pass, through k² = h·WᵀW·h."""
        wavevectors, count = self.lattice.cell.wavevectors, len(moves)
        squares = squared_wavenumbers(modes, wavevectors)
        # A wave with k = 0 feels no strain, so any k at which the slope has a value will do for it.
        squares[squares < self.lattice.least_square] = self.lattice.usual_square
        slopes = function.slope(np.concatenate([squares, squares * (1 + _STEP)]) if count else squares)
        n, out = modes.shape[1], np.zeros(wavevectors.size + count * count)
        given = (modes, power, squares, slopes, _STEP, wavevectors, moves)
        filter_kernels.metric_sums.compiled(0, len(modes), *given, np.empty((count + 1, n, n)), np.empty(count), out)
        return out
