"""Comparing two pieces of one phase: whether they are one crystal, and whether the model gives them one energy."""

import numpy as np

from ...crystal.cell import Cell
from ...crystal.pieces import Piece
from ...crystal.terms import Terms
from ...energy.functional import Energy
from ...models.model import Model
from ...models.scales import scales
from ...parallel.communicator import Communicator
from ...spectral.full import FullBasis
from ...spectral.stacked import stacked

#: Waves below this share of the strongest are harmonics, which follow from the others.
LEADING = 0.05
# The share of their power by which two copies of a crystal may differ. A piece's waves are good to about 10⁻³.
_MISMATCH = 1e-4
# Shifts are first tried on a grid with this many points for each edge of the primitive cell.
_SHIFTS = 32
# As a share of the model's scale of energy. A turn that is a symmetry changes only the round-off.
_SAME_ENERGY = 1e-10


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


def has_same_energy(model: Model, piece: Piece, turned: Piece) -> bool:
    """Of a piece and of a turned copy, which has the same modes. In this process alone."""
    return abs(_energy(model, piece) - _energy(model, turned)) <= _SAME_ENERGY * scales(model).energy


def _energy(model: Model, piece: Piece) -> float:
    """On a grid that just holds its waves, which serves to compare two copies."""
    (d, count), generators = piece.generators.shape, piece.generators
    across = np.linalg.svd(generators)[0][:, count:] * np.abs(generators).max()
    cell = Cell.from_reciprocal(np.hstack([generators, across]))
    sizes = 2 * np.abs(piece.waves.modes).max(axis=0) + 2
    part = FullBasis(Communicator().with_threads(1), (*sizes.tolist(), *[2] * (d - count)))
    basis = stacked(part, len(piece.mean))
    return Energy(model, basis, cell).point(basis.assemble(piece.terms(cell))).energy
