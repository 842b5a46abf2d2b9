"""`structure.sites`: a sphere, disc or stripe at each site and its images."""

import numpy as np

from ...analysis.naming import skew_sign
from ...analysis.symmetry import group_of_sites
from ...cases.case import Case
from ...crystal.cell import Cell
from ...crystal.groups import Group, no_symmetry
from ...crystal.terms import Terms
from ...models.model import free_energy
from ...models.uniform import cubic_sign
from ..cells import plain_cell
from ..packings import Packing
from ..seed import Seed
from .source import Source, ring_wavenumber

# Past these, a file holds a supercell, which is meant to be free.
_MOST_SITES, _MOST_OPERATIONS = 1000, 192
# Waves within this share of one wavenumber count as one ring.
_ONE_RING = 0.2


def site_wavenumber(case: Case) -> float:
    """Unless a ring is named, the longest waves are the ones that set the spacing of sites."""
    return ring_wavenumber(case) if isinstance(case.structure.ring, int) else min(case.model.wavenumbers)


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
        packing = self._packing(cell)
        return packing.sized(packing.evened(cell), self.case.model, site_wavenumber(self.case))

    def waves(self, cell: Cell) -> Terms:
        return self._packing(cell).waves(cell, self.case.model)

    def sites(self, cell: Cell) -> int | None:
        return self._packing(cell).count if self._are_positive and not self._is_open(self.waves(cell), cell) else None

    def seed(self, cell: Cell, waves: Terms | None) -> Seed:
        """The cubic term favours the sharper extremes, so of an open structure it is given the holes."""
        assert waves is not None
        is_free = self._are_positive and (self.amplitude or 1) > 0
        turned = is_free and self.comm.on_root(lambda: cubic_sign(self.case.model) and self._is_open(waves, cell))
        return super().seed(cell, waves.scaled(-1) if turned else waves)

    def _is_open(self, waves: Terms, cell: Cell) -> bool:
        """Whether the holes between the sites are sharper than the sites, as those of a honeycomb are."""
        waves = waves.merged()
        if free_energy(self.case.model).is_filtered:
            # The cubic term then depends on k, and its sign is known only on the ring of the strongest waves.
            k = np.linalg.norm(waves.modes @ cell.wavevectors.T, axis=1)
            waves = waves.where(np.abs(k / k[np.abs(waves.values).argmax()] - 1) < _ONE_RING)
        return skew_sign(waves) < 0

    @property
    def _are_positive(self) -> bool:
        return min(self.case.structure.weights or [0]) >= 0

    @property
    def _group(self) -> Group:
        return self.group or no_symmetry(self.dimension)

    def _packing(self, cell: Cell) -> Packing:
        weights = self.case.structure.weights
        return Packing(self.table("sites"), None if weights is None else np.array(weights), self._group, cell)


class FileSites(Sites):
    """Files often state less symmetry than their sites have. Round-off alone would then decide whether it is kept."""

    def symmetry(self, cell: Cell, waves: Terms | None, notes: list[str]) -> Group | None:
        stated, packing = super().symmetry(cell, waves, notes), self._packing(cell)
        if self.dimension != 3 or packing.count > _MOST_SITES:
            return stated
        orbits = [self._group.orbit(site) for site in packing.sites]
        kind_of_row = np.unique(packing.weights.round(6), return_inverse=True)[1]
        kinds = np.repeat(kind_of_row, [len(orbit) for orbit in orbits])
        found = group_of_sites(cell, np.concatenate(orbits), kinds)
        return found if found and len(self._group.rotations) < len(found.rotations) <= _MOST_OPERATIONS else stated
