"""The cell of a case: as given, from a starting field, or guessed from the structure and the model's wavelength."""

import numpy as np

from ..cases.case import CellOptions
from ..crystal.cell import Cell
from ..crystal.groups import Group
from ..crystal.terms import Terms
from ..errors import InputError
from ..text import numbers_text

# The room that one sphere, disc or stripe takes up when the model favours |k| = 1: those of bcc, the triangular
# lattice and lamellae.
_VOLUME_A_SITE = {1: 2 * np.pi, 2: 8 * np.pi**2 / np.sqrt(3), 3: np.sqrt(2) * (2 * np.pi) ** 3}


def given_cell(options: CellOptions, n: int, default: Cell | None, group: Group | None) -> Cell | None:
    """A projection or angles that are left out come from the default cell, or else suit the group."""
    default = default or (plain_cell(np.ones(n), group) if group else None)
    projection = options.projection or (default.projection if default else None)
    if options.reciprocal is not None:
        if options.lengths is not None or options.angles is not None:
            raise InputError("[cell] has both reciprocal and lengths or angles. Keep one of the two forms.")
        return Cell.from_reciprocal(options.reciprocal, projection)
    if options.lengths is None:
        if options.angles is not None:
            raise InputError("cell.angles needs cell.lengths too.")
        return None if options.projection is None else Cell.from_reciprocal(np.eye(n), projection)
    lengths = options.lengths if isinstance(options.lengths, list) else [options.lengths] * n
    angles = [options.angles] * (n * (n - 1) // 2) if isinstance(options.angles, float) else options.angles
    return Cell.from_lengths(lengths, default.angles if default and angles is None else angles, projection)


def plain_cell(lengths: np.ndarray, group: Group | None) -> Cell:
    cell = Cell.from_lengths(lengths.tolist())
    return cell.with_metric(group.invariant(cell.metric)) if group else cell


def sized_for_sites(cell: Cell, sites: np.ndarray, group: Group | None, q: float) -> Cell:
    """The cell scaled so that each site has the room that the model's spheres take."""
    n = cell.dimension
    count = sum(len(group.orbit(site)) for site in sites) if group else len(sites)
    return cell.scaled((count * _VOLUME_A_SITE[n] / abs(np.linalg.det(cell.vectors))) ** (1 / n) / q)


def sized_for_waves(cell: Cell, waves: Terms, q: float) -> Cell:
    """The cell scaled so that the strongest waves have the model's wavelength."""
    k = np.linalg.norm(waves.modes @ cell.wavevectors.T, axis=1)
    return cell.scaled(float(np.average(k, weights=np.abs(waves.values) ** 4)) / q)


def symmetrised(cell: Cell, group: Group | None) -> Cell:
    """A cell that was rounded in a file gets back its exact symmetry."""
    if group and cell.periodic and not group.keeps(cell.metric).all() and group.keeps(cell.metric, 1e-4).all():
        return cell.with_metric(group.invariant(cell.metric))
    return cell


def check_symmetry(cell: Cell, group: Group | None) -> None:
    if group is not None and not group.keeps(cell.metric).all():
        raise InputError(
            f"The cell (lengths {numbers_text(cell.lengths)}, angles {numbers_text(cell.angles)}) does not have "
            f"the symmetry of {group.name}. Correct the cell or structure.space_group."
        )
