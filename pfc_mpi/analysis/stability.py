"""Is a stationary state a minimum: within its cell, against waves of every length, and against every strain?"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..energy.bounds import clearance_of
from ..energy.functional import Energy
from ..energy.potential import Potential
from ..energy.scaled_hessian import ScaledHessian
from ..energy.sizes import largest_curvature
from ..models.model import Model, components, free_energy
from ..models.scales import field_units
from ..models.symmetry import isotropic_axes
from ..models.uniform import softest_wave
from ..solvers.index import Count, zero_width
from .dips import find_dips
from .elasticity import ELASTIC_ROWS, Elasticity, elasticity
from .field import Field
from .spectra import EXACT, GOOD, ROUGH, Found, Spectra, Stage, Wave
from .zone import Zone

# The waves and strains of a fixed cell do not count, so they are only tested where that is quick.
_QUICK_POINTS = 2**15
# Nearer than this share of the amplitude to an edge of f's domain, f″ spans more orders than the iteration can take.
_LEAST_GAP = 1e-4
# Where no stiff symbol holds a mode smooth, the iterations grow as the root of f″ over the model's stiffness. Past this
# ratio they would be thousands.
_STEEPEST = 3e3
_REFINEMENTS, _MOST_SLIDES = (1 / 8, 1 / 16), 5
# A sieve that lies this share of mean|f″| below the bands may hide a dip.
_LOOSE = 2e-3
# The most waves in a fine mesh of the zone, and how many of its softest are followed downhill.
_MOST_MESH_POINTS, _FOLLOWED = 400, 4


@dataclass(frozen=True)
class Question:
    model: Model
    field: Field
    residual: float
    #: The number of directions along which the state varies, and of the space that it lies in.
    dimension: int
    space: int
    #: A cell that was held fixed is the whole system.
    relaxed: bool
    potential: Potential | None = None
    #: Whether the eigensolver may iterate in single precision.
    single: bool = False


class Contact(NamedTuple):
    """How a field meets the edges of its domain."""

    #: Whether plane waves cannot test it as it is.
    is_pressed: bool = False
    #: Whether scaling the Hessian would help.
    can_scale: bool = False


def edge_contact(question: Question) -> Contact:
    """Collective."""
    state = question.field
    if np.isinf(free_energy(question.model).domains).all():
        return Contact()
    energy = Energy(question.model, state.basis, state.cell)
    with np.errstate(all="ignore"):
        point = energy.point(state.x, fit=False)
    can_scale, is_steep = (
        ScaledHessian.suits(energy),
        largest_curvature(energy, point) > _STEEPEST * energy.scales.stiffness,
    )
    return Contact(clearance_of(energy, point) < _LEAST_GAP or (can_scale and is_steep), can_scale)


@dataclass
class Examination:
    """Made on all ranks together. With `quick` it ends at the first instability, and its numbers are rough."""

    question: Question
    count: int = 4
    report: Callable[[str], object] = str
    quick: bool = False
    #: Whether to test the waves and strains even of a large fixed cell.
    thorough: bool = False
    bloch: dict[Wave, np.ndarray] = field(default_factory=dict)
    elastic: Elasticity | None = None
    #: Whether or not they count.
    instabilities: list[str] = field(default_factory=list)
    #: Whether every iteration converged. One that did not shows no instability.
    converged: bool = True
    #: False if the bands may have dips that are too narrow for the search of so large a cell.
    exhaustive: bool = True
    #: Whether the field is so near an edge of f's domain that plane waves cannot test it.
    pressed: bool = False
    #: Whether it is that near, and the Hessian was scaled, so that only the signs of the eigenvalues are its own.
    scaled: bool = False
    #: The rows of the waves that grow.
    growing: dict[Wave, Found] = field(default_factory=dict)

    def run(self, waves: Sequence[Wave] | None = None) -> "Examination":
        """`waves` are tested in place of a search of the zone."""
        is_pressed, can_scale = edge_contact(self.question)
        self.scaled = is_pressed and can_scale
        self._run(waves, is_pressed)
        if self.verdict == "undecided" and not self.converged and can_scale and not self.scaled:
            return replace(self, scaled=True, bloch={}, instabilities=[], growing={}, converged=True)._run(waves, True)
        return self

    def _run(self, waves: Sequence[Wave] | None, is_pressed: bool) -> "Examination":
        question, state = self.question, self.question.field
        self.spectra = spectra = Spectra(
            question.model,
            state,
            self.count,
            self.report,
            potential=question.potential,
            single=question.single,
            space=question.space,
            scaled=self.scaled,
        )
        self.zone = Zone(state.cell, state.basis.group, spectra.wavenumber, question.dimension < question.space)
        if is_pressed and not self.scaled:
            self.pressed, self.converged, self.floor = True, False, 0.0
            self.own = spectra.lowest(None, ROUGH, floor=math.inf)
            return self
        self._stage = stage = GOOD if self.quick else EXACT
        #: Eigenvalues within this of zero are zero, as far as the state's own accuracy can tell.
        self.floor = zero_width(spectra.hessian(stage), question.residual)
        self._stop = -1e3 * self.floor if self.quick else -math.inf
        self.own = spectra.polished(None, stage, floor=self._stop)
        self._note("cell", self.own, stage)
        if self.quick and (self.instabilities or not question.relaxed):
            return self
        soft = self._strain() if self._affords(4 * _QUICK_POINTS) else []
        if waves is not None:
            for wave in waves:
                self._test(wave, stage)
        elif not (self.quick and self.instabilities) and self._affords(_QUICK_POINTS * state.cell.periodic):
            self._search(soft)
        return self

    @property
    def unstable_to(self) -> list[str]:
        counted = ("cell", "wave", "strain") if self.question.relaxed else ("cell",)
        return [kind for kind in counted if kind in self.instabilities]

    @property
    def verdict(self) -> str:
        return "saddle" if self.unstable_to else "minimum" if self.converged and self.exhaustive else "undecided"

    def _affords(self, points: int) -> bool:
        return self.thorough or self.question.relaxed or math.prod(self.spectra.extent(GOOD)[1]) <= points

    def _note(self, kind: str, found: Found, stage: Stage) -> bool:
        # The grid moves the slowest waves as it moves the translations.
        error = 2 * self.floor * (stage != EXACT) + 2 * self.spectra.defect(stage) * (kind == "wave")
        negative = Count(found.hessian, found.modes, self.question.residual, error).negative() > 0
        unstable = self._settle(found) and negative
        self.instabilities += [kind] * unstable
        return unstable

    def _settle(self, found: Found) -> bool:
        """Record whether the iteration converged, or was ended on purpose far below zero."""
        settled = bool(found.modes.converged or found.modes.values[0] < self._stop)
        self.converged &= settled
        return settled

    def _strain(self) -> list[Wave]:
        """Returns a long wave that the elastic constants say will grow, if there is one."""
        question, cell = self.question, self.question.field.cell
        # A quasicrystal's response is slow to find, and on a saddle of little use.
        if (
            not question.dimension
            or self.own.hessian.energy.is_pinned
            or len(cell.projection) > 3
            or (self.instabilities and not cell.periodic)
        ):
            return []
        self.report("elastic constants")
        self.spectra.require_rows(self._stage, ELASTIC_ROWS)
        self.elastic = found = elasticity([self.spectra.hessian(each) for each in self.spectra.stages_to(self._stage)])
        self.converged &= found.converged
        if not found.converged:
            return []
        (strain, _), (wave, direction) = self.spectra.comm.on_root(
            lambda: (found.softest_strain(), found.softest_direction())
        )
        # Stripes and cylinders have moduli that are zero by symmetry.
        floor = (1e-4 if self.quick else 1e-5) * np.abs(found.constants).max()
        floor += 100 * question.residual * self.own.hessian.energy.scales.amplitude
        # Where turning costs energy, a long wave is more than a strain, and only its own test can tell.
        is_isotropic = self.spectra.comm.on_root(lambda: isotropic_axes(question.model) >= len(cell.projection))
        self.instabilities += ["strain"] * bool(strain < -floor) + ["wave"] * bool(wave < -floor and is_isotropic)
        return self.spectra.comm.on_root(lambda: self.zone.distinct([self.zone.along(direction)])) * bool(wave < -floor)

    def _search(self, soft: list[Wave]) -> None:
        """The dips that the model's rings make in the bands, and then a mesh of the zone."""
        question, zone, decide = self.question, self.zone, self.spectra.comm.on_root
        if not question.dimension:
            for wave in decide(self._rings):
                self._test(wave, EXACT)
            return
        self.report("the model's rings")
        across, own = question.dimension < question.space, self.own.modes.values[0]
        # Where waves do not count, the dips are only sought if that is quick.
        mesh = decide(zone.spacing) if question.relaxed or self.thorough else 0.0
        dips = find_dips(self.spectra.hessian(GOOD), question.field.basis.group, across, mesh, own)
        self.exhaustive = dips.searched or not dips.narrow or not question.relaxed or self._comb(dips.width)
        if self.quick and self.instabilities:
            return
        follow = not (dips.searched and dips.narrow)
        hollows = decide(lambda: {wave: depth for each, depth in dips.depths.items() for wave in zone.distinct([each])})
        centre = Wave((0.0,) * len(question.field.cell.projection))
        for wave, depth in (hollows | {centre: dips.centre}).items():
            if wave != centre:
                self._test(wave, GOOD)
            value = min(own if wave == centre else self.bloch[wave][0], 0)
            is_unexplained = depth < value - _LOOSE * self.own.hessian.point.curvature
            if is_unexplained and not follow and question.field.cell.periodic:
                self._look_beside(wave, value, dips.width)
            if self.quick and self.instabilities:
                return
        self._mesh(soft, follow)

    def _comb(self, width: float) -> bool:
        """The slower way, which is right for any energy: a mesh as fine as a dip. False if that has too many points."""
        spectra, zone = self.spectra, self.zone
        waves = spectra.comm.on_root(lambda: zone.mesh(2 * width, _MOST_MESH_POINTS))
        if waves is None:
            return False
        self.report(f"a mesh of {len(waves)} waves")
        softest: list[tuple[float, int, Found]] = []
        for place, wave in enumerate(waves):
            found = spectra.lowest(wave, ROUGH, count=1, floor=self._stop)
            self._settle(found)
            softness = spectra.comm.broadcast(zone.softness(wave, found.modes.values[0]))
            softest = sorted([*softest, (softness, place, found)], key=lambda each: each[:2])[:_FOLLOWED]
            if found.modes.values[0] < self._stop:
                break
        for _, place, found in softest:
            self._test(waves[place], GOOD)
            self._slide(waves[place], found)
        return True

    def _look_beside(self, tip: Wave, value: float, width: float) -> None:
        """Go downhill from beside a hollow of the sieve, and test the end if it may lie below `value`.

        Where bands meet, the lowest falls away like a cone. A sieve that is loose there shows a hollow at its tip.
        """
        spectra, zone, decide = self.spectra, self.zone, self.spectra.comm.on_root
        wave = decide(lambda: zone.beside(tip, width / 2))
        found, rough = spectra.lowest(wave, ROUGH, count=1), 1e3 * self.floor
        for _ in range(_MOST_SLIDES):
            near, bound = spectra.lowered(wave, found)
            if decide(partial(zone.distance, near, tip)) < width / 16:
                return
            if bound > found.modes.values[0] - rough / 4:
                break
            wave, found = near, spectra.lowest(near, ROUGH, found, count=1)
        self._settle(found)
        if found.modes.values[0] < value + rough:
            self._test(wave, GOOD)

    def _mesh(self, soft: list[Wave], follow: bool) -> None:
        """The special points. With `follow`, also the way downhill from each, and the neighbours of the softest."""
        spectra, zone, decide = self.spectra, self.zone, self.spectra.comm.on_root
        best: tuple[float, Wave, Found] | None = None
        seen: set[Wave] = set()

        def rank(wave: Wave, found: Found) -> None:
            nonlocal best
            seen.add(wave)
            self._settle(found)
            softness = decide(lambda: zone.softness(wave, found.modes.values[0]))
            best = (softness, wave, found) if best is None or softness < best[0] else best

        for wave in decide(lambda: zone.distinct(zone.special_points() + soft)):
            rough = spectra.lowest(wave, ROUGH, floor=self._stop)
            rank(wave, rough)
            # Leaving out waves moves an eigenvalue by about the stage's error.
            if not self.quick or rough.modes.values[0] < 1e4 * self.floor:
                self._test(wave, GOOD, rough)
            if follow:
                self._slide(wave, rough)
            if self.quick and self.instabilities:
                return
        for step in _REFINEMENTS * follow:
            assert best is not None
            _, centre, found = best
            for wave in decide(lambda: [w for w in zone.around(centre, step) if w not in seen]):  # noqa: B023
                rank(wave, spectra.lowest(wave, ROUGH, found, count=1))
        if follow and best and best[1] not in self.bloch:
            self._test(best[1], GOOD)

    def _slide(self, wave: Wave, found: Found) -> None:
        """Follow a band that dips between the special points, as one near a narrow ring does."""
        first, softness = wave, self.zone.softness
        for _ in range(_MOST_SLIDES):
            now, (near, bound) = found.modes.values[0], self.spectra.lowered(wave, found)
            if now < -self.floor or not self.spectra.comm.broadcast(softness(near, bound) < 0.9 * softness(wave, now)):
                break
            if self.spectra.comm.broadcast(self.zone.squared_length(near) < 0.5 * self.zone.squared_length(first)):
                # An acoustic band, on its way to zero.
                break
            wave, found = near, self.spectra.lowest(near, ROUGH, found, count=1)
        if wave is not first and (not self.quick or found.modes.values[0] < 1e4 * self.floor):
            self._test(wave, GOOD)

    def _test(self, wave: Wave, stage: Stage, start: Found | None = None) -> None:
        found = self.spectra.polished(wave, stage, start, self._stop)
        self.bloch[wave] = found.modes.values[: self.count]
        if self._note("wave", found, stage):
            self.growing[wave] = found._replace(modes=found.modes._replace(rows=found.modes.rows[:1].copy()))

    def _rings(self) -> list[Wave]:
        """The uniform state is softest on the model's rings, at the longest waves, or where several fields agree."""
        cell, model = self.question.field.cell, self.question.model
        d, sizes = len(cell.projection), [*model.wavenumbers, 1e-3 * min(model.wavenumbers)]
        vectors = [size * np.eye(d)[0] for size in sizes]
        if components(model)[0] is not model:
            vectors.append(softest_wave(model, max(self.question.space, d), np.array(field_units(model))))
        places = [np.linalg.solve(cell.wavevectors, k[:d]) if cell.periodic else k[:d] for k in vectors]
        return [Wave(tuple(q.tolist()), float(np.linalg.norm(k[d:]))) for q, k in zip(places, vectors, strict=True)]
