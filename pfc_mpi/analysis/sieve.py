"""Small dense matrices whose lowest eigenvalue is negative wherever a Bloch eigenvalue is.

With D cut off at a ceiling L, the Hessian can only be lower, and it differs from L + f″(φ) in the few waves that have
D < L. The others can then be eliminated exactly. What is left is D + √(1 − D/L)·T·√(1 − D/L) on those few, where T is
f″/(1 + f″/L). That holds as well for a symbol that levels off as for one that rises without end.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..energy.hessian import Hessian
from .field import Field
from .folding import Folding, ball_volume

# The symbol is tabulated up to this many times the largest wavenumber.
_FARTHEST, _SAMPLES = 4, 8001
# The ceiling lets about this many waves in, unless it is then far above the coupling.
_WAVES, _HIGHEST = 32, 1e4
# The most numbers in a batch of matrices.
_BATCH = 2**19
#: For each field j: the modes of T_ij, the strongest first, and a row of their coefficients for each i.
Harmonics = list[tuple[np.ndarray, np.ndarray]]


class Rings:
    """Each field's D as a function of |k|, less its least value."""

    def __init__(self, symbols: Callable[[np.ndarray], np.ndarray], named: Sequence[float]) -> None:
        """`symbols` gives a row for each field, and `named` are the model's wavenumbers."""
        self._symbols = symbols
        self._k = np.union1d(np.linspace(0, _FARTHEST * max(named), _SAMPLES), named)
        table = self._symbols(self._k)
        self.least = table.min(axis=1)
        self._table = table = table - self.least[:, None]
        #: No ceiling may be higher than the level of the shortest waves.
        self.plateau = float(table[:, -1].min())
        middle = table[:, 1:-1]
        dips = (middle < table[:, :-2]) & (middle <= table[:, 2:]) & (middle < 0.9 * table[:, -1:])
        #: For each field, the |k| at which its D has a minimum.
        self.radii = [self._k[1:-1][row] for row in dips]
        self.largest = float(max(*named, *np.concatenate(self.radii), 0))

    def at(self, k: np.ndarray) -> np.ndarray:
        """With a first axis for the fields."""
        return (self._symbols(k.ravel()) - self.least[:, None]).reshape(-1, *k.shape)

    def least_near(self, k: np.ndarray, distance: float) -> np.ndarray:
        values = np.minimum(self.at(np.maximum(k - distance, 0)), self.at(k + distance))
        for field, (row, radii) in enumerate(zip(values, self.radii, strict=True)):
            for radius, bottom in zip(radii, self.at(radii)[field] if len(radii) else (), strict=True):
                np.minimum(row, bottom, out=row, where=np.abs(k - radius) <= distance)
        return values

    def width(self, rise: float) -> float:
        """The least distance from a ring at which D has risen so much."""
        steps = self.largest * np.geomspace(1e-7, 1, 140)
        widths = [self.largest]
        for field, radii in enumerate(self.radii):
            for radius in radii:
                values = self.at(radius + np.append(0, steps))[field]
                widths += steps[values[1:] > values[0] + rise][:1].tolist()
        return min(widths)

    def reach(self, ceiling: float) -> float:
        """The largest |k| with D below a ceiling."""
        return float(self._k[(self._table < ceiling).any(axis=0)].max() + self._k[1])

    def waves_below(self, ceiling: float, folding: Folding) -> float:
        return float(((self._table < ceiling) * self._shells(folding)).sum())

    def ceiling_for(self, waves: float, folding: Folding) -> float:
        order = np.argsort(self._table, axis=None)
        counts = np.cumsum(np.tile(self._shells(folding), len(self._table))[order])
        return float(self._table.ravel()[order[min(int(np.searchsorted(counts, waves)), len(order) - 1)]])

    def _shells(self, folding: Folding) -> np.ndarray:
        """How many waves lie between each |k| of the table and the one before."""
        return folding.density * np.diff(ball_volume(folding.rank, self._k), prepend=0)


class Coupling:
    """f″(φ) at this rank's points, plus the least value of D. Making it and its harmonics is collective."""

    def __init__(self, hessian: Hessian, curvatures: np.ndarray, rings: Rings) -> None:
        self._energy, self._rings, comm = hessian.energy, rings, hessian.energy.comm
        points, curvature = hessian.energy.basis.points, hessian.point.curvature
        self._values = curvatures
        means = comm.sum(self._values.sum(axis=-1)) / points
        spread = comm.sum(np.abs(self._values - means[..., None]).sum(axis=-1)).max() / points
        #: Roughly how strongly two waves are coupled.
        self.strength = float(np.clip(spread, 0.1 * curvature, curvature)) / 2
        least = comm.broadcast(rings.least)
        self._values += np.diag(least)[..., None]
        # L + f″ must be positive, so no ceiling can be lower than this.
        self._depth = max(-(hessian.least_curvature + least.min()), 0)

    def ceiling(self, folding: Folding, most: float) -> float | None:
        """One that lets in no more than so many waves; or None if it would be too low to tell anything."""
        rings, depth = self._rings, self._depth
        wanted = max(rings.ceiling_for(_WAVES, folding), 2 * depth + 8 * self.strength)
        highest = min(2 * depth + _HIGHEST * self.strength, 0.99 * rings.plateau)
        affordable = rings.ceiling_for(most, folding)
        if highest < 1.02 * depth or affordable < min(1.5 * depth + 2 * self.strength, highest):
            return None
        return min(wanted, highest, affordable)

    def harmonics(self, ceiling: float, reach: float) -> Harmonics:
        """Of T, with |k| within a reach."""
        basis, values = self._energy.basis, self._values.copy()
        # T = f″·(1 + f″/L)⁻¹, by eliminating one field after another.
        for j in range(basis.fields):
            values -= values[:, j, None] * (values[j] / (ceiling + values[j, j]))
        near, found = self._energy.squared_wavenumbers() < reach * reach, []
        for rows in values:
            field = Field(basis, basis.from_real(rows) * near, self._energy.cell)
            modes, coefficients = field.spectrum(1e-6 * self.strength)
            found.append((modes, coefficients.reshape(basis.fields, -1)))
        return found


class Sieve:
    """The matrices at many places of the zone at once. It works on one rank."""

    def __init__(self, rings: Rings, folding: Folding, ceiling: float, harmonics: Harmonics) -> None:
        self._rings, self._axes, self._ceiling = rings, folding.axes, ceiling
        modes = folding.modes(rings.reach(ceiling))
        if len(folding.axes) == folding.rank:
            # A thin ring never meets the waves that lie far inside it.
            lengths = np.linalg.norm(folding.vectors(modes), axis=1)
            modes = modes[rings.least_near(lengths, 1.2 * folding.radius(np.ones(folding.rank))).min(axis=0) < ceiling]
        self._vectors = folding.vectors(modes)
        matrix = coupling_matrix(modes, harmonics)
        self._matrix = matrix if np.abs(matrix.imag).max() > 1e-9 * np.abs(matrix).max() else matrix.real.copy()

    def bounds(self, places: np.ndarray, distance: float) -> np.ndarray:
        """The lowest eigenvalue, were each wave free to move this far. No place so near has a lower one."""
        found = []
        for batch in self._batches(places):
            lengths = np.sqrt(self._squares(batch))
            found.append(np.linalg.eigvalsh(self._matrices(self._rings.least_near(lengths, distance))[0])[:, 0])
        return np.concatenate(found)

    def steps(self, places: np.ndarray, spacing: float) -> tuple[np.ndarray, np.ndarray]:
        """The lowest eigenvalue at each place, and a Gauss–Newton step to a place that suits its vector better.

        D is differenced over `spacing`.
        """
        values, steps = [], []
        for batch in self._batches(places):
            lengths = np.sqrt(self._squares(batch))
            matrices, chosen = self._matrices(self._rings.at(lengths))
            eigenvalues, vectors = np.linalg.eigh(matrices)
            field, wave = np.divmod(chosen, len(self._vectors))
            k = np.take_along_axis(lengths, wave, 1) + 1e-9 * spacing
            inner, middle, outer = (
                np.take_along_axis(self._rings.at(np.abs(k + shift)), field[None], 0)[0]
                for shift in (-spacing, 0, spacing)
            )
            power = np.abs(vectors[:, :, 0]) ** 2 * (np.maximum(inner, outer) < 1e3 * self._ceiling)
            # How fast each |k + q| changes along each axis.
            rates = ((batch @ self._axes)[:, None] + self._vectors[wave]) @ self._axes.T / k[..., None]
            slope = np.einsum("pw,pwa->pa", power * (outer - inner) / (2 * spacing), rates)
            bends = power * np.abs(outer + inner - 2 * middle) / spacing**2
            stiffness = (rates * bends[..., None]).transpose(0, 2, 1) @ rates
            stiffness += (1e-4 * bends.sum(axis=1) + 1e-300)[:, None, None] * (self._axes @ self._axes.T)
            values.append(eigenvalues[:, 0])
            steps.append(-np.linalg.solve(stiffness, slope[..., None])[..., 0])
        return np.concatenate(values), np.concatenate(steps)

    def _batches(self, places: np.ndarray) -> list[np.ndarray]:
        return np.array_split(places, math.ceil(len(places) / max(_BATCH // (_WAVES * len(self._matrix)), 1)))

    def _squares(self, places: np.ndarray) -> np.ndarray:
        q, k = places @ self._axes, self._vectors
        return np.maximum((q * q).sum(axis=1)[:, None] + 2 * q @ k.T + (k * k).sum(axis=1), 0)

    def _matrices(self, symbols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """And which waves each is made of."""
        symbols = np.minimum(np.hstack(list(symbols)), self._ceiling)
        size = max((symbols < self._ceiling).sum(axis=1).max(), 1)
        chosen = np.argpartition(symbols, size - 1, axis=1)[:, :size]
        diagonal = np.take_along_axis(symbols, chosen, 1)
        weights = np.sqrt(1 - diagonal / self._ceiling)
        matrices = self._matrix[chosen[:, :, None], chosen[:, None]] * weights[:, :, None] * weights[:, None]
        matrices[:, range(size), range(size)] += diagonal
        return matrices, chosen


def coupling_matrix(modes: np.ndarray, harmonics: Harmonics) -> np.ndarray:
    """T between these modes, of one field after another."""
    return np.block([list(_between(modes, *each)) for each in harmonics])


def _between(modes: np.ndarray, known: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each row of values, which belong to the `known` modes: the matrix of its value at each h − h′."""
    base = 2 * max(2 * np.abs(modes).max(), np.abs(known).max(initial=0)) + 1
    digits = int(base) ** np.arange(modes.shape[1])
    keys, order = modes @ digits, np.argsort(known @ digits)
    wanted, table = keys[:, None] - keys, np.append((known @ digits)[order], np.iinfo(np.int64).max)
    places = np.searchsorted(table, wanted)
    return np.pad(values[:, order], ((0, 0), (0, 1)))[:, places] * (table[places] == wanted)
