"""Comparing two pieces of one phase: whether they have one lattice, and whether they are one crystal."""

import numpy as np

from ...crystal.pieces import Piece
from ...crystal.terms import Terms

#: Waves below this share of the strongest are harmonics, which follow from the others.
LEADING = 0.05
# The share of their power by which two copies of a crystal may differ. A piece's waves are good to about 10⁻³.
_MISMATCH = 1e-4
# Shifts are first tried on a grid with this many points for each edge of the primitive cell.
_SHIFTS = 32


def mirrored(piece: Piece) -> Piece:
    """In the plane x = 0."""
    return piece.turned(np.diag([-1.0, 1, 1][: len(piece.generators)]))


def has_same_lattice(one: Piece, other: Piece) -> bool:
    own, others = one.leading(LEADING).k, other.k
    misses = np.abs(own[:, None] - np.vstack([others, -others])).max(axis=2).min(axis=1)
    return bool(np.all(misses < 1e-6 * np.abs(own).max()))


def is_translate(one: Piece, other: Piece) -> bool:
    """Whether a shift takes one into the other, in every field."""
    from scipy.optimize import least_squares

    if not has_same_lattice(one, other):
        return False
    change = np.linalg.pinv(one.generators) @ other.generators
    modes, values, wanted = [], [], []
    for own, others in zip(one.leading(LEADING).parts, other.parts, strict=True):
        if len(own.values):
            size = np.linalg.norm(own.values)
            modes.append(own.modes)
            values.append(own.values / size)
            wanted.append(Terms(np.rint(others.modes @ change.T), others.values).merged().at(own.modes) / size)
    h, a, b = (np.concatenate(each) for each in (modes, values, wanted))
    overlaps = np.zeros((_SHIFTS,) * h.shape[1], complex)
    np.add.at(overlaps, tuple(h.T % _SHIFTS), a * b.conj())
    nearest = np.unravel_index(np.fft.ifftn(overlaps).real.argmax(), overlaps.shape)
    fit = least_squares(lambda t: (a * np.exp(2j * np.pi * (h @ t)) - b).view(float), np.divide(nearest, _SHIFTS))
    return bool(2 * fit.cost < _MISMATCH)
