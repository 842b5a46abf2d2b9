"""The whole search: trials, then a solve of the best candidates, then the stability of the leaders."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from ...analysis.identity import UNIFORM
from ...cases.case import Case, CellOptions, Structure
from ...crystal import catalogue
from ...errors import InputError
from ...models.checks import check_model
from ...models.lattices import lattice_rings
from ...models.model import Model, free_energy, has_ring
from ...models.scales import scales
from ...models.uniform import uniform_energy, uniform_stiffness
from ...parallel.communicator import Communicator
from ...problem.problem import rings_of
from ...problem.sources.registry import source_of
from ...storage.folder import STATES, Folder
from ...storage.records import FORMAT_VERSION, Sheet, read_record, write_record, write_table
from ...storage.summary import StudySummary
from ...text import counted
from ..scheduler import Inquiry
from ..study import Study
from .keys import SearchOptions
from .records import Candidate, Contender, Searched, Task
from .tasks import Tasks
from .trials import largest_volume, schedule

_ROUNDS = {1: 4, 2: 4, 3: 3}
# Two candidates this close in their traits, and in the share of their energy, are taken for one.
_ALIKE = Candidate(energy=0.03, spread=0.05, skewness=0.025)
# One solve for so many trials; and for the best candidates, up to so many each, in different groups.
_TRIALS_A_SOLVE, _FEWEST_SOLVES, _OPINIONS = 10, 24, 3
_MOST_DESCENTS = 3
_COLUMNS = [
    "name",
    "energy",
    "error_estimate",
    "hits",
    "verdict",
    "unstable_to",
    "kind",
    "symbol",
    "spheres",
    "lengths",
    "file",
]
_SHOWN = 10
# A share of the model's scale of energy, well above the error of a rough solve.
_CLEAR_LEAD = 1e-4
# What each kind of task is called, and what it means if one fails.
_FAILED = {
    "trial": ("trial", "a lower state may have been missed"),
    "polish": ("rough solve", "a lower state may have been missed"),
    "solve": ("exact solve", "the states listed include rough ones, with larger errors"),
    "test": ("test", "an instability or its end may have been missed"),
}


class SearchSummary(StudySummary, kw_only=True):
    states: list[dict[str, Any]] = []
    trials: int = 0
    #: How many trials, solves and tests did not finish.
    unfinished: int = 0
    scope: str | None = None

    def findings(self) -> dict[str, Any]:
        lines = [
            f"{s['energy']:<17.12g} {s['name']:<28} {s['hits']:>5} hits  {s['verdict']}" for s in self.states[:_SHOWN]
        ]
        lines += [f"and {len(self.states) - _SHOWN} more, in states.csv"] * (len(self.states) > _SHOWN)
        return {"states": "\n".join(lines) or None, "scope": self.scope}


class Start(NamedTuple):
    trial: int
    #: Among the trial's candidates.
    place: int

    @property
    def subject(self) -> str:
        return f"{self.trial}.{self.place}"


class Hit(NamedTuple):
    """A state, and the trials that led to it."""

    state: Contender
    trials: set[int]


class SearchStudy(Study):
    name, answer_type, summary_type = "search", Task, SearchSummary
    solves_worth_processes = 60

    def __init__(self, case: Case) -> None:
        self.options = options = case.table(SearchOptions) or SearchOptions()
        super().__init__(case.with_table(options))
        check_model(case.model)
        if case.potential is not None:
            raise InputError("A search takes no [potential], which would fix the cell and break its symmetry.")
        if free_energy(case.model).varies_in_space:
            raise InputError(
                "A search takes no parameter that varies in space, which would fix the cell. Give a number."
            )
        self._volume = largest_volume(options, case.model)
        self._schedule = schedule(options.dimension, options.seed)
        self._trials = _ROUNDS[options.dimension] * len(self._schedule) if options.trials == "auto" else options.trials
        self._solves = max(_FEWEST_SOLVES, self._trials // _TRIALS_A_SOLVE)
        self._failures: list[Task] = []
        self.expected = self._trials + 3 * self._solves // 2

    @cached_property
    def tasks(self) -> Tasks:
        return Tasks(self, self.options)

    def answer(self, request: Task) -> Task:
        return self.tasks.answer(request)

    def is_final(self, answer: Task) -> bool:
        if answer.shortfall:
            return answer.shortfall.would_recur(self.case)
        # An older journal does not tell a solve that failed from one that found no phase.
        return answer.kind in ("trial", "polish") or answer.state is not None or answer.lost

    def inquire(self) -> Inquiry[Searched]:
        trials = yield from self._ask(Task("trial", str(number)) for number in range(self._trials))
        clusters = _clusters(trials)
        chosen = self._choose(clusters)
        polished = yield from self._ask(Task("polish", subject) for subject in (*chosen, *self._named_seeds()))
        rough = [Hit(task.state, chosen.get(task.subject, set())) for task in polished if task.state]
        hits = yield from self._solve_exactly(rough, [])
        for _ in range(_MOST_DESCENTS):
            hits = yield from self._test_leaders(hits)
        states = [replace(hit.state, hits=max(len(hit.trials), 1)) for hit in hits] + self._uniform(trials)
        ranked = _named_apart(sorted(states, key=lambda state: state.energy))
        tried = Counter(dimension for dimension, _ in set(self._schedule[: self._trials]))
        groups = [tried[dimension] for dimension in range(1, self.options.dimension + 1)]
        discarded = min((task.reached for task in polished if task.lost and task.reached is not None), default=None)
        counts = len(clusters), len(chosen)
        return Searched(FORMAT_VERSION, ranked, self._trials, groups, self._volume, *counts, self._failures, discarded)

    def _ask(self, tasks: Iterable[Task]) -> Inquiry[list[Task]]:
        """Every task is asked through here, so that none fails uncounted."""
        answers: list[Task] = yield list(tasks)
        self._failures += [replace(answer, state=None) for answer in answers if answer.shortfall]
        return answers

    def _choose(self, clusters: list[list[Start]]) -> dict[str, set[int]]:
        """The starts to solve, and the trials that each stands for."""
        chosen: dict[str, set[int]] = {}
        for place, members in enumerate(clusters):
            if len(chosen) >= self._solves:
                break
            opinions = _OPINIONS if 8 * place < self._solves else 1
            by_group: dict[tuple[int, int], Start] = {}
            for member in members:
                group = self._schedule[member.trial % len(self._schedule)]
                if len(by_group) < opinions:
                    by_group.setdefault(group, member)
                chosen.setdefault(by_group.get(group, members[0]).subject, set()).add(member.trial)
        return chosen

    def _named_seeds(self) -> list[str]:
        """The catalogue's phases, on each of the model's rings. A quasicrystal needs a wider ring beside it."""
        model, rings, subjects = self.case.model, lattice_rings(self.case.model), []
        for name in catalogue.entries() if self.options.catalogue else ():
            cell = catalogue.phase(name).cell
            if len(cell.projection) > self.options.dimension:
                continue
            for ring in rings_of(source_of(Case(model, Structure(phase=name)), Communicator())):
                k = model.wavenumbers[ring - 1]
                if k in rings and (cell.periodic or k < rings[-1]):
                    subjects.append(f"{name}@{ring}" if ring > 1 else name)
        return subjects

    def _solve_exactly(self, rough: list[Hit], known: list[Hit]) -> Inquiry[list[Hit]]:
        """All the distinct states, the lowest first."""
        unit = scales(self.case.model).energy
        fresh = _distinct([*known, *rough], unit)[len(known) :]
        exact = yield from self._ask(Task("solve", hit.state.origin, hit.state) for hit in fresh)
        solved = [Hit(task.state, hit.trials) for task, hit in zip(exact, fresh, strict=True) if task.state]
        return sorted(_distinct([*known, *solved], unit), key=lambda hit: hit.state.energy)

    def _test_leaders(self, hits: list[Hit]) -> Inquiry[list[Hit]]:
        """With their verdicts, and with the states that the unstable ones fall to."""
        leaders = [hit.state for hit in hits[: self.options.leaders] if hit.state.verdict == "unchecked"]
        tests = yield from self._ask(Task("test", state.origin, replace(state, section=None)) for state in leaders)
        verdicts = {test.subject: test.state for test in tests}

        def judged(state: Contender) -> Contender:
            if not (tested := verdicts.get(state.origin)):
                return state
            verdict = "undecided" if tested.verdict == "unchecked" else tested.verdict
            return replace(state, verdict=verdict, unstable_to=tested.unstable_to)

        fallen = [Hit(test.fallen, set()) for test in tests if test.fallen]
        return (yield from self._solve_exactly(fallen, [Hit(judged(hit.state), hit.trials) for hit in hits]))

    def _uniform(self, trials: list[Task]) -> list[Contender]:
        model = self.case.model
        if uniform_stiffness(model) < 0:
            return []
        structure, cell = Structure(phase=catalogue.UNIFORM), CellOptions([2 * np.pi / model.wavenumbers[0]])
        melted = sum(not (trial.candidates or trial.shortfall) for trial in trials)
        state = Contender(uniform_energy(model), 0.0, UNIFORM, structure, cell, "", verdict="minimum")
        return [replace(state, hits=max(melted, 1))]

    def summary(self, found: Searched | None) -> SearchSummary:
        if found is None:
            return SearchSummary()
        kinds = zip(found.groups, ("line", "plane", "space"), strict=False)
        failed = f", of which {len(found.failures)} did not finish" if found.failures else ""
        scope = (
            f"{found.trials} trials in {', '.join(f'{count} {kind}' for count, kind in kinds)} groups, with primitive "
            f"cells up to a volume of {found.max_volume:.4g}.\nThey gave {found.candidates} distinct candidates, and "
            f"{found.solved} of the best starts were solved{failed}. This is no proof that nothing lies lower."
        )
        return SearchSummary(
            states=_table(found).as_dicts(),
            trials=found.trials,
            unfinished=len(found.failures),
            scope=scope,
            warnings=_leader_warnings(found, self.case.model) + failure_warnings(found),
        )

    def write(self, folder: Folder, found: Searched) -> None:
        def clear() -> None:
            (folder.path / STATES).mkdir(exist_ok=True)
            for old in (folder.path / STATES).glob("*.toml"):
                old.unlink()

        folder.comm.on_root(clear)
        for state in found.states:
            folder.write_text(f"{STATES}/{state.name}.toml", state.phase_file)
        write_table(folder, "states.csv", _table(found))
        write_record(folder, "search.json", found)

    @classmethod
    def read(cls, folder: Folder) -> Searched:
        return read_record(folder, "search.json", Searched)

    @staticmethod
    def draw(found: Searched) -> Any:
        from .figure import draw_search

        return draw_search(found)


def failure_warnings(found: Searched) -> list[str]:
    """A rough solve that only ran out of steps on its way to a higher state is counted, and needs no warning."""
    lowest = found.states[0].energy if found.states else math.inf
    names = {state.origin: state.name for state in found.states}
    by_kind = defaultdict(list)
    for task in found.failures:
        if task.kind != "polish" or task.reached is None or task.reached < lowest:
            by_kind[task.kind].append(task)
    warnings = []
    for kind, (first, *others) in by_kind.items():
        assert first.shortfall is not None
        what, consequence = _FAILED[kind]
        warnings.append(
            f"{counted(1 + len(others), what)} did not finish, so {consequence}. The first is that of "
            f"{names.get(first.subject, first.subject)}. {first.shortfall.reason}"
        )
    return warnings


def _leader_warnings(found: Searched, model: Model) -> list[str]:
    if uniform_stiffness(model) < 0 and not has_ring(model):
        return ["This model favours no wavelength, so it has no crystal: it parts into uniform phases."]
    if not found.states:
        return ["No state was found. Use more search.trials."]
    first, warnings = found.states[0], []
    lead = 0.0 if found.discarded is None else first.energy - found.discarded
    if first.identity == UNIFORM and lead > _CLEAR_LEAD * scales(model).energy:
        warnings.append(
            f"The uniform state is not the lowest: a solve reached {found.discarded:.6g}, but in no single phase. "
            "Phases may coexist at this mean, which a diagram along the mean shows, or the field may collapse."
        )
    if first.verdict == "saddle":
        warnings.append(f"The lowest state, {first.name}, is unstable, so something lower exists that was not reached.")
    if first.verdict == "undecided":
        warnings.append(f"The test of the lowest state, {first.name}, is undecided, so it may be unstable.")
    if first.mixed:
        single = next((f" The lowest single phase is {each.name}." for each in found.states if not each.mixed), "")
        warnings.append(
            f"The density of {first.name} varies across its cell, so it may be layers of two phases that would "
            f"rather coexist in bulk. A diagram along the mean shows that.{single}"
        )
    if first.hits < 3 and first.identity != UNIFORM:
        warnings.append(
            "The lowest state was hit fewer than 3 times, so others may have been missed. Resume with more "
            "search.trials."
        )
    return warnings


def _clusters(trials: list[Task]) -> list[list[Start]]:
    """The starts that seem to be one state. The lowest come first, and first within each."""
    ranked = sorted(
        (candidate, Start(int(trial.subject), place))
        for trial in trials
        for place, candidate in enumerate(trial.candidates)
    )
    clusters: list[list[Start]] = []
    leaders = np.empty((len(ranked), len(_ALIKE)))
    for candidate, start in ranked:
        margins = _ALIKE._replace(energy=_ALIKE.energy * abs(candidate.energy))
        alike = np.flatnonzero((np.abs(leaders[: len(clusters)] - candidate) < margins).all(axis=1))
        if len(alike):
            clusters[alike[0]].append(start)
        else:
            leaders[len(clusters)] = candidate
            clusters.append([start])
    return clusters


def _distinct(hits: Iterable[Hit], unit: float) -> list[Hit]:
    """The energy for each unit of volume is the same in any cell, so it tells the states apart."""

    def is_same(one: Contender, other: Contender) -> bool:
        is_close = abs(one.energy - other.energy) <= one.error + other.error + 1e-11 * unit
        return is_close and (one.identity == other.identity or max(one.error, other.error) < 1e-9 * unit)

    kept: list[Hit] = []
    for hit in hits:
        if same := next((other for other in kept if is_same(hit.state, other.state)), None):
            same.trials.update(hit.trials)
        else:
            kept.append(Hit(hit.state, set(hit.trials)))
    return kept


def _named_apart(states: list[Contender]) -> list[Contender]:
    """The catalogue's name, or else one from the group and the kind; with a number if it is taken."""
    named, uses = [], Counter[str]()
    for place, state in enumerate(states):
        identity = state.identity
        what = f"{identity.spheres}-spheres" if identity.spheres else identity.kind
        stem = identity.name or "-".join(filter(None, [(identity.symbol or "").replace("/", "_"), what]))
        # Some file systems do not tell capitals apart.
        uses[stem.lower()] += 1
        name = stem if uses[stem.lower()] == 1 else f"{stem}-{uses[stem.lower()]}"
        named.append(replace(state, name=name, section=state.section if place < _SHOWN else None))
    return named


def _table(found: Searched) -> Sheet:
    def row(state: Contender) -> tuple[Any, ...]:
        identity, lengths = state.identity, " ".join(f"{length:.8g}" for length in np.ravel(state.cell.lengths or []))
        numbers = state.name, state.energy, state.error, state.hits, state.verdict, " ".join(state.unstable_to)
        return *numbers, identity.kind, identity.symbol, identity.spheres, lengths, f"{STATES}/{state.name}.toml"

    return Sheet(_COLUMNS, [row(state) for state in found.states])


STUDY = SearchStudy
