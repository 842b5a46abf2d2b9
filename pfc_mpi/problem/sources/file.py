"""`structure.file`: a saved state, another program's field, or a CIF file, made ready to seed a run."""

import math
import os
from dataclasses import replace as changed
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from ...cases.case import Case, CellOptions, Structure
from ...crystal import catalogue
from ...crystal.cell import Cell
from ...crystal.groups import space_group
from ...errors import InputError
from ...formats.format import ImportedField, ImportedSites
from ...parallel.communicator import Communicator
from ...storage import state_file
from ...storage.folder import Folder
from .. import sampling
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
    picks = {"dataset": structure.dataset, "column": structure.column, "dimension": _implied_dimension(case)}
    about, terms, shape, on_grid = sampling.from_file(path, comm, **picks)
    if isinstance(about, ImportedSites):
        cell, structure = comm.on_root(lambda: _as_sites(case, about))
        return Sites(replace(case, cell=cell, structure=structure), comm)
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
    return (
        catalogue.phase(case.structure.phase).cell.dimension
        if case.structure.phase not in (None, catalogue.UNIFORM)
        else None
    )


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
    misplaced &= case.model.chemical_potential is None
    foreign = about.foreign or misplaced if structure.rescale == "auto" else bool(structure.rescale)
    notes = list(about.notes)
    if foreign:
        notes.append(
            f"The field in {path.name} was taken to come from another theory: its mean ({mean:.4g}) was removed, "
            "and its "
            "amplitude and sign were scaled to the model. To use it as it is, set structure.rescale = false."
        )
    projection = case.cell.projection if about.projection is None else about.projection
    if projection is None and structure.phase not in (None, catalogue.UNIFORM):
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
