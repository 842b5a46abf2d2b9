"""A model with every parameter that varies in space held at its typical value, so that it has bulk phases."""

from dataclasses import replace

import numpy as np

from .free_energy import FreeEnergy, Profile
from .general import General
from .model import Model, free_energy


class _Homogeneous(General):
    def __init__(self, model: Model) -> None:
        form = free_energy(model)
        self._form = replace(form, profiles=tuple(_constant(each.typical) for each in form.profiles))
        self.mean, self.chemical_potential = model.mean, model.chemical_potential

    def _free_energy(self) -> FreeEnergy:
        return self._form


def _constant(value: float) -> Profile:
    return Profile(lambda *_: np.array(value), value, varies_in_space=False)


def homogeneous(model: Model) -> Model:
    return _Homogeneous(model) if free_energy(model).varies_in_space else model
