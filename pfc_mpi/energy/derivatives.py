"""Derivatives of the energy by the means and by a parameter. Those by strain are in `strain`. Collective."""

from typing import Any

import numpy as np

from ..models.model import Model
from .functional import Energy
from .point import Point
from .terms.linear import PotentialTerm

Array = np.ndarray


def chemical_potentials_at(energy: Energy, point: Point) -> Array:
    """∂E/∂mean for each field, at a stationary state."""
    basis, local, given = energy.basis, energy.local, np.array([mu or 0.0 for mu in energy.form.chemical_potentials])
    if energy.free.all():
        return given
    forces = np.array(energy.comm.reduce(local.forces(point).sum(axis=1).tolist())) / basis.points
    found = energy.form.quadratic_at(None) @ basis.means(point.x)
    for (a, j), each in local.filters.items():
        found[j] += each.at_zero * forces[a]
    for term in energy.spectral:
        found += basis.means(term.potential) if isinstance(term, PotentialTerm) else 0
    return np.where(energy.free, given, found)


def shown_chemical_potential(energy: Energy, point: Point) -> float | list[float]:
    """The same as results show it."""
    return shown(chemical_potentials_at(energy, point))


def shown_mean(energy: Energy, point: Point) -> Any:
    """The means as results show them, if any is free."""
    return shown(energy.basis.means(point.x)) if energy.free_mean else None


def parameter_derivative(energy: Energy, x: Array, below: Model, above: Model, step: float) -> tuple[float, Array]:
    """∂E/∂p and ∂∇E/∂p at a fixed field and cell, from the models at two values of p that are `step` apart.

    A fixed mean follows its parameter.
    """
    low, high = (energy.on(model=model).point(x.copy()) for model in (below, above))
    return float(high.energy - low.energy) / step, (high.gradient - low.gradient) / step


def shown(values: Array) -> Any:
    """Results leave out the field axis where there is one field."""
    return values.tolist() if len(values) > 1 else float(values[0])
