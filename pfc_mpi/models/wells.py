"""The locally stable uniform states of a model: the minima of ω(m) = E(m) − μ·m over the means that are free."""

import numpy as np

from .model import Model, free_energy, means
from .scales import field_scales, scales

Array = np.ndarray

# How far the starts lie from the model's means, in amplitudes. That of a dilute phase is far below its distance
# from a dense one.
_DISTANCES = 2.0 ** np.append(np.arange(-2.1, 6, 0.5), np.arange(6.9, 30, 2))
_RANDOM_DIRECTIONS = 24
# As shares of the model's wavenumber. No box could hold a longer correlation.
_LONG_WAVES = np.geomspace(1e-4, 1, 81)
# A well may lie exponentially near an edge of the domain, and a step gains only a factor of about 2 on that.
_MOST_STEPS, _MOST_HALVINGS = 100, 60
#: In amplitudes. Uniform states that are closer than this are one.
SAME_STATE = 1e-4
# In the model's own units. The second derivatives may be differences, which are no better than this.
_FLAT = 1e-8


def field_amplitudes(model: Model) -> Array:
    return np.array([each.amplitude for each in field_scales(model)])


class UniformEnergy:
    """ω of uniform states, which are the rows of an array of means, and its derivatives by those."""

    def __init__(self, model: Model) -> None:
        self._form, self.unit = free_energy(model), scales(model).energy
        self.amplitudes = field_amplitudes(model)
        self.low, self.high = np.transpose(self._form.domains)
        potentials = np.array(self._form.chemical_potentials, float)
        self.free, self._potentials = np.isfinite(potentials), np.nan_to_num(potentials)

    def value(self, states: Array) -> Array:
        """Infinite outside the domain."""
        values = self._form.uniform_energies(states.T) - states @ self._potentials
        inside = ((self.low < states) & (states < self.high)).all(axis=1)
        return np.where(inside & np.isfinite(values), values, np.inf)

    def potentials(self, states: Array) -> Array:
        """∂E/∂m, which is each state's own chemical potential."""
        return self._form.uniform_slopes(states.T).T

    def gradient(self, states: Array) -> Array:
        return self.potentials(states) - self._potentials

    def hessian(self, states: Array) -> Array:
        return self._form.uniform_hessians(states.T)

    def distances(self, states: Array, other: Array) -> Array:
        """In amplitudes."""
        return np.linalg.norm((states - other) / self.amplitudes, axis=-1)


def uniform_minima(model: Model) -> Array:
    """A row of means for each, the lowest first. Of a continuous family of them, as amplitudes have, one is listed."""
    energy = UniformEnergy(model)
    offsets = (_DISTANCES[:, None, None] * search_directions(energy.free)).reshape(-1, len(energy.free))
    starts = means(model) + energy.amplitudes * np.vstack([0 * offsets[:1], offsets])
    # A start beyond an edge is moved to just inside it.
    margin = SAME_STATE * energy.amplitudes
    states, curvatures = _descend(energy, starts.clip(energy.low + margin, energy.high - margin))
    values, kept = energy.value(states), np.zeros(0, int)
    for number, state in enumerate(states):
        is_near = energy.distances(states[kept], state) < SAME_STATE
        is_level = np.abs(values[kept] - values[number]) < _FLAT * energy.unit
        if not (is_near | (is_level & (np.maximum(curvatures[kept], curvatures[number]) < _FLAT))).any():
            kept = np.append(kept, number)
    return states[kept[np.argsort(values[kept], kind="stable")]]


def nearest_minimum(model: Model) -> Array | None:
    """The one that the model's own means fall to, if any."""
    states, _ = _descend(UniformEnergy(model), means(model)[None].copy())
    return states[0] if len(states) else None


def wall_wavenumber(model: Model, state: Array) -> float:
    """The inverse width of a wall beside a stable uniform state: the model's wavenumber, or 1/2ξ if 1/ξ is below it.

    The correlation length ξ is that of Ornstein and Zernike: a wave of |k| = 1/ξ is twice as stiff as the mean. It is
    far longer than a ring's wavelength near a critical point.
    """
    form, sizes, most = free_energy(model), field_amplitudes(model), scales(model).wavenumber
    k = most * _LONG_WAVES
    with np.errstate(all="ignore"):
        level = form.uniform_hessians(state[:, None])[0] * np.outer(sizes, sizes)
        waves = form.uniform_hessians(state[:, None], np.outer(k, [1.0, 0, 0])) * np.outer(sizes, sizes)
    # A mean that costs nothing, as the phase of an amplitude does, has no length.
    values, axes = np.linalg.eigh(level)
    is_stiff = values > _FLAT * np.abs(values).max()
    axes = axes[:, is_stiff] / np.sqrt(values[is_stiff])
    ratios = np.linalg.eigvalsh(np.nan_to_num(axes.T @ waves @ axes)).max(axis=1, initial=0)
    return float(k[ratios >= 2].min(initial=2 * most)) / 2 if ratios[0] < 2 else most


def search_directions(moving: Array) -> Array:
    """Unit rows among these fields, each with its opposite: the axes first, and then others in no special direction."""
    count = len(moving)
    rows = np.vstack([np.eye(count)[moving], np.random.default_rng(0).normal(size=(_RANDOM_DIRECTIONS, count))])
    rows = rows * moving
    rows = (rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), np.finfo(float).tiny)).round(12)
    rows = np.stack([rows, -rows], axis=1).reshape(-1, count) + 0.0
    return rows[np.sort(np.unique(rows, axis=0, return_index=True)[1])]


def _descend(energy: UniformEnergy, states: Array) -> tuple[Array, Array]:
    """The minima that these states reach, and the least eigenvalue of the Hessian at each, in the model's units.

    Newton's method with |H| for the Hessian and a backtracking search (Nocedal and Wright, section 3.4).
    """
    free, sizes = energy.free, energy.amplitudes[energy.free]
    if not free.any():
        return states[:1], np.ones(1)
    least, active = np.full(len(states), -np.inf), np.arange(len(states))
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            here = states[active]
            slopes = energy.gradient(here)[:, free] * sizes / energy.unit
            bends = energy.hessian(here)[:, free][:, :, free] * np.outer(sizes, sizes) / energy.unit
            values, vectors = np.linalg.eigh(np.nan_to_num(bends, posinf=0, neginf=0))
            moves = np.einsum("sij,sj,skj,sk->si", vectors, -1 / np.maximum(np.abs(values), _FLAT), vectors, slopes)
            # A step may at most double the distance from the origin, so it seldom leaps over a well.
            lengths, reach = np.linalg.norm(moves, axis=1), 1 + np.linalg.norm(here[:, free] / sizes, axis=1)
            steps = np.zeros_like(here)
            steps[:, free] = moves * sizes * np.minimum(1, reach / 2 / lengths)[:, None]
            states[active] = _backtrack(energy, here, steps)
            room = (np.minimum(here - energy.low, energy.high - here)[:, free] / sizes).min(axis=1)
            done = (lengths < _FLAT * np.minimum(room, 1)) | (np.abs(slopes).max(axis=1) < _FLAT**1.5)
            done |= (states[active] == here).all(axis=1) & (lengths < _FLAT)
            least[active[done]] = values[done, 0]
            if not len(active := active[~done & np.isfinite(lengths)]):
                break
    is_minimum = least > -_FLAT
    return states[is_minimum], least[is_minimum]


def _backtrack(energy: UniformEnergy, states: Array, steps: Array) -> Array:
    before = energy.value(states)
    # The last steps gain less than the energy's round-off.
    allowed = before + 1e3 * np.finfo(float).eps * (np.abs(before) + energy.unit)
    for _ in range(_MOST_HALVINGS):
        if not (rising := ~(energy.value(states + steps) <= allowed)).any():
            break
        steps[rising] /= 2
    return np.where(rising[:, None], states, states + steps)
