"""The paper's APG on its gyroid, written plainly with complex NumPy transforms. It shares only the seed."""

import time
from typing import Any

import numpy as np

from pfc_mpi.crystal.catalogue import phase

from .harness import peak_memory


def plain_apg(size: int) -> dict[str, Any]:
    """Differences of energy drown in round-off near a residual of 1e-7, so this stops when they do."""
    start, count = time.perf_counter(), 0
    h = np.fft.fftfreq(size, 1 / size)
    symbol = 0.1**2 * (1 - (h[:, None, None] ** 2 + h[:, None] ** 2 + h**2) / 6) ** 2

    def field(x: np.ndarray) -> np.ndarray:
        nonlocal count
        count += 1
        return np.fft.ifftn(x, norm="forward").real

    def energy(x: np.ndarray, phi: np.ndarray) -> float:
        return np.sum(symbol * np.abs(x) ** 2) / 2 + np.mean(phi * phi * (-1 + phi * (-1 / 3 + phi / 24)))

    def force(phi: np.ndarray) -> np.ndarray:
        nonlocal count
        count += 1
        spectrum = np.fft.fftn(phi * (-2 + phi * (-1 + phi / 6)), norm="forward")
        spectrum[0, 0, 0] = 0
        return spectrum

    def square(x: np.ndarray) -> float:
        return np.vdot(x, x).real

    seed = phase("double-gyroid").seed
    x = np.zeros((size,) * 3, complex)
    x[tuple(seed.modes.T)] = x[tuple(-seed.modes.T)] = 0.15 * seed.values
    before, t, alpha, iteration = x, 1.0, 0.2, 0
    value, pull = energy(x, field(x)), force(field(x))
    while (residual := np.abs(symbol * x + pull).max()) > 1e-8 and iteration < 1000:
        iteration += 1
        t_next = (1 + np.sqrt(1 + 4 * t * t)) / 2
        psi = x + (t - 1) / t_next * (x - before)
        phi = field(psi)
        psi_value, psi_pull = energy(psi, phi), force(phi)
        curvature = abs(np.vdot(psi - x, psi_pull - pull).real)
        alpha = min(square(psi - x) / curvature, 0.3) if t > 1 and curvature else alpha
        while alpha > 1e-3:
            trial = (psi - alpha * psi_pull) / (1 + alpha * symbol)
            phi = field(trial)
            trial_value = energy(trial, phi)
            if psi_value - trial_value >= square(trial - psi) / (2 * alpha):
                break
            alpha /= 2
        else:
            break
        if value - trial_value >= 1e-10 * square(trial - x):
            before, x, value, pull, t = x, trial, trial_value, force(phi), t_next
        else:
            t = 1.0
    seconds = time.perf_counter() - start
    return {
        "energy": value,
        "residual": residual,
        "iterations": iteration,
        "transforms": count,
        "seconds": seconds,
        "memory": peak_memory(),
    }
