"""The external potential of a case: from its file or its formula, or from an array or a function given in Python."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.resolution import shape_for
from ..cases.case import Case
from ..crystal.cell import Cell
from ..energy.potential import Formulas, Potential
from ..errors import InputError
from ..formats.format import ImportedSites
from ..models.model import field_count
from ..parallel.communicator import Communicator
from ..spectral.full import FullBasis
from ..spectral.layout import Shape
from ..spectral.oversampling import Function, Sampled, at_points, converged
from ..text import counted, numbers_text
from . import sampling

PotentialLike = Potential | np.ndarray | Function | None
# For an automatic grid, a function is first sampled with the most of these harmonics that fit in so many points.
_HARMONICS, _POINTS = (16, 12, 8, 6), 2**20
_WHAT = "The potential"


def potential_of(case: Case, comm: Communicator, cell: Cell, shape: Shape | None, given: PotentialLike) -> Potential:
    """`shape` is that of the solve, unless it is automatic."""
    if isinstance(given, Potential):
        _check_dimension(given.basis.shape, cell)
        return given
    count, options = field_count(case.model), case.potential
    if given is None and options is not None and options.file is not None and options.formula is None:
        return Potential.of([_from_file(case, comm, cell, (j, count) if count > 1 else None) for j in range(count)])
    least = shape or comm.on_root(lambda: _fine_shape(case, cell))
    if given is not None:
        return Potential.of([_sampled(entry, comm, cell, least) for entry in _by_field(given, count)])
    if options is None or options.formula is None:
        raise InputError(
            "[potential] needs a file or a formula. If this run's potential was given in Python, give it again there."
        )
    if options.file is not None:
        raise InputError("[potential] has both file and formula. Keep one of them.")
    if len(options.texts) != count:
        raise InputError(
            f"potential.formula has {counted(len(options.texts), 'formula')}, but the model has "
            f"{counted(count, 'field')}. Give a list with one for each field, and 0 for a field that feels none."
        )
    return Formulas.of(options.texts, case.model, cell).sampled(comm, least)


def is_same(kept: Potential, case: Case, cell: Cell, shape: Shape | None, given: PotentialLike) -> bool:
    """Whether a run's stored potential is the one that is given again. Collective."""
    basis = kept.basis
    if callable(given) and not kept.errors:
        # An earlier release took its values at the points of one grid.
        assert isinstance(basis, FullBasis)
        again = at_points(given, basis, cell, _WHAT)
    else:
        again = potential_of(case, basis.comm, cell, shape, given).on(basis)
    again -= kept.x
    missed, whole = basis.dots((again, again), (kept.x, kept.x))
    return missed <= 1e-20 * whole


def _by_field(given: Any, count: int) -> list[Any]:
    """An array or a function for each field."""
    if callable(given):
        return [given] if count == 1 else [partial(_row, given, j, count) for j in range(count)]
    if count == 1:
        return [given[0] if given.dtype == object and given.shape == (1,) else given]
    if not given.ndim or len(given) != count:
        raise InputError(
            f"{_WHAT} has the shape {given.shape}, but its first axis must be the model's {count} fields. Give an "
            "array or a function for each, and 0 for a field that feels none."
        )
    return list(given)


def _row(function: Callable[..., Any], index: int, count: int, *places: np.ndarray) -> Any:
    rows = function(*places)
    with suppress(TypeError):
        if len(rows) == count and not (isinstance(rows, np.ndarray) and rows.ndim == places[0].ndim):
            return rows[index]
    raise InputError(
        f"{_WHAT} must give a list with an array for each of the {count} fields, or 0 where there is none."
    )


def _sampled(entry: Any, comm: Communicator, cell: Cell, least: Shape) -> Sampled:
    if callable(entry):
        return converged(entry, comm, cell, least, _WHAT)
    values = np.asarray(0.0 if entry is None else entry)
    basis, x = sampling.from_array(values if values.ndim else np.full((2,) * cell.dimension, values), comm, _WHAT)
    _check_dimension(basis.shape, cell)
    return Sampled(basis, x)


def _from_file(case: Case, comm: Communicator, cell: Cell, field: tuple[int, int] | None) -> Sampled:
    options = case.potential
    assert options is not None and options.file is not None
    path = Path(options.file)
    about, terms, shape, _ = sampling.from_file(
        path, comm, dataset=options.dataset, column=options.column, dimension=cell.dimension, field=field
    )
    if isinstance(about, ImportedSites):
        raise InputError(f"{path} holds sites. The potential needs values on a grid.")
    _check_dimension(shape, cell)
    own = cell.reciprocal if about.reciprocal is None else about.reciprocal
    if comm.broadcast(np.abs(own - cell.reciprocal).max() > 0.01 * np.abs(own).max()):
        raise InputError(
            f"The potential in {path} covers a cell of lengths {numbers_text(Cell.from_reciprocal(own).lengths)}, "
            f"but the run's has {numbers_text(cell.lengths)}. Make [cell] agree with it."
        )
    basis = sampling.grid_for(comm, shape, path)
    return Sampled(basis, basis.assemble(terms))


def _check_dimension(shape: Shape, cell: Cell) -> None:
    if len(shape) != cell.dimension:
        raise InputError(f"{_WHAT} has {len(shape)} dimensions, but the cell has {cell.dimension}. Make them agree.")


def _fine_shape(case: Case, cell: Cell) -> Shape:
    shapes = [shape_for(count, case.model, cell, None) for count in _HARMONICS]
    return next((shape for shape in shapes if math.prod(shape) <= _POINTS), shapes[-1])
