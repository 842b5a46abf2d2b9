"""The energy at each point of the cell:

    ½ φ′·(D φ′) + g(u) + V·φ + (D(0)·m − μ)·φ′ + a constant,    with φ′ = φ − m and m the mean.

Its mean is the energy. With the part in μ, a place where the density has merely shifted costs nothing to first order.
"""

from collections.abc import Callable

import numpy as np

from ..models.model import Model, free_energy
from .functional import Energy
from .terms.linear import PotentialTerm

Array = np.ndarray


def _linear_part(model: Model, means: Array, mu: Array) -> tuple[Array, float]:
    """The factor of φ′, and the constant. A chemical potential that the model has takes the place of `mu`."""
    form = free_energy(model)
    pulls = form.quadratic_at(None) @ means
    is_free = [each is not None for each in form.chemical_potentials]
    given = np.array([each or 0.0 for each in form.chemical_potentials])
    return pulls - np.where(is_free, given, mu), float((pulls / 2 - given) @ means)


def density_at_points(energy: Energy, x: Array, mu: Array) -> Array:
    """At this rank's points. Collective."""
    basis, form, means = energy.basis, energy.form, energy.basis.means(x)
    factors, constant = _linear_part(energy.model, means, mu)
    np.copyto(basis.spectrum, x)
    u = energy.local.rows.split(energy.local.backward(basis))[: form.density.size]
    total = constant + form.density.value([*u, *energy.local.profiles]) + np.zeros(u.shape[1])
    waves = x.copy()
    waves[basis.origin] = 0
    pull = (basis.split(energy.quadratic.values) - np.array(energy.standard.shifts)[:, None]).reshape(-1) * waves
    if energy.coupling:
        energy.coupling.add_product(waves, 1.0, pull)
    departures = basis.split(basis.to_real(waves)).copy()
    total += (departures * (basis.split(basis.to_real(pull)) / 2 + factors[:, None])).sum(axis=0)
    for term in energy.spectral:
        if isinstance(term, PotentialTerm):
            total += (basis.split(basis.to_real(term.potential)) * (departures + means[:, None])).sum(axis=0)
    return total


def density_at_rest(model: Model, means: Array, mu: Array) -> Callable[..., Array] | None:
    """For a stationary state, as a function of each field's values and then each potential's; or None with filters.

    The forces balance there, so D·φ′ is known at each point without a transform.
    """
    form, (factors, constant) = free_energy(model), _linear_part(model, means, mu)
    if form.is_filtered or form.profiles:
        return None

    def density(*values: Array) -> Array:
        phi = np.reshape(values[: form.fields], (form.fields, -1))
        outer = np.reshape(values[form.fields :], (-1, phi.shape[1])) if values[form.fields :] else 0.0
        pull = -factors[:, None] - outer - [each + 0 * phi[0] for each in form.density.gradient(phi)]
        linear = (pull / 2 + factors[:, None]) * (phi - means[:, None]) + outer * phi
        return (constant + form.density.value(phi) + linear.sum(axis=0)).reshape(values[0].shape)

    return density
