"""A crystal's energy as it is turned, for models whose energy depends on direction. All of it runs in one process."""

import numpy as np

from ..crystal.cell import Cell
from ..crystal.pieces import Piece, rotation
from ..energy.functional import Energy
from ..models.homogeneous import homogeneous
from ..models.model import Model
from ..models.scales import scales
from ..parallel.communicator import Communicator
from ..spectral.full import FullBasis
from ..spectral.stacked import stacked

# As a share of the model's scale of energy. A turn that is a symmetry changes only the round-off.
_SAME_ENERGY = 1e-10
# In degrees. A crystal that is solved for turns the rest of the way by itself.
_TURN_STEP = 5


def own_cell(piece: Piece) -> Cell:
    """The primitive cell of a periodic piece, with further edges along which it is uniform."""
    count = piece.generators.shape[1]
    across = np.linalg.svd(piece.generators)[0][:, count:] * np.abs(piece.generators).max()
    return Cell.from_reciprocal(np.hstack([piece.generators, across]))


def has_same_energy(model: Model, piece: Piece, turned: Piece) -> bool:
    """Of a piece and of a turned copy, which has the same modes."""
    return abs(_energy(model, piece) - _energy(model, turned)) <= _SAME_ENERGY * scales(model).energy


def lowest_turn(model: Model, piece: Piece, axis: list[float] | None) -> float:
    """The smallest angle, in degrees, at which the piece has its least energy."""
    d, model = len(piece.generators), homogeneous(model)
    angles = sorted(range(-180 + _TURN_STEP, 181, _TURN_STEP), key=abs) if d > 1 else [0]
    energies = np.array([_energy(model, piece.turned(rotation(angle, axis, d))) for angle in angles])
    return float(angles[np.argmax(energies <= energies.min() + _SAME_ENERGY * scales(model).energy)])


def _energy(model: Model, piece: Piece) -> float:
    """On a grid that just holds its waves, which serves to compare two copies."""
    cell = own_cell(piece)
    terms = piece.terms(cell)
    part = FullBasis(Communicator().with_threads(1), tuple((2 * np.abs(terms.modes).max(axis=0) + 2).tolist()))
    basis = stacked(part, len(piece.mean))
    return Energy(model, basis, cell).point(basis.assemble(terms)).energy
