"""One model with its means held, or in contact with a reservoir at given chemical potentials.

Means and chemical potentials are arrays with an entry for each field. A chemical potential of NaN holds that mean.
"""

import numpy as np
from msgspec.structs import replace

from ..cases.case import Case
from ..models.model import Model, chemical_potentials, components
from ..models.parameters import with_parameters
from ..models.uniform import is_long_range
from ..models.wells import field_amplitudes

Array = np.ndarray

# As a share of a field's amplitude. No solve gives a mean more exactly.
_ROUND_OFF = 1e-12


def given_potentials(model: Model) -> Array:
    return np.array(chemical_potentials(model), float)


def long_range_fields(model: Model) -> Array:
    """Whether each field has the same mean in every large region, so that no reservoir can feed a part of a box."""
    return np.array([is_long_range(each) for each in components(model)])


def at_potentials(case: Case, potentials: Array, means: Array) -> Case:
    """Beside a chemical potential, the mean is a first guess."""
    # A mean that is the round-off of zero would pass for the size of its field.
    means = np.where(np.abs(means) < _ROUND_OFF * field_amplitudes(case.model), 0.0, means)
    given = [None if np.isnan(each) else each for each in potentials.tolist()]
    return replace(case, model=with_parameters(case.model, {"chemical_potential": given, "mean": means.tolist()}))


def held_at(case: Case, means: Array) -> Model:
    """The case's model with every mean fixed."""
    return at_potentials(case, np.full(len(means), np.nan), means).model


def in_box(case: Case, potentials: Array, means: Array) -> Case:
    """The case that leaves the bulk of a large box with these means, whatever a boundary or a nucleus takes up."""
    return at_potentials(case, np.where(long_range_fields(case.model), np.nan, potentials), means)


def reservoir_work(model: Model, means: Array) -> float:
    """Σ μ·mean over the fields whose mean is free, by which the model's energy is below the free energy."""
    return float(np.nan_to_num(given_potentials(model)) @ means)


def by_field(value: object, count: int) -> Array:
    """Of a number, a list or None, as models and results hold them."""
    return np.broadcast_to(np.array(value, float), count)


def as_reported(values: Array) -> float | list[float]:
    """A result drops the field axis if it has the length 1."""
    return values.squeeze().tolist()
