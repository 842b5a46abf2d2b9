"""The passes of an accelerated proximal step over Fourier coefficients. m is the momentum; see `mode_kernels`."""

import numpy as np

from .jit import kernel
from .mode_kernels import D, V, W

Array = np.ndarray


@kernel(f"{W}, {D}, {V}, f8, {V}, {V}")
def trial(
    low: int, high: int, weight: Array, symbol: Array, g: Array, alpha: float, m: Array, spectrum: Array
) -> tuple[float, float, float, float]:
    """spectrum = δ = −α·g/(1 + αD). Returns ⟨g, δ⟩, ⟨δ, Dδ⟩, ⟨δ, δ⟩ and ⟨δ, m⟩."""
    slope = stiffness = length = overlap = 0.0
    for i in range(low, high):
        factor = -alpha / (1 + alpha * symbol[i])
        square = weight[i] * factor * (g[i].real ** 2 + g[i].imag ** 2)
        slope += square
        stiffness += symbol[i] * factor * square
        length += factor * square
        overlap += weight[i] * factor * (g[i].real * m[i].real + g[i].imag * m[i].imag)
        spectrum[i] = factor * g[i]
    return slope, stiffness, length, overlap


@kernel(f"{W}, {D}, {V}, f8, {V}, {V}, f8, {V}, f8, b1, f8, f8", maxima=1)
def first_trial(
    low: int, high: int, weight: Array, symbol: Array, g: Array, alpha: float, m: Array, spectrum: Array,
    scale: float, x: Array, w: float, move: bool, last_alpha: float, last_w: float,
) -> tuple[float, float, float, float, float, float, float, float]:  # fmt: skip
    """With `move`, first `accept` the last step. Then g = D·ψ + scale·spectrum at ψ = x + w·m, and `trial`.

    Also returns ⟨ψ, Dψ⟩, ⟨g, m⟩, ⟨m, Dm⟩ and max |g|².
    """
    slope = stiffness = length = overlap = quadratic = slope_m = stiffness_m = 0.0
    largest = np.int64(0)
    # Factors stand in for a branch: a conditional store of complex numbers compiles to scatters, at twice the cost.
    moved, keep, push = (1.0, last_w, last_alpha) if move else (0.0, 1.0, 0.0)
    for i in range(low, high):
        count, diagonal = np.float64(weight[i]), symbol[i]
        momentum = keep * m[i] - push / (1 + push * diagonal) * g[i]
        psi = x[i] + moved * momentum
        m[i], x[i] = momentum, psi
        psi += w * momentum
        new = diagonal * psi + scale * spectrum[i]
        factor = -alpha / (1 + alpha * diagonal)
        square, along = new.real**2 + new.imag**2, count * (new.real * momentum.real + new.imag * momentum.imag)
        largest = max(largest, np.float64(square).view(np.int64))
        square *= count * factor
        slope += square
        stiffness += diagonal * factor * square
        length += factor * square
        overlap += factor * along
        quadratic += count * diagonal * (psi.real**2 + psi.imag**2)
        slope_m += along
        stiffness_m += count * diagonal * (momentum.real**2 + momentum.imag**2)
        g[i], spectrum[i] = new, factor * new
    return slope, stiffness, length, overlap, quadratic, slope_m, stiffness_m, np.int64(largest).view(np.float64)


@kernel(f"{D}, {V}, f8, f8, {V}, {V}")
def accept(low: int, high: int, symbol: Array, g: Array, alpha: float, w: float, m: Array, x: Array) -> None:
    """m = w·m + δ and x += m. δ is worked out again, since the transform destroyed it."""
    for i in range(low, high):
        m[i] = w * m[i] - alpha / (1 + alpha * symbol[i]) * g[i]
        x[i] += m[i]
