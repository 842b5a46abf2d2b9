"""Which symmetry a solve may impose: one that the seed, the cell and the grid all have."""

from functools import lru_cache

import numpy as np

from ..crystal.cell import Cell
from ..crystal.groups import Group
from ..crystal.terms import Terms
from ..errors import InputError
from ..models.model import Model, free_energy
from ..models.symmetry import keeps_filters
from ..parallel.communicator import Communicator
from ..spectral.waves import peaks

#: Symmetry is judged on this many of the strongest waves, which one rank can hold.
WAVES_FOR_SYMMETRY = 2000
# A larger share of the seed than this cannot be rounding or aliasing.
LARGEST_ASYMMETRY = 2e-3


def strongest(terms: Terms, count: int = WAVES_FOR_SYMMETRY) -> Terms:
    return peaks(terms, Communicator(), count)


def asymmetry(waves: Terms | None, group: Group) -> float:
    """The share of a field, in root mean square, that a group does not leave unchanged. None stands for noise."""
    if waves is None:
        return 1.0
    whole, kept = (float(np.sum(np.abs(part.values) ** 2)) for part in (waves, group.symmetrised(waves)))
    return float(np.sqrt(max(1 - kept / whole, 0))) if whole else 0.0


def placed(group: Group, waves: Terms | None) -> tuple[Group, float]:
    """The group about the origin where the waves come nearest to having it, and their asymmetry there."""
    defect = asymmetry(waves, group)
    if waves is not None and defect > LARGEST_ASYMMETRY:
        group = group.fitted(strongest(waves, 200))
        defect = asymmetry(waves, group)
    return group, defect


def verified(group: Group, waves: Terms | None, notes: list[str], required: bool) -> Group | None:
    group, defect = placed(group, waves)
    if defect > LARGEST_ASYMMETRY and waves is not None and not required:
        return None
    if defect > LARGEST_ASYMMETRY:
        raise InputError(
            f"The seed does not have the symmetry of {group.name}: {defect:.1%} of it breaks that symmetry. Correct "
            'the seed or the group, or set grid.symmetry = "none" to solve without symmetry.'
        )
    if defect > 1e-6:
        notes.append(f"A part {defect:.1e} of the seed broke the symmetry of {group.name}, and was removed.")
    return group


def kept_operations(group: Group, cell: Cell, model: Model) -> tuple[bool, ...]:
    """Which of the group's operations both the cell and every filter of the model have."""
    kept = group.keeps(cell.metric)
    if not free_energy(model).is_isotropic:
        wavevectors = cell.wavevectors
        kept &= keeps_filters(model, wavevectors @ group.rotations.transpose(0, 2, 1) @ np.linalg.pinv(wavevectors))
    return tuple(kept)


@lru_cache(maxsize=256)
def usable_part(group: Group, keeps_cell: tuple[bool, ...], whole_box: bool) -> Group | None:
    keep = np.array(keeps_cell)
    if whole_box:
        # Only whole stars are kept, and a quasicrystal's reach far across the box. On a grid that the user chose,
        # keep the operations that map the box to itself, so that no resolution is lost.
        keep &= (np.abs(group.rotations).sum(axis=1) == 1).all(axis=1)
    return group.subgroup(keep) if keep.sum() > 1 else None
