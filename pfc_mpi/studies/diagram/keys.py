"""The [diagram] table of a case."""

from typing import Annotated, Self

from msgspec import Meta
from msgspec.structs import replace

from ...cases.case import Auto, CellOptions, Dimension, Grid, Structure, StudyTable, Table
from ...cases.model_table import plain_parameter
from ...models.model import Model
from ...solvers.options import Count, Positive

MOST_POINTS = 10**6


class Axis(Table, frozen=True):
    parameter: str
    start: float
    stop: float
    points: Annotated[int, Meta(ge=1, le=MOST_POINTS)] = 11


class Competitor(Table, frozen=True):
    """A phase of the user's own in a diagram."""

    name: Annotated[str, Meta(min_length=1)]
    structure: Structure
    cell: CellOptions = CellOptions()
    grid: Grid | None = None


class DiagramOptions(StudyTable, frozen=True):
    name = "diagram"

    phases: Auto | Annotated[list[str | Competitor], Meta(min_length=1)]
    x: Axis
    y: Axis | None = None
    tolerance: Positive = 1e-8
    ranks_per_solve: Count = 1
    check: bool = False
    dimension: Dimension = 3
    infinite: bool = False

    def spelled_for(self, model: Model | None) -> Self:
        x = replace(self.x, parameter=plain_parameter(self.x.parameter, model))
        y = self.y and replace(self.y, parameter=plain_parameter(self.y.parameter, model))
        return replace(self, x=x, y=y)

    def swept(self) -> dict[str, float]:
        return {axis.parameter: axis.start for axis in (self.x, self.y) if axis}


TABLE = DiagramOptions
