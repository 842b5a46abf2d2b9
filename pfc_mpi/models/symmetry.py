"""Which rotations and reflections an energy has. Each is an orthogonal matrix on the first axes of space."""

import numpy as np

from .model import Model, free_energy, remembered
from .scales import field_scales
from .uniform import first_means

_WAVES, _ROUND_OFF = 12, 1e-9


def _wavevectors(model: Model, dimension: int) -> np.ndarray:
    """Of no special length or direction, round the model's rings."""
    directions = np.random.default_rng(0).normal(size=(_WAVES, dimension))
    lengths = np.geomspace(0.31 * min(model.wavenumbers), 2.3 * max(model.wavenumbers), _WAVES)
    return directions * (lengths / np.linalg.norm(directions, axis=1))[:, None]


def _agree(one: np.ndarray, other: np.ndarray) -> bool:
    return bool(np.abs(one - other).max() <= _ROUND_OFF * np.abs(one).max())


def keeps_filters(model: Model, turns: np.ndarray) -> np.ndarray:
    """Which of these leave every filter and every entry of D unchanged. Only those can be imposed on a grid."""
    form = free_energy(model)
    if form.is_isotropic:
        return np.ones(len(turns), bool)
    k, is_kept = _wavevectors(model, turns.shape[-1]), np.ones(len(turns), bool)
    for each in (*form.quadratic.values(), *form.filters.values()):
        turned = each.values((k @ turns.transpose(0, 2, 1)).reshape(-1, k.shape[1])).reshape(len(turns), -1)
        is_kept &= [_agree(each.values(k), row) for row in turned]
    return is_kept


def keeps_energy(model: Model, turn: np.ndarray) -> bool:
    """Whether it leaves the density at a point of a random field unchanged, as it does |∇φ|², and D too."""
    form = free_energy(model)
    if form.is_isotropic:
        return True
    k, random = _wavevectors(model, len(turn)), np.random.default_rng(1)
    sizes = np.array([[each.amplitude] for each in field_scales(model)]) / _WAVES
    waves = sizes * np.exp(2j * np.pi * random.random((_WAVES, form.fields, _WAVES)))
    level = form.uniform_rows(first_means(model)[:, None])

    def densities(k: np.ndarray) -> np.ndarray:
        moves = (form.filters_at(k) @ waves).sum(axis=0).real
        values = form.density.value([*(level[: len(moves)] + moves), *level[len(moves) :]]) + np.zeros(_WAVES)
        return values - values[0]

    with np.errstate(all="ignore"):
        is_same = _agree(densities(k), densities(k @ turn.T))
    entries = form.quadratic.values()
    return is_same and all(_agree(each.values(k), each.values(k @ turn.T)) for each in entries)


@remembered
def isotropic_axes(model: Model) -> int:
    """The most axes, from x on, among which every rotation and reflection keeps the energy: 0 to 3."""
    if free_energy(model).is_isotropic:
        return 3
    for dimension in (3, 2, 1):
        turn = np.linalg.qr(np.random.default_rng(2).normal(size=(dimension, dimension)))[0]
        mirror = np.diag([-1.0] + [1.0] * (dimension - 1))
        if keeps_energy(model, turn) and keeps_energy(model, mirror):
            return dimension
    return 0


def distinct_further_axes(model: Model, dimension: int, space: int) -> list[tuple[float, ...]]:
    """Directions across a cell of so many dimensions, among the axes that it lacks, that no symmetry relates.

    Where a model tells apart all those of a plane, they are 45° apart.
    """
    if dimension >= min(space, 3) or isotropic_axes(model) == 3:
        return [(1.0,)]
    if space - dimension == 1:
        return [(1.0,)] if keeps_energy(model, np.diag([1.0] * dimension + [-1.0])) else [(1.0,), (-1.0,)]
    angles, found = np.radians(range(0, 360, 45)), list[float]()
    for angle in angles:
        # A reflection in the line halfway between two directions exchanges them.
        mirrors = ([[1, 0, 0], [0, np.cos(a), np.sin(a)], [0, np.sin(a), -np.cos(a)]] for a in angle + np.array(found))
        if not any(keeps_energy(model, np.array(mirror)) for mirror in mirrors):
            found.append(angle)
    return [(float(np.cos(angle)), float(np.sin(angle))) for angle in found]
