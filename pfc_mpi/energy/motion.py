"""The equation of motion, and its linear part, which a step in time integrates exactly.

    inertia·∂²Φ/∂t² + ∂Φ/∂t = −m(k)·∇E + noise,  with m = mobility·k² if the field is conserved, or else the mobility.

The linear part is −m·(D + shift)·Φ, where the shift is the mean of f″ at the step's start.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..models.model import Model, components, visited
from ..models.scales import Scales, field_scales
from ..models.uniform import uniform_mean
from ..spectral import time_kernels
from ..spectral.engines import aligned
from .functional import Energy

# Waves of one length differ by this share in m and D, as their components are summed in other orders.
_ROUND_OFF = 2e-15


@dataclass(frozen=True)
class Motion:
    #: One of each for each field.
    conserved: tuple[bool, ...]
    mobility: tuple[float, ...]
    inertia: tuple[float, ...]
    #: The temperature at a time, if there is noise; the |k| below which it acts; and its seed.
    temperature: Callable[[float], float] | None = None
    cutoff: float = math.inf
    seed: int = 0
    #: The energy at a time, if the model or the cell changes. It may change the one that it gave before. Collective.
    drive: Callable[[float], Energy] | None = None
    #: Whether the cell does.
    deforms: bool = False

    def mobilities(self, energy: Energy) -> np.ndarray:
        """m, with a row for each field."""
        squares = energy.lattice.squares() if any(self.conserved) else np.ones(energy.basis.part.size)
        rows = np.where(np.array(self.conserved)[:, None], squares, 1.0)
        rows *= np.array(self.mobility)[:, None]
        rows.reshape(-1)[energy.held] = 0
        return rows

    def natural_time(self, model: Model) -> float:
        """About the time in which the bulk term changes an ordered field, on the ring where that is quickest."""
        times = []
        fields = zip(components(model), field_scales(model), self.conserved, self.mobility, self.inertia, strict=True)
        for each, own, conserved, mobility, inertia in fields:
            rate = mobility * _spread(each, own) * (max(each.wavenumbers) ** 2 if conserved else 1)
            times.append(1 / rate + math.sqrt(inertia / rate))
        return min(times)


def _spread(model: Model, own: Scales) -> float:
    """How much f″ differs between the peaks and the troughs of an ordered field."""
    mean, (low, high) = uniform_mean(model), visited(model)
    reach = min(2 * own.amplitude, (mean - low) / 2, (high - mean) / 2)
    curvatures = model.bulk_second_derivative(mean + reach * np.linspace(-1, 1, 9))
    return max(float(np.ptp(curvatures)), own.stiffness)


class InertialWeights(NamedTuple):
    #: How far the velocity carries the field in half a step and in a whole one.
    half_v: np.ndarray
    whole_v: np.ndarray
    #: The new velocity's shares of the old, of g, of r1 + r2 and of r3.
    kept: np.ndarray
    of_g: np.ndarray
    middle: np.ndarray
    last: np.ndarray
    #: The covariances that a step's noise adds to the field and the velocity, in units of temperature/volume.
    xx: np.ndarray
    xv: np.ndarray
    vv: np.ndarray


class LinearPart:
    """Of one field. Entries with the same m and D make a shell, and share their weights."""

    def __init__(self, mobility: np.ndarray, symbol: np.ndarray, inertia: float, lasting: bool) -> None:
        """Shells are only worth finding for a part that is `lasting`, and not made anew at each step."""
        self.shell, members = _shells(mobility, symbol) if lasting else (np.arange(len(symbol), dtype="u4"),) * 2
        self.mobility, self.symbol, self.inertia = mobility[members], symbol[members], inertia
        self.friction = np.divide(1, self.mobility, out=np.zeros_like(self.mobility), where=self.mobility > 0)
        self.shift = math.nan
        #: The weights, laid out as `time_kernels` describes.
        self.half, self.whole, self.ending = (aligned(len(members) * n, float).reshape(-1, n) for n in (2, 2, 4))
        self.ending[:, 3] = self.symbol
        self._more = np.empty((len(InertialWeights._fields), len(members) if inertia else 0))
        self.inertial = InertialWeights(*self._more)

    def prepare(self, step: float, shift: float, threads: int) -> None:
        self.shift = shift
        given = (len(self.symbol), threads, self.mobility, self.symbol, shift, step, self.half, self.whole, self.ending)
        if self.inertia:
            time_kernels.second_order_weights(*given, self.inertia, self._more)
        else:
            time_kernels.first_order_weights(*given)


def _shells(mobility: np.ndarray, symbol: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each entry's shell, and one member of each shell.

    The shells are numbered as they first appear, so that a pass over the entries finds their weights in the cache.
    """
    order = np.lexsort((mobility, symbol))
    new = np.zeros(len(order), bool)
    new[:1] = True
    for values in (mobility, symbol):
        ordered = values[order]
        new[1:] |= np.abs(np.diff(ordered)) > _ROUND_OFF * np.abs(ordered[1:])
    members, numbers = np.unique(np.minimum.reduceat(order, np.flatnonzero(new)), return_inverse=True)
    shell = np.empty(len(order), np.uint32)
    shell[order] = numbers.astype(np.uint32)[np.cumsum(new, dtype=np.uint32) - 1]
    return shell, members
