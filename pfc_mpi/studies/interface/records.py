"""The data of a study of interfaces. The field names are part of the formats of points.jsonl and interface.json."""

from typing import Any, Self

from msgspec import Struct

from ...models.parametrised import flattened
from ...storage.records import Section, Sheet, Versioned
from ...storage.summary import StudySummary

#: A number for one field, and a list for several.
ByField = float | list[float]


class Attempt(Struct, frozen=True):
    """One translation at one angle: roughly, to rank it; or `grown` until its energy has converged."""

    asked: float
    translation: int
    grown: bool

    @property
    def key(self) -> tuple[float, int, bool]:
        return self.asked, self.translation, self.grown


class Excess(Attempt, frozen=True):
    #: For each unit of area; None if there is no interface, or the work failed.
    energy: float | None = None
    error: float = 0.0
    #: The nearest that fits a periodic box.
    angle: float = 0.0
    #: Of the last box: across the interfaces, and along them.
    lengths: tuple[float, ...] = ()
    chemical_potential: ByField = 0.0
    #: Of the two sides.
    means: tuple[ByField, ...] = ()
    #: The value of the parameter that was tuned to coexistence, if any.
    tuned: float | None = None
    #: Of the first field, and of the others.
    section: Section | None = None
    more_sections: tuple[Section, ...] = ()
    warnings: tuple[str, ...] = ()
    #: Why there is no answer, where a budget or the machine is to blame. A resumed study tries again.
    failure: str = ""
    #: Whether a budget left the answer less sure than was asked. That too is tried again.
    cut_short: bool = False


class Interfaces(Versioned):
    phase: str
    other: str | None
    found: list[Excess]
    #: Their names, for the figure.
    fields: tuple[str, ...] = ()


class InterfaceSummary(StudySummary, kw_only=True):
    """The first three are those of the first angle."""

    energy: float | None = None
    error_estimate: float | None = None
    angle: float | None = None
    interfaces: list[dict[str, Any]] = []

    @classmethod
    def of(cls, study: Interfaces) -> Self:
        rows, first = table_of(study).as_dicts(), study.found[0]
        warnings = list(dict.fromkeys(warning for each in study.found for warning in each.warnings))
        return cls(
            energy=first.energy, error_estimate=first.error, angle=first.angle, interfaces=rows, warnings=warnings
        )

    def findings(self) -> dict[str, Any]:
        if not self.interfaces:
            return {}
        energy = "{energy:.8g} at {angle:.6g}°  (estimated error {error_estimate:.0e}; box {lengths})"
        first = self.interfaces[0]

        def listed(stem: str, digits: int) -> str:
            return " ".join(f"{value:.{digits}g}" for name, value in first.items() if name.startswith(stem))

        means = f"{listed('mean_a', 7)} and {listed('mean_b', 7)}"
        return {
            "excess energy": "\n".join(map(energy.format_map, self.interfaces)),
            "chemical potential": f"{listed('chemical_potential', 9)}, with the means {means}",
            "tuned value": listed("tuned", 12) or None,
        }


def table_of(study: Interfaces) -> Sheet:
    def row(found: Excess) -> dict[str, Any]:
        own = {"angle": found.angle, "energy": found.energy, "error_estimate": found.error, "asked_angle": found.asked}
        bulk = {"chemical_potential": found.chemical_potential, "mean_a": found.means[0], "mean_b": found.means[1]}
        columns = dict(pair for name, value in bulk.items() for pair in flattened(name, value))
        lengths = " ".join(f"{length:.8g}" for length in found.lengths)
        return own | columns | {"lengths": lengths} | dict(flattened("tuned", found.tuned))

    rows = [row(each) for each in study.found]
    return Sheet(list(rows[0]), [tuple(each.values()) for each in rows])
