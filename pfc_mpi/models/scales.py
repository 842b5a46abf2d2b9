"""A model's own units. Every threshold that has units is a multiple of these, so no answer depends on the user's."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .model import Model, components, domains, free_energy, has_ring, remembered, visited
from .ranges import SIZES
from .uniform import uniform_mean

# A bulk term whose f″ changes by less than this share of the symbol's stiffness is at a critical point.
_CRITICAL = 1e-8
# A deep quench is stiffer than its symbol, by at most this factor where it matters.
_DEEPEST = 16
# Fields whose stiffnesses lie within this factor are compared in the user's units. It costs two of the six digits that
# tell an eigenvalue from zero.
_ALIKE = 100


class Scales(NamedTuple):
    """All are near 1 for Landau–Brazovskii with ξ = 1, and shrink towards its critical point."""

    wavenumber: float
    #: Of φ about its mean.
    amplitude: float
    #: Of an eigenvalue of the Hessian.
    stiffness: float

    @property
    def force(self) -> float:
        """Of a residual, or of a chemical potential."""
        return self.stiffness * self.amplitude

    @property
    def energy(self) -> float:
        """Of the energy for each unit of volume, or of a stress."""
        return self.force * self.amplitude


@remembered
def scales(model: Model) -> Scales:
    """Several fields share the geometric mean of their own, which does not depend on their order."""
    own = np.array(field_scales(model))
    amplitude, stiffness = np.exp(np.log(own[:, 1:]).mean(axis=0))
    return Scales(float(own[:, 0].min()), _rounded(amplitude), _rounded(stiffness))


@remembered
def field_scales(model: Model) -> tuple[Scales, ...]:
    """A field that enters linearly has no amplitude of its own. It takes the one that costs the others' energy."""
    parts = components(model)
    own = [_of_one_field(each) for each in parts]
    energies = [each.energy for each in own if each.amplitude]
    for j, each in enumerate(own):
        if not each.amplitude:
            amplitude = math.sqrt(max(energies) / each.stiffness) if energies else abs(uniform_mean(parts[j])) or 1.0
            own[j] = each._replace(amplitude=amplitude)
    return tuple(Scales(each.wavenumber, _rounded(each.amplitude), _rounded(each.stiffness)) for each in own)


@remembered
def field_units(model: Model) -> tuple[float, ...]:
    """The units in which the fields are about equally stiff, with a geometric mean of 1.

    Norms, residuals and eigenvalues that mix the fields measure each in its own, so no verdict depends on the user's.
    They are all 1 unless the fields are very unlike.
    """
    own = field_scales(model)
    if len(own) == 1:
        return (1.0,)
    # A field at its own critical point is still held by its coupling to the others.
    form, parts = free_energy(model), components(model)
    centre = np.array([uniform_mean(each) for each in parts])
    room = np.min(np.abs(np.array(domains(model)) - centre[:, None]), axis=1) / 2
    moves = np.diag(np.minimum([each.amplitude for each in own], room))
    with np.errstate(all="ignore"):
        curvatures = np.abs(form.density_hessians(centre[:, None] + np.hstack([moves, -moves])))
    stiffness = np.array([each.stiffness for each in own])
    for j, a in form.unfiltered.items():
        stiffness[j] = np.fmax(stiffness[j], curvatures[:, a, a].max())
    if stiffness.max() < _ALIKE * stiffness.min():
        return (1.0,) * len(own)
    return tuple(map(_rounded, np.sqrt(np.exp(np.log(stiffness).mean()) / stiffness)))


def soft_symbols(model: Model) -> Callable[[np.ndarray], np.ndarray]:
    """From |k| to a row for each field: about what a wave costs beside the bulk term, in the fields' units."""
    parts = list(zip(components(model), field_units(model), strict=True))

    def symbols(k: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.fmin([part.symbol(k * k) * unit**2 for part, unit in parts], 1e100)

    return symbols


def _rounded(value: float) -> float:
    """To 10 bits, so that unlike processors agree."""
    fraction, exponent = math.frexp(value)
    return math.ldexp(round(fraction * 1024), exponent - 10)


def ring_stiffness(model: Model) -> float:
    """k²·D″/8 on the first ring, which is ξ² for Landau–Brazovskii. With several fields, the least."""
    bends = []
    for each in components(model):
        inner, middle, outer = each.symbol((min(each.wavenumbers) * np.array([0.99, 1, 1.01])) ** 2)
        bends.append(abs(inner - 2 * middle + outer) / 8e-4)
    return float(min(bends))


def _of_one_field(model: Model) -> Scales:
    rings = np.array(model.wavenumbers)
    wavenumber, mean = float(rings.min()), uniform_mean(model)
    ring = ring_stiffness(model)
    curvature = float(model.bulk_second_derivative(np.array([mean]))[0])
    drive = abs(float(model.symbol(rings * rings).min()) + curvature)
    if not has_ring(model):
        # Such a model has no ring to go soft, and its walls are stiff at any mean.
        drive = max(drive, 4 * ring)
    amplitude, bulk = _saturation(model, mean, curvature, max(drive, _CRITICAL * ring))
    if bulk < 2 * _CRITICAL * ring:
        amplitude, bulk = _saturation(model, mean, curvature, ring / _DEEPEST)
    if not bulk > 0:
        # The model is linear, and has no amplitude of its own.
        return Scales(wavenumber, 0.0, drive or ring or 1.0)
    stiffness = min(bulk, max(ring, bulk / _DEEPEST))
    return Scales(wavenumber, amplitude * math.sqrt(stiffness / bulk / 2), stiffness)


def _saturation(model: Model, mean: float, curvature: float, drive: float) -> tuple[float, float]:
    """How far φ must move both ways for f″ to rise by `drive`, and how much f″ then changes on average."""

    def rises(moves: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = model.bulk_second_derivative(np.concatenate([mean - moves, mean + moves]))
        return np.nan_to_num(values - curvature).reshape(2, -1)

    [(low, high)], (lowest, highest) = domains(model), visited(model)
    room = min(mean - low, high - mean) / 2
    farthest = min(room, mean - lowest, highest - mean, SIZES[-1])
    moves = np.append(SIZES[farthest > SIZES], farthest)
    if math.isinf(room) and not rises(moves).min(axis=0).max() > 0:
        return _first_change(rises, drive)
    least = rises(moves).min(axis=0)
    if least.max() > 0 and math.isinf(room):
        # f″ may level off before it has risen so far.
        drive = min(drive, least.max() / 2)
    if least.max() >= drive > 0:
        far = moves[np.argmax(least >= drive)]
        moves = np.linspace(0.8 * far, far, 64)
        move = moves[np.argmax(rises(moves).min(axis=0) >= drive)]
    elif math.isfinite(room):
        move = room
    else:
        return 0.0, 0.0
    return float(move), float(np.abs(rises(np.array([move]))).mean())


def _first_change(rises: Callable[[np.ndarray], np.ndarray], drive: float) -> tuple[float, float]:
    """Where f″ does not rise both ways: how far φ must move for it to change by `drive` at all, if it ever does."""
    changes = np.abs(rises(SIZES)).max(axis=0)
    if not changes.max() >= drive > 0:
        return 0.0, 0.0
    place = np.argmax(changes >= drive)
    return float(SIZES[place]), float(changes[place])
