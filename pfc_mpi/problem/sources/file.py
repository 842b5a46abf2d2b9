"""`structure.file`: a saved state, another program's field, or a CIF file, made ready to seed a run."""

import math
import os
from dataclasses import replace as changed
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from ... import limits
from ...cases.case import Case, CellOptions, Structure
from ...crystal import catalogue
from ...crystal.cell import Cell
from ...crystal.groups import space_group
from ...crystal.terms import Terms
from ...errors import InputError
from ...formats.format import ImportedField, ImportedSites
from ...parallel.communicator import Communicator
from ...spectral.full import FullBasis
from ...spectral.layout import Block, Shape
from ...spectral.memory import check_memory
from ...storage import state_file
from ...storage.folder import Folder
from ..cells import sized_for_sites
from .given import Given, GivenField
from .sites import Sites
from .source import Source

# A mean this far from the model's, against the field's own size, is no rounding error.
_FOREIGN_MEAN = 0.02


def from_file(case: Case, comm: Communicator) -> Source:
    structure = case.structure
    path = Path(structure.file or "")
    if comm.on_root(lambda: os.path.isdir(path) or path.name == "state.h5" or state_file.is_state_file(path)):
        folder = Folder(path, comm)
        try:
            given = Given.of(folder.newest(lambda file, header: state_file.read(file, header, comm)).field, comm)
        except state_file.ForeignFileError:
            pass
        else:
            given.foreign = structure.rescale is True
            return _noted(GivenField(case, comm, given), folder.notes)
    # The file stays open on rank 0 alone.
    held: list[Any] = []

    def describe() -> tuple[ImportedField | ImportedSites, Shape, bool]:
        from ...formats.registry import read_field

        found = read_field(path, dataset=structure.dataset, column=structure.column, dimension=_implied_dimension(case))
        if isinstance(found, ImportedSites):
            return found, (), False
        held.append(found)
        shape = found.values.shape if found.modes is None else 2 * np.abs(found.modes).max(axis=0) + 2
        return changed(found, values=None, modes=None, coefficients=None), tuple(map(int, shape)), found.modes is None

    about, shape, on_grid = comm.on_root(describe)
    if isinstance(about, ImportedSites):
        cell, structure = comm.on_root(lambda: _as_sites(case, about))
        return Sites(replace(case, cell=cell, structure=structure), comm)
    if max(shape) > limits.AXIS_POINTS + 2:
        raise InputError(
            f"{path} needs a grid of shape {list(shape)}, past the limit of {limits.AXIS_POINTS} points an axis."
        )
    if on_grid:
        check_memory(comm, shape, 6)
        basis = FullBasis(comm, shape)
        blocks = comm.allgather(basis.transform.real_block)
        basis.real[...] = comm.hand_out(lambda rank: _block_of(held[0].values, blocks[rank], path))
        terms = basis.terms(basis.from_real())
    else:
        terms = Terms.from_coefficients(held[0].modes, held[0].coefficients) if held else Terms.empty(len(shape))
    return _imported(case, comm, about, Given(terms, shape), on_grid)


def _noted(source: Source, notes: list[str]) -> Source:
    source.notes += notes
    return source


def _as_sites(case: Case, found: ImportedSites) -> tuple[CellOptions, Structure]:
    sites, options = np.array(found.sites), case.cell
    if options.lengths is None and options.reciprocal is None:
        cell = Cell.from_lengths(found.lengths, found.angles)
        if case.structure.rescale is not False:
            cell = sized_for_sites(cell, sites[:, :3], space_group(found.space_group, 3), case.model.wavenumbers[0])
        options = replace(options, lengths=cell.lengths, relax=options.relax is not False)
    if options.reciprocal is None and options.angles is None:
        options = replace(options, angles=list(found.angles))
    structure = replace(
        case.structure,
        file=None,
        space_group=found.space_group,
        sites=sites[:, :3].tolist(),
        weights=sites[:, 3].tolist(),
    )
    return options, structure


def _implied_dimension(case: Case) -> int | None:
    for entries in (
        case.cell.reciprocal,
        case.cell.projection and case.cell.projection[0],
        case.cell.lengths,
        case.grid.shape,
    ):
        if isinstance(entries, list):
            return len(entries)
    return catalogue.phase(case.structure.phase).cell.dimension if case.structure.phase else None


def _imported(case: Case, comm: Communicator, about: ImportedField, given: Given, on_grid: bool) -> Source:
    structure, terms, shape = case.structure, given.terms, given.shape
    path = Path(structure.file or "")
    waves = terms.modes.any(axis=1)
    mean, power = comm.reduce([terms.values[~waves].real.sum(), (np.abs(terms.values[waves]) ** 2).sum() / 2])
    if not power > 1e-26 * mean * mean:
        raise InputError(
            f"The field in {path} is uniform, so it cannot seed a structure. Check the file and its column."
        )
    misplaced = on_grid and abs(mean - case.model.mean) > _FOREIGN_MEAN * math.sqrt(power)
    foreign = about.foreign or misplaced if structure.rescale == "auto" else bool(structure.rescale)
    notes = list(about.notes)
    if foreign:
        notes.append(
            f"The field in {path.name} was taken to come from another theory: its mean ({mean:.4g}) was removed, "
            "and its "
            "amplitude and sign were scaled to the model. To use it as it is, set structure.rescale = false."
        )
    projection = case.cell.projection if about.projection is None else about.projection
    if projection is None and structure.phase:
        projection = catalogue.phase(structure.phase).embedded(len(shape)).cell.projection
    if projection is None and len(shape) > 3 and about.reciprocal is not None:
        raise InputError(
            f"The field in {path} has {len(shape)} dimensions, but no projection. Give cell.projection, or "
            "structure.phase."
        )
    cell = comm.on_root(
        lambda: None if about.reciprocal is None else Cell.from_reciprocal(about.reciprocal, projection)
    )
    return _noted(GivenField(case, comm, changed(given, cell=cell, foreign=foreign)), notes)


def _block_of(values: Any, block: Block, path: Path) -> np.ndarray:
    data = np.asarray(values[block.slices], float).ravel() if block.size else np.zeros(0)
    if not np.all(np.abs(data) < 1e100):
        raise InputError(f"The field in {path} holds a value that is not a finite number. Correct the file.")
    return data
