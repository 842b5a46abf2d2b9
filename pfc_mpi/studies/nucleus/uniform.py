"""The two sides of a nucleus of one uniform phase in another. All of it runs in one process."""

import numpy as np

from ...cases.case import Case
from ...models.model import means
from ...models.wells import UniformEnergy, uniform_minima
from ...solving.reservoirs import in_box


def other_wells(case: Case, potentials: np.ndarray, parent: np.ndarray) -> np.ndarray:
    """The uniform states at these chemical potentials, the lowest first, but for the one nearest to the parent."""
    model = in_box(case, potentials, parent).model
    wells = uniform_minima(model)
    return np.delete(wells, UniformEnergy(model).distances(wells, parent).argmin(), axis=0) if len(wells) else wells


def metastable_pair(case: Case) -> tuple[np.ndarray, np.ndarray] | None:
    """The means of a uniform state that has a lower one at its chemical potentials, and of that one.

    Where means are free there may be several, and it is the nearest to the model's first guess.
    """
    energy, states = UniformEnergy(case.model), uniform_minima(case.model)
    for state in states[np.argsort(energy.distances(states, means(case.model)), kind="stable")]:
        potentials = energy.potentials(state[None])[0]
        for other in other_wells(case, potentials, state)[:1]:
            own, lowest = UniformEnergy(in_box(case, potentials, state).model).value(np.array([state, other]))
            if lowest < own:
                return state, other
    return None
