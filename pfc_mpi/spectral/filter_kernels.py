"""Passes over the modes for a multiplier that depends on the wavevector: see `energy.terms.multipliers`."""

import numpy as np

from .jit import kernel
from .mode_kernels import ANY, D

Array = np.ndarray


@kernel(f"i2[:, ::1], {D}, {D}, {D}, {D}, f8, f8[:, :, ::1], {D}, f8[:, ::1], f8[:, ::1]")
def metric_sums(
    low: int, high: int, modes: Array, power: Array, squares: Array, slope: Array, ahead: Array, step: float,
    directions: Array, m: Array, moments: Array, stiffness: Array,
) -> None:  # fmt: skip
    """Adds Σ power·K′·h_a·h_b to `moments`, and Σ power·K″·m_p·m_q to `stiffness`.

    K′ by k² is `slope` at these `squares`, and `ahead` at 1 + step times them. m_p = h·directions[p]·h.
    """
    count, n = len(directions), modes.shape[1]
    for a in range(n):
        for b in range(a + 1):
            total = 0.0
            for i in range(low, high):
                total += power[i] * slope[i] * (modes[i, a] * modes[i, b])
            moments[a, b] = moments[b, a] = total
    for i in range(low, high if count else low):
        for p in range(count):
            total = 0.0
            for a in range(n):
                for b in range(n):
                    total += directions[p, a, b] * (modes[i, a] * modes[i, b])
            m[p] = total
        bend = power[i] * (ahead[i] - slope[i]) / (step * squares[i])
        for p in range(count):
            for q in range(count):
                stiffness[p, q] += bend * m[p] * m[q]


@kernel(f"{D}, f8, {ANY}, b1, {ANY}")
def multiply_real(low: int, high: int, factor: Array, scale: float, x: Array, add: bool, out: Array) -> None:
    """out = scale·factor·x, or with `add` gains it."""
    if add:
        for i in range(low, high):
            a = scale * factor[i]
            out[i] += complex(a * x[i].real, a * x[i].imag)
    else:
        for i in range(low, high):
            a = scale * factor[i]
            out[i] = complex(a * x[i].real, a * x[i].imag)


@kernel(f"c16[::1], f8, f8, {ANY}, b1, {ANY}")
def multiply_complex(
    low: int, high: int, factor: Array, scale: float, sign: float, x: Array, add: bool, out: Array
) -> None:
    """The same. With a `sign` of −1 it takes the factor's conjugate."""
    if add:
        for i in range(low, high):
            out[i] += complex(scale * factor[i].real, sign * scale * factor[i].imag) * x[i]
    else:
        for i in range(low, high):
            out[i] = complex(scale * factor[i].real, sign * scale * factor[i].imag) * x[i]


@kernel(f"f8[:, ::1], f8, i8[:, ::1], c16[:, ::1], c16[:, ::1], {ANY}, {ANY}")
def block_descent(
    low: int, high: int, diagonal: Array, shift: float, pairs: Array, entries: Array, work: Array, g: Array, out: Array
) -> None:
    """out = −(D + shift)⁻¹·g, by Gaussian elimination of each mode's Hermitian matrix. D_ij is `entries` for i < j."""
    n, size = diagonal.shape
    for mode in range(np.int64(low), np.int64(high)):
        for i in range(n):
            for j in range(i + 1, n):
                work[i, j] = 0
            work[i, i], work[i, n] = diagonal[i, mode] + shift, -g[i * size + mode]
        for pair in range(len(pairs)):
            work[pairs[pair, 0], pairs[pair, 1]] = entries[pair, mode]
        for i in range(n):
            # Round-off, or a softest wave that the shift has missed, must not make the matrix indefinite.
            work[i, i] = 1 / max(abs(work[i, i].real), 1e-14 * (diagonal[i, mode] + shift))
            for below in range(i + 1, n):
                factor = np.conj(work[i, below]) * work[i, i].real
                for j in range(below, n + 1):
                    work[below, j] -= factor * work[i, j]
        for i in range(n - 1, -1, -1):
            total = work[i, n]
            for j in range(i + 1, n):
                total -= work[i, j] * work[j, n]
            work[i, n] = out[i * size + mode] = total * work[i, i].real
