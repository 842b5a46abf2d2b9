"""Fused passes over Fourier coefficients.

x is the field, g the gradient, d a direction, `symbol` is D and `weight` the number of modes that an entry stands
for. `spectrum` is the transform's own buffer, so that filling or reading it costs no pass of its own.

The largest |g|² is found among its bit patterns, which have the same order. A maximum of floats is not vectorised.
"""

import numpy as np

from .jit import kernel

Array = np.ndarray
V, D, W, ROWS = "c16[::1]", "f8[::1]", "u1[::1]", "cx[:, ::1]"
#: A vector in either precision. Its entries are widened before they are multiplied, or small ones would underflow.
ANY = "cx[::1]"
WIDE = np.complex128


@kernel(f"i2[:, ::1], f8[:, ::1], {D}")
def squared_wavenumbers(low: int, high: int, modes: Array, wavevectors: Array, out: Array) -> None:
    for i in range(low, high):
        total = 0.0
        for row in range(wavevectors.shape[0]):
            k = 0.0
            for axis in range(wavevectors.shape[1]):
                k += wavevectors[row, axis] * modes[i, axis]
            total += k * k
        out[i] = total


@kernel(f"{W}, {ANY}, {ANY}")
def dot(low: int, high: int, weight: Array, a: Array, b: Array) -> tuple[float]:
    total = 0.0
    for i in range(low, high):
        one = WIDE(a[i])
        total += weight[i] * (one.real * b[i].real + one.imag * b[i].imag)
    return (total,)


@kernel(f"{W}, {D}, {V}")
def stiffness(low: int, high: int, weight: Array, symbol: Array, x: Array) -> tuple[float]:
    """⟨x, Dx⟩."""
    total = 0.0
    for i in range(low, high):
        total += weight[i] * symbol[i] * (x[i].real ** 2 + x[i].imag ** 2)
    return (total,)


@kernel(f"{W}, {D}, f8, {V}, {V}, f4[::1]", maxima=1)
def shell_sums(
    low: int, high: int, weight: Array, symbol: Array, shift: float, x: Array, g: Array, depth: Array
) -> tuple[float, ...]:
    """With H = D + shift: ⟨x, Hx⟩ + ⟨g, g/H⟩ in the four outermost unit shells of `depth`, then ⟨g, g/H⟩ over all
    modes, then the largest |Hx − g|² in the outermost shell."""
    first = second = third = fourth = whole = largest = 0.0
    for i in range(low, high):
        diagonal = symbol[i] + shift
        pending = weight[i] * (g[i].real ** 2 + g[i].imag ** 2) / diagonal
        whole += pending
        if depth[i] < 4.004:
            shell = int(depth[i] / 1.0011)
            held = pending + weight[i] * diagonal * (x[i].real ** 2 + x[i].imag ** 2)
            first, second = first + held * (shell == 0), second + held * (shell == 1)
            third, fourth = third + held * (shell == 2), fourth + held * (shell == 3)
            if shell == 0:
                force = diagonal * x[i] - g[i]
                largest = max(largest, force.real**2 + force.imag**2)
    return first, second, third, fourth, whole, largest


@kernel(f"{ANY}, f8, {ANY}, f8, {ANY}")
def combine(low: int, high: int, out: Array, a: float, x: Array, b: float, y: Array) -> None:
    """out = a·x + b·y."""
    for i in range(low, high):
        out[i] = a * x[i] + b * y[i]


@kernel(f"{V}, f8, {V}")
def advance(low: int, high: int, x: Array, t: float, d: Array) -> None:
    """d becomes the step t·d, and x takes it."""
    for i in range(low, high):
        d[i] *= t
        x[i] += d[i]


@kernel(f"{W}, {D}, {V}, f8, {V}, {V}", maxima=1)
def gradient(
    low: int, high: int, weight: Array, symbol: Array, spectrum: Array, scale: float, x: Array, g: Array
) -> tuple[float, float]:
    """g = D·x + scale·spectrum. Returns ⟨x, Dx⟩ and max |g|²."""
    quadratic, largest = 0.0, np.int64(0)
    for i in range(low, high):
        new = symbol[i] * x[i] + scale * spectrum[i]
        quadratic += weight[i] * symbol[i] * (x[i].real ** 2 + x[i].imag ** 2)
        largest = max(largest, np.float64(new.real**2 + new.imag**2).view(np.int64))
        g[i] = new
    return quadratic, np.int64(largest).view(np.float64)


@kernel(f"{W}, {D}, {V}, f8, {V}, {V}, {V}", maxima=1)
def gradient_and_change(
    low: int,
    high: int,
    weight: Array,
    symbol: Array,
    spectrum: Array,
    scale: float,
    x: Array,
    g: Array,
    y: Array,
) -> tuple[float, float]:
    """As `gradient`, and y is the new g less the old."""
    quadratic, largest = 0.0, np.int64(0)
    for i in range(low, high):
        new = symbol[i] * x[i] + scale * spectrum[i]
        quadratic += weight[i] * symbol[i] * (x[i].real ** 2 + x[i].imag ** 2)
        largest = max(largest, np.float64(new.real**2 + new.imag**2).view(np.int64))
        y[i] = new - g[i]
        g[i] = new
    return quadratic, np.int64(largest).view(np.float64)


@kernel(f"{W}, {D}, c8[::1], f8, f8, {V}, {V}, c8[::1], c8[::1]", maxima=1)
def increment(
    low: int, high: int, weight: Array, symbol: Array, spectrum: Array, scale: float, t: float, x: Array, g: Array,
    d: Array, y: Array,
) -> tuple[float, float]:  # fmt: skip
    """As `advance` and then `gradient_and_change`, where `spectrum` holds only the change of the bulk term's force."""
    quadratic, largest = 0.0, np.int64(0)
    for i in range(low, high):
        step = t * WIDE(d[i])
        change = symbol[i] * step + scale * WIDE(spectrum[i])
        moved, new = x[i] + step, g[i] + change
        quadratic += weight[i] * symbol[i] * (moved.real**2 + moved.imag**2)
        largest = max(largest, np.float64(new.real**2 + new.imag**2).view(np.int64))
        x[i], g[i], d[i], y[i] = moved, new, step, change
    return quadratic, np.int64(largest).view(np.float64)


@kernel(f"{W}, {D}, {V}, {ANY}, {ANY}")
def load_direction(
    low: int, high: int, weight: Array, symbol: Array, g: Array, d: Array, spectrum: Array
) -> tuple[float, float]:
    """spectrum = d. Returns ⟨g, d⟩ and ⟨d, Dd⟩."""
    slope = stiffness = 0.0
    for i in range(low, high):
        move = WIDE(d[i])
        slope += weight[i] * (g[i].real * move.real + g[i].imag * move.imag)
        stiffness += weight[i] * symbol[i] * (move.real**2 + move.imag**2)
        spectrum[i] = d[i]
    return slope, stiffness


@kernel(f"{D}, f8, {ANY}, {ANY}")
def descent(low: int, high: int, symbol: Array, shift: float, g: Array, out: Array) -> None:
    """out = −g/(D + shift)."""
    for i in range(low, high):
        out[i] = g[i] * (-1 / (symbol[i] + shift))


@kernel(f"{D}, {V}, f8, {V}, {V}")
def hessian_product(low: int, high: int, symbol: Array, spectrum: Array, scale: float, v: Array, out: Array) -> None:
    for i in range(low, high):
        out[i] = symbol[i] * v[i] + scale * spectrum[i]


@kernel(f"{W}, {V}, {D}")
def power(low: int, high: int, weight: Array, x: Array, out: Array) -> None:
    """out = ½·weight·|x|²."""
    for i in range(low, high):
        out[i] = weight[i] * (x[i].real ** 2 + x[i].imag ** 2) / 2


@kernel(f"{W}, {D}, f8, {V}, {ROWS}, {ROWS}, i8, i8, {D}", streams=False)
def history_products(
    low: int, high: int, weight: Array, symbol: Array, shift: float, g: Array, s: Array, y: Array, count: int,
    newest: int, out: Array,
) -> None:  # fmt: skip
    """For each pair j: ⟨s_j, g⟩, ⟨y_j, Mg⟩, ⟨s_j, y_new⟩ and ⟨y_j, M·y_new⟩, with M = 1/(D + shift)."""
    fresh = y[newest]
    for j in range(count):
        step, change = s[j], y[j]
        sg = yg = sy = yy = 0.0
        for i in range(low, high):
            scaled = weight[i] / (symbol[i] + shift)
            sg += weight[i] * (step[i].real * g[i].real + step[i].imag * g[i].imag)
            yg += scaled * (change[i].real * g[i].real + change[i].imag * g[i].imag)
            new = WIDE(fresh[i])
            sy += weight[i] * (step[i].real * new.real + step[i].imag * new.imag)
            yy += scaled * (change[i].real * new.real + change[i].imag * new.imag)
        out[4 * j], out[4 * j + 1], out[4 * j + 2], out[4 * j + 3] = sg, yg, sy, yy


@kernel(f"{D}, f8, {V}, {ROWS}, {ROWS}, {D}, {D}, {ANY}, {ANY}", streams=False)
def history_direction(
    low: int, high: int, symbol: Array, shift: float, g: Array, s: Array, y: Array, of_s: Array, of_y: Array,
    work: Array, out: Array,
) -> None:  # fmt: skip
    """out = M·(Σ of_y[j]·y_j − g) + Σ of_s[j]·s_j. `out` may be a row of s."""
    for i in range(low, high):
        work[i] = -g[i]
    for j in range(len(of_y)):
        row, factor = y[j], of_y[j]
        for i in range(low, high):
            work[i] += factor * row[i]
    for i in range(low, high):
        work[i] *= 1 / (symbol[i] + shift)
    for j in range(len(of_s)):
        row, factor = s[j], of_s[j]
        for i in range(low, high):
            work[i] += factor * row[i]
    for i in range(low, high):
        out[i] = work[i]
