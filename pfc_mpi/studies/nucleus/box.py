"""Where a nucleus lies in its box, and whether it feels the box."""

import numpy as np

from ...solving.reservoirs import by_field, given_potentials, long_range_fields
from ...storage.solution import Solution
from ...text import numbers_text
from ..routes.fields import on_basis, on_full_grid
from ..routes.units import CommonUnit

# Beyond these shares, of the nucleus's amplitude at the faces and of the barrier, it feels the box.
_REACHES, _DEPLETES = 0.05, 0.05
# The faces are the points within this share of an edge of the farthest from the centre.
_FACE = 0.05
# The density far from the nucleus is a mean with the weight sin(π·offset) to this power along each edge. That has only
# the box's longest waves, so it passes over those of a crystal.
_FAR_POWER = 8


def find_centre(parent: Solution, saddle: Solution, unit: CommonUnit) -> np.ndarray:
    """Of the nucleus, in fractions of the cell. It may have left the place where it was put. Collective."""
    change, places = _change(parent, saddle)
    weights = _sizes(change, unit) ** 2
    sums = [[np.sum(weights * f(2 * np.pi * place)) for place in places] for f in (np.sin, np.cos)]
    return parent.comm.broadcast(np.arctan2(*parent.comm.sum(np.array(sums))) / (2 * np.pi) % 1)


def _change(parent: Solution, saddle: Solution) -> tuple[np.ndarray, list[np.ndarray]]:
    """Of each field, on this rank's block of the parent's full grid; and the block's fractions along each edge."""
    field = on_full_grid(parent.field)
    basis, block = field.basis, field.basis.transform.real_block
    change = basis.to_real(on_basis(saddle.field, basis).x - field.x).reshape(basis.fields, *block.shape)
    return change.copy(), [index / size for index, size in zip(np.ogrid[block.slices], block.whole, strict=True)]


def _sizes(change: np.ndarray, unit: CommonUnit) -> np.ndarray:
    return np.max([factor * np.abs(own) for factor, own in zip(unit.factors, change, strict=True)], axis=0)


def box_warnings(parent: Solution, saddle: Solution, centre: np.ndarray, unit: CommonUnit) -> list[str]:
    """Collective."""
    (change, places), comm = _change(parent, saddle), parent.comm
    sizes = _sizes(change, unit)
    faces, weights = np.zeros(sizes.shape, bool), np.ones(sizes.shape)
    for place, middle in zip(places, centre, strict=True):
        faces |= np.abs((place - middle) % 1 - 0.5) < _FACE
        weights *= np.sin(np.pi * (place - middle)) ** _FAR_POWER
    far, most = comm.reduce((), [sizes[faces].max(initial=0), sizes.max(initial=0)])
    if far > _REACHES * most:
        return [
            f"The nucleus feels the box: it still has {far / most:.0%} of its amplitude at the faces. Use a larger "
            "cell."
        ]

    # To shift the far field by δm against δμ costs δμ·δm/2. In a long-range model μ shifts, but no density moves.
    total, *drawn = comm.reduce([weights.sum(), *(np.sum(weights * own) for own in change)])
    shifts = _potentials(saddle) - _potentials(parent)
    share = comm.broadcast(float(shifts @ drawn) / total / 2 / (saddle.energy - parent.energy))
    if share > _DEPLETES:
        return [
            f"The nucleus feels the box: the density that it draws from the rest makes about {share:.0%} of the "
            f"barrier. {box_advice(parent)}"
        ]
    return []


def _potentials(state: Solution) -> np.ndarray:
    """NaN if it did not converge."""
    return by_field(state.summary.chemical_potential, state.basis.fields)


def box_advice(parent: Solution) -> str:
    model, values = parent.case.model, numbers_text(_potentials(parent))
    if long_range_fields(model).any() or np.isfinite(given_potentials(model)).all():
        return "Use a larger cell."
    values = f"[{values}]" if "," in values else values
    return f"Use a larger cell, or model.chemical_potential = {values}, which is the parent's."
