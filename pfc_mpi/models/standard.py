"""The numbers that put a model in the form that the solvers take: with D ≥ 0, and its fields in comparable units.

D_jj is raised by a shift s_j, and s_j·(φ_j − mean)²/2 is taken from the local term. The energy is the same.
"""

import math
from typing import NamedTuple

import numpy as np

from .filters import IDENTITY
from .free_energy import FreeEnergy
from .general import General
from .model import Model, components, free_energy, has_ring, remembered, sample_points
from .scales import Scales, field_scales, field_units, scales
from .uniform import first_means

# A symbol that is this share of the stiffness below 0 is only rounded.
ROUND_OFF = 1e-12


class Standard(NamedTuple):
    scales: Scales
    #: For each field: its shift, its unit, its amplitude, and its mean, which is a first guess if it is free.
    shifts: tuple[float, ...]
    units: tuple[float, ...]
    amplitudes: tuple[float, ...]
    means: tuple[float, ...]
    #: For each field that has bounds, ten times a usual |f″|; and a spring that is far stiffer than any usual one.
    stiffest: tuple[float, ...]
    springs: tuple[float, ...]
    #: For each u: its size in a wave on the rings, if the fields have their units; and if they have their amplitudes.
    sizes: tuple[tuple[float, float], ...]


@remembered
def standard(model: Model) -> Standard:
    form, own, units = free_energy(model), field_scales(model), field_units(model)
    shifts, amplitudes = _shifts(model), tuple(each.amplitude for each in own)
    stiffest, springs = [math.inf] * form.fields, [0.0] * form.fields
    for j, part in enumerate(components(model)):
        if any(map(math.isfinite, form.domains[j])):
            curvatures = np.abs(
                part.bulk_second_derivative(sample_points(part)) - shifts[j] * (not isinstance(model, General))
            )
            stiffest[j] = 10 * max(float(curvatures.mean()), own[j].stiffness * ROUND_OFF)
            springs[j] = 100 * max(float(curvatures.mean() + curvatures.max()), own[j].stiffness)
    gains = _gains(form, [each.wavenumber for each in own])
    sizes = tuple((math.hypot(*(row * units)) or 1.0, math.hypot(*(row * amplitudes)) or 1.0) for row in gains)
    means = tuple(first_means(model).tolist())
    return Standard(scales(model), shifts, units, amplitudes, means, tuple(stiffest), tuple(springs), sizes)


def _gains(form: FreeEnergy, wavenumbers: list[float]) -> np.ndarray:
    """The root mean square of each filter round its field's ring."""
    gains = np.zeros((form.density.size, form.fields))
    for (a, j), each in form.filters.items():
        if each is IDENTITY:
            gains[a, j] = 1.0
        else:
            k = _vectors(form, wavenumbers[j] * np.array([0.8, 1, 1.25]))
            gains[a, j] = math.sqrt(np.nanmean(np.abs(each.values(k)) ** 2))
    return gains


def _vectors(form: FreeEnergy, lengths: np.ndarray) -> np.ndarray:
    return (form.directions[:, None] * lengths[:, None]).reshape(-1, 3)


def _shifts(model: Model) -> tuple[float, ...]:
    """A plain model keeps its own division into D and f, unless D is negative. Any other has a least D of 0."""
    own = field_scales(model)
    if not isinstance(model, General):
        # A little more than the lowest value that was seen, in case the true one lies between.
        lowest = [part._lowest_symbol() for part in components(model)]
        return tuple(-1.001 * low * (low < -ROUND_OFF * each.stiffness) for low, each in zip(lowest, own, strict=True))
    form, matrices = free_energy(model), sampled_quadratic(model)
    shifts = -np.diagonal(matrices, axis1=1, axis2=2).real.min(axis=0)
    stiffness = np.array([each.stiffness for each in own])
    is_needed = (shifts > ROUND_OFF * stiffness) | np.isin(range(form.fields), list(form.unfiltered))
    shifts *= is_needed
    if form.is_coupled:
        balanced = (matrices + np.diag(shifts)) / np.sqrt(np.outer(stiffness, stiffness))
        # Round-off in the stiffest waves is no sign of a negative eigenvalue.
        lowest = np.linalg.eigvalsh(balanced)[:, 0] + ROUND_OFF * np.abs(balanced).max(axis=(1, 2))
        shifts += 1.001 * max(-lowest.min(), 0) * stiffness
    return tuple(shifts.tolist())


def sampled_quadratic(model: Model) -> np.ndarray:
    """D at wavevectors among which it is least."""
    form, rings = free_energy(model), model.wavenumbers
    lengths = np.concatenate([rings, np.geomspace(0.03 * min(rings), 30 * max(rings), 301)])
    matrices = form.quadratic_at(_vectors(form, lengths))
    matrices = matrices[np.isfinite(matrices).all(axis=(1, 2))]
    return matrices if has_ring(model) else np.concatenate([matrices, form.quadratic_at(None)[None]])


def least_quadratic(model: Model) -> float:
    """What a formula's quadratic part is shifted by, so that its least eigenvalue is 0. A plain symbol is not."""
    return float(np.linalg.eigvalsh(sampled_quadratic(model))[:, 0].min()) if isinstance(model, General) else 0.0
