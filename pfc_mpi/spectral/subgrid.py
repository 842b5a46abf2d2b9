"""The fewest sample points whose images under a group cover the whole grid, each point equally often.

The grid is x = (j + s/2)/N with each s_i 0 or 1, and the samples are its points with j_i a multiple of r_i. They form
a grid of N/r points, so one ordinary transform of that size reaches them, and the mean of any symmetric function
over them is its mean over the whole grid.

A centred cell repeats within the samples too. Its modes have an even h_i + h_j + …, and half that sum can replace one
of the indices. That only visits the samples in another order, each repeat once, with a transform of half the size.
"""

import math
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from ..crystal.groups import DENOMINATOR, Group
from .layout import Shape


class Subgrid(NamedTuple):
    shape: Shape
    shifts: Shape
    #: h·relabel/2 is the mode's index in a transform of that shape.
    relabel: np.ndarray


@lru_cache(maxsize=512)
def subgrid(group: Group, shape: Shape) -> Subgrid:
    small, shifts = _samples(group, shape)
    sizes, relabel = list(small), 2 * np.eye(len(shape), dtype=np.int64)
    for centring in group.centrings:
        axes = np.flatnonzero(centring).tolist()
        halves = axes and (2 * centring % DENOMINATOR == 0).all()
        if halves and sizes[axes[-1]] == small[axes[-1]] and small[axes[-1]] % 2 == 0:
            pivot = axes[-1]
            if all(small[axis] % small[pivot] == 0 for axis in axes):
                sizes[pivot] //= 2
                relabel[axes, pivot] = 1
    return Subgrid(tuple(sizes), shifts, relabel)


def _samples(group: Group, shape: Shape) -> tuple[Shape, Shape]:
    """The shape N/r of the samples, and the shifts s. The plain full grid always qualifies."""
    n, sizes = len(shape), np.array(shape)
    # Each operation in grid units, j → R·j + offset, if it maps the grid to itself.
    scaled = group.rotations * sizes[:, None]
    usable = (scaled % sizes == 0).all(axis=(1, 2))
    rotations = scaled[usable] // sizes
    shifts = np.array(list(product((0, 1), repeat=n)))
    offsets = (rotations - np.eye(n, dtype=int)) @ shifts.T * (DENOMINATOR // 2)
    offsets += (group.translations[usable] * sizes)[:, :, None]
    on_grid = (offsets % DENOMINATOR == 0).all(axis=1)
    offsets //= DENOMINATOR

    choices = [[r for r in ((4, 3, 2, 1) if n <= 3 else (2, 1)) if size % r == 0] for size in shape]
    for strides in sorted(product(*choices), key=math.prod, reverse=True):
        r, cosets = np.array(strides), math.prod(strides)
        if cosets > len(rotations):
            continue
        keeps = (rotations * r % r[:, None] == 0).all(axis=(1, 2))
        reached = np.zeros((len(shifts), cosets), bool)
        operation, shift = np.nonzero(on_grid & keeps[:, None])
        reached[shift, np.ravel_multi_index(tuple((offsets[operation, :, shift] % r).T), strides)] = True
        if len(covering := shifts[reached.all(axis=1)]):
            return tuple((sizes // r).tolist()), tuple(covering[0].tolist())
    raise AssertionError("the identity covers the full grid")
