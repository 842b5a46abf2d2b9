"""Sizes of vectors whose fields each have a unit of their own."""

import math

import numpy as np

from ...analysis.field import Field
from ...models.model import Model
from ...models.scales import scales
from ...models.wells import field_amplitudes
from ...parallel.communicator import Communicator
from ...spectral.basis import Basis


class CommonUnit:
    """Measures each field in the unit in which its own amplitude is the model's. Every method is collective."""

    def __init__(self, model: Model, comm: Communicator) -> None:
        #: From each field's own unit.
        self.factors: np.ndarray = comm.on_root(lambda: scales(model).amplitude / field_amplitudes(model))

    def converted(self, field: Field) -> Field:
        return Field(field.basis, (self.factors[:, None] * field.basis.split(field.x)).ravel(), field.cell)

    def dots(self, basis: Basis, *pairs: tuple[np.ndarray, np.ndarray]) -> list[float]:
        rows = [rows for pair in pairs for rows in zip(*map(basis.split, pair), strict=True)]
        return (np.reshape(basis.part.dots(*rows), (len(pairs), -1)) * self.factors**2).sum(axis=1).tolist()

    def root_mean_square(self, basis: Basis, x: np.ndarray) -> float:
        return math.sqrt(self.dots(basis, (x, x))[0])

    def sizes(self, basis: Basis, x: np.ndarray) -> np.ndarray:
        """At each of this rank's points, the largest |φ| of any field."""
        return (self.factors[:, None] * np.abs(basis.split(basis.to_real(x)))).max(axis=0)

    def largest_value(self, basis: Basis, x: np.ndarray) -> float:
        return basis.comm.reduce((), [self.sizes(basis, x).max(initial=0)])[0]
