"""The Fourier peaks as CSV: a row a mode, with its indices, its wavevector and Φ(h)."""

import csv
from pathlib import Path

import numpy as np

from ...crystal.cell import Cell

_ROWS_AT_ONCE = 2**16


def write_peaks(path: Path, modes: np.ndarray, values: np.ndarray, cell: Cell) -> None:
    d, n = cell.wavevectors.shape
    axes = "xyz"[:d] if d <= 3 else range(1, d + 1)
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([*(f"h{i + 1}" for i in range(n)), *(f"k{axis}" for axis in axes), "real", "imag", "amplitude"])
        for start in range(0, len(values), _ROWS_AT_ONCE):
            h, phi = modes[start : start + _ROWS_AT_ONCE], values[start : start + _ROWS_AT_ONCE]
            # Adding zero turns −0.0 into 0.0.
            numbers = np.column_stack([h @ cell.wavevectors.T, phi.real, phi.imag, np.abs(phi)]) + 0.0
            writer.writerows(zip(*h.T.tolist(), *numbers.T.tolist(), strict=True))
