"""The data of a path over saddles. The field names are part of the formats of nucleus.json and transition.json."""

from msgspec import Struct

from ...storage.records import Section, Versioned


class Station(Struct, frozen=True):
    """A minimum or a saddle on the path. `state` is its folder under states/."""

    state: str
    name: str
    energy: float
    #: Along the path, in the root mean square of φ.
    distance: float
    section: Section
    #: 0 for a minimum.
    index: int = 0
    eigenvalues: list[float] = []
    #: Of the fields after the first.
    more_sections: tuple[Section, ...] = ()


class Route(Versioned):
    #: From the first state on. Each saddle stands between the two states that it was seen to fall to.
    stations: list[Station] = []
    distances: list[float] = []
    energies: list[float] = []
    #: The energy of the first state, and the volume of the cell.
    start: float = 0.0
    volume: float = 1.0
    joined: bool = True
    warnings: list[str] = []
    failure: str = ""
    bad_input: bool = False
    #: Whether the search ran out of strings, or a state of the chain of iterations, so that resuming has work to do.
    cut_short: bool = False
    #: Their names, for the figure.
    fields: tuple[str, ...] = ()

    @property
    def key(self) -> str:
        return "route"

    @property
    def top(self) -> int | None:
        """The place of the highest saddle among the stations. A path that is not joined may have none."""
        saddles = [place for place, each in enumerate(self.stations) if each.index]
        return max(saddles, key=lambda place: self.stations[place].energy, default=None)

    @property
    def barrier(self) -> float | None:
        """A path that is not joined has none: its missing part may be higher, or may avoid the part that is known."""
        if not self.joined or self.top is None:
            return None
        return self.volume * (self.stations[self.top].energy - self.start)
