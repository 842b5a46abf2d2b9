"""How large a field, a move or a force is at its largest, with each field in its own unit. Collective."""

import math
from typing import TYPE_CHECKING

import numpy as np

from .point import Point
from .terms import passes

if TYPE_CHECKING:
    from .functional import Energy

Array = np.ndarray


def largest_move(energy: "Energy") -> float:
    """The largest |δφ| of the last line's direction."""
    return energy.comm.reduce((), [energy.local.largest(energy.local.rows.real)])[0]


def largest_value(energy: "Energy", x: Array) -> float:
    """The largest |δφ| of a move."""
    np.copyto(energy.basis.spectrum, x)
    energy.local.backward(energy.basis)
    return largest_move(energy)


def local_force(energy: "Energy", point: Point) -> float:
    """The largest |∇E| in real space. Unlike the residual, it does not shrink as a box grows round a defect."""
    return energy.comm.reduce((), [max(_extremes(energy, energy.scaled(point.gradient, 1)))])[0]


def extremes_of(energy: "Energy", point: Point) -> tuple[float, float]:
    """The least and the largest value of any field."""
    depth, height = energy.comm.reduce((), _extremes(energy, point.x if energy.local.is_filtered else point.phi))
    return -float(depth), float(height)


def _extremes(energy: "Energy", field: Array) -> list[float]:
    values = energy.basis.to_real(field) if np.iscomplexobj(field) else field
    return [-values.min(initial=math.inf), values.max(initial=-math.inf)]


def amplitude_of(energy: "Energy", point: Point) -> float:
    """The largest |φ − mean|."""
    return energy.comm.reduce((), [energy.local.largest(point.phi, energy.local.levels(energy.basis.means(point.x)))])[
        0
    ]


def largest_curvature(energy: "Energy", point: Point) -> float:
    """max f″(φ), or with several u a bound on it."""
    return energy.comm.reduce((), energy.local.run(passes.largest_curvature, point))[0]
