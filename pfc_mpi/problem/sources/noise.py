"""`structure.random`: white noise."""

from dataclasses import dataclass

import numpy as np

from ...crystal.cell import Cell
from ...crystal.terms import Terms
from ...energy.functional import Energy
from ...spectral.waves import noise
from ..seed import Seed
from .source import Source

_SIZE = 0.1


@dataclass
class _WhiteNoise(Seed):
    number: int
    #: The root mean square.
    size: float

    def vector(self, energy: Energy) -> np.ndarray:
        x = noise(energy.basis, self.number) * self.size
        x[energy.basis.origin] = 0
        return x


class Noise(Source):
    symmetric = False

    def seed(self, cell: Cell, waves: Terms | None) -> Seed:
        return _WhiteNoise(self.case.structure.seed, self.amplitude or _SIZE, fits_any_grid=False)

    def seed_waves(self, waves: Terms | None) -> None:
        return None
