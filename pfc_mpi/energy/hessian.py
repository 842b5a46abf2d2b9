"""The Hessian D(k + q) + K†·g″·K as an operator on rows, for waves exp(i q·r)·v(r) with v periodic.

A row lists v's coefficients at h and then at −h, for the entries with |k| within a reach, and is scaled so that plain
products are inner products. A real v is stored by its Hartley coefficients, Re ∓ Im, which are real. Where φ is even,
those are also the coefficients of a Bloch wave. Only otherwise are rows complex, at twice the transforms. Each field is
in its own unit, so a move and a force become rows in different ways.
"""

import copy
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, Self, TypeVar

import numpy as np

from ..crystal.terms import Terms
from ..spectral import row_kernels
from ..spectral.waves import noise
from .functional import Energy
from .point import Point
from .terms import passes
from .terms.multipliers import Multiplier

T = TypeVar("T")

# The points from which rows in single precision pay, the sizes of f″ that they can hold, and their largest D.
_SINGLE_FROM, _SINGLE_RANGE, _SINGLE_LARGEST = 2**15, (1e-15, 1e15), 1e30
# In a row whose mean D is more than this many times f″, the rounding of D would hide f″.
_SINGLE_STIFFEST = 1e3


#: The entries of a matrix over the fields or the u, each with a row for the kept modes h and one for −h.
_Matrix = dict[tuple[int, int], np.ndarray]


class PlainForm(NamedTuple):
    """A Hessian that is D_j(|k|) for each field plus a matrix at each point."""

    #: From |k| to a row for each field.
    symbols: Callable[[np.ndarray], np.ndarray]
    #: With the points of this rank along the last axis.
    curvatures: np.ndarray


class Hessian:
    #: Is added to the eigenvalues of rows that stand for no field, which a half spectrum also holds.
    lift = 0.0
    #: Whether only the signs of its eigenvalues are those of the true one.
    is_scaled = False

    def __init__(self, energy: Energy, point: Point, reach: float = math.inf, among: np.ndarray | None = None) -> None:
        """At q = 0. `among` says which entries may be kept."""
        self.energy, self.point, basis, local = energy, point, energy.basis, energy.local
        near = energy.squared_wavenumbers(least=True) < reach * reach
        self.kept = np.flatnonzero(near if among is None else near & among)
        #: The same entries of one field.
        self._modes = self.kept[: len(self.kept) // basis.fields]
        scale, units = np.sqrt(basis.weight[self.kept] / 2), np.repeat(energy.units, len(self._modes))
        self._scale, self._force_scale = (scale / units, scale * units) if energy.has_units else (scale, scale)
        #: Whether its rows are waves, or real fields of the cell's own period.
        self.bloch = False
        self._is_plain = not local.is_filtered and energy.coupling is None
        #: min f″; with several fields, a lower bound on it.
        self.least_curvature = self._least_of_bulk() if self._is_plain else -math.inf
        self._set(lambda each: np.array([each.values[self._modes], each.values[self._modes].conj()]), energy.held)
        [self.size] = map(round, basis.comm.reduce([float(basis.weight[self.kept].sum())]))
        [odd, whole] = basis.comm.reduce((), [np.abs(part).max(initial=0) for part in (point.x.imag, point.x)])
        self._even = odd <= 1e-10 * whole and self._is_real and not energy.form.varies_in_space
        #: Orthonormal rows that are set aside.
        self.aside = np.zeros((0, len(self.diagonal)))

    def at(self, q: np.ndarray, across: float | np.ndarray = 0.0) -> Self:
        """For a physical wavevector q, and its further parts `across` the directions in which φ is uniform."""
        other, k = copy.copy(self), self._bloch_vectors(q, across)
        other._set(lambda each: each.at(k).reshape(2, -1), self.energy.basis.nyquist()[0])
        other.bloch, other.aside, other.lift = True, self.aside[:0], 0.0
        return other

    @property
    def bound(self) -> float:
        """No eigenvalue lies below it. It is min D + min f″, or −∞ where filters leave that unknown."""
        return self._least_symbol + self.least_curvature

    def plain_form(self) -> PlainForm | None:
        """None if the energy has filters, couples the fields through D, or depends on direction."""
        energy = self.energy
        if not (self._is_plain and energy.form.is_isotropic):
            return None

        def symbols(k: np.ndarray) -> np.ndarray:
            return np.array([part.at(k[:, None]) for part in energy.quadratic.parts]) * np.square(energy.units)[:, None]

        return PlainForm(symbols, np.array([rows.copy() for rows in self._curvatures()]))

    def symbol_slopes(self, row: np.ndarray, q: np.ndarray, across: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient in (q, across) of a Bloch wave's mean D, and its Gauss–Newton Hessian."""
        k, step = self._bloch_vectors(q, across), 1e-6
        squares, sums = np.vecdot(k, k) + self.energy.lattice.least_square, np.zeros((1 + k.shape[1], k.shape[1]))
        powers = np.abs(self._by_field(row[None])[0].swapaxes(0, 1).reshape(self.energy.basis.fields, -1)) ** 2
        for part, power, unit in zip(self.energy.quadratic.parts, powers, self.energy.units, strict=True):
            with np.errstate(all="ignore"):
                here, beyond = (np.nan_to_num(part.function.gradient(k * each).real) for each in (1, 1 + step))
            bends = np.abs(np.vecdot((beyond - here) / step - here, k)) / squares**2
            sums += unit**2 * np.vstack([power @ here, (k.T * power * bends) @ k])
        sums = self.energy.comm.sum(sums)
        return sums[0], sums[1:]

    def suits_single(self, rows: np.ndarray) -> bool:
        """Whether rows like these are safe in single precision, and repay the check in double that they need."""
        (low, high), curvature = _SINGLE_RANGE, self.point.curvature
        if self.energy.basis.points < _SINGLE_FROM or self.energy.has_units or not low < curvature < high:
            return False
        return self.largest_symbol(rows) < _SINGLE_STIFFEST * curvature

    def largest_symbol(self, rows: np.ndarray) -> float:
        """Of the means of D over each of these rows."""
        sums = self.energy.comm.sum(
            np.array(
                [[np.vdot(row, (self.diagonal + self._excess) * row), np.vdot(row, row)] for row in rows]
            ).real.copy()
        )
        return float(np.max(sums[:, 0] / (sums[:, 1] + 1e-300)))

    def times(self, rows: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """In the precision of the rows."""
        out, precision = np.empty_like(rows) if out is None else out, rows.real.dtype
        if self.energy.local.is_filtered:
            # The lift is added back on the u, where the transforms have left it only in what is no real field.
            u = self._multiplied(self._gains, rows, self.energy.local.rows.fields)
            weights = np.array([row.weight for row in self.energy.local.integrand.rows])[:, None]
            forces = self._by_field(self._curved(u, np.empty_like(u)), len(weights))
            forces += self.lift * weights**2 * self._by_field(u, len(weights))
            adjoint = {(j, a): gain.conj() for (a, j), gain in self._gains.items()}
            out[...] = self._multiplied(adjoint, forces.reshape(u.shape), self.energy.basis.fields, len(weights))
            diagonal = self.diagonal.copy()
        else:
            self._curved(rows, out)
            diagonal = self.diagonal + self.lift
        if self._couplings:
            out += self._multiplied(self._couplings, rows, self.energy.basis.fields)
        if precision == np.float32:
            diagonal = np.minimum(diagonal, _SINGLE_LARGEST, out=diagonal).astype(precision)
        for row, image in zip(rows, out, strict=True):
            image += diagonal * row
        out[:, self._held] = 0
        return out

    def preconditioned(self, rows: np.ndarray, columns: slice = slice(None)) -> np.ndarray:
        return rows * self._inverse[columns].astype(rows.real.dtype, copy=False)

    def products(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Of every row with every row."""
        local = np.ascontiguousarray((left.conj() if np.iscomplexobj(left) else left) @ right.T)
        return self.energy.comm.sum(local.view(float)).view(local.dtype)

    def dots(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The real part, row by row."""
        return self.energy.comm.sum(np.vecdot(left, right).real.copy())

    def decided(self, action: Callable[[], T]) -> T:
        """Eigenvectors of equal eigenvalues are arbitrary, and every rank must use the same ones."""
        return self.energy.comm.on_root(action)

    def without_aside(self, rows: np.ndarray) -> np.ndarray:
        return rows - self.products(self.aside, rows).T @ self.aside if len(self.aside) else rows

    def set_aside(self, rows: np.ndarray) -> None:
        """Leave these out too, but for their dependent part."""
        rows = self.without_aside(rows)
        gram = self.products(rows, rows)
        sizes, axes = self.decided(lambda: np.linalg.eigh(gram))
        large = sizes > max(1e-9 * sizes.max(initial=0), 1e-14)
        self.aside = np.concatenate([self.aside, (axes[:, large] / np.sqrt(sizes[large])).T @ rows])

    def translations(self) -> np.ndarray:
        """The rows of ∂φ/∂x_j: translations, and a quasicrystal's phasons. A potential pins some of them.

        They are in units of the model's amplitude, so that those of a uniform state can be told by their size.
        """
        basis = self.energy.basis
        # Only a translation along a polar axis keeps a symmetry that is imposed, and is there to be set aside.
        modes = basis.modes[self.kept] @ basis.group.rotations.mean(axis=0) if basis.group else basis.modes[self.kept]
        modes = np.where(modes == np.array(basis.shape) / 2, 0, modes).T
        if self.energy.is_pinned:
            modes = self.energy.free_shifts() @ modes
        turned = self.point.x[self.kept] * (1j / self.energy.scales.amplitude)
        return self._rows_of((along * turned for along in modes), len(modes))

    def noise(self, seeds: range) -> np.ndarray:
        """Random rows, mostly of the softest waves."""
        fields = (self.energy.scaled(noise(self.energy.basis, seed), 1)[self.kept] for seed in seeds)
        rows = self._rows_of(fields, len(seeds))
        return self.softened(rows, 2)

    def softened(self, rows: np.ndarray, power: int) -> np.ndarray:
        """Damp the stiff waves, in place. However stiff the symbol, there are as many undamped waves as rows."""
        count, rises = len(rows), (self.diagonal + self._excess)[self._free] - self._least_symbol
        # A wave may stand twice in a row.
        softest = np.sort(np.concatenate(self.energy.comm.allgather(_smallest(rises, 2 * count))))[: 2 * count]
        level = max(softest.max(initial=0), self.point.curvature / 2)
        weights = np.zeros(len(self.diagonal))
        weights[self._free] = level / (rises + level)
        rows *= weights**power
        return rows

    def packed(self, values: np.ndarray) -> np.ndarray:
        """The rows of real fields, given their coefficients at the kept entries."""
        return _hartley(values, self._scale)

    def packed_forces(self, values: np.ndarray) -> np.ndarray:
        """The same for gradients."""
        return _hartley(values, self._force_scale)

    def vector(self, row: np.ndarray) -> np.ndarray:
        """The real field of a real row."""
        x = self.energy.basis.zeros()
        x[self.kept] = self._values(row)
        return x

    def as_waves(self, rows: np.ndarray) -> np.ndarray:
        """Rows of real fields, as starts for Bloch waves."""
        return rows if self._even else _mixed(rows, -1j)

    def terms(self, row: np.ndarray) -> Terms:
        """Of a Bloch wave: v = Σ value·exp(2πi h·x)."""
        modes = self.energy.basis.part.modes[self._modes]
        values = self._by_field((row * np.tile(self._force_scale, 2))[None])[0].swapaxes(0, 1)
        return Terms.stacked([Terms(np.concatenate([modes, -modes]), each.ravel()) for each in values])

    def taken_from(self, other: "Hessian", rows: np.ndarray) -> np.ndarray:
        """Rows of another grid or reach, as starts."""
        if np.iscomplexobj(rows):
            rows = self.taken_from(other, rows.real) + 1j * self.taken_from(other, rows.imag)
            return rows.real if self._even else rows
        basis, source = self.energy.basis, other.energy.basis
        if source is basis:
            vectors: Iterator[np.ndarray] = map(other.vector, rows)
        elif basis.group:
            vectors = (basis.resampled(source, other.vector(row)) for row in rows)
        else:
            modes, weight = source.part.modes[other._modes], source.part.weight[other._modes]
            fields = (source.split(other._values(row)) for row in rows)
            vectors = (basis.assemble(Terms.stacked([Terms(modes, weight * each) for each in own])) for own in fields)
        taken = self._rows_of((vector[self.kept] for vector in vectors), len(rows))
        taken[:, self._held] = 0
        return taken

    def _rows_of(self, fields: Iterator[np.ndarray], count: int) -> np.ndarray:
        """As `packed`, but with only one of the fields in memory at a time."""
        rows = np.empty((count, len(self.diagonal)))
        for row, values in zip(rows, fields, strict=True):
            row[...] = self.packed(values)
        return rows

    def _set(self, values: Callable[[Multiplier], np.ndarray], held: slice | np.ndarray) -> None:
        """`values` gives those of a multiplier, with a row for the kept modes h and one for −h."""
        energy, local, units = self.energy, self.energy.local, self.energy.units
        free = np.ones(energy.basis.size, bool)
        free[held] = False
        self._free = np.tile(free[self.kept], 2)
        rows = [values(part) * unit**2 for part, unit in zip(energy.quadratic.parts, units, strict=True)]
        diagonal = np.stack(rows, axis=1).ravel()
        self.diagonal, self._held = diagonal * self._free, np.flatnonzero(~self._free)
        self._least_symbol = -energy.comm.reduce((), [-diagonal[self._free].min(initial=math.inf)])[0]

        gains = {place: values(each) for place, each in local.filters.items() if local.is_filtered}
        self._gains = {(a, j): gain * units[j] for (a, j), gain in gains.items()}
        self._couplings: _Matrix = {}
        for (i, j), part in energy.coupling.parts.items() if energy.coupling else ():
            self._couplings[i, j] = values(part) * (units[i] * units[j])
            self._couplings[j, i] = self._couplings[i, j].conj()
        self._is_real = not any(map(np.iscomplexobj, (*self._gains.values(), *self._couplings.values())))

        shape = (2, len(self._modes))
        own = zip(local.stiffness(self.point.fractions, gains), units, strict=True)
        stiffness = np.stack([np.broadcast_to(each * unit**2, shape) for each, unit in own], axis=1).ravel()
        stiffness *= self.point.curvature
        self._inverse = self._free / (np.maximum(diagonal - self._least_symbol, 0) + stiffness / 2)
        #: Where filters make short waves stiff, as D does.
        self._excess = np.maximum(stiffness - self.point.curvature, 0) if local.is_filtered else 0.0

    def _bloch_vectors(self, q: np.ndarray, across: float | np.ndarray) -> np.ndarray:
        """q + k for the kept modes h of one field, and then for −h."""
        k = self.energy.basis.part.modes[self._modes] @ self.energy.cell.wavevectors.T
        further = np.tile(across, (2 * len(k), 1))
        return np.column_stack([np.concatenate([q + k, q - k]), further])

    def _by_field(self, rows: np.ndarray, count: int | None = None) -> np.ndarray:
        """With axes for the row, the sign of h, the field or the u, and the mode."""
        return rows.reshape(len(rows), 2, count or self.energy.basis.fields, len(self._modes))

    def _multiplied(self, matrix: _Matrix, rows: np.ndarray, count: int, given: int | None = None) -> np.ndarray:
        """By a matrix with `count` rows and `given` columns. One that is complex needs Fourier coefficients."""
        is_mixed = not (self.bloch or self._is_real)
        fourier = self._by_field(_mixed(rows, -1j) if is_mixed else rows, given)
        out = np.zeros((len(rows), 2, count, len(self._modes)), fourier.dtype)
        for (i, j), entries in matrix.items():
            out[:, :, i] += entries * fourier[:, :, j]
        out = out.reshape(len(rows), 2 * count * len(self._modes))
        return np.ascontiguousarray(_mixed(out, 1j).real) if is_mixed else out

    def _curvatures(self) -> Iterator[np.ndarray]:
        """Without filters, for each field j: the rows ∂²f/∂φ_i∂φ_j at this rank's points. They lie in a buffer."""
        basis, units = self.energy.basis, np.array(self.energy.units)[:, None]
        rows = basis.split(basis.real)
        for move in np.eye(basis.fields):
            rows[...] = move[:, None] * units
            self.energy.local.run(passes.curve, self.point, basis.real, 0.0)
            rows *= units
            yield rows

    def _least_of_bulk(self) -> float:
        """min f″. With several fields it is Gershgorin's bound."""
        least = math.inf
        for j, rows in enumerate(self._curvatures()):
            others = sum(np.abs(row) for i, row in enumerate(rows) if i != j)
            least = min(least, float((rows[j] - others).min(initial=math.inf)))
        return -self.energy.comm.reduce((), [-least])[0]

    def _values(self, rows: np.ndarray) -> np.ndarray:
        plus, minus = rows[..., : len(self.kept)], rows[..., len(self.kept) :]
        values = np.empty(plus.shape, complex)
        values.real, values.imag = minus + plus, minus - plus
        values *= 0.5 / self._scale
        return values

    def _curved(self, rows: np.ndarray, out: np.ndarray) -> np.ndarray:
        """g″ − lift, times rows of the u."""
        local = self.energy.local
        return self._at_points(rows, out, lambda u: local.run(passes.curve, self.point, u.reshape(-1), self.lift))

    def _at_points(self, rows: np.ndarray, out: np.ndarray, change: Callable[[np.ndarray], object]) -> np.ndarray:
        """Apply a real linear map to rows of the u in real space. It changes the values of each u in place."""
        if np.iscomplexobj(rows):
            mixed = _mixed(rows, 1j)
            real, imaginary = (self._at_points(part, np.empty_like(part), change) for part in (mixed.real, mixed.imag))
            out[...] = _mixed(real + 1j * imaginary, -1j)
            return out
        energy, local = self.energy, self.energy.local
        basis = local.rows_of(energy.single if rows.dtype == np.float32 else energy.basis)
        kept, scales = self.kept, (self._scale, self._force_scale)
        if local.is_filtered:
            kept = (self._modes + basis.part.size * np.arange(basis.fields)[:, None]).ravel()
            scales = (np.sqrt(basis.weight[kept] / 2),) * 2
        count = len(kept)
        entries = (count, basis.comm.threads, kept.view(np.uint64))
        for row, image in zip(np.ascontiguousarray(rows), out, strict=True):
            basis.spectrum.fill(0)
            row_kernels.unpack(*entries, scales[0], row[:count], row[count:], basis.spectrum)
            basis.backward()
            change(basis.split(basis.real))
            basis.forward()
            row_kernels.pack(*entries, scales[1], 1 / basis.points, basis.spectrum, image[:count], image[count:])
        return out


def _hartley(values: np.ndarray, scale: np.ndarray) -> np.ndarray:
    real, imaginary = values.real * scale, values.imag * scale
    return np.concatenate([real - imaginary, real + imaginary], axis=-1)


def _smallest(values: np.ndarray, count: int) -> np.ndarray:
    return np.partition(values, count)[:count] if len(values) > count else values


def _mixed(rows: np.ndarray, turn: complex) -> np.ndarray:
    """From Fourier to Hartley coefficients for i, and back for −i."""
    return ((1 + turn) * rows + (1 - turn) * np.roll(rows, rows.shape[-1] // 2, axis=-1)) / 2
