"""`structure.sites`: a sphere, disc or stripe at each site and its images."""

import numpy as np

from ...crystal import seeds
from ...crystal.cell import Cell
from ...crystal.groups import point_group
from ...crystal.terms import Terms
from ..cells import plain_cell, sized_for_sites
from .source import Source


class Sites(Source):
    @property
    def symmetric(self) -> bool:  # type: ignore[override]
        return self.case.structure.space_group is not None

    def dimensions(self) -> dict[str, int]:
        return {"structure.sites": len((self.case.structure.sites or [[]])[0])}

    def own_cell(self) -> Cell:
        if self.dimension > 3:
            return super().own_cell()
        cell = plain_cell(np.ones(self.dimension), self.group)
        return sized_for_sites(cell, self.table("sites"), self.group, self.wavenumber)

    def waves(self, cell: Cell) -> Terms:
        sites, group = self.table("sites"), self.group or point_group("P 1", [np.eye(self.dimension)])
        weights = np.array(self.case.structure.weights or [1.0] * len(sites))
        return seeds.from_sites(sites, weights, group, cell, self.case.model.wavenumbers)
