"""A field against its means and the edges of its domain. Collective."""

import math
from typing import TYPE_CHECKING

import numpy as np

from .point import Point
from .sizes import largest_curvature

if TYPE_CHECKING:
    from .functional import Energy

Array = np.ndarray


def fit_to_domain(energy: "Energy", x: Array) -> None:
    basis, local = energy.basis, energy.local
    means = take_means(energy, x)
    if not energy.is_bounded:
        return
    values, excesses = basis.split(basis.to_real(x)), [0.0] * basis.fields
    for j, a in local.unfiltered.items():
        row, mean = local.integrand.rows[a], means[j]
        above, below = values[j].max(initial=mean) - mean, mean - values[j].min(initial=mean)
        excesses[j] = max(above / (row.highest - mean), below / (mean - row.lowest))
    for coefficients, excess in zip(basis.split(x), energy.comm.reduce((), excesses), strict=True):
        if excess >= 1:
            # A solution with soft edges trespasses by next to nothing, and must stay a solution.
            coefficients[basis.part.origin.stop :] *= (1 - 1e-12 if excess < 1 + 1e-6 else 0.99) / excess


def take_means(energy: "Energy", x: Array) -> Array:
    """Give x the fixed means. It keeps its free ones, unless those lie outside the domain."""
    means, origin = energy.means, energy.basis.origin
    if energy.free_mean:
        own, (low, high) = energy.basis.means(x), np.transpose(energy.form.domains)
        means = np.where(energy.free & (low < own) & (own < high), own, means)
    if energy.comm.rank == 0:
        x[origin] = means
    return means


def clearance_of(energy: "Energy", point: Point) -> float:
    """The least distance of a field from an edge of its domain, as a share of its amplitude."""
    if not energy.local.integrand.bounded:
        return math.inf
    rows, excess = energy.local.rows.split(point.phi), -math.inf
    for j, a in energy.local.unfiltered.items():
        (low, high), mean = energy.form.domains[j], energy.means[j]
        beyond = max(rows[a].max(initial=mean) - high, low - rows[a].min(initial=mean))
        excess = max(excess, beyond / energy.amplitudes[j])
    return -energy.comm.reduce((), [excess])[0]


def touches_edge(energy: "Energy", point: Point) -> bool:
    return clearance_of(energy, point) < 1e-6


def may_press_on_edge(energy: "Energy", x: Array, stiffness: float) -> bool:
    """Whether x, with the model's means, leaves the domain or has an f″ as large as this."""
    take_means(energy, x)
    np.copyto(energy.basis.spectrum, x)
    point = Point(x, energy.local.backward(energy.basis), x[:0])
    return clearance_of(energy, point) <= 0 or largest_curvature(energy, point) > stiffness
