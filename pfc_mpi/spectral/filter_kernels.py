"""Passes over the modes for a multiplier that depends on the wavevector: see `energy.terms.multipliers`."""

import numpy as np

from .jit import kernel
from .mode_kernels import ANY, D

Array = np.ndarray


@kernel(f"i2[:, ::1], {D}, {D}, {D}, f8, f8[:, ::1], f8[:, :, ::1], f8[:, :, ::1], {D}, {D}")
def metric_sums(
    low: int, high: int, modes: Array, power: Array, squares: Array, slopes: Array, step: float,
    wavevectors: Array, moves: Array, work: Array, rates: Array, out: Array,
) -> None:  # fmt: skip
    """The derivatives of Σ power·K(k²), with k = W·h: `out` gains those by W, and then the second by the `moves`.

    `slopes` holds K′ at the `squares`, and then at 1 + step times them. `work` and `rates` are scratch.
    """
    count, (d, n) = len(moves), wavevectors.shape
    moments, first = work[count], d * n
    for a in range(n):
        for b in range(n):
            total = 0.0
            for i in range(low, high if b <= a else low):
                total += power[i] * slopes[i] * (modes[i, a] * modes[i, b])
            if b <= a:
                moments[a, b] = moments[b, a] = total
            # How the metric WᵀW changes along each move.
            for p in range(count):
                work[p, a, b] = 0.0
                for row in range(d):
                    work[p, a, b] += 2 * wavevectors[row, a] * moves[p, row, b]
    for row in range(d):
        for a in range(n):
            for b in range(n):
                out[row * n + a] += 2 * wavevectors[row, b] * moments[b, a]
                for p in range(count):
                    for q in range(count):
                        out[first + p * count + q] += 2 * moves[p, row, a] * moments[a, b] * moves[q, row, b]
    for i in range(low, high if count else low):
        for p in range(count):
            total = 0.0
            for a in range(n):
                for b in range(n):
                    total += work[p, a, b] * (modes[i, a] * modes[i, b])
            rates[p] = total
        bend = power[i] * (slopes[np.uint64(len(squares)) + i] - slopes[i]) / (step * squares[i])
        for p in range(count):
            for q in range(count):
                out[first + p * count + q] += bend * rates[p] * rates[q]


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
