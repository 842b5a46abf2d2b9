"""A case as plain data: one class for each table of a case file."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from .. import limits
from ..models.model import Model
from ..solvers.options import Count, Positive, SolverOptions

Auto = Literal["auto"]
Index = Annotated[int, Meta(ge=-limits.AXIS_POINTS, le=limits.AXIS_POINTS)]
Points = Annotated[int, Meta(ge=1, le=limits.AXIS_POINTS)]
Dimension = Annotated[int, Meta(ge=1, le=3)]
Matrix = list[list[float]]


class Table(Struct, frozen=True, forbid_unknown_fields=True):
    pass


#: The keys of [structure] that each give a whole seed, so that a case takes one at most.
SEED_KEYS = ("modes", "sites", "file", "random")


class Region(Table, frozen=True):
    phase: str
    shape: Literal["ball", "slab", "box", "cylinder", "all"] = "ball"
    centre: list[float] | None = None
    radius: Positive | None = None
    size: Positive | list[Positive] | None = None
    direction: Dimension | None = None
    rotation: float = 0.0
    axis: list[float] | None = None


class Dislocation(Table, frozen=True):
    position: list[float]
    burgers: list[float]
    direction: Dimension = 3


class Raw(Table, frozen=True):
    shape: Annotated[list[Points], Meta(min_length=1, max_length=limits.DIMENSIONS)]
    dtype: str = "float64"
    order: str = "F"
    offset: Annotated[int, Meta(ge=0)] = 0


class Structure(Table, frozen=True):
    phase: str | None = None
    modes: list[list[Index]] | None = None
    coefficients: list[float | tuple[float, float]] | None = None
    space_group: str | int | None = None
    sites: Matrix | None = None
    weights: list[float] | None = None
    file: str | None = None
    dataset: str | None = None
    column: Count | str | None = None
    rescale: Auto | bool = "auto"
    random: bool = False
    seed: Annotated[int, Meta(ge=0, le=2**62)] = 0
    amplitude: Auto | float = "auto"
    repeat: Points | list[Points] | None = None
    grains: Annotated[int, Meta(ge=1, le=10**6)] | None = None
    regions: list[Region] | None = None
    dislocations: list[Dislocation] | None = None
    fields: list["Structure"] | None = None
    frame: Count | Literal["last"] | None = None
    block: Count | str | None = None
    raw: Raw | None = None
    strict: bool = False

    @property
    def composite(self) -> bool:
        """Whether it is more than one perfect crystal."""
        return bool(self.grains or self.regions or self.dislocations)


class PotentialOptions(Table, frozen=True):
    #: None if it was given in Python.
    file: str | None = None
    dataset: str | None = None
    column: Count | str | None = None


class CellOptions(Table, frozen=True):
    lengths: float | list[float] | None = None
    angles: float | list[float] | None = None
    reciprocal: Matrix | None = None
    projection: Matrix | None = None
    relax: Auto | bool = "auto"


class Grid(Table, frozen=True):
    shape: Auto | Points | Annotated[list[Points], Meta(min_length=1, max_length=limits.DIMENSIONS)] = "auto"
    symmetry: Literal["auto", "none"] = "auto"
    tolerance: Annotated[float, Meta(ge=1e-14)] = 1e-10
    max_points: Count = 2**26


class Output(Table, frozen=True):
    checkpoint_every: Count | str = "10min"
    snapshot_every: Count | None = None
    writer: Literal["auto", "turns"] = "auto"


class Parallel(Table, frozen=True):
    threads: Auto | Annotated[int, Meta(ge=1, le=4096)] = "auto"
    process_grid: Auto | Annotated[list[Count], Meta(min_length=1)] = "auto"


class Axis(Table, frozen=True):
    parameter: str
    start: float
    stop: float
    points: Annotated[int, Meta(ge=1, le=limits.DIAGRAM_POINTS)] = 11


class Competitor(Table, frozen=True):
    """A phase of the user's own in a diagram."""

    name: Annotated[str, Meta(min_length=1)]
    structure: Structure
    cell: CellOptions = CellOptions()
    grid: Grid | None = None


class DiagramOptions(Table, frozen=True):
    phases: Auto | Annotated[list[str | Competitor], Meta(min_length=1)]
    x: Axis
    y: Axis | None = None
    tolerance: Positive = 1e-8
    ranks_per_solve: Count = 1
    check: bool = False
    dimension: Dimension = 3


class InterfaceOptions(Table, frozen=True):
    phase: str | None = None
    other: str | None = None
    angle: float | Annotated[list[float], Meta(min_length=1)] = 0.0
    axis: list[float] | None = None
    along: list[float] | None = None
    angle_tolerance: Positive = 0.5
    translations: Annotated[int, Meta(ge=1, le=1000)] = 8
    accuracy: Auto | Positive = "auto"
    ranks_per_solve: Auto | Count = "auto"


class NucleusOptions(Table, frozen=True):
    phase: str
    rotation: Auto | float = "auto"
    axis: list[float] | None = None
    centre: list[float] | None = None
    symmetric: bool = False


class TransitionOptions(Table, frozen=True):
    #: None for a state that was given in Python.
    start: Structure | None = None
    end: Structure | None = None
    images: Annotated[int, Meta(ge=3, le=1000)] = 17


class SearchOptions(Table, frozen=True):
    dimension: Dimension = 3
    trials: Auto | Annotated[int, Meta(ge=0, le=10**7)] = "auto"
    seed: Annotated[int, Meta(ge=0, le=2**62)] = 0
    max_volume: Auto | Positive = "auto"
    catalogue: bool = True
    leaders: Annotated[int, Meta(ge=0, le=1000)] = 4


class Case(Table, frozen=True):
    model: Model
    structure: Structure = Structure()
    cell: CellOptions = CellOptions()
    grid: Grid = Grid()
    solver: SolverOptions = SolverOptions()
    output: Output = Output()
    parallel: Parallel = Parallel()
    diagram: DiagramOptions | None = None
    potential: PotentialOptions | None = None
    interface: InterfaceOptions | None = None
    nucleus: NucleusOptions | None = None
    transition: TransitionOptions | None = None
    search: SearchOptions | None = None

    @property
    def transforms(self) -> tuple[tuple[int, ...] | None, bool]:
        """The process grid that was asked for, and whether to tune. "auto" makes too few transforms to repay that."""
        wanted = None if self.parallel.process_grid == "auto" else tuple(self.parallel.process_grid)
        return wanted, self.solver.method != "auto" and self.grid.shape != "auto"
