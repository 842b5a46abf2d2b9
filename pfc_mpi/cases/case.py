"""A case as plain data: one class for each table of a case file."""

from typing import Annotated, ClassVar, Literal, Self, TypeVar

from msgspec import Meta, Struct
from msgspec.structs import replace

from .. import limits
from ..models.formula.position import position_formula
from ..models.model import Model, free_energy
from ..models.scales import scales
from ..solvers.options import Count, Positive, SolverOptions

Auto = Literal["auto"]
Index = Annotated[int, Meta(ge=-limits.AXIS_POINTS, le=limits.AXIS_POINTS)]
Points = Annotated[int, Meta(ge=1, le=limits.AXIS_POINTS)]
Dimension = Annotated[int, Meta(ge=1, le=3)]
Matrix = list[list[float]]
#: In the position and the model's parameters: one for all the fields, or one for each.
Formulas = str | float | list[str | float]


class Table(Struct, frozen=True, forbid_unknown_fields=True):
    pass


#: The keys of [structure] that each give a whole seed, so that a case takes one at most.
SEED_KEYS = ("modes", "sites", "file", "random", "formula")


class Region(Table, frozen=True):
    #: Without this or `fields`, it is made of the structure that it lies in.
    phase: str | None = None
    shape: Literal["ball", "slab", "box", "cylinder", "all"] = "ball"
    centre: list[float] | None = None
    radius: Positive | None = None
    size: Positive | list[Positive] | None = None
    direction: Dimension | None = None
    rotation: float = 0.0
    axis: list[float] | None = None
    mean: float | list[float] | None = None
    fields: list["Structure"] | None = None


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
    ring: Count | Literal["lowest"] | None = None
    formula: Formulas | None = None

    @property
    def composite(self) -> bool:
        """Whether it is more than one perfect crystal."""
        return bool(self.grains or self.regions or self.dislocations)


class PotentialOptions(Table, frozen=True):
    #: Neither this nor `formula` is set if it was given in Python.
    file: str | None = None
    dataset: str | None = None
    column: Count | str | None = None
    formula: Formulas | None = None

    @property
    def texts(self) -> list[str | float]:
        """The formula of each field."""
        return [] if self.formula is None else self.formula if isinstance(self.formula, list) else [self.formula]


class CellOptions(Table, frozen=True):
    lengths: float | list[float] | None = None
    angles: float | list[float] | None = None
    reciprocal: Matrix | None = None
    projection: Matrix | None = None
    relax: Auto | bool = "auto"


class Grid(Table, frozen=True):
    shape: Auto | Points | Annotated[list[Points], Meta(min_length=1, max_length=limits.DIMENSIONS)] = "auto"
    symmetry: Literal["auto", "none"] = "auto"
    tolerance: Auto | Positive = "auto"
    max_points: Count = 2**26


class Output(Table, frozen=True):
    checkpoint_every: Count | str = "10min"
    snapshot_every: Count | None = None
    writer: Literal["auto", "turns"] = "auto"


class Parallel(Table, frozen=True):
    threads: Auto | Annotated[int, Meta(ge=1, le=4096)] = "auto"
    process_grid: Auto | Annotated[list[Count], Meta(min_length=1)] = "auto"


class StudyTable(Table, frozen=True):
    """The keys of one study, which declares them in its own folder."""

    #: Of the table in a case file.
    name: ClassVar[str]
    #: The keys that may be changed when the study is resumed.
    free: ClassVar[tuple[str, ...]] = ()

    def spelled_for(self, model: Model | None) -> Self:
        """With the parameters that it names spelled as the model spells them."""
        return self

    def swept(self) -> dict[str, float]:
        """A first value for each parameter that the study varies, which [model] may then leave out."""
        return {}


T = TypeVar("T", bound=StudyTable)


class Case(Table, frozen=True):
    model: Model
    structure: Structure = Structure()
    cell: CellOptions = CellOptions()
    grid: Grid = Grid()
    solver: SolverOptions = SolverOptions()
    output: Output = Output()
    parallel: Parallel = Parallel()
    potential: PotentialOptions | None = None
    studies: tuple[StudyTable, ...] = ()

    def table(self, kind: type[T]) -> T | None:
        return next((each for each in self.studies if isinstance(each, kind)), None)

    def with_table(self, table: StudyTable) -> "Case":
        """With this as its only study."""
        return replace(self, studies=(table,))

    @property
    def is_pinned(self) -> bool:
        """Whether a potential or a parameter varies in space, so that a state cannot move or strain freely."""
        return self.potential is not None or free_energy(self.model).varies_in_space

    @property
    def varies_in_time(self) -> bool:
        """Whether a parameter or the potential does."""
        texts = self.potential.texts if self.potential else []
        formulas = (position_formula(text, self.model, "potential.formula") for text in texts)
        return free_energy(self.model).varies_in_time or any(each.varies_in_time for each in formulas)

    @property
    def residual_tolerance(self) -> float:
        """`solver.tolerance` as a number."""
        return self.solver.tolerance_at(scales(self.model))

    @property
    def energy_tolerance(self) -> float:
        """`grid.tolerance` as a number."""
        return 1e-10 * scales(self.model).energy if self.grid.tolerance == "auto" else self.grid.tolerance

    @property
    def transforms(self) -> tuple[tuple[int, ...] | None, bool]:
        """The process grid that was asked for, and whether to tune. "auto" makes too few transforms to repay that."""
        wanted = None if self.parallel.process_grid == "auto" else tuple(self.parallel.process_grid)
        return wanted, self.solver.method != "auto" and self.grid.shape != "auto"
