"""What `nucleus` and `transition` share: one answer on all the ranks, which is a chain of minima and saddles."""

import math
from abc import abstractmethod
from dataclasses import replace as changed
from typing import Any

import numpy as np
from msgspec.structs import replace

from ...analysis.resolution import friendly
from ...cases.case import Case
from ...crystal.catalogue import UNIFORM
from ...errors import InputError, PfcError
from ...models.model import has_ring
from ...spectral.layout import shape_text
from ...storage.folder import STATES, Folder
from ...storage.records import FORMAT_VERSION, Sheet, read_record, write_record, write_table
from ...storage.solution import Solution
from ...storage.summary import StudySummary
from ...text import counted, numbers_text
from ..scheduler import Inquiry
from ..sections import section_of
from ..study import Study
from .explorer import ROUGH, Explorer
from .polish import Path, Stop
from .records import Route, Station
from .store import Store

_SHOWN_WAVES = 30
# A grid that is too coarse is advised to grow by this factor.
_FINER = 1.5


class RouteSummary(StudySummary, kw_only=True):
    """`energy`, `index`, `eigenvalues` and `ends` are those of the highest saddle, if the path is joined."""

    barrier: float | None = None
    energy: float | None = None
    index: int | None = None
    eigenvalues: list[float] = []
    ends: list[float] = []
    joined: bool | None = None
    stations: list[dict[str, Any]] = []

    def findings(self) -> dict[str, Any]:
        path = "\n".join(f"{each['energy']:.12g}  {each['name']}  ({each['folder']})" for each in self.stations)
        if not self.joined:
            return {"barrier": "not known: the path is not joined", "path so far": path} if path else {}
        return {
            "barrier": f"{self.barrier:.8g}",
            "saddle": f"index {self.index}; eigenvalues {numbers_text(self.eigenvalues)}",
            "path": path,
        }


class RouteStudy(Study):
    answer_type, summary_type = Route, RouteSummary
    solves_worth_processes, expected = 10**9, 12

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        #: For the solves on the way. Each chooses its own method, and the study as a whole keeps the time.
        self.inner_case = replace(case, solver=replace(case.solver, method="auto", max_time=None), studies=())
        self.store = Store(self)

    @abstractmethod
    def find_route(self) -> Route:
        """On all the ranks."""

    def ranks_per_solve(self, ranks: int) -> int:
        return ranks

    def inquire(self) -> Inquiry[Route]:
        [found] = yield [Route(FORMAT_VERSION)]
        if found.failure:
            raise (InputError if found.bad_input else PfcError)(found.failure)
        return found

    def answer(self, request: Route) -> Route:
        try:
            return self.find_route()
        except PfcError as error:
            return Route(FORMAT_VERSION, failure=str(error), bad_input=isinstance(error, InputError))
        finally:
            self.store.forget(ROUGH)

    def is_final(self, answer: Route) -> bool:
        return answer.joined and not answer.failure and not answer.cut_short

    def is_complete(self, found: Route) -> bool:
        return self.is_final(found)

    def as_base(self, solution: Solution) -> Solution:
        """The state, with this study's model and solver for the solves that begin from it."""
        own = self.inner_case
        case = replace(solution.case, model=own.model, solver=own.solver, output=own.output, parallel=own.parallel)
        return changed(solution, case=replace(case, grid=replace(case.grid, tolerance=own.grid.tolerance)))

    def record(self, path: Path, explorer: Explorer, rests_on: list[str], centre: np.ndarray | None = None) -> Route:
        """`rests_on` names the states whose warnings the user must see, beside the highest saddle.

        `centre` is a place, in fractions of the cell, for the pictures to show in their middle.
        """
        distances, energies, places = [0.0], [path.stops[0].energy], [0.0]
        for steps, heights in path.stretches:
            distances += (distances[-1] + steps[1:]).tolist()
            energies += heights[1:].tolist()
            places.append(distances[-1])
        widest = math.inf if centre is None else _SHOWN_WAVES * 2 * np.pi / explorer.terrain.wavenumber
        stations = [self._station(*pair, centre, widest) for pair in zip(path.stops, places, strict=True)]

        joined = bool(explorer.landscape.best_chain())
        cell = self.store.fetch(path.stops[0].state).cell
        volume = abs(float(np.linalg.det(cell.vectors))) if cell.periodic else 1.0
        warnings = [] if joined and not explorer.ran_out else [self._unfinished(explorer, joined)]
        warnings += path.warnings
        warnings += self._warnings_of([*rests_on, path.top.state] if joined else rests_on, volume)
        cut_short = explorer.ran_out or not all(stop.converged for stop in path.stops)
        route = Route(FORMAT_VERSION, stations, distances, energies, energies[0], volume, joined, warnings)
        return replace(route, cut_short=cut_short, fields=tuple(self.case.model._field_names()))

    def _station(self, stop: Stop, distance: float, centre: np.ndarray | None, widest: float) -> Station:
        solution = self.store.fetch(stop.state)
        name = (
            "saddle" if stop.index else self.phase_of(solution) or ("parent" if stop.state == "parent" else "minimum")
        )
        first, *more = (section_of(part, centre, widest) for part in solution.field.parts)
        return Station(stop.state, name, stop.energy, distance, first, stop.index, stop.eigenvalues, tuple(more))

    def phase_of(self, solution: Solution) -> str | None:
        """Its name, if it has one. Without a ring, a drop in a periodic box only looks like a crystal."""
        name = solution.summary.identity.name if solution.summary.identity else None
        return name if name == UNIFORM or self.comm.on_root(lambda: has_ring(self.case.model)) else None

    def _unfinished(self, explorer: Explorer, joined: bool) -> str:
        landscape = explorer.landscape
        strings, saddles = counted(len(landscape.tried), "string"), counted(len(landscape.saddles), "saddle")
        advice = "Resume the study to go on" if self.job.output else f"Raise {self.name}.max_strings"
        if joined:
            return f"The search for a lower path was cut short after {strings}, so the barrier may be lower. {advice}."
        return f"The path is not joined after {strings}, which found {saddles}, so the barrier is not known. {advice}."

    def _warnings_of(self, names: list[str], volume: float) -> list[str]:
        """All their grids are one, which the study chose if the user did not. So that has one warning of its own."""
        warnings, error = [], 0.0
        for name in names:
            solution = self.store.fetch(name)
            coarse = solution.summary.warnings_of("resolution")
            error = max(error, solution.error) if coarse else error
            warnings += [f"The state '{name}': {each}" for each in solution.summary.warnings if each not in coarse]
        if error:
            shape = solution.basis.shape
            warnings.append(
                f"The resolution is too low: on the {shape_text(shape)} grid the barrier may be wrong by "
                f"{volume * error:.1e}. Begin again with grid.shape = {[friendly(_FINER * size, 4) for size in shape]}."
            )
        return warnings

    def summary(self, found: Route | None) -> RouteSummary:
        if found is None:
            return RouteSummary()
        stations = [
            {"name": each.name, "energy": each.energy, "index": each.index, "folder": f"{STATES}/{each.state}"}
            for each in found.stations
        ]
        summary = RouteSummary(joined=found.joined, stations=stations, warnings=found.warnings)
        if found.top is None or not found.joined:
            return summary
        before, top, after = found.stations[found.top - 1 : found.top + 2]
        return replace(
            summary,
            barrier=found.barrier,
            energy=top.energy,
            index=top.index,
            eigenvalues=top.eigenvalues,
            ends=[before.energy, after.energy],
        )

    def write(self, folder: Folder, found: Route) -> None:
        rows = list(zip(found.distances, found.energies, strict=True))
        write_table(folder, "path.csv", Sheet(["distance", "energy"], rows))
        write_record(folder, f"{self.name}.json", found)
        if self.is_final(found):
            self.store.discard(ROUGH)

    @classmethod
    def read(cls, folder: Folder) -> Route:
        return read_record(folder, f"{cls.name}.json", Route)

    @staticmethod
    def draw(found: Route) -> Any:
        from .figure import draw_route

        return draw_route(found)
