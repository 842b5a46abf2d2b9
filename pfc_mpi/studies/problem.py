"""From a case to what a solve needs: a cell, a symmetry group and a seed."""

from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from ..crystal import catalogue, seeds
from ..crystal.cell import Cell
from ..crystal.groups import Group, inversion, space_group
from ..crystal.terms import Terms
from ..errors import InputError
from ..parallel.communicator import Communicator
from ..spectral.layout import Shape
from .case import Case, CellOptions, Structure
from .seeding import Seed, Start, asymmetry, cubic_sign, peaks

# The room that one sphere, disc or stripe takes up when the model favours |k| = 1: those of bcc, the triangular
# lattice and lamellae.
_VOLUME_A_SITE = {1: 2 * np.pi, 2: 8 * np.pi**2 / np.sqrt(3), 3: np.sqrt(2) * (2 * np.pi) ** 3}
# A larger share of the seed than this cannot be rounding or aliasing.
_LARGEST_ASYMMETRY = 2e-3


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


def resolve(case: Case, comm: Communicator, start: Start | None = None) -> Problem:
    """`start` is the field in `structure.file`, or an earlier result. It replaces the structure's own seed."""
    structure, q = case.structure, case.model.wavenumbers[0]
    n = _dimension(case, start)
    phase = catalogue.phase(structure.phase).embedded(n) if structure.phase else None
    group = space_group(structure.space_group, n) if structure.space_group is not None else None
    notes = list(start.notes) if start else []
    modes = _listed_modes(structure, n)
    sites = _table(structure.sites, n, "sites")

    cell = _given_cell(case.cell, n, phase.cell if phase else start.cell if start else None)
    if start and start.cell and case.cell.projection and not (case.cell.reciprocal or case.cell.lengths):
        cell = Cell.from_reciprocal(start.cell.reciprocal, case.cell.projection)
    guessed = cell is None and (start is None or start.cell is None or start.foreign or phase is not None)
    if cell is None and start is not None and (start.cell is not None or phase is None):
        cell = _start_cell(start, comm, group, q, notes)
        cell = _symmetrised(cell, group or (phase.group if phase else start.group))
    elif cell is None:
        cell = phase.cell.scaled(1 / q) if phase else _guessed_cell(structure, modes, sites, group, q)
    relax = guessed and cell.periodic if case.cell.relax == "auto" else bool(case.cell.relax)
    if group is not None and not group.keeps(cell.metric).all():
        raise InputError(
            f"The cell (lengths {_text(cell.lengths)}, angles {_text(cell.angles)}) does not have the symmetry of "
            f"{group.name}. Correct the cell or structure.space_group."
        )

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
    if case.grid.symmetry == "none":
        group = None
    elif (
        stated is not None
        and start is None
        and not structure.random
        and modes is None
        and (sites is None or group)
    ):
        group = stated
    elif stated is not None:
        group = _verified(stated, seed, start, comm, notes)
    elif start is not None and start.group is not None:
        group = start.group
    elif not cell.periodic and not structure.random and asymmetry(seed.terms, inversion(n), comm) < 1e-7:
        group = inversion(n)
    shape = _fixed_shape(case, n)
    if group is not None:
        group = _usable_part(
            group, tuple(group.keeps(cell.metric)), whole_box=shape is not None and not cell.periodic
        )
    return Problem(case, cell, relax, group, shape, seed, reference, notes)


def resumed(case: Case, comm: Communicator, cell: Cell, group: Group | None, reseed: bool) -> Problem:
    """The problem of a saved run. A file that it started from is not needed again, and may be gone."""
    if reseed and case.structure.file is None:
        return replace(resolve(case, comm), group=group)
    n = cell.dimension
    reference = catalogue.phase(case.structure.phase).embedded(n).seed if case.structure.phase else None
    return Problem(
        case, cell, False, group, _fixed_shape(case, n), Seed(Terms.empty(n), None, "kept"), reference
    )


def _text(numbers: list[float]) -> str:
    return ", ".join(f"{number:.8g}" for number in numbers) or "none"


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
            raise InputError(
                f"{known[0][0]} has {known[0][1]} dimensions, but {name} has {count}. Make them agree."
            )
    if known:
        return known[0][1]
    if structure.phase:
        return catalogue.phase(structure.phase).cell.dimension
    raise InputError("The number of dimensions is not known. Give cell.lengths as a list, such as [40, 40].")


def _table(rows: list | None, n: int, key: str) -> np.ndarray | None:
    if not rows:
        return None
    if n > 6 or any(len(row) != n for row in rows):
        raise InputError(
            f"Every row of structure.{key} needs the same number of entries: one for each of 1 to 6 axes."
        )
    return np.array(rows)


def _listed_modes(structure: Structure, n: int) -> np.ndarray | None:
    for extra, key in (("coefficients", "modes"), ("weights", "sites")):
        values, rows = getattr(structure, extra), getattr(structure, key) or []
        if values is not None and len(values) != len(rows):
            raise InputError(
                f"structure.{extra} has {len(values)} entries, but structure.{key} has {len(rows)}."
            )
    modes = _table(structure.modes, n, "modes")
    if modes is not None and not modes.any(axis=1).all():
        raise InputError(
            "structure.modes lists h = 0, which is the mean. Remove it, and set model.mean instead."
        )
    return modes


def _given_cell(options: CellOptions, n: int, default: Cell | None) -> Cell | None:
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


def _plain_cell(lengths: np.ndarray, group: Group | None) -> Cell:
    cell = Cell.from_lengths(lengths.tolist())
    return cell.with_metric(group.invariant(cell.metric)) if group else cell


def _guessed_cell(
    structure: Structure, modes: np.ndarray | None, sites: np.ndarray | None, group: Group | None, q: float
) -> Cell:
    if modes is not None:
        cell = _plain_cell(np.ones(modes.shape[1]), group)
        return cell.scaled(np.linalg.norm(modes @ cell.wavevectors.T, axis=1).mean() / q)
    if sites is not None and sites.shape[1] <= 3:
        return sized_for_sites(_plain_cell(np.ones(sites.shape[1]), group), sites, group, q)
    raise InputError("This structure needs a cell. Give cell.lengths, such as [40, 40].")


def sized_for_sites(cell: Cell, sites: np.ndarray, group: Group | None, q: float) -> Cell:
    """The cell scaled so that each site has the room that the model's spheres take."""
    n = cell.dimension
    count = sum(len(group.orbit(site)) for site in sites) if group else len(sites)
    return cell.scaled((count * _VOLUME_A_SITE[n] / abs(np.linalg.det(cell.vectors))) ** (1 / n) / q)


def _start_cell(start: Start, comm: Communicator, group: Group | None, q: float, notes: list[str]) -> Cell:
    if start.cell is not None and not start.foreign:
        return start.cell
    strongest = peaks(start.terms, comm, 200)
    if not len(strongest.values):
        raise InputError(
            "The starting field is uniform, so it gives no cell and no structure. Choose another."
        )
    cell = start.cell or _plain_cell(np.array(start.shape, float), group)
    k = np.linalg.norm(strongest.modes @ cell.wavevectors.T, axis=1)
    cell = cell.scaled(float(np.average(k, weights=np.abs(strongest.values) ** 4)) / q)
    origin = (
        "was scaled" if start.cell else "is not in the file; one with the proportions of its grid was scaled"
    )
    notes.append(f"The cell {origin} to the model's wavelength: lengths {_text(cell.lengths)}.")
    return cell


def _symmetrised(cell: Cell, group: Group | None) -> Cell:
    """A cell that was rounded in a file gets back its exact symmetry."""
    if (
        group
        and cell.periodic
        and not group.keeps(cell.metric).all()
        and group.keeps(cell.metric, 1e-4).all()
    ):
        return cell.with_metric(group.invariant(cell.metric))
    return cell


def _seed(case: Case, comm: Communicator, n: int, reference: Terms | None, start: Start | None) -> Seed:
    structure = case.structure
    amplitude = None if structure.amplitude == "auto" else structure.amplitude
    if amplitude == 0:
        raise InputError(
            "structure.amplitude is 0, which is the uniform state. Give another, or leave it out."
        )
    if start is not None:
        if start.foreign:
            return Seed(start.terms, amplitude, "skew", start.shape)
        return Seed(
            start.terms, amplitude if structure.file and not structure.phase else None, "kept", start.shape
        )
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


def _verified(group: Group, seed: Seed, start: Start | None, comm: Communicator, notes: list[str]) -> Group:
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


def _fixed_shape(case: Case, n: int) -> Shape | None:
    shape = case.grid.shape
    return None if shape == "auto" else (shape,) * n if isinstance(shape, int) else tuple(shape)


@lru_cache(maxsize=256)
def _usable_part(group: Group, keeps_cell: tuple[bool, ...], whole_box: bool) -> Group | None:
    keep = np.array(keeps_cell)
    if whole_box:
        # Only whole stars are kept, and a quasicrystal's reach far across the box. On a grid that the user chose,
        # keep the operations that map the box to itself, so that no resolution is lost.
        keep &= (np.abs(group.rotations).sum(axis=1) == 1).all(axis=1)
    return group.subgroup(keep) if keep.sum() > 1 else None
