"""Giving a seed the size that suits the model, so that it does not melt where its phase exists.

A seed with less energy than the uniform state cannot melt. Any other may lack only its harmonics, its cell, a free
mean or another field. It is made large, so that those settle while it shrinks towards the barrier from outside.
"""

import math
from itertools import combinations

import numpy as np

from ..crystal.cell import Cell
from ..energy.functional import Energy
from ..energy.line import Line
from ..energy.sizes import largest_move
from ..models.model import Model, components, domains, free_energy, has_ring, remembered, visited
from ..models.scales import field_scales
from ..models.uniform import uniform_mean, uniform_stiffness

# The sizes that are tried, as multiples of the model's amplitude; and the one for a seed that no size suits.
_SIZES, _PLAIN_SIZE = np.geomspace(1e-3, 1e3, 121), 0.3
# A large seed's highest peak, as a share of the soft range.
_HIGHEST_PEAK = 0.9
# A harmonic matters until its symbol is this many times the bulk term's stiffness.
_NEGLIGIBLE = 10
# The harmonics that a first grid may be asked to hold, by the dimensions of a crystal.
_HARMONICS = {1: (3, 4, 6, 8, 12), 2: (3, 4, 6), 3: (3, 4)}


def fitted_size(energy: Energy, x: np.ndarray, field: int = 0) -> float:
    """The multiple of x to begin from. x has no mean, and of several fields it has waves in this one alone."""
    line = energy.line_from_uniform(x)
    peak, size = largest_move(energy) * energy.units[field], _waived_size(energy, line)
    if energy.comm.broadcast(line.at(size)[0] >= 0):
        reach = energy.comm.on_root(lambda: soft_ranges(energy.model)[field])
        size = max(size, min(_HIGHEST_PEAK * reach / peak, 0.95 * line.limit))
    return energy.comm.broadcast(size)


def best_step(energy: Energy, line: Line, amplitude: float) -> float:
    """Where a line is lowest, in either direction. Its direction has unit size, and `amplitude` is its field's."""
    steps = energy.comm.broadcast(amplitude * np.concatenate([[0], _SIZES[::2], -_SIZES[::2]]))
    changes = np.array([line.at(step)[0] for step in steps.tolist()])
    return energy.comm.broadcast(float(steps[np.nanargmin(changes)]))


def needed_harmonics(model: Model, cell: Cell) -> float:
    """For the first grid. Where the uniform state is stable, a phase may melt on one that lacks its harmonics."""
    if not cell.periodic or cell.dimension not in _HARMONICS or uniform_stiffness(model) < 0:
        return 0.0
    counts, needed = np.array(_HARMONICS[cell.dimension]), 0.0
    for part, reach in zip(components(model), soft_ranges(model), strict=True):
        mean, (low, high) = uniform_mean(part), visited(part)
        phi = np.linspace(mean - reach, mean + reach, 21)
        stiffness = np.median(np.abs(part.bulk_second_derivative(phi[(low < phi) & (phi < high)])))
        enough = counts[part.symbol((counts * max(model.wavenumbers)) ** 2.0) > _NEGLIGIBLE * stiffness]
        needed = max(needed, enough.min(initial=counts[-1]) if reach else 0.0)
    return float(needed)


def is_only_uniform(model: Model) -> bool:
    """Whether every departure from the uniform state is pushed back. False where the sizes tried could miss one."""
    is_plain = components(model)[0] is model and np.isinf(domains(model)).all() and has_ring(model)
    is_plain = is_plain and np.isinf(visited(model)).all()
    return bool(is_plain) and uniform_stiffness(model) > 0 and not soft_ranges(model).any()


def _waived_size(energy: Energy, line: Line) -> float:
    """Where a line from the uniform state is lowest, once any quadratic cost is waived."""
    waived = max(line.at(0.0)[2] / 2, 0.0)
    unit = energy.scales.amplitude / line.size
    sizes = unit * _SIZES if math.isinf(line.limit) else line.limit * np.linspace(0.025, 0.95, 38)
    best, lowest = min(_PLAIN_SIZE * unit, line.limit / 2), 0.0
    for t in energy.comm.broadcast(sizes.tolist()):
        value, slope, _ = line.at(t)
        if value - waived * t * t < lowest:
            best, lowest = t, value - waived * t * t
        if lowest < 0 and slope > 2 * waived * t:
            break
    return energy.comm.broadcast(best)


@remembered
def soft_ranges(model: Model) -> np.ndarray:
    """How far each field can be from its mean and still be pushed outwards, were all its waves on its softest ring.

    The forces on a stationary state cancel in the mean, so where that is 0 there is no ordered one.
    """
    parts, own = components(model), field_scales(model)
    # A filtered field is judged by its own single mode, and not by the model's uniform states.
    if free_energy(model).is_filtered:
        return np.concatenate([soft_ranges(part) for part in parts])
    centre = np.array([[uniform_mean(part)] for part in parts])
    axes = list(np.diag([each.amplitude for each in own]))
    diagonals = [one + share * other for one, other in combinations(axes, 2) for share in (-2, -1, -0.5, 0.5, 1, 2)]
    moves = np.multiply.outer(np.transpose(axes + diagonals), np.append(_SIZES, -_SIZES)).reshape(len(parts), -1)
    low, high = np.transpose([visited(part) for part in parts])[..., None]
    moves = moves[:, ((low < centre + moves) & (centre + moves < high)).all(axis=0)]
    slopes = free_energy(model).uniform_slopes
    # What each field's softest wave costs beyond a change of its mean.
    softest = np.array([[part._lowest_symbol() - part._symbol_of_mean()] for part in parts])
    with np.errstate(all="ignore"):
        pulls = softest * moves + slopes(centre + moves) - slopes(centre)
    pushed = (pulls * moves).sum(axis=0) < 0
    return np.abs(moves[:, pushed]).max(axis=1, initial=0)
