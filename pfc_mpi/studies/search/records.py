"""The data of a search. The field names are part of the formats of points.jsonl and search.json."""

from typing import NamedTuple

import msgspec
import tomli_w
from msgspec import Struct
from msgspec.structs import replace

from ...analysis.identity import Identity
from ...cases.case import CellOptions, Structure
from ...storage.records import Section, Versioned
from ..shortfalls import Shortfall


class Candidate(NamedTuple):
    """A start of a trial, by numbers that are the same in every cell of one structure."""

    #: Less that of the uniform state.
    energy: float
    #: The logarithm of how many waves share its power.
    spread: float
    skewness: float


class Contender(Struct, frozen=True, omit_defaults=True):
    """A phase in its own cell and group, with enough of its waves to be solved again."""

    energy: float
    error: float
    identity: Identity
    structure: Structure
    cell: CellOptions
    #: Of the task that first found it.
    origin: str
    name: str = ""
    hits: int = 0
    verdict: str = "unchecked"
    unstable_to: tuple[str, ...] = ()
    section: Section | None = None
    #: Whether its density varies over long distances, as where two phases lie side by side.
    mixed: bool = False
    #: Only if one is free. With several fields it lists them all.
    mean: float | list[float] | None = None

    @property
    def seed(self) -> Structure:
        """For other parameters, where it must be fitted anew, and may fall to another phase."""
        if self.structure.fields:
            return replace(self.structure, fields=[replace(own, rescale=True) for own in self.structure.fields])
        return replace(self.structure, rescale=True, strict=True) if self.structure.modes else self.structure

    def phase_file(self) -> str:
        lines = [f"# A phase for pfc_mpi. {self.identity}.", tomli_w.dumps({"name": self.name})]
        tables: list[tuple[str, Struct]] = [("[structure]", replace(self.seed, fields=None))]
        tables += [("[[structure.fields]]", own) for own in self.seed.fields or ()]
        for heading, table in (*tables, ("[cell]", self.cell)):
            defaults = msgspec.structs.asdict(type(table)())
            given = {key: value for key, value in msgspec.structs.asdict(table).items() if value != defaults[key]}
            lines.append(heading)
            lines += [f"{key} = {msgspec.json.encode(value).decode()}" for key, value in given.items()]
            lines.append("")
        return "\n".join(lines)


class Task(Struct, frozen=True, omit_defaults=True):
    """A request, and then its answer. `kind` is trial, polish, solve or test."""

    kind: str
    subject: str
    state: Contender | None = None
    #: Of a trial: its distinct starts.
    candidates: list[Candidate] = []
    #: Of a test: what an unstable state fell to.
    fallen: Contender | None = None
    #: Of a solve: whether it ended in what is no phase.
    lost: bool = False
    #: If it failed, why; and the energy that it had reached, then or if it was lost.
    shortfall: Shortfall | None = None
    reached: float | None = None

    @property
    def key(self) -> tuple[str, str]:
        return self.kind, self.subject


class Searched(Versioned):
    #: The lowest first.
    states: list[Contender]
    trials: int
    #: How many line, plane and space groups were tried; and the largest volume of a primitive cell.
    groups: list[int]
    max_volume: float
    #: The distinct starts, and how many of them were solved.
    candidates: int
    solved: int
    #: The tasks that failed, without their states.
    failures: list[Task] = []
    #: The lowest energy of the rough solves that ended in what is no phase.
    discarded: float | None = None
