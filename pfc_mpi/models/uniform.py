"""The uniform state φ = mean, in closed form."""

import numpy as np

from .model import Model


def mean_stiffness(model: Model) -> float:
    """D(0). Where that is infinite, as for a long-range model, the mean is taken to cost nothing."""
    with np.errstate(all="ignore"):
        at_zero = float(model.symbol(np.zeros(1))[0])
    return at_zero if np.isfinite(at_zero) else 0.0


def mean_cost(model: Model) -> float:
    return mean_stiffness(model) * model.mean**2 / 2


def uniform_energy(model: Model) -> float:
    return mean_cost(model) + float(model.bulk(np.array([float(model.mean)]))[0])


def uniform_stiffness(model: Model, wavenumber: float | None = None) -> float:
    """The Hessian's eigenvalue D + f″ at this |k|, or else at the softest."""
    k = np.array(model.wavenumbers if wavenumber is None else [wavenumber])
    return float(model.symbol(k * k).min() + model.bulk_second_derivative(np.array([float(model.mean)]))[0])


def cubic_sign(model: Model) -> float:
    """+1 if the cubic term favours peaks of φ, −1 if it favours holes, and 0 if there is none."""
    step = 1e-3 * min(1, model.mean - model.domain[0], model.domain[1] - model.mean)
    below, above = model.bulk_second_derivative(model.mean + np.array([-step, step]))
    return float(np.sign(below - above)) if abs(above - below) > 1e-9 * abs(above) else 0.0
