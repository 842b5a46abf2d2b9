"""The coarsest grid on which ∇φ can carry a displacement.

A displacement that leaves the shorter waves behind costs D·k²|Φ|² in each of them. That must be less than what the
softest elastic mode of the box costs, so a wider box needs more harmonics.
"""

import math

import numpy as np
from ducc0.fft import good_size

from ...parallel.threads import sweep
from ...spectral import envelope_kernels
from ...spectral.layout import Shape
from ..functional import Energy

# The grids that are weighed have whole multiples of this share of the points along each axis.
_STEPS = 32
# What the waves that are left out may cost, as a share of the softest mode's cost.
_LOSS = 0.3
# The grid holds at least this many times the model's largest wavenumber.
_LEAST_REACH = 1.7
# A grid must have at most this share of the points of the one in use to be worth setting up.
_WORTHWHILE = 0.7


def carrying_shape(energy: Energy, x: np.ndarray, softest: float, now: Shape | None) -> Shape:
    """`softest` is the stiffness of that mode for a field of unit variance. The shape in use `now` is preferred."""
    whole, spectrum = energy.basis.shape, _nested_sums(energy, x)

    def choose() -> Shape:
        share = _needed_share(energy, spectrum, softest)
        shape = tuple(min(n, good_size(math.ceil(share * n), True)) for n in whole)
        for other in (now, whole):
            if other and min(np.subtract(other, shape)) >= 0 and math.prod(shape) > _WORTHWHILE * math.prod(other):
                return other
        return shape

    return energy.comm.on_root(choose)


def _nested_sums(energy: Energy, x: np.ndarray) -> np.ndarray:
    """A row of Σ|Φ|² and one of ΣD·|Φ|², over the waves that each step to a finer grid adds."""
    basis = energy.basis
    tables = (
        basis.modes,
        basis.weight,
        energy.scaled(energy.quadratic.values, 2),
        2 * _STEPS / np.array(basis.shape),
        energy.scaled(x, -1),
    )

    def chunk(low: int, high: int) -> list[float]:
        sums = np.zeros((2, _STEPS + 1))
        envelope_kernels.nested_sums.compiled(low, high, *tables, sums)
        return sums.ravel().tolist()

    return energy.comm.sum(np.reshape(sweep(chunk, basis.size, energy.comm.threads, streams=True), (2, -1)))


def _needed_share(energy: Energy, spectrum: np.ndarray, softest: float) -> float:
    power, stiffness = spectrum
    shares = np.arange(_STEPS + 1) / _STEPS
    edges = np.pi * np.array(energy.basis.shape) / energy.cell.lengths
    costs = stiffness * (shares * edges.max()) ** 2 / energy.cell.dimension
    left_out = np.cumsum(costs[::-1])[::-1]
    is_cheap = left_out <= _LOSS * softest * power.sum()
    holds_rings = shares * edges.min() >= _LEAST_REACH * max(energy.model.wavenumbers)
    return float(min(shares[is_cheap & holds_rings], default=1.0))
