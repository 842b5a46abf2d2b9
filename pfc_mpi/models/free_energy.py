"""The one form of every model, before it is put on a grid:

    E = ½ Σ_k Φ(k)† D(k) Φ(k) + the mean of g(u₀, u₁, …; w(x, t)) − Σ_j μ_j·mean_j,    u_a = Σ_j K_aj * φ_j.

D is a Hermitian matrix over the fields, and the u_a are the filtered fields.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .density import Density
from .filters import IDENTITY, Filter

Array = np.ndarray
#: The entries that are not zero, by row and column.
FilterMatrix = Mapping[tuple[int, int], Filter]
# Every 30° in the plane, the third axis, and a direction with no symmetry.
_DIRECTIONS = np.array(
    [*([np.cos(angle), np.sin(angle), 0] for angle in np.radians(range(0, 180, 30))), [0, 0, 1], [0.48, 0.6, 0.64]]
)


@dataclass(frozen=True, eq=False)
class Profile:
    """A coefficient of the density that varies in space or in time."""

    #: Its values at the points j/N of the cell; or a function of the Cartesian coordinates (one array for each axis
    #: of the cell), the lengths of the cell, and the time. A function may give a bare number.
    values: Array | Callable[[Sequence[Array], Sequence[float], float], Array]
    #: Stands for it where there is no cell: in the model's scales, rings and uniform state.
    typical: float
    varies_in_space: bool = True
    varies_in_time: bool = False
    #: Whether it may be cut to the waves that a grid holds. That is far more accurate at a step than its values at the
    #: points are, but it ripples, so the density must be linear in it and must not depend on its sign to be bounded.
    is_linear: bool = False


@dataclass(frozen=True, eq=False)
class FreeEnergy:
    #: D_ij for i ≤ j. The diagonal is real.
    quadratic: FilterMatrix
    #: K_aj. A field that has bounds must be one of the u by itself, with `IDENTITY` for its filter.
    filters: FilterMatrix
    density: Density
    #: The rest have an entry for each field. A mean beside a chemical potential is a first guess.
    means: tuple[float, ...]
    chemical_potentials: tuple[float | None, ...]
    domains: tuple[tuple[float, float], ...]
    #: The rows of the density that follow the u.
    profiles: tuple[Profile, ...] = ()

    @property
    def fields(self) -> int:
        return len(self.means)

    @cached_property
    def unfiltered(self) -> dict[int, int]:
        """For each field that the density takes as it is, the index of that u."""
        rows = [a for a, _ in self.filters]
        return {j: a for (a, j), each in self.filters.items() if each is IDENTITY and rows.count(a) == 1}

    @cached_property
    def is_filtered(self) -> bool:
        """Whether the u are anything else than the fields, in their order."""
        return self.density.size != self.fields or any(self.unfiltered.get(j) != j for j in range(self.fields))

    @cached_property
    def is_coupled(self) -> bool:
        """Whether D has entries off its diagonal."""
        return any(i != j for i, j in self.quadratic)

    @cached_property
    def is_isotropic(self) -> bool:
        """Whether every filter depends on |k| alone. An isotropic energy may still be written with ones that do not."""
        return all(each.isotropic for each in (*self.quadratic.values(), *self.filters.values()))

    @property
    def varies_in_space(self) -> bool:
        return any(profile.varies_in_space for profile in self.profiles)

    @property
    def varies_in_time(self) -> bool:
        return any(profile.varies_in_time for profile in self.profiles)

    def quadratic_at(self, k: Array | None) -> Array:
        """D as a stack of matrices, one for each row of k; or the one matrix at k = 0."""
        matrices = _dense(self.quadratic, (self.fields, self.fields), k)
        for i, j in self.quadratic:
            matrices[..., j, i] = matrices[..., i, j].conj()
        return matrices

    def filters_at(self, k: Array | None) -> Array:
        """K, likewise."""
        return _dense(self.filters, (self.density.size, self.fields), k)

    def uniform_rows(self, means: Array) -> list:
        """The density's rows in uniform states, whose means are the columns."""
        return [*self.filters_at(None) @ means, *(profile.typical for profile in self.profiles)]

    def uniform_energies(self, means: Array) -> Array:
        """Of those states, without the chemical potentials' part."""
        quadratic = np.sum(means * (self.quadratic_at(None) @ means), axis=0) / 2
        return quadratic + self.density.value(self.uniform_rows(means))

    def uniform_slopes(self, means: Array) -> Array:
        """∂E/∂mean, with a row for each field."""
        forces = [row + np.zeros(means.shape[1]) for row in self.density.gradient(self.uniform_rows(means))]
        return self.quadratic_at(None) @ means + self.filters_at(None).T @ forces

    def density_hessians(self, means: Array) -> Array:
        """∂²g/∂u_a∂u_b, as a matrix for each state."""
        level = np.zeros(means.shape[1])
        rows = self.density.hessian(self.uniform_rows(means))
        return np.array([[entry + level for entry in row] for row in rows]).transpose(2, 0, 1)

    def uniform_hessians(self, means: Array, k: Array | None = None) -> Array:
        """D + K†·g″·K: at k = 0 for each state, or at each row of k for one state."""
        filters = self.filters_at(k)
        return self.quadratic_at(k) + filters.conj().swapaxes(-1, -2) @ self.density_hessians(means) @ filters

    @property
    def directions(self) -> Array:
        """Rows of unit vectors, enough to find roughly where the energy is softest."""
        return _DIRECTIONS[: 1 if self.is_isotropic else None]


def _dense(matrix: FilterMatrix, shape: tuple[int, int], k: Array | None) -> Array:
    entries: dict[tuple[int, int], Any]
    if k is None:
        entries, dense = {place: each.at_zero for place, each in matrix.items()}, np.zeros(shape)
    else:
        with np.errstate(all="ignore"):
            entries = {place: each.values(k) for place, each in matrix.items()}
        dense = np.zeros((len(k), *shape), np.result_type(float, *entries.values()))
    for (row, column), values in entries.items():
        dense[..., row, column] = values
    return dense
