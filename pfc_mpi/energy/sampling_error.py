"""What the energy lacks because a potential or a parameter has waves that the grid, or its sampling, does not hold.

A wave V(k) beyond the grid would drive the field's own, and lower the energy by |V|²/(2H(k)), where H is the uniform
state's Hessian. An error δw in the waves that the grid does hold changes it by at most Σ|δw(h)|·|∂E/∂w(h)|.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..models.model import components
from ..models.scales import field_scales
from ..models.uniform import uniform_mean
from ..spectral.basis import Basis
from .functional import Energy
from .point import Point
from .terms.profiles import spectrum_of

Array = np.ndarray
# H is smooth beyond the grid's edge, so it is interpolated between so many wavenumbers.
_SAMPLES = 48
# The step of a parameter, against its size, in a difference that need give only one digit.
_STEP = 1e-6
# After 10⁷ samples a step's coefficients are wrong by 10⁻⁷ of its size or more, and those of a kink by less than this.
_SMOOTH = 1e-9


class SamplingError(NamedTuple):
    #: What a finer grid would remove, and what it would not.
    of_grid: float = 0.0
    of_sampling: float = 0.0
    #: Whether something has a step, so that neither falls quickly.
    has_step: bool = False


def sampling_error(energy: Energy, point: Point) -> SamplingError:
    """Collective."""
    parts = [*_of_potential(energy, point), *_of_profiles(energy, point)]
    grid, sampling, steps = np.sum([SamplingError(), *parts], axis=0).tolist()
    return energy.comm.broadcast(SamplingError(grid, sampling, bool(steps)))


def _of_potential(energy: Energy, point: Point) -> Iterator[SamplingError]:
    if (potential := energy.potential) is None:
        return
    rows, own = potential.basis.split(potential.x), potential.basis.part
    for j, field in enumerate(energy.basis.split(point.x)):
        row = j % len(rows)
        error, missing = potential.errors[row] if potential.errors else (0.0, 0.0)
        beyond, last = _responses(energy, j, own, rows[row])
        has_step = _has_step(own, rows[row], error)
        yield SamplingError(beyond, error * _absolute_sum(energy.basis.part, field) + missing * last, has_step)


def _of_profiles(energy: Energy, point: Point) -> Iterator[SamplingError]:
    local, part, density = energy.local, energy.basis.part, energy.form.density
    for p, profile in enumerate(energy.form.profiles):
        if not profile.varies_in_space or profile.varies_in_time:
            continue
        exact = spectrum_of(profile, part, energy.cell)
        rows = [*local.rows.split(point.phi)[: density.size], *local.profiles]
        step = _STEP * (np.sqrt(exact.basis.dots((exact.x, exact.x))[0]) or 1.0)
        moved = [row + step * (a == density.size + p) for a, row in enumerate(rows)]
        with np.errstate(all="ignore"):
            slopes = np.nan_to_num(density.value(moved) - density.value(rows)) / step + np.zeros(len(rows[0]))
            pulls = [np.abs(new - old) / step for new, old in zip(*map(density.gradient, (moved, rows)), strict=True)]
        slopes = part.from_real(slopes)
        aliased = part.from_real(local.profiles[p]) - part.resampled(exact.basis, exact.x)
        grid, sampling = _absolute_sum(part, aliased * slopes), exact.error * _absolute_sum(part, slopes)
        for j, a in energy.form.unfiltered.items():
            [pull] = energy.comm.reduce((), [np.nanmax(pulls[a], initial=0)])
            beyond, last = _responses(energy, j, exact.basis, exact.x)
            grid, sampling = grid + pull**2 * beyond, sampling + pull**2 * exact.missing * last
        yield SamplingError(grid, sampling, _has_step(exact.basis, exact.x, exact.error))


def _has_step(basis: Basis, x: Array, error: float) -> bool:
    return error**2 > _SMOOTH**2 * basis.dots((x, x))[0]


def _absolute_sum(basis: Basis, x: Array) -> float:
    return basis.comm.reduce([float(basis.weight @ np.abs(x))])[0]


def _responses(energy: Energy, field: int, own: Basis, x: Array) -> tuple[float, float]:
    """Σ|x|²/(2H) over the waves of `own` that the energy's grid lacks; and 1/(2H) at the edge of `own`."""
    wavevectors, shape = energy.cell.wavevectors, np.array(energy.basis.shape)
    outside = np.flatnonzero((2 * np.abs(own.modes.astype(int)) > shape).any(axis=1))
    k = np.linalg.norm(own.modes[outside] @ wavevectors.T, axis=1)
    edge = float(np.max(np.linalg.norm(wavevectors, axis=0) * own.shape) / 2)
    least = min(edge, float(np.min(np.linalg.norm(wavevectors, axis=0) * shape) / 2))
    places = np.geomspace(least / 2, 2 * edge, _SAMPLES)

    def compliances() -> Array:
        part = components(energy.model)[field]
        with np.errstate(all="ignore"):
            stiffness = part.symbol(places**2) + part.bulk_second_derivative(np.array([uniform_mean(part)]))
        return np.log(0.5 / np.fmax(stiffness, field_scales(energy.model)[field].stiffness))

    table = energy.comm.on_root(compliances)
    found = np.exp(np.interp(np.log(np.append(k, edge)), np.log(places), table))
    return energy.comm.reduce([float(own.weight[outside] * np.abs(x[outside]) ** 2 @ found[:-1])])[0], float(found[-1])
