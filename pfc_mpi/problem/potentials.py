"""The external potential of a case: from its file, or from an array or a function given in Python."""

import math
from pathlib import Path

import numpy as np

from ..analysis.resolution import shape_for
from ..cases.case import Case
from ..crystal.cell import Cell
from ..energy.potential import Potential
from ..errors import InputError
from ..formats.format import ImportedSites
from ..parallel.communicator import Communicator
from ..spectral.layout import Shape
from ..text import numbers_text
from . import sampling

PotentialLike = Potential | np.ndarray | sampling.Function | None
# For an automatic grid, a function is sampled once, with the most of these harmonics that fit in so many points.
_HARMONICS, _POINTS = (16, 12, 8, 6), 2**22


def potential_of(case: Case, comm: Communicator, cell: Cell, shape: Shape | None, given: PotentialLike) -> Potential:
    options = case.potential
    if callable(given):
        basis = sampling.grid_for(comm, shape or comm.on_root(lambda: _fine_shape(case, cell)), "The potential")
        potential = Potential(basis, sampling.from_function(given, basis, cell, "The potential"))
    elif given is not None:
        potential = (
            given if isinstance(given, Potential) else Potential(*sampling.from_array(given, comm, "The potential"))
        )
    elif options is None or options.file is None:
        raise InputError("[potential] needs a file. If this run's potential was given in Python, give it again there.")
    else:
        path = Path(options.file)
        about, terms, shape, _ = sampling.from_file(
            path, comm, dataset=options.dataset, column=options.column, dimension=cell.dimension
        )
        if isinstance(about, ImportedSites):
            raise InputError(f"{path} holds sites. The potential needs values on a grid.")
        own = cell.reciprocal if about.reciprocal is None else about.reciprocal
        if comm.broadcast(np.abs(own - cell.reciprocal).max() > 0.01 * np.abs(own).max()):
            raise InputError(
                f"The potential in {path} covers a cell of lengths {numbers_text(Cell.from_reciprocal(own).lengths)}, "
                f"but the run's has {numbers_text(cell.lengths)}. Make [cell] agree with it."
            )
        basis = sampling.grid_for(comm, shape, path)
        potential = Potential(basis, basis.assemble(terms))
    if (n := len(potential.basis.shape)) != cell.dimension:
        raise InputError(f"The potential has {n} dimensions, but the cell has {cell.dimension}. Make them agree.")
    return potential


def _fine_shape(case: Case, cell: Cell) -> Shape:
    shapes = [shape_for(count, case.model, cell, None) for count in _HARMONICS]
    return next((shape for shape in shapes if math.prod(shape) <= _POINTS), shapes[-1])
