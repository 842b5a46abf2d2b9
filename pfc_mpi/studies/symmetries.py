"""Which symmetry a solve may impose: one that the seed, the cell and the grid all have."""

from functools import lru_cache

import numpy as np

from ..crystal.groups import Group
from ..errors import InputError
from ..parallel.communicator import Communicator
from .seeding import Seed, Start, asymmetry, peaks

# A larger share of the seed than this cannot be rounding or aliasing.
_LARGEST_ASYMMETRY = 2e-3


def verified(group: Group, seed: Seed, start: Start | None, comm: Communicator, notes: list[str]) -> Group:
    """The stated group, about the origin where the seed has it."""
    if start is not None and start.group is group:
        return group
    defect = 1.0
    if seed.noise is None:
        defect = asymmetry(seed.terms, group, comm)
        if defect > _LARGEST_ASYMMETRY:
            group = group.fitted(peaks(seed.terms, comm, 200))
            defect = asymmetry(seed.terms, group, comm)
    if defect > _LARGEST_ASYMMETRY:
        raise InputError(
            f"The seed does not have the symmetry of {group.name}: {defect:.1%} of it breaks that symmetry. Correct "
            'the seed or the group, or set grid.symmetry = "none" to solve without symmetry.'
        )
    if defect > 1e-6:
        notes.append(f"A part {defect:.1e} of the seed broke the symmetry of {group.name}, and was removed.")
    return group


@lru_cache(maxsize=256)
def usable_part(group: Group, keeps_cell: tuple[bool, ...], whole_box: bool) -> Group | None:
    keep = np.array(keeps_cell)
    if whole_box:
        # Only whole stars are kept, and a quasicrystal's reach far across the box. On a grid that the user chose,
        # keep the operations that map the box to itself, so that no resolution is lost.
        keep &= (np.abs(group.rotations).sum(axis=1) == 1).all(axis=1)
    return group.subgroup(keep) if keep.sum() > 1 else None
