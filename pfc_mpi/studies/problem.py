"""From a case to what a solve needs: a cell, a symmetry group and a seed."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..crystal import catalogue, seeds
from ..crystal.cell import Cell
from ..crystal.groups import Group, inversion, space_group
from ..crystal.terms import Terms
from ..errors import InputError
from ..parallel.communicator import Communicator
from ..spectral.layout import Shape
from .case import Case, Structure
from .cells import check_symmetry, given_cell, guessed_cell, start_cell, symmetrised
from .seeding import Seed, Start, asymmetry, cubic_sign
from .symmetries import usable_part, verified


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
    #: The waves of the structure that was asked for, against which the result is checked.
    reference: Terms | None
    notes: list[str] = field(default_factory=list)
    #: A symmetry of a quasicrystal's seed that is not imposed, and that only round-off can break.
    unimposed: Group | None = None


def resolve(case: Case, comm: Communicator, start: Start | None = None) -> Problem:
    """`start` is the field in `structure.file`, or an earlier result. It replaces the structure's own seed."""
    structure, q = case.structure, case.model.wavenumbers[0]
    n = _dimension(case, start)
    phase = catalogue.phase(structure.phase).embedded(n) if structure.phase else None
    group = space_group(structure.space_group, n) if structure.space_group is not None else None
    notes = list(start.notes) if start else []
    modes = _listed_modes(structure, n)
    sites = _table(structure.sites, n, "sites")

    cell = given_cell(case.cell, n, phase.cell if phase else start.cell if start else None, group)
    if start and start.cell and case.cell.projection and not (case.cell.reciprocal or case.cell.lengths):
        cell = Cell.from_reciprocal(start.cell.reciprocal, case.cell.projection)
    guessed = cell is None and (start is None or start.cell is None or start.foreign or phase is not None)
    if cell is None and start is not None and (start.cell is not None or phase is None):
        cell = start_cell(start, comm, group, q, notes)
        cell = symmetrised(cell, group or (phase.group if phase else start.group))
    elif cell is None:
        cell = phase.cell.scaled(1 / q) if phase else guessed_cell(structure, modes, sites, group, q)
    relax = guessed and cell.periodic if case.cell.relax == "auto" else bool(case.cell.relax)
    check_symmetry(cell, group)

    reference = None
    if modes is not None:
        values = [complex(*np.atleast_1d(c)) for c in structure.coefficients or [1.0] * len(modes)]
        reference = Terms.from_coefficients(modes, np.array(values))
    elif sites is not None:
        weights = np.array(structure.weights or [1.0] * len(sites))
        reference = seeds.from_sites(sites, weights, group or _trivial(n), cell, case.model.wavenumbers)
    elif phase is not None:
        reference = phase.seed
    seed = _seed(case, comm, n, reference, start)
    if phase is not None:
        reference = phase.seed

    stated = group or (phase.group if phase else None)
    by_construction = start is None and not structure.random and modes is None and (sites is None or group)
    unimposed = None
    if case.grid.symmetry == "none":
        group = None
        if stated is not None and by_construction and not cell.periodic:
            unimposed = usable_part(stated, tuple(stated.keeps(cell.metric)), whole_box=True)
    elif stated is not None and by_construction:
        group = stated
    elif stated is not None:
        group = verified(stated, seed, start, comm, notes)
    elif start is not None and start.group is not None:
        group = start.group
    elif not cell.periodic and not structure.random and asymmetry(seed.terms, inversion(n), comm) < 1e-7:
        group = inversion(n)
    shape = _fixed_shape(case, n)
    if group is not None:
        group = usable_part(group, tuple(group.keeps(cell.metric)), whole_box=shape is not None and not cell.periodic)
    return Problem(case, cell, relax, group, shape, seed, reference, notes, unimposed)


def resumed(case: Case, comm: Communicator, cell: Cell, group: Group | None, reseed: bool) -> Problem:
    """The problem of a saved run. A file that it started from is not needed again, and may be gone."""
    if reseed and case.structure.file is None:
        return replace(resolve(case, comm), group=group)
    n = cell.dimension
    reference = catalogue.phase(case.structure.phase).embedded(n).seed if case.structure.phase else None
    return Problem(case, cell, False, group, _fixed_shape(case, n), Seed(Terms.empty(n), None, "kept"), reference)


def _trivial(n: int) -> Group:
    return Group("P 1", np.eye(n, dtype=np.int64)[None], np.zeros((1, n), np.int64))


def _dimension(case: Case, start: Start | None) -> int:
    structure, cell = case.structure, case.cell
    sources = [key for key in ("modes", "sites", "file", "random") if getattr(structure, key)]
    if len(sources) > 1:
        raise InputError(f"[structure] has both {sources[0]} and {sources[1]}. Keep one of them.")
    if not (sources or structure.phase or start):
        raise InputError(
            'The case has no structure. In [structure] give phase (such as "bcc"), modes, sites, file or random.'
        )
    counts = {
        "the starting field": start and start.terms.modes.shape[1],
        "cell.reciprocal": cell.reciprocal and len(cell.reciprocal),
        "cell.projection": cell.projection and len(cell.projection[0]),
        "cell.lengths": isinstance(cell.lengths, list) and len(cell.lengths),
        "grid.shape": isinstance(case.grid.shape, list) and len(case.grid.shape),
        "structure.modes": structure.modes and len(structure.modes[0]),
        "structure.sites": structure.sites and len(structure.sites[0]),
    }
    known = [(name, count) for name, count in counts.items() if count]
    for name, count in known:
        if count != known[0][1]:
            raise InputError(f"{known[0][0]} has {known[0][1]} dimensions, but {name} has {count}. Make them agree.")
    if known:
        return known[0][1]
    if structure.phase:
        return catalogue.phase(structure.phase).cell.dimension
    raise InputError("The number of dimensions is not known. Give cell.lengths as a list, such as [40, 40].")


def _table(rows: list | None, n: int, key: str) -> np.ndarray | None:
    if not rows:
        return None
    if n > 6 or any(len(row) != n for row in rows):
        raise InputError(f"Every row of structure.{key} needs the same number of entries: one for each of 1 to 6 axes.")
    return np.array(rows)


def _listed_modes(structure: Structure, n: int) -> np.ndarray | None:
    for extra, key in (("coefficients", "modes"), ("weights", "sites")):
        values, rows = getattr(structure, extra), getattr(structure, key) or []
        if values is not None and len(values) != len(rows):
            raise InputError(f"structure.{extra} has {len(values)} entries, but structure.{key} has {len(rows)}.")
    modes = _table(structure.modes, n, "modes")
    if modes is not None and not modes.any(axis=1).all():
        raise InputError("structure.modes lists h = 0, which is the mean. Remove it, and set model.mean instead.")
    return modes


def _seed(case: Case, comm: Communicator, n: int, reference: Terms | None, start: Start | None) -> Seed:
    structure = case.structure
    amplitude = None if structure.amplitude == "auto" else structure.amplitude
    if amplitude == 0:
        raise InputError("structure.amplitude is 0, which is the uniform state. Give another, or leave it out.")
    if start is not None:
        if start.foreign:
            return Seed(start.terms, amplitude, "skew", start.shape)
        return Seed(start.terms, amplitude if structure.file and not structure.phase else None, "kept", start.shape)
    if structure.random or reference is None:
        return Seed(Terms.empty(n), amplitude, "kept", noise=structure.seed)
    sizes = np.abs(reference.values)
    if not sizes.any():
        raise InputError("structure.coefficients are all 0, which is the uniform state.")
    leading = reference.modes if structure.modes else reference.modes[sizes >= 0.5 * sizes.max()]
    if structure.coefficients is None:
        reference = reference.scaled(cubic_sign(case.model) or 1)
    terms = reference if comm.rank == 0 else Terms.empty(n)
    return Seed(terms, amplitude, "fitted" if structure.coefficients is None else "kept", leading=leading)


def _fixed_shape(case: Case, n: int) -> Shape | None:
    shape = case.grid.shape
    return None if shape == "auto" else (shape,) * n if isinstance(shape, int) else tuple(shape)
