"""The field at the points j/N of the cell, for NumPy and for MATLAB."""

from pathlib import Path

import numpy as np

from ...crystal.cell import Cell

#: MATLAB's format 5 holds a variable of less than 2 GiB.
MATLAB_POINTS = 2**28 - 64


def write_npy(path: Path, field: np.ndarray) -> None:
    with path.open("wb") as file:
        np.save(file, field)


def write_mat(path: Path, field: np.ndarray, cell: Cell, energy: float) -> None:
    from scipy.io import savemat

    variables = {
        "field": field,
        "reciprocal": cell.reciprocal,
        "projection": cell.projection,
        "energy": energy,
    }
    with path.open("wb") as file:
        savemat(file, variables, oned_as="column")
