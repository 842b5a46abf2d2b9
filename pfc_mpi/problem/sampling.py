"""Putting a user's array or file on a distributed grid. Each rank takes only its own block."""

from dataclasses import replace as changed
from pathlib import Path
from typing import Any

import numpy as np

from .. import limits
from ..crystal.terms import Terms
from ..errors import InputError
from ..formats.format import ImportedField, ImportedSites
from ..parallel.communicator import Communicator
from ..spectral.full import FullBasis
from ..spectral.layout import Block, Shape
from ..spectral.memory import check_memory
from ..spectral.oversampling import check_finite


def grid_for(comm: Communicator, shape: Shape, what: object) -> FullBasis:
    if max(shape) > limits.AXIS_POINTS + 2:
        raise InputError(
            f"{what} needs a grid of shape {list(shape)}, past the limit of {limits.AXIS_POINTS} points an axis."
        )
    check_memory(comm, shape, 6)
    return FullBasis(comm, shape)


def check_array(array: np.ndarray, comm: Communicator, what: str) -> None:
    with comm.agreed():
        if array.dtype.kind not in "biuf" or not 1 <= array.ndim <= limits.DIMENSIONS or array.size < 2:
            raise InputError(
                f"{what} is an array of {array.dtype} with the shape {array.shape}. It needs real numbers on 1 to "
                f"{limits.DIMENSIONS} axes."
            )
    if len(set(comm.allgather(array.shape))) > 1:
        raise InputError(f"{what} has a different shape on different ranks. Give each the whole array, or a function.")


def from_array(array: np.ndarray, comm: Communicator, what: str) -> tuple[FullBasis, np.ndarray]:
    """Every rank has the whole array."""
    check_array(array, comm, what)
    basis = grid_for(comm, array.shape, what)
    with comm.agreed():
        basis.real[...] = _block_of(array, basis.transform.real_block, what)
    return basis, basis.from_real()


def from_file(path: Path, comm: Communicator, **picks: Any) -> tuple[ImportedField | ImportedSites, Terms, Shape, bool]:
    """What the file says but for its values; those as waves; their grid; and whether they came on that grid."""
    # The file stays open on rank 0 alone.
    held: list[Any] = []

    def describe() -> tuple[ImportedField | ImportedSites, Shape, bool]:
        from ..formats.registry import read_field

        found = read_field(path, **picks)
        if isinstance(found, ImportedSites):
            return found, (), False
        held.append(found)
        shape = found.values.shape if found.modes is None else 2 * np.abs(found.modes).max(axis=0) + 2
        return changed(found, values=None, modes=None, coefficients=None), tuple(map(int, shape)), found.modes is None

    about, shape, on_grid = comm.on_root(describe)
    if on_grid:
        basis = grid_for(comm, shape, path)
        blocks = comm.allgather(basis.transform.real_block)
        basis.real[...] = comm.hand_out(lambda rank: _block_of(held[0].values, blocks[rank], f"The field in {path}"))
        return about, basis.terms(basis.from_real()), shape, True
    if max(shape, default=0) > limits.AXIS_POINTS + 2:
        grid_for(comm, shape, path)
    return (
        about,
        Terms.from_coefficients(held[0].modes, held[0].coefficients) if held else Terms.empty(len(shape)),
        shape,
        False,
    )


def _block_of(values: Any, block: Block, what: str) -> np.ndarray:
    found = np.asarray(values[block.slices], float).ravel() if block.size else np.zeros(0)
    check_finite(found, what)
    return found
