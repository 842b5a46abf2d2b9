"""What a diagram's case means: its axes, and the case of each phase at each place."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise, product

import numpy as np
from msgspec.structs import replace

from ...cases.case import Case, CellOptions, Region, Structure
from ...crystal import catalogue
from ...errors import InputError
from ...models.checks import check_model
from ...models.lattices import lattice_rings
from ...models.model import Model
from ...models.parameters import with_parameters
from ...models.scales import scales
from ...models.symmetry import isotropic_axes
from ...models.uniform import uniform_energy, uniform_stiffness
from ...parallel.communicator import Communicator
from ...problem.fitting import is_only_uniform
from ...problem.problem import rings_of
from ...problem.sources.registry import source_of
from ...solving.rings import has_own_seed
from .forms import Form, without_twins
from .keys import MOST_POINTS, Competitor, DiagramOptions
from .means import Means
from .records import UNIFORM, Place, Sample, Site
from .resonances import Resonances

_MODELS_KEPT = 2000
# Rings that have moved against each other by less than this share favour the same states.
_RETUNED = 2e-3
# The rings are counted at no more than so many values of each axis.
_RING_SAMPLES = 6


def rounded(value: float, axis: list[float]) -> float:
    """Twelve digits make 0.30000000000000004 the 0.3 that was meant, and 5e-17 a zero."""
    return round(value, 12 - math.ceil(math.log10(max(abs(axis[0]), abs(axis[-1])) or 1))) + 0.0


@contextmanager
def naming(phase: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"Phase '{phase}' of the diagram: {error}") from None


class Plan:
    def __init__(self, case: Case) -> None:
        options = case.table(DiagramOptions)
        if options is None:
            raise InputError(
                "The case has no [diagram] table. Add one with phases and x; 'pfc-mpi init lb-diagram' shows how."
            )
        self.case, self.options = case, options
        axes = [axis for axis in (options.x, options.y) if axis is not None]
        self.parameters = [axis.parameter for axis in axes]
        if len(set(self.parameters)) < len(axes):
            raise InputError(
                f"diagram.x and diagram.y are both '{self.parameters[0]}'. Give two parameters, or leave y out."
            )
        if math.prod(axis.points for axis in axes) > MOST_POINTS:
            raise InputError(f"The diagram has more than the limit of {MOST_POINTS:,} points. Use a coarser mesh.")
        for axis in axes:
            if (axis.points == 1) != (axis.start == axis.stop):
                raise InputError(
                    f"The axis '{axis.parameter}' needs at least 2 points between a different start and stop."
                )
        self.axes = [
            sorted(rounded(v, [a.start, a.stop]) for v in np.linspace(a.start, a.stop, a.points).tolist()) for a in axes
        ]
        self.spans = np.array([values[-1] - values[0] or abs(values[0]) or 1.0 for values in self.axes])
        self.notes: list[str] = []
        self._models: dict[Place, Model] = {}
        self._barren: dict[Place, bool] = {}
        #: Whether something that varies in space fixes the cell, so that no state is uniform.
        self.is_pinned = case.is_pinned
        competitors = self._competitors()
        corners = [self.model(at) for at in product(*([values[0], values[-1]] for values in self.axes))]
        for model in corners:
            check_model(model)
        self.is_anisotropic = any(isotropic_axes(model) < 3 for model in corners)
        self.means = Means(self.parameters, corners, self.spans)
        self.notes += self.means.notes
        #: The scale of energy that every threshold is a share of.
        self.unit = max(scales(model).energy for model in corners)
        self.phases = list(competitors)
        #: What competes, by its label: each phase on each of its rings.
        self.forms: dict[str, Form] = {}
        self.cases: dict[str, Case] = {}
        #: For each form, a place at which the model has its ring.
        self.homes: dict[str, Place] = {}
        places = self._ring_places()
        on_rings = [own for phase, whole in competitors.items() for own in self._add_forms(phase, whole, places)]
        self.resonances = Resonances(on_rings, self.model)

    def model(self, at: Place) -> Model:
        """Every phase asks for the same few, so they are kept."""
        if at not in self._models:
            if len(self._models) > _MODELS_KEPT:
                self._models.clear()
            if len(at) > len(self.axes):
                model = self.means.applied(self.model(at[: len(self.axes)]), at)
            else:
                model = with_parameters(self.case.model, dict(zip(self.parameters, at, strict=True)))
            self._models[at] = model
        return self._models[at]

    def labels(self) -> dict[str, str]:
        """Studies count the fields, and a reader knows them by their names."""
        fields = list(enumerate(self.case.model._field_names()))
        words = {
            f"{key}[{j}]": f"{key.replace('_', ' ')} of {name}"
            for key in ("mean", "chemical_potential")
            for j, name in fields
        }
        return {name: words[name] for name in self.parameters if name in words}

    def name(self, label: str) -> str:
        """Of the phase that this is a form of."""
        return self.forms[label].phase if label in self.forms else label

    def neighbours(self, at: Place, axis: int) -> tuple[Model, Model, float]:
        """The models a little below and above a place, and their distance; one-sided at the end of an axis."""
        span, values = float(self.spans[axis]), self.axes[axis]
        # An axis that keeps its sign may run over many decades.
        step = 1e-5 * (min(span, max(abs(at[axis]), 1e-3 * span)) if values[0] * values[-1] > 0 else span)
        models, ends = [], []
        for value in (at[axis] - step, at[axis] + step):
            try:
                models.append(self.model((*at[:axis], value, *at[axis + 1 :])))
                ends.append(value)
            except InputError:
                models.append(self.model(at))
                ends.append(at[axis])
        return models[0], models[1], ends[1] - ends[0]

    def is_barren(self, at: Place) -> bool:
        """Whether the uniform state is the only stationary one, so that no solve is needed."""
        if at not in self._barren:
            self._barren[at] = not self.is_pinned and is_only_uniform(self.model(at))
        return self._barren[at]

    def is_retuned(self, one: Place, other: Place) -> bool:
        """Whether the ratios of the model's rings differ between two places."""
        before, now = (tuple(lattice_rings(self.model(at))) for at in (one, other))
        return before != now and (len(before) != len(now) or np.ptp(np.log(np.divide(before, now))) > _RETUNED)

    def site(self, at: Place, samples: dict[str, Sample]) -> Site:
        samples = {UNIFORM: samples.get(UNIFORM) or self.uniform(at)} | samples
        if not self.is_pinned:
            groups = [[label for label, form in self.forms.items() if form.phase == phase] for phase in self.phases]
        else:
            # Any two seeds may reach one state. Where order forms by itself, the seed that has its name keeps it.
            is_ordering = uniform_stiffness(self.model(at)) < 0
            named = [label for label, sample in samples.items() if is_ordering and sample.identity == label]
            groups = [sorted(self.forms, key=lambda label: label not in named)]
        return Site(at, without_twins(samples, groups, self.unit, self.spans))

    def mesh_lines(self, axis: int) -> list[float]:
        """The values of an axis, with those of the resonances that do not depend on the other axis."""
        ends = [[values[0], values[-1]] for values in self.axes]
        found: list[float] = []
        for low, high in pairwise(self.axes[axis]):
            lows, highs = (product(*ends[:axis], [value], *ends[axis + 1 :]) for value in (low, high))
            crossed = [set(self.resonances.along(*edge, axis)) for edge in zip(lows, highs, strict=True)]
            found += set.intersection(*crossed)
        return sorted(self.axes[axis] + found)

    def uniform(self, at: Place) -> Sample:
        if self.is_pinned:
            return Sample(UNIFORM, at, None, "changed")
        around = [self.neighbours(at, axis) for axis in range(len(at))]
        slopes = tuple((uniform_energy(above) - uniform_energy(below)) / step for below, above, step in around)
        return Sample(UNIFORM, at, None, "converged", uniform_energy(self.model(at)), slopes=slopes)

    def _ring_places(self) -> list[Place]:
        """The corners; and a place with more rings than they have, since a formula's rings come and go."""
        corners = list(product(*([values[0], values[-1]] for values in self.axes)))
        mesh = product(*(values[:: math.ceil(len(values) / _RING_SAMPLES)] for values in self.axes))
        richest = max([*corners, *mesh], key=lambda at: len(self.model(at).wavenumbers))
        return list(dict.fromkeys([*corners, richest]))

    def _add_forms(self, phase: str, case: Case, places: list[Place]) -> list[Case]:
        """Returns the cases of those forms that are laid on a ring."""
        structure = case.structure
        rings: list[int] = []
        homes: dict[int | None, Place] = {}
        if has_own_seed(structure) and not (structure.repeat or structure.composite):
            with naming(phase):
                source = source_of(case, Communicator())
                found = {ring: at for at in reversed(places) for ring in rings_of(source, self.model(at))}
            homes.update(found.items())
            widest = max((self.model(at).wavenumbers for at in places), key=len)
            # By their wavenumbers, so that the order in which the rings were listed does not matter.
            rings = sorted(found, key=lambda ring: (widest[ring - 1], ring))
            if catalogue.is_quasicrystal(structure.phase) and case.cell.relax == "auto" and not source.has_given_cell:
                case = replace(case, cell=replace(case.cell, relax=True))
        if isinstance(structure.ring, int):
            forms = {Form(phase): case}
        elif rings in ([], [1]):
            forms = {Form(phase): replace(case, structure=replace(structure, ring=None))}
        else:
            forms = {Form(phase, ring): replace(case, structure=replace(structure, ring=ring)) for ring in rings}
        for form, own in forms.items():
            if form.label in self.forms:
                raise InputError(f"The name '{form.label}' also stands for a phase on a ring. Choose another.")
            self.forms[form.label], self.cases[form.label] = form, own
            self.homes[form.label] = homes.get(form.ring, places[0])
        return [replace(own, model=self.model(self.homes[form.label])) for form, own in forms.items() if rings]

    def _in_pinned_cell(self) -> dict[str, Case]:
        """Every phase fills the one cell, and the state that grows from the uniform one competes with them."""
        case, cases = self.case, {}
        what = "a potential" if case.potential else "a parameter that varies in space"
        if not (case.cell.lengths or case.cell.reciprocal):
            raise InputError(f"A diagram with {what} needs the [cell] that it covers.")
        self.notes = [f"With {what} each state is named after its seed."]
        for entry in (UNIFORM, *self.options.phases):
            if isinstance(entry, str):
                name = catalogue.phase_or_uniform(entry)
                filled = Structure(phase=name) if name == UNIFORM else Structure(regions=[Region(name, "all")])
                entry = Competitor("disordered" if name == UNIFORM else name, filled)
            if entry.cell != CellOptions() or entry.grid:
                self.notes.append(
                    f"Every phase has the case's [cell] and [grid], so those of '{entry.name}' were not used."
                )
            cases[entry.name] = Case(
                case.model, entry.structure, case.cell, case.grid, case.solver, potential=case.potential
            )
        return cases

    def _competitors(self) -> dict[str, Case]:
        case = self.case
        cell, grid = CellOptions(relax="auto" if case.cell.relax is True else case.cell.relax), case.grid
        # Beside a [structure], the cell and the grid describe that one run; and no one cell suits every phase.
        if case.structure != Structure() or isinstance(grid.shape, list) or case.cell.lengths or case.cell.reciprocal:
            if grid.shape != "auto" or case.cell.lengths or case.cell.reciprocal:
                self.notes.append(
                    "The diagram relaxes each cell and adapts each grid: [cell] and grid.shape were not used."
                )
            cell, grid = CellOptions(), replace(grid, shape="auto")
        cases: dict[str, Case] = {}
        if self.is_pinned:
            return self._in_pinned_cell()
        for entry in self.options.phases:
            if isinstance(entry, str) and catalogue.plain(entry) == UNIFORM:
                continue
            if isinstance(entry, str):
                name = catalogue.canonical_name(entry)
                entry = Competitor(name, Structure(phase=name), cell)
            if entry.name in cases or entry.name == UNIFORM:
                raise InputError(f"diagram.phases has the name '{entry.name}' twice. Give each phase its own.")
            cases[entry.name] = Case(case.model, entry.structure, entry.cell, entry.grid or grid, case.solver)
        return cases
