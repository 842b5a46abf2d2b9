"""What a large cell amounts to: its grains, the share that they fill, and the size of its domains. Collective."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..models.model import Model, components, has_ring
from ..models.scales import field_scales, scales
from .field import FAINTEST, AnyField
from .grains import Grains, find_grains
from .order import order_of
from .orientations import orientation_of
from .perfection import is_perfect
from .shells import Powder, powder

# A lattice whose root mean square is below this share of the model's amplitude is only noise that has yet to grow.
_WEAKEST = 0.2
# A slab of crystal gives a peak sinc²(q·L/2), of which half lies in a width of this over its thickness L.
_SLAB = 3.396


class Measures(NamedTuple):
    #: Of the volume, that which lies in grains. This and their number are None if the solid cannot be divided.
    ordered_share: float | None
    grains: int | None
    #: The thickness of a crystal whose ring is as wide, and at most the cell's. With no ring, 2π over the mean |k|.
    domain_size: float


class _Leading(NamedTuple):
    """Of several fields, the one with the strongest lattice."""

    field: AnyField
    spread: Powder
    model: Model | None


def measure(field: AnyField, model: Model) -> Measures:
    """Of any field. A quasicrystal that is given by projection is one grain, or none while it is faint."""
    leading = _leading(field, model)
    if leading is None:
        return Measures(0.0, 0, 0.0)
    cell, spread = field.cell, leading.spread
    divisible = cell.periodic and cell.dimension <= 3
    perfect = divisible and is_perfect(leading.field, spread)

    def domain_size() -> float:
        if not _has_ring(leading.model):
            return float(2 * np.pi / np.average(spread.k, weights=spread.power))
        longest = max(cell.lengths) if cell.periodic else 2 * np.pi / spread.ring() * max(field.shape)
        return float(longest if perfect or spread.ring_width() * longest < _SLAB else _SLAB / spread.ring_width())

    size = field.comm.on_root(domain_size)
    if not divisible:
        ordered = field.comm.on_root(lambda: bool(spread.power.sum() > _least_power(leading.model)))
        return Measures(float(ordered), int(ordered), size)
    grains = _grains(leading, perfect)
    if grains is None:
        return Measures(0.0, 0, size)
    if not grains.complete:
        return Measures(None, None, size)
    return Measures(int(grains.voxels.sum()) / math.prod(grains.order.shape), len(grains.voxels), size)


def grains_of(field: AnyField, model: Model | None) -> Grains | None:
    """Of a periodic field in one to three dimensions; None if it has no lattice. Without a model, noise counts too."""
    leading = _leading(field, model)
    return leading and _grains(leading, is_perfect(leading.field, leading.spread))


def grain_table(grains: Grains | None, d: int) -> np.recarray:
    """A row for each grain."""
    columns = [("volume", float), ("orientation", float, (d, d)), ("angle", float), ("axis", float, 3)]
    kind = np.dtype([*columns, ("centre", float, (d,)), ("lattice", "U16")])
    if grains is None:
        return np.zeros(0, kind).view(np.recarray)
    comm, vectors = grains.labels.comm, grains.order.cell.vectors
    own = [orientation_of(found, d) for found in np.array_split(grains.harmonics, comm.size)[comm.rank]]
    fits = [fit for part in comm.allgather(own) for fit in part]
    shares = grains.voxels / math.prod(grains.order.shape)
    rows = [
        (share * abs(np.linalg.det(vectors)), fit.matrix, fit.angle, fit.axis, vectors @ centre, fit.lattice)
        for share, centre, fit in zip(shares, grains.centres, fits, strict=True)
    ]
    return comm.broadcast(np.array(rows, kind)).view(np.recarray)


def leading_field(field: AnyField, model: Model | None) -> Any:
    """The one with the strongest lattice, or the first of a uniform state."""
    leading = _leading(field, model)
    return leading.field if leading else field.parts[0]


def _leading(field: AnyField, model: Model | None) -> _Leading | None:
    """Each is measured in its own amplitude, and one that favours a wavelength comes before any that does not."""
    parts = field.parts
    spreads, models = [powder(part) for part in parts], components(model) if model else [None] * len(parts)

    def choose() -> int | None:
        faint = (
            [field.faint] * len(parts) if model is None else [FAINTEST * own.amplitude for own in field_scales(model)]
        )
        powers = {j: each.power.sum() for j, each in enumerate(spreads) if each.power.sum() > faint[j] ** 2}
        return max(powers, key=lambda j: (_has_ring(models[j]), powers[j] / (faint[j] or 1) ** 2), default=None)

    best = field.comm.on_root(choose)
    return None if best is None else _Leading(parts[best], spreads[best], models[best])


def _has_ring(model: Model | None) -> bool:
    return model is None or has_ring(model)


def _least_power(model: Model | None) -> float:
    return 0.0 if model is None else (_WEAKEST * scales(model).amplitude) ** 2


def _grains(leading: _Leading, perfect: bool) -> Grains | None:
    field, spread, model = leading
    is_ordered, least = field.comm.on_root(lambda: (_has_ring(model), _least_power(model)))
    return find_grains(order_of(field, spread), least, perfect) if is_ordered else None
