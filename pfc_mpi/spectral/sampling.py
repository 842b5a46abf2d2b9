"""A field of any basis at the points j/N of the whole cell."""

import numpy as np

from .basis import Basis
from .full import FullBasis
from .layout import Block, Shape


def sampled(basis: Basis, x: np.ndarray, shape: Shape | None = None) -> tuple[np.ndarray, Block]:
    """This rank's block of φ. It may be a transform's buffer. On a smaller grid the finest modes are dropped."""
    shape = shape or basis.shape
    if basis.fields > 1:
        # The field is then the first axis.
        parts = [
            (values.copy(), block) for values, block in (sampled(basis.part, row, shape) for row in basis.split(x))
        ]
        (_, block), count = parts[0], basis.fields
        return np.concatenate([values for values, _ in parts]), Block(
            (count, *block.whole), (0, *block.start), (count, *block.shape)
        )
    if basis.group is not None or shape != basis.shape:
        full = FullBasis(basis.comm, shape)
        basis, x = full, full.resampled(basis, x)
    # Looking at a field is not part of the solver's work.
    count = basis.transforms
    values = basis.to_real(x)
    basis.transforms = count
    return values, basis.transform.real_block


def gathered(basis: Basis, x: np.ndarray, shape: Shape | None = None) -> np.ndarray:
    """The whole of φ, on every rank."""
    values, block = sampled(basis, x, shape)
    whole = np.empty(block.whole)
    for part, where in basis.comm.allgather((values, block)):
        whole[where.slices] = part.reshape(where.shape)
    return whole
