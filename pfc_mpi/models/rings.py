"""The wavenumbers that a symbol favours: its minima, or else the inverse width of a wall."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]

# Far from its rings a user's symbol may overflow, so the usual units are tried first.
_RANGES = ((1e-3, 1e3), (1e2, 1e13), (1e-9, 1e-2))
_MOST_RINGS = 4
# A symbol is noise where its second difference over this share of k² is this share of its change between two samples.
_JITTER, _NOISE = 1e-7, 1e-3
_CRITICAL = 1e-9
# The rings of the last few symbols, by their samples. A user's model may change between two calls.
_KNOWN: dict[int, tuple[float, ...]] = {}


@lru_cache(maxsize=8)
def _samples(least: float, most: float, density: int) -> np.ndarray:
    return np.geomspace(least, most, 1 + round(density * math.log10(most / least))) ** 2


def find_rings(symbol: Function, slope: Function, density: int = 1000) -> tuple[float, ...]:
    """The lowest few minima of a function of k², rising in |k|. `density` is the number of samples in a decade."""
    for least, most in _RANGES:
        squares = _samples(least, most, density)
        with np.errstate(all="ignore"):
            values = np.array(symbol(squares), float)
            if (key := hash((least, values.tobytes()))) not in _KNOWN:
                if len(_KNOWN) > 256:
                    _KNOWN.clear()
                _KNOWN[key] = _minima(symbol, slope, squares, values)
        if rings := _KNOWN[key]:
            return rings
    return ()


def _minima(symbol: Function, slope: Function, squares: np.ndarray, values: np.ndarray) -> tuple[float, ...]:
    if not np.any(values[1:] < values[:-1]):
        return ()
    dips = _dips(np.where(_is_noise(symbol, squares, values), np.nan, values))
    dips = dips[np.argsort(values[dips])[:_MOST_RINGS]]
    if not dips.size:
        return ()
    # Each round narrows the zero of the slope 64 times, for all the dips in one call.
    low, high, rows = squares[dips - 1], squares[dips + 1], np.arange(len(dips))
    for _ in range(4):
        trials = np.linspace(low, high, 65, axis=1)
        slopes = slope(trials.ravel()).reshape(trials.shape)
        past = np.sum(slopes[:, 1:-1] <= 0, axis=1)
        low, high = trials[rows, past], trials[rows, past + 1]
    falling, rising = slopes[rows, past], slopes[rows, past + 1]
    fraction = np.nan_to_num(falling / (falling - rising)).clip(0, 1)
    return tuple(sorted(np.sqrt(low + fraction * (high - low)).tolist()))


def _dips(values: np.ndarray) -> np.ndarray:
    dips = np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:])) + 1
    # Round-off makes dips on a plateau. A true one has higher ground on both sides.
    left, right = np.fmax.accumulate(values), np.fmax.accumulate(values[::-1])[::-1]
    depths = np.minimum(left, right)[dips] - values[dips]
    return dips[depths > 1e-9 * (depths.max(initial=0) + np.abs(values[dips]))]


def _is_noise(symbol: Function, squares: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Where a formula has lost its digits by cancellation, as many do at small k; and the samples nearby."""
    jitter = np.abs(symbol(squares * (1 + _JITTER)) - 2 * values + symbol(squares * (1 - _JITTER)))
    steps = np.abs(np.diff(values, prepend=values[0], append=values[-1]))
    is_rough = ~(jitter <= _NOISE * np.maximum(steps[:-1], steps[1:]) + 1e-12 * np.abs(values))
    return np.convolve(is_rough, np.ones(9), "same") > 0


def wall_wavenumber(symbol: Function, curvature: Function, phi: np.ndarray, mean: float) -> float | None:
    """For a symbol that only rises: the |k| at which it has taken up half the depth of f″'s lowest point among `phi`.

    That is the inverse width of a wall between two uniform phases. Where f is convex it is that of any wall. A model
    whose symbol or whose f″ is level has none.
    """
    k = 2.0 ** np.arange(-60.1, 60)
    with np.errstate(all="ignore"):
        typical = np.abs(curvature(phi)).mean()
        for _ in range(6):
            lowest = np.argmin(curvature(phi)).clip(1, len(phi) - 2)
            phi = np.linspace(phi[lowest - 1], phi[lowest + 1], len(phi))
        level = next(filter(np.isfinite, symbol(np.append(0, k * k))), 0.0)
        deepest, usual = level + curvature(np.array([phi.mean(), mean]))
        rise = -deepest / 2 if deepest < 0 else usual
        # At a critical point only the higher powers set a length.
        rise = rise if rise > _CRITICAL * typical else typical
        for _ in range(9):
            past = np.argmax(symbol(k * k) - level > rise)
            if past == 0 or not rise > 0:
                return None
            k = np.linspace(k[past - 1], k[past], 65)
    return float(k[0])
