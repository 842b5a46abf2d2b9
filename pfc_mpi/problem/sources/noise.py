"""`structure.random`: white noise, with the symmetry of `structure.space_group` if that is given."""

import math
from dataclasses import dataclass

import numpy as np

from ...crystal.cell import Cell
from ...crystal.groups import Group
from ...crystal.terms import Terms
from ...energy.functional import Energy
from ...models.scales import scales
from ...spectral.symmetric import SymmetricBasis
from ...spectral.waves import noise
from ..seed import Seed
from .source import Source

# The noise's root mean square: in the user's units if the model's amplitude is ordinary, or else as a share of it.
_SIZE, _ORDINARY = 0.1, (0.1, 10.0)


@dataclass
class _WhiteNoise(Seed):
    number: int
    #: The root mean square.
    size: float
    group: Group | None

    def vector(self, energy: Energy) -> np.ndarray:
        basis = energy.basis
        if self.group is None:
            x = noise(basis, self.number)
        else:
            symmetric = basis if basis.group else SymmetricBasis(basis.comm, basis.shape, self.group)
            x = basis.resampled(symmetric, noise(symmetric, self.number))
        x[basis.origin] = 0
        x *= self.size / (math.sqrt(basis.dots((x, x))[0]) + 1e-300) if self.group else self.size
        return x + energy.uniform()


class Noise(Source):
    on_a_ring = False

    @property
    def symmetric(self) -> bool:  # type: ignore[override]
        return self.group is not None

    def seed(self, cell: Cell, waves: Terms | None) -> Seed:
        own = self.comm.on_root(lambda: scales(self.case.model).amplitude)
        size = _SIZE if _ORDINARY[0] <= own <= _ORDINARY[1] else _SIZE * own
        return _WhiteNoise(self.case.structure.seed, self.amplitude or size, self.group, fits_any_grid=False)

    def seed_waves(self, waves: Terms | None) -> None:
        return None
