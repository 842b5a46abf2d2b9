"""The whole diagram as one inquiry: the mesh, then its edges, then its rectangles."""

from itertools import pairwise, product
from typing import Any

from ...cases.case import Case
from ...crystal.catalogue import is_quasicrystal
from ...models.model import field_count
from ...solving.job import Job
from ...storage.folder import Folder
from ...storage.summary import StudySummary
from ...text import counted
from ..scheduler import Inquiry
from ..study import Outcome, Study
from . import files
from .checks import checked
from .coexistence import Cut, cut_along
from .doubts import doubts_of, missing_ties, stopped
from .forms import merged
from .junctions import joined, trace
from .keys import DiagramOptions
from .lines import Explorer
from .plan import Plan, naming
from .records import PhaseMap, Place, Request, Sample, Site
from .sampler import Sampler
from .strips import Ends, ends_between

# A line is continued in runs of this many points, so that there is work for many ranks.
_RUN_LENGTH = 7
# A guess, for the estimate of the time left: the solves that a boundary point takes beyond one for each phase.
_SOLVES_A_ROOT = 6


class DiagramSummary(StudySummary, kw_only=True):
    stable_phases: list[str] = []
    points: int = 0
    boundary_points: int = 0
    triple_points: int = 0
    tie_lines: int = 0
    critical_points: int = 0

    def findings(self) -> dict[str, Any]:
        return {
            "stable": ", ".join(self.stable_phases) or None,
            "points": f"{self.points} on the mesh, {self.boundary_points} on boundaries, {self.triple_points} triple",
            "coexistence": f"{counted(self.tie_lines, 'tie line')}, {counted(self.critical_points, 'critical point')}"
            if self.tie_lines
            else None,
        }


class DiagramStudy(Study):
    name, answer_type, summary_type = "diagram", Sample, DiagramSummary

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        self.plan = plan = Plan(case)
        self._explorer, self._sampler = Explorer(plan), Sampler(plan, self)
        xs, *others = (plan.mesh_lines(axis) for axis in range(len(plan.axes)))
        self._rows = [[(x, *rest) for x in xs] for rest in product(*others)]
        self._mesh_solves = len(xs) * len(self._rows) * len(plan.cases)
        self.expected = self._expect(len(plan.cases) * (len(xs) + len(self._rows)) / 2 if others else len(plan.cases))

    @classmethod
    def conduct(cls, case: Case, job: Job, callback: Any, states: Any = None) -> Outcome:
        options = case.table(DiagramOptions)
        if options is None or options.phases != "auto":
            return super().conduct(case, job, callback)
        from .auto import carry_out_searching

        return carry_out_searching(cls, case, job, callback)

    def ranks_per_solve(self, ranks: int) -> int:
        return self.plan.options.ranks_per_solve

    def check(self) -> None:
        plan = self.plan
        for label, form in plan.forms.items():
            with naming(form.phase):
                notes = self._sampler.problem(label, plan.homes[label]).notes
            of_model = plan.model(plan.homes[label])._doubts()
            plan.notes += [f"Phase '{form.phase}': {note}" for note in notes if note not in of_model]

    def answer(self, request: Request) -> Sample:
        return self._sampler.sample(request)

    def is_final(self, answer: Sample) -> bool:
        case = self.plan.cases.get(answer.phase, self.case)
        if answer.shortfall:
            return answer.shortfall.would_recur(case)
        # An older journal does not say what a solve was short of, and has its quasicrystals at a fixed scale.
        is_held = answer.ring is None and case.cell.relax is True and is_quasicrystal(case.structure.phase)
        # Nor has it the chemical potentials of several fields, or slopes that take in a potential.
        needs_more = self.plan.means.axis is not None and (field_count(case.model) > 1 or self.plan.is_pinned)
        is_bare = needs_more and answer.exists and not answer.potentials
        return not (answer.has_failed or answer.note or is_held or is_bare)

    def summary(self, found: PhaseMap | None) -> DiagramSummary:
        if found is None:
            return DiagramSummary(warnings=[*self.plan.notes, stopped(self.case, self.job)])
        doubts = doubts_of(self.plan, found, self._explorer.shortfalls)
        return DiagramSummary(
            stable_phases=found.stable_phases(),
            points=len(found.sites),
            boundary_points=len(found.transitions),
            triple_points=len(found.triple_points) + len(found.three_phases),
            tie_lines=len(found.coexistence),
            critical_points=len(found.critical_points),
            warnings=list(dict.fromkeys(self.plan.notes + self._explorer.notes + doubts)),
        )

    def write(self, folder: Folder, found: PhaseMap) -> None:
        files.write_map(folder, found)

    @classmethod
    def read(cls, folder: Folder) -> PhaseMap:
        return files.read_map(folder)

    @staticmethod
    def draw(found: PhaseMap) -> Any:
        from .figure import draw_diagram

        return draw_diagram(found)

    def _expect(self, roots: float) -> int:
        return round(self._mesh_solves + roots * (len(self.plan.cases) + _SOLVES_A_ROOT))

    def inquire(self) -> Inquiry[PhaseMap]:
        plan, explorer = self.plan, self._explorer
        rows: list[list[Site]] = yield [self._row(places) for places in self._rows]
        lines = [(row, 0) for row in rows]
        if len(plan.axes) == 2:
            lines += [(list(column), 1) for column in zip(*rows, strict=True)]
        edges = [(low, high, axis) for line, axis in lines for low, high in pairwise(line)]
        self.expected = self._expect(2.5 * sum(low.winner != high.winner for low, high, _ in edges))
        found = yield [explorer.between(*edge) for edge in edges]
        on = {(low.at, high.at): points for (low, high, _), points in zip(edges, found, strict=True)}

        inside = joined((yield [
            trace(explorer, (sw, se, nw, ne), (on[sw.at, se.at], on[nw.at, ne.at], on[sw.at, nw.at], on[se.at, ne.at]))
            for below, above in pairwise(rows)
            for (sw, se), (nw, ne) in zip(pairwise(below), pairwise(above), strict=True)
        ]))  # fmt: skip
        asked = set(product(*plan.axes))
        mesh = [site for row in rows for site in row]
        sites = [site for site in mesh if site.at in asked]
        others = [*explorer.visited_between(mesh[0].at, mesh[-1].at), *(site for site in mesh if site.at not in asked)]
        extra = sorted({site.at: site for site in others}.values(), key=lambda site: site.at[::-1])
        cuts: list[Cut] = yield [
            cut_along(explorer, line, [point for low, high in pairwise(line) for point in on[low.at, high.at]])
            for line, axis in lines
            if axis == plan.means.axis
        ]
        ends: Ends = sum((yield [ends_between(explorer, *pair) for pair in pairwise(cuts)]), Ends())
        explorer.notes += missing_ties(plan, cuts)
        points = {
            (p.at, frozenset((p.phase_a, p.phase_b))): p
            for p in (*(p for points in found for p in points), *inside.boundaries)
        }
        boundaries = sorted(points.values(), key=lambda point: point.at[::-1])
        checks, limits = (
            (yield from checked(explorer, sites)) if plan.options.check or plan.options.infinite else ([], [])
        )
        whole = PhaseMap(
            plan.parameters,
            plan.axes,
            plan.phases,
            sites,
            extra,
            boundaries,
            inside.triple_points,
            [tie for cut in cuts for tie in cut.ties],
            inside.curves,
            ends.gaps,
            checks,
            limits,
            ends.three_phases,
            ends.critical_points,
            [gap for cut in cuts for gap in cut.gaps],
            plan.means.axis,
            field_count(plan.case.model),
            plan.labels(),
        )
        return merged(whole, plan.forms)

    def _row(self, places: list[Place]) -> Inquiry[list[Site]]:
        lines = yield [self._line(phase, places) for phase in self.plan.cases]
        self._explorer.shortfalls += [
            sample for line in lines for sample in line if sample.shortfall or sample.warnings
        ]
        return [self.plan.site(at, {line[i].phase: line[i] for line in lines}) for i, at in enumerate(places)]

    def _line(self, phase: str, places: list[Place]) -> Inquiry[list[Sample]]:
        runs = yield [_run(phase, places[low : low + _RUN_LENGTH]) for low in range(0, len(places), _RUN_LENGTH)]
        line = [sample for run in runs for sample in run]
        # A phase that its seed missed may still be reached from a neighbour that has not yet been tried.
        steps = list(pairwise(range(len(line))))
        for source, target in (*steps, *((j, i) for i, j in reversed(steps))):
            if line[source].exists and not line[target].exists and line[target].origin != places[source]:
                [line[target]] = yield [Request(phase, places[target], line[source])]
        return line


def _run(phase: str, places: list[Place]) -> Inquiry[list[Sample]]:
    samples: list[Sample] = []
    for at in places:
        samples += yield [Request(phase, at, samples[-1] if samples and samples[-1].exists else None)]
    return samples


STUDY = DiagramStudy
