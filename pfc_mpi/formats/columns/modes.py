"""Tables of modes: integer indices h, then Φ(h) as real and imaginary parts or as amplitude and phase."""

import numpy as np

from ... import limits
from ...errors import InputError
from ..format import ImportedField
from .rows import Rows

# What numbers rounded to a few digits may differ by, as a share of the largest.
_ROUNDING = 2e-3
_WAVEVECTOR = ("kx", "ky", "kz")


def read_modes(rows: Rows, names: list[str], indices: list[int]) -> ImportedField:
    if len(indices) > limits.DIMENSIONS:
        raise InputError(f"{rows.path} has {len(indices)} indices a mode, past the limit of {limits.DIMENSIONS}.")
    numbers = rows.numbers[:, indices]
    limit = limits.AXIS_POINTS // 2
    wrong = (numbers != np.rint(numbers)) | (np.abs(numbers) > limit)
    if wrong.any():
        row, axis = np.argwhere(wrong)[0]
        raise rows.error(row, f"the index {numbers[row, axis]:g} must be an integer from -{limit} to {limit}.")
    modes = numbers.astype(np.int64)
    others = [(name, rows.numbers[:, i]) for i, name in enumerate(names) if name and i not in indices]
    columns = dict(others)
    if len(columns) < len(others):
        raise InputError(f"{rows.path} has two columns of the same name or meaning. Remove or rename one.")
    field = ImportedField(modes=modes)
    field.coefficients = _coefficients(rows, columns, field.notes)
    _check_pairs(rows, modes, field.coefficients)
    if wavevectors := [columns[name] for name in _WAVEVECTOR if name in columns]:
        _fit_cell(field, rows, modes, np.column_stack(wavevectors))
    return field


def _coefficients(rows: Rows, columns: dict[str, np.ndarray], notes: list[str]) -> np.ndarray:
    if "real" in columns or "imag" in columns:
        used = ["real", "imag", "amplitude", "phase", "phasedeg", "phaserad"]
        values = np.zeros(len(rows.numbers)) + columns.get("real", 0) + 1j * columns.get("imag", 0)
    elif size := next((name for name in ("amplitude", "value") if name in columns), None):
        used = [size, "phase", "phasedeg", "phaserad"]
        values = columns[size] * np.exp(1j * _phases(rows, columns))
    else:
        raise InputError(
            f"{rows.path} has no column of coefficients. Name the columns after the indices "
            "'real' and 'imag', or 'amplitude' and 'phase'."
        )
    if unused := [name for name in columns if name not in (*used, *_WAVEVECTOR)]:
        notes.append(f"These columns of {rows.path.name} were not read: {', '.join(unused)}.")
    return values


def _phases(rows: Rows, columns: dict[str, np.ndarray]) -> np.ndarray:
    if "phasedeg" in columns:
        return np.radians(columns["phasedeg"])
    if "phaserad" in columns:
        return columns["phaserad"]
    phases = columns.get("phase", np.zeros(len(rows.numbers)))
    row = int(np.abs(phases).argmax())
    if abs(phases[row]) > 6.3:
        raise rows.error(
            row,
            f"the phase {phases[row]:g} is too large for radians. Name the column phase_deg or phase_rad.",
        )
    return phases


def _check_pairs(rows: Rows, modes: np.ndarray, values: np.ndarray) -> None:
    """A mode stands once, and Φ(−h) is the conjugate of Φ(h)."""
    signs = np.sign(modes[np.arange(len(modes)), (modes != 0).argmax(axis=1)])
    folded, values = modes * signs[:, None], np.where(signs < 0, values.conj(), values)
    order = np.lexsort([signs, *folded.T])
    same = ~np.diff(folded[order], axis=0).any(axis=1)
    first, second = order[:-1][same], order[1:][same]
    tolerance = _ROUNDING * np.abs(values).max()
    for wrong, cause in (
        (signs[first] == signs[second], "repeats the one on line {}. List each mode once."),
        (
            np.abs(values[first] - values[second]) > tolerance,
            "must be the complex conjugate of its opposite, on line {}. Correct it, or list only one.",
        ),
    ):
        if wrong.any():
            earlier, row = sorted((first[wrong][0], second[wrong][0]))
            raise rows.error(row, f"the mode {modes[row].tolist()} {cause.format(rows.lines[earlier])}")
    for row in np.flatnonzero((signs == 0) & (np.abs(values.imag) > tolerance)):
        raise rows.error(int(row), "the zero mode is the mean of a real field, so its imaginary part must be 0.")


def _fit_cell(field: ImportedField, rows: Rows, modes: np.ndarray, wavevectors: np.ndarray) -> None:
    """k = P·B·h gives only the product P·B, which is all that the energy depends on."""
    n, d = modes.shape[1], wavevectors.shape[1]
    product, _, rank, _ = np.linalg.lstsq(modes, wavevectors, rcond=None)
    misfit = np.abs(modes @ product - wavevectors).max(axis=1)
    if not misfit.max() <= 5 * _ROUNDING * np.abs(wavevectors).max():
        raise rows.error(
            int(misfit.argmax()),
            "the wavevector is not on the lattice of the others. Correct it, or remove kx, ky and kz.",
        )
    if rank < n or d > n or np.linalg.matrix_rank(product) < d:
        field.notes.append(f"The wavevectors in {rows.path.name} do not fix a cell, and were not used.")
        return
    product[np.abs(product) < 1e-12 * np.abs(product).max()] = 0
    field.reciprocal, field.projection = (product.T, None) if d == n else (np.eye(n), product.T)
