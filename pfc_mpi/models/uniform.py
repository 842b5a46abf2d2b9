"""The uniform state, in closed form. An array of means has an entry for each field."""

import numpy as np

from .free_energy import FreeEnergy
from .model import Model, components, free_energy, has_ring, remembered
from .ranges import SIZES, visited_range

_MOST_SWEEPS = 20
_ROUND_OFF = float(np.finfo(float).eps) * 16


def mean_stiffness(model: Model) -> float:
    """D(0) of one field, beside its `bulk`."""
    return model._symbol_of_mean()


def is_long_range(model: Model) -> bool:
    """Whether a symbol grows without limit as k falls. Every large region then has one mean, as a plasma is neutral."""
    for each in components(model):
        with np.errstate(all="ignore"):
            # The second pair is for a formula that loses its digits at the first.
            longer, long = each.symbol((min(each.wavenumbers) * np.array([1e-8, 1e-2, 1e-4, 1e-1])) ** 2).reshape(2, 2)
        if np.any(longer > 10 * np.maximum(np.abs(long), abs(mean_stiffness(each)))):
            return True
    return False


def has_local_means(model: Model) -> np.ndarray:
    """For each field, whether its longest waves cost what a change of its mean does, in every direction."""
    form, means = free_energy(model), first_means(model)[:, None]
    lengths = min(model.wavenumbers) * np.array([1e-5, 0.5, 1.5])
    with np.errstate(all="ignore"):
        waves = form.uniform_hessians(means, (form.directions[:, None] * lengths[:, None]).reshape(-1, 3))
        changes = np.abs(np.diagonal(waves - form.uniform_hessians(means), axis1=1, axis2=2)).reshape(
            -1, 3, form.fields
        )
    return changes[:, 0].max(axis=0) <= 1e-3 * changes[:, 1:].max(axis=(0, 1))


def potential_at(model: Model, mean: float) -> float:
    """The chemical potential of a uniform state of one field."""
    return float(free_energy(model).uniform_slopes(np.array([[float(mean)]]))[0, 0])


def uniform_mean(model: Model) -> float:
    """Of a model of one field."""
    [mean] = uniform_means(model)
    return float(mean)


def uniform_means(model: Model) -> np.ndarray:
    """The model's own; or at fixed chemical potentials, those with the least E − μ·mean in the range that it visits."""
    return np.array(_uniform_means(model))


@remembered
def _uniform_means(model: Model) -> tuple[float, ...]:
    """By coordinate descent, with a search of each field's whole range, and then Newton's method."""
    free = [j for j, mu in enumerate(model._chemical_potentials()) if mu is not None]
    means = np.array(model._means())
    if not free:
        return tuple(means.tolist())
    form = free_energy(model)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_SWEEPS):
            before = means.copy()
            for j in free:
                means[j] = _lowest_along(form, means, j)
            if len(free) == 1 or np.array_equal(means, before):
                return tuple(means.tolist())
        for _ in range(_MOST_SWEEPS):
            trial, column = means.copy(), means[:, None]
            slopes = form.uniform_slopes(column)[free, 0] - _potentials(form)[free]
            trial[free] -= np.linalg.lstsq(form.uniform_hessians(column)[0][np.ix_(free, free)], slopes)[0]
            if not _energies(form, trial[:, None]) <= _energies(form, column):
                break
            means = trial
    return tuple(means.tolist())


def _lowest_along(form: FreeEnergy, means: np.ndarray, field: int) -> float:
    def states(values: np.ndarray) -> np.ndarray:
        return np.where(np.arange(len(means))[:, None] == field, values, means[:, None])

    def slopes(values: np.ndarray) -> np.ndarray:
        return form.uniform_slopes(states(values))[field] - form.chemical_potentials[field]

    def minimum_between(low: float, high: float) -> float:
        for _ in range(9):
            values = np.linspace(low, high, 65)
            past = int(np.sum(slopes(values[1:-1]) < 0))
            low, high = values[past], values[past + 1]
        return float(low + high) / 2 if abs(low + high) > SIZES[0] * _ROUND_OFF else 0.0

    low, high = visited_range(
        lambda values: form.uniform_hessians(states(values))[:, field, field], form.means[field], form.domains[field]
    )
    values = np.concatenate([-SIZES, SIZES, low + SIZES, high - SIZES])
    values = np.sort(values[(low < values) & (values < high)])
    is_falling = slopes(values) < 0
    # An edge of the domain holds the field as a wall does.
    is_falling[0] |= low == form.domains[field][0] > -np.inf
    is_falling[-1] &= not high == form.domains[field][1] < np.inf
    turns = np.flatnonzero(is_falling[:-1] & ~is_falling[1:])
    if not turns.size:
        return float(means[field])
    minima = np.array([minimum_between(*values[turn : turn + 2]) for turn in turns])
    return float(minima[np.argmin(np.nan_to_num(_energies(form, states(minima)), nan=np.inf))])


def _potentials(form: FreeEnergy) -> np.ndarray:
    return np.array([mu or 0.0 for mu in form.chemical_potentials])


def _energies(form: FreeEnergy, means: np.ndarray) -> np.ndarray:
    return form.uniform_energies(means) - _potentials(form) @ means


@remembered
def uniform_energy(model: Model) -> float:
    return float(_energies(free_energy(model), uniform_means(model)[:, None])[0])


def first_means(model: Model) -> np.ndarray:
    """Those that a seed starts from. A free one is the user's guess, or else that about which the rings lie."""
    return np.array(
        [given or uniform_mean(each) for given, each in zip(model._means(), components(model), strict=True)]
    )


def uniform_spectrum(
    model: Model, k: np.ndarray, units: np.ndarray | float = 1.0, directions: np.ndarray | None = None
) -> np.ndarray:
    """The lowest eigenvalue of the uniform state's Hessian at each |k|, in the softest direction."""
    form = free_energy(model)
    vectors = ((form.directions if directions is None else directions)[:, None] * k[:, None]).reshape(-1, 3)
    with np.errstate(all="ignore"):
        hessians = form.uniform_hessians(uniform_means(model)[:, None], vectors) * np.outer(units, units)
    return np.linalg.eigvalsh(np.nan_to_num(hessians))[:, 0].reshape(-1, len(k)).min(axis=0)


def soft_wavenumbers(model: Model) -> np.ndarray:
    """The |k| among which the uniform state is softest: on the rings, or between them where fields are coupled."""
    parts = components(model)
    k = np.array([ring * (1 if has_ring(each) else 1e-6) for each in parts for ring in each.wavenumbers])
    return k if parts[0] is model else np.concatenate([k, np.linspace(k.min(), 1.1 * max(model.wavenumbers), 2001)])


def uniform_stiffness(model: Model, wavenumber: float | None = None) -> float:
    """The lowest eigenvalue of the uniform state's Hessian at this |k|, or else at the softest."""
    return _least_stiffness(model) if wavenumber is None else float(uniform_spectrum(model, np.array([wavenumber]))[0])


@remembered
def _least_stiffness(model: Model) -> float:
    return float(uniform_spectrum(model, soft_wavenumbers(model)).min())


def softest_wave(model: Model, space: int, units: np.ndarray) -> np.ndarray:
    """The wavevector, in so many dimensions, at which the uniform state's Hessian is lowest."""
    form, k = free_energy(model), np.linspace(0, 1.1 * max(model.wavenumbers), 2001)[1:]
    directions = form.directions[~form.directions[:, space:].round(9).any(axis=1)]
    direction = directions[np.argmin([uniform_spectrum(model, k, units, each[None]).min() for each in directions])]
    k = k[uniform_spectrum(model, k, units, direction[None]).argmin()] + k[0] * np.linspace(-0.99, 1, 200)
    return k[uniform_spectrum(model, k, units, direction[None]).argmin()] * direction[:space]


def cubic_sign(model: Model) -> float:
    """+1 if the cubic term favours peaks of φ, −1 if holes, and 0 if there is none or there are several fields."""
    first, *others = components(model)
    return 0.0 if others else -first._third_derivative_sign(uniform_mean(first)) + 0.0
