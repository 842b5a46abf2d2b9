"""A field's strongest waves on the smallest lattice that holds them, which is that of its primitive cell.

All that is said of a field's identity rests on these, so it depends on neither the run's cell nor its ranks.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..crystal import lattices
from ..crystal.cell import Cell
from ..crystal.groups import Group
from ..crystal.terms import Terms
from ..models.model import Model
from ..models.scales import field_scales
from ..spectral.waves import squared_wavenumbers
from .field import FAINTEST, Field

_MOST_WAVES, _LEVELS_AN_E = 6000, 20
# Beyond this multiple of the leading waves' |k| there are only harmonics, and the errors of the grid.
_REACH = 2.4
_LEAST_BLUR, _MOST_BLUR = 1e-3, 0.05
_LEADING, _FAINTEST = 0.3, 1e-5


@dataclass(frozen=True, eq=False)
class Pattern:
    #: Merged, and indexed on the pattern's own lattice.
    waves: Terms
    #: That lattice's basis, as modes of the run.
    basis: np.ndarray
    #: The same as physical wavevectors, in columns.
    wavevectors: np.ndarray
    #: The share of the field, in root mean square, that its errors may account for.
    blur: float
    #: Whether the waves are all that matter. A polycrystal has too many.
    whole: bool = True
    #: A symmetry that it is known to have, in the run's indices.
    known: Group | None = None

    @classmethod
    def of(cls, waves: Terms, cell: Cell, blur: float, whole: bool = True, known: Group | None = None) -> "Pattern":
        """From merged waves, without the mean."""
        power = np.abs(waves.values) ** 2
        basis, inside = np.zeros((0, cell.dimension), np.int64), np.zeros(len(power), bool)
        while power[~inside].sum() > blur * blur * power.sum():
            outside = np.where(inside, 0, power)
            # Waves as strong as the strongest cannot be errors, and taking several at once saves rounds.
            strong = np.flatnonzero(outside > 0.8 * outside.max())
            basis = lattices.spanned(np.vstack([basis, waves.modes[strong[:: 1 + len(strong) // 8]]]))
            inside = lattices.coordinates(waves.modes, basis)[1]
        unit = cell.wavevectors / np.abs(cell.wavevectors).max()
        periodic = cell.periodic or np.linalg.matrix_rank(basis @ unit.T, 1e-6) == len(basis)
        basis = lattices.shortest(basis, cell.metric if periodic else np.eye(cell.dimension))
        own = Terms(lattices.coordinates(waves.modes[inside], basis)[0], waves.values[inside]).merged()
        return cls(own, basis, cell.wavevectors @ basis.T, blur, whole, known)

    @cached_property
    def metric(self) -> np.ndarray:
        return self.wavevectors.T @ self.wavevectors

    @cached_property
    def dimension(self) -> int:
        """The number of directions along which it varies. A quasicrystal's lattice has more."""
        return int(np.linalg.matrix_rank(self.wavevectors, 1e-6 * np.abs(self.wavevectors).max()))

    @property
    def periodic(self) -> bool:
        return self.dimension == len(self.basis)

    @cached_property
    def k(self) -> np.ndarray:
        return np.linalg.norm(self.waves.modes @ self.wavevectors.T, axis=1)

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.abs(self.waves.values)

    @cached_property
    def leading_k(self) -> float:
        """The largest |k| among the strong waves."""
        return float(self.k[self.sizes >= _LEADING * self.sizes.max()].max())

    @property
    def volume(self) -> float:
        """Of the primitive cell."""
        return float((2 * np.pi) ** self.dimension / np.sqrt(np.linalg.det(self.metric)))

    def tapered(self, start: float, end: float) -> Terms:
        """The waves faded out between two multiples of the leading |k|. A sharp cut could pass through a star."""
        share = ((end - self.k / self.leading_k) / (end - start)).clip(0, 1)
        return Terms(self.waves.modes, self.waves.values * share * share * (3 - 2 * share)).where(share > 0)


def blur_for(error: float, scale: float) -> float:
    """An error of the field costs energy in its second order. `scale` is about the energy that the field gains."""
    return min(max(3 * math.sqrt(error / (abs(scale) + 1e-300)), _LEAST_BLUR), _MOST_BLUR)


def waves_of_fields(pattern: Pattern, field: Field, model: Model) -> list[Terms]:
    """Each field's own strongest waves, indexed on the lattice of the pattern that they share. Collective."""
    found, amplitudes = [], field.comm.on_root(lambda: [each.amplitude for each in field_scales(model)])
    for part, variance, amplitude in zip(field.parts, field.variances(), amplitudes, strict=True):
        if variance <= (FAINTEST * amplitude) ** 2:
            found.append(Terms.empty(len(pattern.basis)))
            continue
        own = pattern_of(part, pattern.blur)
        modes, inside = lattices.coordinates(own.waves.modes @ own.basis, pattern.basis)
        found.append(Terms(modes, own.waves.values).where(inside).merged())
    return found


def pattern_of(field: Field, blur: float) -> Pattern:
    """Of a field that is not uniform. Collective; every rank gets the same."""
    field = field.blended()
    basis, comm, sizes = field.basis, field.basis.comm, np.abs(field.x)
    sizes[basis.origin] = 0
    [top] = comm.reduce((), [sizes.max(initial=0)])
    near = np.flatnonzero(sizes > _FAINTEST * top)
    k2 = squared_wavenumbers(basis.modes[near], field.cell.wavevectors)
    [leading] = comm.reduce((), [k2[sizes[near] >= _LEADING * top].max(initial=0)])
    near = near[k2 < _REACH * _REACH * leading]
    weight, group = basis.weight[near], basis.group
    listed = Terms(basis.modes[near], field.x[near] * weight)
    # Too many waves are thinned by a floor on |Φ|, from a fixed scale so that it is the same on any basis and ranks.
    levels = (np.log(top / sizes[near]) * _LEVELS_AN_E + 0.37).astype(int)
    counts = comm.sum(np.bincount(levels, weight, int(-np.log(_FAINTEST) * _LEVELS_AN_E) + 2))
    keep, power = levels < max(1, np.sum(np.cumsum(counts) <= 2 * _MOST_WAVES)), weight * sizes[near] ** 2
    lost, total = comm.reduce([power[~keep].sum(), power.sum()])
    parts = comm.allgather(listed.where(keep))

    def decide() -> Pattern:
        waves = Terms.joined(parts)
        waves = (group.spread(waves) if group else waves).merged()
        return Pattern.of(waves, field.cell, blur, lost <= max(blur * blur, 1e-4) * total, group)

    return comm.on_root(decide)
