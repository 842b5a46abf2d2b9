"""The [evolve] table of a case."""

from typing import Annotated, Literal, Self

from msgspec import Meta
from msgspec.structs import replace

from ...cases.case import Auto, Matrix, StudyTable, Table
from ...cases.model_table import plain_parameter
from ...models.model import Model
from ...solvers.options import NonNegative, Positive

MOST_FRAMES = 10**5


class Ramp(Table, frozen=True):
    parameter: str
    stop: float
    #: When it reaches `stop`, to stay there. By default, at the time for which the run was begun.
    time: Positive | None = None


class EvolveOptions(StudyTable, frozen=True):
    name = "evolve"
    free = ("time", "frames", "step", "accuracy")

    time: Positive
    dynamics: Literal["auto", "conserved", "relaxational"] = "auto"
    mobility: Positive | list[Positive] = 1.0
    inertia: NonNegative | list[NonNegative] = 0.0
    accuracy: Annotated[float, Meta(ge=1e-13, le=0.1)] = 1e-4
    step: Auto | Positive = "auto"
    temperature: NonNegative = 0.0
    noise_cutoff: Positive = 2.0
    seed: Annotated[int, Meta(ge=0, le=2**62)] = 0
    ramp: Ramp | None = None
    strain_rate: Matrix | None = None
    frames: Annotated[int, Meta(ge=0, le=MOST_FRAMES)] | Annotated[list[NonNegative], Meta(max_length=MOST_FRAMES)] = 20
    symmetric: bool = False

    def spelled_for(self, model: Model | None) -> Self:
        """A ramp may name its parameter as `Gamma` or `model.gamma`. A user's own names keep their capitals."""
        if self.ramp is None:
            return self
        parameter = plain_parameter(self.ramp.parameter, model).removeprefix("evolve.")
        return replace(self, ramp=replace(self.ramp, parameter=parameter))


TABLE = EvolveOptions
