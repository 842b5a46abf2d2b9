"""The excess energy at each angle: several translations are ranked, and the best is followed to convergence."""

import math
import shutil
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from ...cases.case import Case
from ...cases.model_table import AbsentModel
from ...crystal import catalogue
from ...errors import InputError, PfcError, suggest
from ...models.checks import check_model
from ...models.model import Model, field_count, free_energy, has_ring, width
from ...models.parameters import parameters, with_parameters
from ...models.scales import scales
from ...models.uniform import first_means
from ...models.wells import field_amplitudes
from ...problem.problem import AT_TIME_ZERO
from ...solving.course import load
from ...solving.reservoirs import as_reported, by_field, in_box, long_range_fields
from ...solving.shapes import solve_fields
from ...solving.solve import UnresolvedError
from ...spectral.memory import memory_share
from ...storage.folder import STATE, Folder
from ...storage.records import FORMAT_VERSION, read_record, write_record, write_table
from ...storage.solution import Solution
from ..scheduler import Inquiry, group_size
from ..sections import section_of
from ..study import Study
from .boxes import Boxes
from .geometry import Bicrystal, bicrystal
from .growth import Growth
from .keys import InterfaceOptions
from .records import Attempt, Excess, Interfaces, InterfaceSummary, table_of
from .sides import Sides, find_sides

# Under states/: the checkpoints of work that is not finished.
_UNFINISHED = "unfinished"
# A box that may be wanted again is held in memory if it has no more points than this.
_HELD_POINTS = 2**17
# Translations whose energies differ by a smaller share are taken to have found one structure.
_ALIKE = 1e-4
# The last box is often this many times as wide as the first, and its test takes this many fields.
_USUAL_GROWTH, _TEST_FIELDS = 3, 34
# The picture of an interface is at most this many wavelengths wide, unless its period is longer.
_SHOWN_WAVELENGTHS = 30
# A share of the model's wavenumber that stands for the limit k → 0, and still leaves a formula half of its digits.
_LONG_WAVE = 1e-6


class InterfaceStudy(Study):
    name, answer_type, summary_type = "interface", Excess, InterfaceSummary
    solves_worth_processes = 12

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        options = case.table(InterfaceOptions)
        if options is None or not (phase := options.phase or case.structure.phase):
            raise InputError(
                "The case needs an [interface] table with a phase; 'pfc-mpi init tilt-boundaries' shows how."
            )
        check_model(case.model)
        self.options = options
        names = [catalogue.phase_or_uniform(name) for name in (phase, options.other) if name]
        cells = [catalogue.phase(name).cell for name in names if name != catalogue.UNIFORM]
        _check_request(case, options, names)
        has_liquid = catalogue.UNIFORM in names
        in_space = options.axis is not None or any(cell.dimension == 3 for cell in cells)
        self._names = sorted(names, key=lambda name: name == catalogue.UNIFORM)
        self._space = 3 if in_space else 2
        self._angles = options.angle if isinstance(options.angle, list) else [options.angle]
        self._accuracy = (1e-3 if in_space else 1e-5) if options.accuracy == "auto" else options.accuracy
        # A liquid is the same wherever it is put, and stripes can be moved only one way.
        most = (
            len(cells) + 1 if has_liquid else 4 if all(cell.dimension == 1 for cell in cells) else options.translations
        )
        self._translations = min(options.translations, most)
        self._geometries: dict[float, Bicrystal] = {}
        #: For each angle, the lowest small box that was ranked here. Growing it need not repeat that work.
        self._leaders: dict[float, Growth] = {}
        self.expected = len(self._angles) * (self._translations + 1)

    def ranks_per_solve(self, ranks: int) -> int:
        if self.options.ranks_per_solve != "auto":
            return self.options.ranks_per_solve
        if ranks == 1:
            return 1
        boxes = [self._boxes(angle) for angle in set(self._angles)]
        shapes = [each.shape(_USUAL_GROWTH * 2 * each.geometry.thickness(0)) for each in boxes]
        fields = max(solve_fields(max(shapes, key=math.prod), None, self.case.solver), _TEST_FIELDS)
        room = memory_share(self.comm) / (8 * fields * width(self.case.model))
        return group_size(ranks, [math.prod(shape) for shape in shapes], room)

    def check(self) -> None:
        """An answer needs at least two boxes."""
        for boxes in map(self._boxes, self._angles):
            try:
                boxes.check_size(boxes.shape(3 * boxes.geometry.thickness(0)))
            except UnresolvedError as error:
                raise InputError(str(error)) from None

    def inquire(self) -> Inquiry[Interfaces]:
        found: list[Excess] = yield [self._best(angle) for angle in self._angles]
        # Only now, so that the other angles are finished and saved, and no rank is in the middle of a solve.
        for each in found:
            if each.failure:
                raise PfcError(each.failure)
            if each.energy is None:
                raise InputError(" ".join(each.warnings))
        first, *others = self._names
        return Interfaces(
            FORMAT_VERSION, first, others[0] if others else None, found, tuple(self.case.model._field_names())
        )

    def _best(self, angle: float) -> Inquiry[Excess]:
        tried: list[Excess] = yield [Attempt(angle, number, False) for number in range(self._translations)]
        failed = [each for each in tried if each.failure]
        lost = tried[0]
        for each in _ranked(tried):
            [grown] = yield [Attempt(angle, each.translation, True)]
            if grown.energy is not None and failed:
                doubt = (
                    f"At {grown.angle:g}°, {len(failed)} of the {len(tried)} translations could not be compared, so a "
                    f"lower interface may have been missed. {failed[0].failure}"
                )
                return replace(grown, warnings=(*grown.warnings, doubt))
            if grown.failure or grown.energy is not None:
                return grown
            lost = grown
        return failed[0] if failed else lost

    def is_final(self, answer: Excess) -> bool:
        return not (answer.failure or answer.cut_short)

    def answer(self, request: Attempt) -> Excess:
        boxes, phases = self._boxes(request.asked), self._sides.phases
        found = Excess(
            *request.key,
            angle=boxes.geometry.angle,
            chemical_potential=as_reported(phases[0].chemical_potential),
            means=(as_reported(phases[0].piece.mean), as_reported(phases[-1].piece.mean)),
            tuned=self._sides.tuned,
        )
        if boxes.geometry.is_one_crystal:
            return replace(found, energy=0.0, warnings=(f"At {found.angle:g}° the two grains are one crystal.",))
        boxes.folder = f"{_UNFINISHED}/{request.asked:.10g}-{request.translation}{'-grown' * request.grown}"
        growth = Growth(boxes, request.translation)
        try:
            if request.grown:
                leader = self._leaders.pop(request.asked, None)
                if leader and leader.translation == request.translation:
                    growth, leader.boxes = leader, boxes
                else:
                    growth.rank()
                growth.converge()
                found = self._conclude(found, growth)
            else:
                growth.rank()
                self._note_leader(request.asked, growth)
                found = replace(found, energy=growth.box.energy) if growth.box else _lose(found, growth)
        except PfcError as error:
            return replace(found, failure=str(error))
        if self.is_final(found):
            self._remove(boxes.folder)
        return found

    def _note_leader(self, angle: float, growth: Growth) -> None:
        leader, box = self._leaders.get(angle), growth.box
        lowest = leader.box.energy if leader and leader.box else math.inf
        if box and box.solution.basis.points <= _HELD_POINTS and box.energy + _ALIKE * abs(box.energy) < lowest:
            self._leaders[angle] = growth

    def _conclude(self, found: Excess, growth: Growth) -> Excess:
        """Keep the state, and say what was found."""
        box, geometry = growth.box, growth.boxes.geometry
        if box is None or math.isinf(growth.change):
            return _lose(found, growth)
        shown = min(box.width / 2, max(_SHOWN_WAVELENGTHS * geometry.wavelength, 1.5 * geometry.lengths[0]))
        # The second interface has the first phase on its left.
        centre = np.array([0.75, 0.5, 0.0][: len(box.edge)])
        self._keep(found.asked, box.solution)
        first, *more = (section_of(part, centre, max(shown, geometry.lengths[0])) for part in box.solution.field.parts)
        return replace(
            found,
            energy=box.energy,
            error=growth.error,
            lengths=(box.width, *geometry.lengths),
            section=first,
            more_sections=tuple(more),
            warnings=tuple(self._warnings(growth)),
            cut_short=bool(growth.cut_short) or box.verdict == "too large",
        )

    def _warnings(self, growth: Growth) -> list[str]:
        box, geometry = growth.box, growth.boxes.geometry
        assert box is not None
        at, summary = f"At {geometry.angle:g}°", box.solution.summary
        # The grid is not the user's to choose, and its error is part of the estimate.
        warnings = [each for each in summary.warnings if each not in summary.warnings_of("resolution")]
        warnings += self._sides.warnings + [AT_TIME_ZERO] * free_energy(self.case.model).varies_in_time
        converged = f"the energy has converged only to {growth.error:.1e}"
        if unstable := self._sides.unstable:
            warnings.append(f"{_unstable(unstable)} This interface lasts only while nothing disturbs it.")
        if growth.invaded:
            warnings.append(f"{_invaded(geometry.angle)} This is the widest box that withstood it, and {converged}.")
        elif growth.cut_short:
            warnings.append(f"{at} {converged}, since a wider box could not be solved. {growth.cut_short}")
        elif growth.error > 10 * self._accuracy * abs(box.energy):
            warnings.append(f"{at} {converged}.")
        if box.verdict in _VERDICTS and not unstable:
            warnings.append(f"{at} {_VERDICTS[box.verdict]}")
        if box.gap > 10 * self._accuracy * abs(box.energy):
            warnings.append(f"{at} the box's two interfaces differ by {box.gap:.1e}, and the energy is their mean.")
        if box.energy < -growth.error:
            warnings.append(f"{at} the excess is negative, so a structure of many interfaces is lower than the bulk.")
        if geometry.misfit > 1e-5:
            warnings.append(f"The {self._names[-1]} phase has a strain of {geometry.misfit:.2%}, to fit the box.")
        return warnings

    def _state_name(self, angle: float) -> str:
        return "interface" if len(self._angles) == 1 else f"angle-{angle:.10g}"

    def _keep(self, angle: float, solution: Solution) -> None:
        name, job = self._state_name(angle), self.job
        if job.output is not None:
            # `write` finds it missing, tries again, and reports a failure without losing the answers.
            with suppress(PfcError):
                Folder(job.output, self.comm).save_state(name, solution)
        elif self.comm.size == job.comm.size and (len(self._angles) == 1 or solution.basis.points <= _HELD_POINTS):
            self.states[name] = solution

    def _remove(self, name: str) -> None:
        if path := self.path_of(name):
            self.comm.on_root(lambda: shutil.rmtree(path, ignore_errors=True))

    def _saved(self, found: Excess) -> Folder | None:
        path = self.path_of(self._state_name(found.asked))
        return folder if path and (folder := Folder(path, self.comm)).holds(STATE) else None

    def solution(self, found: Excess) -> Solution:
        """The state of a finished angle. It is solved again only if it was neither saved nor held."""
        if held := self.states.get(self._state_name(found.asked)):
            return held
        if folder := self._saved(found):
            solution = load(folder.path, self.comm)
            if isinstance(solution.case.model, AbsentModel):
                solution.case = replace(solution.case, model=self._model_of(found))
            return solution
        if found.lengths:
            growth = Growth(self._boxes(found.asked), found.translation)
            growth.rank()
            growth.converge()
            if growth.box:
                return growth.box.solution
        raise PfcError(f"At {found.angle:g}° there is no boundary to show.")

    def _model_of(self, found: Excess) -> Model:
        """As it was in the box."""
        case, count = self.case, field_count(self.case.model)
        if self.options.tune:
            case = replace(case, model=with_parameters(case.model, {self.options.tune: found.tuned}))
        return in_box(case, by_field(found.chemical_potential, count), by_field(found.means[-1], count)).model

    @cached_property
    def _sides(self) -> Sides:
        ask = (self.case, self._names, self._space, self._accuracy, self.options.tune)
        return self.comm.on_root(lambda: find_sides(*ask))

    def _boxes(self, angle: float) -> Boxes:
        if angle not in self._geometries:
            pieces, model = [phase.piece for phase in self._sides.phases], self._sides.case.model
            self._geometries[angle] = self.comm.on_root(lambda: bicrystal(self.options, model, pieces, angle))
        return Boxes(self, self._sides, self._geometries[angle], self._accuracy)

    def summary(self, found: Interfaces | None) -> InterfaceSummary:
        return InterfaceSummary() if found is None else InterfaceSummary.of(found)

    def write(self, folder: Folder, found: Interfaces) -> None:
        write_table(folder, "interface.csv", table_of(found))
        for each in found.found:
            if each.lengths and not self._saved(each):
                folder.save_state(self._state_name(each.asked), self.solution(each))
        write_record(folder, "interface.json", found)
        if path := self.path_of(_UNFINISHED):
            self.comm.on_root(lambda: _remove_if_empty(path))

    @classmethod
    def read(cls, folder: Folder) -> Interfaces:
        return read_record(folder, "interface.json", Interfaces)

    @staticmethod
    def draw(found: Interfaces) -> Any:
        from .figure import draw_interfaces

        return draw_interfaces(found)


_VERDICTS = {
    "untested": "the state was not tested, and may be a saddle.",
    "saddle": "the state is a saddle, and no interface was found below it.",
    "undecided": "the test of the state did not converge, so it may be a saddle.",
    "too large": "the state may be a saddle: its test needs more memory. Use more nodes, and resume.",
}


def _check_request(case: Case, options: InterfaceOptions, names: list[str]) -> None:
    crystals = [name for name in names if name != catalogue.UNIFORM]
    if len(set(crystals)) < len(crystals) or not all(catalogue.phase(name).cell.periodic for name in crystals):
        raise InputError("An interface needs a periodic crystal, and interface.other must be another phase or none.")
    if len(names) == 1 and not crystals:
        raise InputError(
            "A tilt boundary needs a periodic crystal. For the interface between two uniform phases, set "
            'interface.other to "uniform" too.'
        )
    if not crystals and (np.any(options.angle) or options.axis or options.along):
        raise InputError("Two uniform phases have no orientation. Leave out interface.angle, axis and along.")
    if case.is_pinned:
        raise InputError(
            "An interface takes no [potential], and no parameter that varies in space, since its sides must be bulk "
            "phases. For a wall, use 'run' with structure.regions."
        )
    if crystals and not has_ring(case.model):
        raise InputError(
            "This model favours no wavelength, so it has no crystal. For the interface between two uniform phases, set "
            'interface.phase and interface.other to "uniform".'
        )
    if len(names) == 2 and long_range_fields(case.model).any():
        raise InputError(
            "In a long-range model two phases cannot lie side by side at different means, so 'interface' takes "
            "only its tilt boundaries. Leave out interface.other."
        )
    if len(names) == 2 and not _has_long_wave_limit(case.model):
        raise InputError(
            "The model's filters jump at k = 0 when it is approached along x, so a slab that differs from the box's "
            "mean has not the energy of its bulk phase. Write the model in axes in which they do not, since an "
            "interface's normal is x."
        )
    if options.tune is not None and len(names) == 1:
        raise InputError("interface.tune brings two phases to coexistence. Leave it out, or give interface.other.")
    if options.tune is not None and options.tune not in (known := parameters(case.model)):
        raise InputError(f"The model has no parameter '{options.tune}' to tune. {suggest(options.tune, list(known))}")


def _has_long_wave_limit(model: Model) -> bool:
    """Whether very long waves along x are as stiff as the means are, as kx²/k² keeps them from being."""
    form, state, own = free_energy(model), first_means(model)[:, None], scales(model)
    sizes = field_amplitudes(model)
    with np.errstate(all="ignore"):
        jump = form.uniform_hessians(state, np.array([[_LONG_WAVE * own.wavenumber, 0, 0]])) - form.uniform_hessians(
            state
        )
    return not np.abs(jump * np.outer(sizes, sizes)).max() > math.sqrt(_LONG_WAVE) * own.energy


def _ranked(tried: list[Excess]) -> list[Excess]:
    """Those that have an energy, the lowest first. Round-off must not choose between two that are alike."""
    energies = {each.translation: each.energy for each in tried if each.energy is not None}
    least = min(energies.values(), default=0.0)
    step = _ALIKE * abs(least) or 1.0
    return [tried[number] for number in sorted(energies, key=lambda number: (energies[number] - least) // step)]


def _lose(found: Excess, growth: Growth) -> Excess:
    """Say why there is no interface, though every solve converged."""
    at = f"At {found.angle:g}°"
    if unstable := growth.boxes.sides.unstable:
        reason = f"{_unstable(unstable)} {at} it decayed in the box, so there is no interface to measure."
    elif growth.invaded:
        reason = _invaded(found.angle)
    else:
        reason = f"{at} one side took over the other in every box, or a third phase both: there is no interface."
    return replace(found, warnings=(*growth.boxes.sides.warnings, reason))


def _unstable(name: str) -> str:
    return f"The bulk {name} phase is itself a saddle at these parameters; a diagram shows where it is stable."


def _invaded(angle: float) -> str:
    return (
        f"At {angle:g}° the phase is only metastable: in a wide box a lower structure spreads from the interface, and "
        "the excess energy falls without limit."
    )


def _remove_if_empty(path: Path) -> None:
    with suppress(OSError):
        path.rmdir()


STUDY = InterfaceStudy
