"""Fused passes of one exponential Runge–Kutta step in time. docs/method.md has the scheme.

A weight depends only on a mode's |k|, so it is kept once for each shell, and `shell` says which one an entry is in.
`spectrum` brings in r, the change of the force that the linear part leaves unexplained, and takes out the next stage's
move, in either precision. g is the gradient at the step's start.

Looking the weights up costs as much as the rest of a pass, so those that are used together share a shell's row:

- `half` and `whole`: how far g and r move the field in half a step, and in a whole one.
- `ending`: how far r1 + r2 and r3 move it in the end; what an error of r3 does to it; and D.
"""

import math
from typing import cast

import numpy as np

from .jit import kernel
from .mode_kernels import ANY, WIDE, D, V, W

Array = np.ndarray
SHELL, ROWS = "u4[::1]", "f8[:, ::1]"
# The energy is summed in short runs, which keeps its round-off to a few units in the last place.
_RUN = cast(int, np.uint64(2048))
# Enough for a Taylor series to reach round-off, at arguments up to ½.
_TERMS = 14


@kernel(f"{D}, {D}, f8, f8, {ROWS}, {ROWS}, {ROWS}")
def first_order_weights(
    low: int, high: int, mobility: Array, symbol: Array, shift: float, h: float, half: Array, whole: Array,
    ending: Array,
) -> None:  # fmt: skip
    """From the functions φ_n(z) = Σ z^j/(j + n)! at half the step, doubled."""
    for i in range(low, high):
        reach = h * mobility[i]
        z = min(-reach * (symbol[i] + shift) / 2, 100.0)
        if abs(z) < 0.5:
            third = 1.0
            for j in range(_TERMS, 3, -1):
                third = 1 + third * z * (1 / j)
            third /= 6
            second = 0.5 + z * third
            first = 1 + z * second
            decay = 1 + z * first
        else:
            decay = math.exp(z) if z > -40 else 0.0
            inverse = 1 / z
            first = (decay - 1) * inverse
            second = (first - 1) * inverse
            third = (second - 0.5) * inverse
        whole_second = (decay * second + first + second) / 4
        whole_third = (decay * third + first / 2 + second + third) / 8
        half[i, 0] = reach * first / 2
        half[i, 1] = reach * second
        whole[i, 0] = reach * first * (decay + 1) / 2
        whole[i, 1] = reach * 2 * whole_second
        ending[i, 0] = reach * (2 * whole_second - 4 * whole_third)
        ending[i, 1] = ending[i, 2] = reach * (4 * whole_third - whole_second)


@kernel(f"{D}, {D}, f8, f8, {ROWS}, {ROWS}, {ROWS}, f8, {ROWS}")
def second_order_weights(
    low: int, high: int, mobility: Array, symbol: Array, shift: float, h: float, half: Array, whole: Array,
    ending: Array, inertia: float, more: Array,
) -> None:  # fmt: skip
    """With the rows of `InertialWeights` in `more`, by a Taylor series over a short time that is doubled up to h.

    The unit of time is the inertia. y solves y″ + y′ + stiffness·y = 0 from y = 0 and y′ = 1. Then y1, y2 and y3
    are its repeated integrals, and xx and vv the integrals of y² and y′².
    """
    for i in range(low, high):
        m, span = mobility[i] * inertia, h / inertia
        stiffness = m * (symbol[i] + shift)
        t, doublings = span / 2, 1
        while t * t * max(1.0, abs(stiffness)) > 0.04:
            t, doublings = t / 2, doublings + 1
        y = slope = y1 = y2 = y3 = 0.0
        before, term = 0.0, t
        for n in range(1, _TERMS):
            y += term
            slope += term * n / t
            y1 += term * t / (n + 1)
            y2 += term * t * t / ((n + 1) * (n + 2))
            y3 += term * t**3 / ((n + 1) * (n + 2) * (n + 3))
            before, term = term, -t * (term + stiffness * t * before / n) / (n + 1)
        # Hermite's rule gives the first, and the balance of energy the second.
        xx = t / 2 * y * y - t * t / 5 * y * slope
        xx += t**3 / 60 * (1 + slope * slope - y * (slope + stiffness * y))
        vv = (1 - slope * slope - stiffness * y * y) / 2
        for _ in range(doublings):
            half[i, 0], half[i, 1], more[0, i] = m * y1, 2 * m * y2 / t, inertia * y
            kept, pull, xv = 1 - stiffness * y1, -stiffness * y, y * y / 2
            wider = kept * kept * xx + 2 * kept * y * xv + y * y * vv
            vv += pull * pull * xx + 2 * pull * slope * xv + slope * slope * vv
            xx += wider
            y3 += kept * y3 + y * y2 + t * y2 + t * t / 2 * y1
            y2 += kept * y2 + y * y1 + t * y1
            y1 += kept * y1 + y * y
            y, slope = y * (kept + slope), pull * y + slope * slope
            t *= 2
        whole[i, 0] = m * y1
        whole[i, 1] = m * 2 * y2 / t
        ending[i, 0] = m * (2 * y2 - 4 * y3 / t) / t
        ending[i, 1] = m * (4 * y3 / t - y2) / t
        more[1, i], more[2, i] = inertia * y, slope
        more[3, i] = -mobility[i] * y
        more[4, i] = -mobility[i] * (2 * y1 - 4 * y2 / t) / t
        more[5, i] = -mobility[i] * (4 * y2 / t - y1) / t
        more[6, i], more[7, i], more[8, i] = 2 * m * xx, mobility[i] * y * y, 2 * mobility[i] * vv / inertia
        # An error also reaches the field through the velocity.
        carried = inertia * more[5, i]
        ending[i, 2] = math.sqrt(ending[i, 1] ** 2 + carried**2 / (1 + abs(stiffness)))


@kernel(f"{SHELL}, {ROWS}, {V}, {ANY}")
def first_stage(low: int, high: int, shell: Array, half: Array, g: Array, spectrum: Array) -> None:
    for i in range(low, high):
        a = -half[shell[i], 0]
        spectrum[i] = complex(a * g[i].real, a * g[i].imag)


@kernel(f"{SHELL}, {ROWS}, {V}, {ANY}, {V}, b1")
def inner_stage(
    low: int, high: int, shell: Array, weights: Array, g: Array, spectrum: Array, total: Array, add: bool
) -> None:
    """`total` takes r, or with `add` gains it."""
    for i in range(low, high):
        a, b, r = -weights[shell[i], 0], -weights[shell[i], 1], WIDE(spectrum[i])
        total[i] = total[i] + r if add else r
        spectrum[i] = complex(a * g[i].real + b * r.real, a * g[i].imag + b * r.imag)


@kernel(f"{SHELL}, {W}, {ROWS}, {ROWS}, f8, {V}, {V}, {ANY}, {V}, {V}")
def last_stage(
    low: int, high: int, shell: Array, weight: Array, whole: Array, ending: Array, shift: float,
    x: Array, g: Array, spectrum: Array, total: Array, expected: Array,
) -> tuple[float]:  # fmt: skip
    """`total` becomes the new field, and `expected` the gradient that the last r foretells for it.

    Returns the square of what a cubic term in r's course would do, were it to the quadratic as that is to the linear.
    """
    roughness = 0.0
    for i in range(low, high):
        j, r = shell[i], WIDE(spectrum[i])
        a, b, c, doubt, stiffness = whole[j, 0], ending[j, 0], ending[j, 1], ending[j, 2], ending[j, 3] + shift
        real = a * g[i].real + b * total[i].real + c * r.real
        imag = a * g[i].imag + b * total[i].imag + c * r.imag
        bend = (r.real - total[i].real) ** 2 + (r.imag - total[i].imag) ** 2
        roughness += weight[i] * doubt**2 * bend * (bend / (bend + r.real**2 + r.imag**2 + 1e-300))
        expected[i] = g[i] + r - complex(stiffness * real, stiffness * imag)
        total[i] = x[i] - complex(real, imag)
    return (roughness,)


@kernel(f"{SHELL}, {W}, {ROWS}, b1, u8, {V}, {V}, {V}", maxima=1)
def conclusion(
    low: int, high: int, shell: Array, weight: Array, ending: Array, bulk_only: bool, first_wave: int, x: Array,
    spectrum: Array, expected: Array,
) -> tuple[float, float, float, float]:  # fmt: skip
    """`expected` becomes the gradient: `spectrum`, with D·x if that is `bulk_only`.

    Returns ⟨x, Dx⟩, the variance, the square of the step's error, and max |gradient|².
    """
    quadratic = variance = error = 0.0
    largest = np.int64(0)
    for start in range(low, high, _RUN):
        run = 0.0
        for i in range(start, min(start + _RUN, high)):
            unsure, d = ending[shell[i], 2], ending[shell[i], 3] * bulk_only
            new = complex(d * x[i].real, d * x[i].imag) + spectrum[i]
            missed = new - expected[i]
            expected[i] = new
            power = weight[i] * (x[i].real ** 2 + x[i].imag ** 2)
            run += d * power
            variance += power if i >= first_wave else 0.0
            error += weight[i] * unsure * unsure * (missed.real**2 + missed.imag**2)
            largest = max(largest, np.float64(new.real**2 + new.imag**2).view(np.int64))
        quadratic += run
    return quadratic, variance, error, np.int64(largest).view(np.float64)


@kernel(f"{SHELL}, {W}, {D}, {V}, {V}, {V}, {V}")
def along_move(
    low: int, high: int, shell: Array, weight: Array, friction: Array, x: Array, new: Array, a: Array, b: Array
) -> tuple[float, float, float, float]:
    """With d = new − x: ⟨d, d⟩, ⟨d, friction·d⟩, ⟨d, a⟩ and ⟨d, b⟩."""
    square = resisted = with_a = with_b = 0.0
    for i in range(low, high):
        real, imag = new[i].real - x[i].real, new[i].imag - x[i].imag
        power = weight[i] * (real * real + imag * imag)
        square += power
        resisted += friction[shell[i]] * power
        with_a += weight[i] * (real * a[i].real + imag * a[i].imag)
        with_b += weight[i] * (real * b[i].real + imag * b[i].imag)
    return square, resisted, with_a, with_b


@kernel(f"{SHELL}, {D}, {ANY}, {ANY}")
def add_weighted(low: int, high: int, shell: Array, factor: Array, v: Array, out: Array) -> None:
    """out += factor·v."""
    for i in range(low, high):
        a = factor[shell[i]]
        out[i] += complex(a * v[i].real, a * v[i].imag)


@kernel(f"{SHELL}, {D}, f8, {V}, {V}, {V}, {V}")
def unexplained(
    low: int, high: int, shell: Array, symbol: Array, shift: float, x: Array, g: Array, stage: Array, spectrum: Array
) -> None:
    """`spectrum` holds the gradient at `stage`, and becomes r."""
    for i in range(low, high):
        spectrum[i] -= g[i] + (symbol[shell[i]] + shift) * (stage[i] - x[i])
