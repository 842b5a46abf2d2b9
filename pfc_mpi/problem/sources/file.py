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
from ...models.model import has_free_mean, means
from ...parallel.communicator import Communicator
from ...storage import state_file
from ...storage.folder import Folder
from .. import sampling
from ..packings import Packing
from .given import Given, GivenField
from .sites import FileSites, site_wavenumber
from .source import Source

# A mean this far from the model's, against the field's own size, is no rounding error.
_FOREIGN_MEAN = 0.02


def from_file(case: Case, comm: Communicator, field: tuple[int, int] | None = None, is_free: bool = False) -> Source:
    """`field` is which one of how many to take, from a file that seeds several; and `is_free` whether its mean is."""
    structure = case.structure
    path = Path(structure.file or "")
    if comm.on_root(lambda: os.path.isdir(path) or path.name == "state.h5" or state_file.is_state_file(path)):
        folder = Folder(path, comm)
        try:
            given = Given.of(
                saved := folder.newest(lambda file, header: state_file.read(file, header, comm)).field, comm
            )
        except state_file.ForeignFileError:
            pass
        else:
            if saved.basis.fields > 1:
                index = field[0] + 1 if field else structure.column
                if not isinstance(index, int) or index > saved.basis.fields:
                    raise InputError(
                        f"{path} holds {saved.basis.fields} fields. Choose one with structure.column, or use a model "
                        f"that has as many."
                    )
                given.terms = given.terms.of_field(index - 1)
            given.foreign = structure.rescale is True
            return _noted(GivenField(case, comm, given), folder.notes)
    picks = {key: getattr(structure, key) for key in ("dataset", "column", "frame", "block", "raw")}
    picks |= {"dimension": _implied_dimension(case), "field": field}
    picks["grid"] = None if case.grid.shape == "auto" else case.grid.shape
    about, terms, shape, on_grid = sampling.from_file(path, comm, **picks)
    if isinstance(about, ImportedSites):
        cell, structure = comm.on_root(lambda: _as_sites(case, about))
        return FileSites(replace(case, cell=cell, structure=structure), comm)
    return _imported(case, comm, about, Given(terms, shape), on_grid and not (is_free or has_free_mean(case.model)))


def _noted(source: Source, notes: list[str]) -> Source:
    source.notes += notes
    return source


def _as_sites(case: Case, found: ImportedSites) -> tuple[CellOptions, Structure]:
    sites, options, rescale = np.array(found.sites), case.cell, case.structure.rescale
    places, weights = sites[:, :-1], sites[:, -1]
    if options.lengths is None and options.reciprocal is None:
        cell = Cell.from_lengths(found.lengths, found.angles)
        if not found.native if rescale == "auto" else rescale:
            group = space_group(found.space_group, cell.dimension)
            cell = Packing(places, weights, group, cell).sized(cell, case.model, site_wavenumber(case))
        options = replace(options, lengths=cell.lengths, relax=options.relax is not False)
    if options.reciprocal is None and options.angles is None:
        options = replace(options, angles=list(found.angles))
    structure = replace(
        case.structure,
        file=None,
        space_group=found.space_group,
        sites=places.tolist(),
        weights=weights.tolist(),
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


def _imported(case: Case, comm: Communicator, about: ImportedField, given: Given, has_fixed_mean: bool) -> Source:
    structure, terms, shape = case.structure, given.terms, given.shape
    path = Path(structure.file or "")
    waves = terms.modes.any(axis=1)
    mean, power = comm.reduce([terms.values[~waves].real.sum(), (np.abs(terms.values[waves]) ** 2).sum() / 2])
    if not power > 1e-26 * mean * mean:
        raise InputError(
            f"The field in {path} is uniform, so it cannot seed a structure. Check the file and its column."
        )
    misplaced = has_fixed_mean and abs(mean - means(case.model)[0]) > _FOREIGN_MEAN * math.sqrt(power)
    foreign = about.foreign or misplaced if structure.rescale == "auto" else bool(structure.rescale)
    notes = list(about.notes)
    if foreign:
        notes.append(
            f"The field in {path.name} was taken to come from another theory: its mean ({mean:.4g}) was removed, and "
            "its amplitude and sign were scaled to the model. To use it as it is, set structure.rescale = false."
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
    return _noted(GivenField(case, comm, changed(given, cell=cell, group=about.group, foreign=foreign)), notes)
