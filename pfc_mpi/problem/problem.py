"""From a case to what a solve needs: a cell, a symmetry group and a seed."""

import copy
from dataclasses import dataclass, field, replace
from typing import Any

from msgspec import structs

from ..cases.case import Case
from ..crystal.cell import Cell
from ..crystal.groups import Group
from ..crystal.terms import Terms
from ..energy.potential import Potential
from ..errors import InputError
from ..models.checks import check_model
from ..models.model import Model, free_energy, has_ring
from ..parallel.communicator import Communicator
from ..spectral.layout import Shape
from ..spectral.oversampling import forget_functions
from .cells import check_symmetry
from .potentials import PotentialLike, potential_of
from .seed import Seed
from .sources.registry import source_of
from .sources.source import Source, ring_wavenumber
from .symmetries import kept_operations, usable_part

AT_TIME_ZERO = "A parameter or the potential depends on t. A stationary state takes it at t = 0."


@dataclass
class Problem:
    case: Case
    cell: Cell
    relax: bool
    #: The symmetry that the solve imposes.
    group: Group | None
    #: The last grid, unless it is automatic.
    shape: Shape | None
    seed: Seed
    #: The waves of the structure that was asked for, against which the result is checked if it has no name.
    reference: Terms | None
    notes: list[str] = field(default_factory=list)
    #: A symmetry of a quasicrystal's seed that is not imposed, and that only round-off can break.
    unimposed: Group | None = None
    #: How many peaks the cell should end with, if it was seeded from sites.
    sites: int | None = None
    potential: Potential | None = None
    #: Whether an unresolved state is of no use, so that a grid which cannot get fine enough need not grow.
    needs_resolving: bool = False


def pose(
    source: Source, model: Model | None = None, potential: PotentialLike = None, ring: int | None = None
) -> Problem:
    """One source may serve many models and rings. Rank 0 decides for all, so that the ranks agree to the last bit."""
    source = _adapted(source, model, ring)
    case = source.case
    forget_functions()

    def decide() -> tuple[Any, ...]:
        check_model(case.model)
        ring_wavenumber(case)
        notes = [*case.model._doubts(), *source.notes]
        notes += [AT_TIME_ZERO] * case.varies_in_time
        cell, guessed = source.cell(notes)
        check_symmetry(cell, source.group)
        if guessed and case.cell.relax == "auto" and not has_ring(case.model):
            notes.append("The model favours no wavelength, so the cell is not relaxed. Choose it with cell.lengths.")
            guessed = False
        waves, group, unimposed = source.waves(cell), None, None
        _check_projection(case.model, cell)
        if case.is_pinned:
            # What varies in space fixes the cell, and may break any symmetry.
            guessed = False
            _check_fixed(case)
        elif case.grid.symmetry != "none":
            group = source.symmetry(cell, waves, notes)
            group = group and usable_part(
                group, kept_operations(group, cell, case.model), case.grid.shape != "auto" and not cell.periodic
            )
        elif (stated := source.stated) and source.symmetric and not cell.periodic:
            unimposed = usable_part(stated, kept_operations(stated, cell, case.model), True)
        relax = guessed and cell.periodic if case.cell.relax == "auto" else bool(case.cell.relax)
        return cell, relax, group, waves, notes, unimposed, source.sites(cell)

    cell, relax, group, waves, *rest = source.comm.on_root(decide)
    shape = fixed_shape(case, cell.dimension)
    problem = Problem(case, cell, relax, group, shape, source.seed(cell, waves), waves, *rest)
    if case.potential is not None:
        problem.potential = potential_of(case, source.comm, cell, shape, potential)
    return problem


def _check_fixed(case: Case) -> None:
    """The stress is that of a parameter which is strained with the cell, as an array is and a function is not."""
    profiles = free_energy(case.model).profiles
    if case.cell.relax is True and any(each.varies_in_space and callable(each.values) for each in profiles):
        raise InputError(
            "The cell cannot relax while a parameter is a function of the position. Leave out cell.relax; or in Python "
            "give the parameter as an array, which is strained with the cell."
        )


def _check_projection(model: Model, cell: Cell) -> None:
    form = free_energy(model)
    if form.varies_in_space and not cell.periodic:
        raise InputError(
            "A quasicrystal's grid has no positions, so no parameter can vary in space on it. Use a periodic box: give "
            "cell.lengths as a list."
        )
    if not form.is_isotropic and len(cell.projection) > 3:
        raise InputError(
            f"The model has filters of kx, ky or kz, but space has {len(cell.projection)} dimensions. Use at most 3."
        )


def rings_of(source: Source, model: Model | None = None) -> list[int]:
    """The rings that "lowest" tries. There are none if a field or a given cell leaves nothing to choose."""
    return source.comm.on_root(_adapted(source, model, None).rings)


def _adapted(source: Source, model: Model | None, ring: int | None) -> Source:
    source, case = copy.copy(source), source.case
    structure = structs.replace(case.structure, ring=ring) if ring else case.structure
    source.case = structs.replace(case, model=model or case.model, structure=structure)
    return source


def resumed(case: Case, comm: Communicator, cell: Cell, group: Group | None, reseed: bool) -> Problem:
    """The problem of a saved run. A file that it started from is not needed again, and may be gone."""
    if reseed and case.structure.file is None:
        return replace(pose(source_of(case, comm)), group=group)
    return Problem(case, cell, False, group, fixed_shape(case, cell.dimension), Seed(), None)


def fixed_shape(case: Case, n: int) -> Shape | None:
    shape = case.grid.shape
    return None if shape == "auto" else (shape,) * n if isinstance(shape, int) else tuple(shape)
