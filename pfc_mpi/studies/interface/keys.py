"""The [interface] table of a case."""

from typing import Annotated

from msgspec import Meta

from ...cases.case import Auto, StudyTable
from ...solvers.options import Count, Positive


class InterfaceOptions(StudyTable, frozen=True):
    name = "interface"

    phase: str | None = None
    other: str | None = None
    angle: float | Annotated[list[float], Meta(min_length=1)] = 0.0
    axis: list[float] | None = None
    along: list[float] | None = None
    tune: str | None = None
    angle_tolerance: Positive = 0.5
    translations: Annotated[int, Meta(ge=1, le=1000)] = 8
    accuracy: Auto | Positive = "auto"
    ranks_per_solve: Auto | Count = "auto"


TABLE = InterfaceOptions
