"""The data of a diagram. The field names are part of the formats of points.jsonl and diagram.json."""

from typing import Literal

from msgspec import Struct

from ...crystal.catalogue import UNIFORM as UNIFORM
from ...storage.records import Sketch
from ..shortfalls import Shortfall

#: The value of each axis's parameter.
Place = tuple[float, ...]


class Sample(Struct, frozen=True, omit_defaults=True):
    """One phase at one place. Only a converged one has an energy, and can win."""

    phase: str
    at: Place
    #: The place of the sample that it was continued from.
    origin: Place | None
    status: Literal["converged", "melted", "changed", "unconverged", "failed"]
    energy: float = 0.0
    error: float = 0.0
    #: ∂E/∂parameter for each axis.
    slopes: Place = ()
    #: |k| of the strongest wave if the cell is fixed; if it relaxes, None.
    wavenumber: float | None = None
    lengths: Place = ()
    angles: Place = ()
    iterations: int = 0
    memory: Sketch | None = None
    #: Only in an older journal, in place of `shortfall`.
    note: str = ""
    #: If its stability was asked for: what it is unstable to.
    unstable_to: tuple[str, ...] | None = None
    #: If it was followed towards another place: that place, and the fold on the way, if there is one.
    towards: Place | None = None
    fold: Place | None = None
    #: The model's ring that its strongest wave lies nearest to, or that it was laid on. An older journal has none.
    ring: int | None = None
    #: Whether the test of its stability came to no verdict.
    undecided: bool = False
    #: Why it failed, or why its grid is too coarse; and the energy that a solve which was cut short had fallen below.
    shortfall: Shortfall | None = None
    reached: float | None = None
    #: Of each field, where coexistence is sought: its mean and its chemical potential.
    means: Place = ()
    potentials: Place = ()
    #: In a pinned cell, the name of the state in the catalogue.
    identity: str | None = None
    #: What a fixed cell would be unstable to if it were not the whole system.
    unstable_if_infinite: tuple[str, ...] = ()
    #: Those of its solve and its test that have no other place here.
    warnings: tuple[str, ...] = ()

    @property
    def has_failed(self) -> bool:
        """If so, nothing is known of the phase here."""
        return self.status in ("unconverged", "failed")

    @property
    def exists(self) -> bool:
        return self.status == "converged"

    @property
    def key(self) -> tuple[str, Place, Place | None, bool, Place | None]:
        return self.phase, self.at, self.origin, self.unstable_to is not None, self.towards


class Request(Struct, frozen=True):
    phase: str
    at: Place
    neighbour: Sample | None = None
    check: bool = False
    towards: Place | None = None

    @property
    def key(self) -> tuple[str, Place, Place | None, bool, Place | None]:
        return self.phase, self.at, self.neighbour.at if self.neighbour else None, self.check, self.towards


class Site(Struct, frozen=True):
    """The phases at one place, with the uniform state first."""

    at: Place
    samples: dict[str, Sample]

    @property
    def winner(self) -> str:
        return min(self.samples.values(), key=lambda s: (not s.exists, s.energy)).phase

    @property
    def is_in_doubt(self) -> bool:
        """Whether a solve that was cut short had already fallen below the winner."""
        lowest = self.samples[self.winner].energy
        return any(sample.reached is not None and sample.reached < lowest for sample in self.samples.values())


class Boundary(Struct, frozen=True):
    """`phase_a` lies on the side of the smaller parameter along the line that was searched."""

    at: Place
    phase_a: str
    phase_b: str
    #: "limit" is where the lowest phase ceases to exist, or to be itself, without meeting another's energy.
    #: "undecided" is where its solves begin to fail. At a "crossover" one state only changes its name.
    kind: Literal["first-order", "continuous", "limit", "undecided", "crossover"]
    #: Points from `phase_a` into `phase_b`; across the boundary, unless that is a limit or undecided.
    normal: Place


class TriplePoint(Struct, frozen=True):
    at: Place
    phases: tuple[str, ...]


class Coexistence(Struct, frozen=True):
    """The two ends of a common tangent."""

    phase_a: str
    phase_b: str
    at_a: Place
    at_b: Place
    chemical_potential: float
    #: E − μ·mean.
    intercept: float | None = None
    #: The whole tie line, with an entry for each field.
    means_a: Place = ()
    means_b: Place = ()
    potentials: Place = ()
    #: Which ends lie on the line that was searched. With several conserved means, one does.
    on_axis: Literal["both", "a", "b"] = "both"


class ThreePhases(Struct, frozen=True):
    """Two tangents that have become one."""

    left: Coexistence
    right: Coexistence
    #: The side, along the other axis, on which the middle phase is stable.
    middle: Literal["below", "above"]


class CriticalPoint(Struct, frozen=True):
    """Where the two ends of a phase's tangent with itself meet."""

    phase: str
    at: Place
    chemical_potential: float
    intercept: float


class Check(Struct, frozen=True):
    phase: str
    at: Place
    unstable_to: tuple[str, ...]
    undecided: bool = False
    unstable_if_infinite: tuple[str, ...] = ()

    @property
    def verdict(self) -> str:
        return "saddle" if self.unstable_to else "undecided" if self.undecided else "minimum"


class StabilityLimit(Struct, frozen=True):
    phase: str
    at: Place
    #: The side on which the phase is a minimum.
    stable: Literal["below", "above"]
    #: Empty if the phase ceases to exist there.
    unstable_to: tuple[str, ...]


class Curve(Struct, frozen=True):
    """A piece of a boundary in the plane, with the phase on each hand as one walks along it."""

    left: str
    right: str
    kind: str
    points: list[Place]


class PhaseMap(Struct):
    parameters: list[str]
    #: The mesh values of each axis, rising.
    axes: list[list[float]]
    #: Without the uniform state.
    phases: list[str]
    #: The mesh, with the first axis varying fastest.
    sites: list[Site]
    #: Further places where every phase was solved.
    extra_sites: list[Site]
    boundaries: list[Boundary]
    triple_points: list[TriplePoint]
    coexistence: list[Coexistence]
    curves: list[Curve]
    #: Tangents between the lines of the mesh, which follow a region of coexistence to its end.
    coexistence_ends: list[Coexistence] = []
    checks: list[Check] = []
    stability_limits: list[StabilityLimit] = []
    three_phases: list[ThreePhases] = []
    critical_points: list[CriticalPoint] = []
    #: The stretches of the mesh's lines on which no phase is stable alone. An older file has the tangents for them.
    gaps: list[Coexistence] = []
    #: The axis along which coexistence was sought. In an older file it is the one called "mean".
    mean_axis: int | None = None
    fields: int = 1
    #: What the figure calls an axis, where that is not its parameter.
    labels: dict[str, str] = {}

    def __post_init__(self) -> None:
        if self.mean_axis is None and "mean" in self.parameters:
            self.mean_axis = self.parameters.index("mean")

    @property
    def transitions(self) -> list[Boundary]:
        """The boundaries at which more changes than a name."""
        return [boundary for boundary in self.boundaries if boundary.kind != "crossover"]

    @property
    def mixtures(self) -> list[Coexistence]:
        return self.gaps or [tie for tie in self.coexistence if tie.on_axis == "both"]

    def is_parted(self, at: Place) -> bool:
        """Whether a place on a line of the mesh lies in a region of coexistence."""
        return any(
            all(low <= x <= high for low, x, high in zip(gap.at_a, at, gap.at_b, strict=True)) for gap in self.mixtures
        )

    def stable_phases(self) -> list[str]:
        """Alone or beside another. A phase that wins only inside regions of coexistence is not one."""
        wins = [(site.winner, site.at) for site in self.sites if not site.is_in_doubt]
        wins += [(name, b.at) for b in self.boundaries if b.kind != "undecided" for name in (b.phase_a, b.phase_b)]
        hidden = {name for name, at in wins if self.is_parted(at)}
        # Between the lines along the mean it is not known what is hidden.
        on_lines = [(name, at) for name, at in wins if name not in hidden or self._is_on_a_line(at)]
        stable = {name for name, at in on_lines if not self.is_parted(at)}
        stable |= {name for tie in (*self.coexistence, *self.coexistence_ends) for name in (tie.phase_a, tie.phase_b)}
        return [phase for phase in self.sites[0].samples if phase in stable]

    def _is_on_a_line(self, at: Place) -> bool:
        return all(
            x in values for axis, (x, values) in enumerate(zip(at, self.axes, strict=True)) if axis != self.mean_axis
        )

    def unstable_winners(self) -> list[Check]:
        """Where phases coexist, the lowest single one is expected to be unstable."""
        winners = {(site.winner, site.at) for site in self.sites if not self.is_parted(site.at)}
        return [check for check in self.checks if check.unstable_to and (check.phase, check.at) in winners]

    def failed_places(self) -> list[Place]:
        return [site.at for site in self.sites if any(sample.has_failed for sample in site.samples.values())]
