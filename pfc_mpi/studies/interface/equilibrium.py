"""Bringing two bulk phases to coexistence: by their chemical potentials, or by a parameter of the model.

All of it runs in one process. The phases that are returned have the energy E − μ·mean, at the μ that they share.
"""

import math
from collections.abc import Callable, Iterator
from itertools import combinations, product

import numpy as np
from msgspec.structs import replace

from ...cases.case import Case
from ...crystal.catalogue import UNIFORM
from ...errors import InputError
from ...models.model import Model, components, domains, means
from ...models.parameters import parameters, with_parameters
from ...models.scales import scales
from ...models.uniform import uniform_stiffness
from ...models.wells import (
    SAME_STATE,
    UniformEnergy,
    field_amplitudes,
    nearest_minimum,
    search_directions,
    uniform_minima,
)
from ...solving.bulk import BulkPhase, bulk_phase, ring_advice, uniform_phase
from ...solving.reservoirs import at_potentials, given_potentials, held_at
from ...solving.solve import CutShortError
from ...text import numbers_text
from ..coexistence.phases import Phase, State, direct, finish
from ..coexistence.search import tie_line_near
from ..coexistence.tangent import TieLine, common_tangent

Array = np.ndarray

# In amplitudes: how far from the model's means the uniform states are looked at.
_OFFSETS = np.geomspace(1e-2, 1e2, 321)
# Of the tie line's means, as a share of their scale; and of a tuned gap, as a share of the scale of energy.
_TOLERANCE = 1e-9
_MOST_STEPS, _MOST_RETREATS = 60, 8
# As shares of the reach: how far from the model's means a first start is looked for.
_NEAR = (1 / 32, 1 / 16, 1 / 8)


def coexisting_as_given(case: Case, names: list[str], tolerance: float) -> list[BulkPhase] | None:
    """The phases, if their energies differ by no more than `tolerance`, and one has the model's fixed means.

    No common tangent would find them where both have the same means, as symmetric stripes and their liquid do.
    """
    held, sizes = np.isnan(given_potentials(case.model)), field_amplitudes(case.model)
    for pair in _pairs(case, names):
        misses = [np.abs((phase.piece.mean - means(case.model)) / sizes)[held].max(initial=0) for phase in pair]
        if abs(pair[0].energy - pair[1].energy) <= tolerance and min(misses) < SAME_STATE:
            return pair
    return None


def _pairs(case: Case, names: list[str]) -> list[list[BulkPhase]]:
    """Every choice of the two, at the model's chemical potentials; or where it holds a mean, at the last phase's.

    The lowest uniform states come first; and in a pair of them, the denser.
    """
    if np.isnan(given_potentials(case.model)).any():
        if (last := _nearest(case, names[1])) is None:
            return []
        case = at_potentials(case, last.chemical_potential, last.piece.mean)
    wells = [uniform_phase(case.model, each) for each in uniform_minima(case.model)] if UNIFORM in names else []
    if names[0] == UNIFORM:
        return [_denser_first(case.model, pair) for pair in combinations(wells, 2)]
    sides = [wells if name == UNIFORM else filter(None, [bulk_phase(case, name)]) for name in names]
    return [list(pair) for pair in product(*sides)]


def _denser_first(model: Model, pair: tuple[BulkPhase, BulkPhase]) -> list[BulkPhase]:
    """By the first field in which they differ."""
    jumps = (pair[0].piece.mean - pair[1].piece.mean) / field_amplitudes(model)
    return list(pair if jumps[np.argmax(np.abs(jumps) > SAME_STATE)] > 0 else pair[::-1])


class _Conserved:
    """A model's phases as functions of the means that it holds fixed, or of all its means if it holds none."""

    def __init__(self, case: Case) -> None:
        given = given_potentials(case.model)
        self.fields = np.isnan(given) | np.isfinite(given).all()
        self.case, self.means = case, next(iter(uniform_minima(case.model)), means(case.model))
        self._given = np.where(self.fields, np.nan, given)
        #: A solve that was cut short, and so may have hidden the coexistence.
        self.cut_short: CutShortError | None = None
        self._low, self._high = np.transpose(domains(case.model))

    def holding(self, values: Array, guess: Array | None = None) -> Case | None:
        """None outside the domain."""
        own = np.array(self.means if guess is None else guess)
        own[self.fields] = values
        return at_potentials(self.case, self._given, own) if np.all((self._low < own) & (own < self._high)) else None

    def with_reservoir(self, potentials: Array, guess: Array) -> Case:
        every = self._given.copy()
        every[self.fields] = potentials
        return at_potentials(self.case, every, guess)

    def state(self, phase: BulkPhase) -> State:
        means, potentials = phase.piece.mean, phase.chemical_potential
        return State(means[self.fields], phase.energy, potentials[self.fields], phase.error, means)

    def phase(self, name: str) -> Phase:
        def solved(values: Array, near: State | None) -> State | None:
            if (case := self.holding(values, near.data if near else None)) is None:
                return None
            try:
                found = _nearest(case, name)
            except CutShortError as error:
                self.cut_short, found = error, None
            return self.state(found) if found else None

        return direct(solved)


def _nearest(case: Case, name: str) -> BulkPhase | None:
    """The form of a phase that the model's means lead to."""
    if name != UNIFORM:
        return bulk_phase(case, name)
    found = nearest_minimum(case.model)
    return None if found is None else uniform_phase(case.model, found)


def coexisting(case: Case, names: list[str]) -> list[BulkPhase]:
    """On the common tangent nearest to the model's means. With several, its tie line points through them."""
    conserved = _Conserved(case)
    centre, where = conserved.means[conserved.fields], f"near {numbers_text(conserved.means)}"
    if names[0] == UNIFORM:
        line = _binodal(conserved, centre)
    else:
        # The order in which the sides were named must not choose between two coexistences.
        order = sorted(range(2), key=lambda side: (names[side] == UNIFORM, names[side]))
        first, second = (conserved.phase(names[side]) for side in order)
        reach = _reach(conserved)
        line = _adjacent_tie_line((first, second), centre, reach)
        line = line or finish(tie_line_near(first, second, centre, reach, _TOLERANCE))
        line = line and TieLine(*(line[side] for side in order))
        where = f"from {numbers_text(centre - reach)} to {numbers_text(centre + reach)}"
    if line:
        cases = [conserved.with_reservoir(line.potentials, end.data) for end in line]
        one, other = map(_nearest, cases, names)
        if one and other and names[0] == UNIFORM:
            return _denser_first(case.model, (one, other))
        if one and other and (names[1] != UNIFORM or uniform_stiffness(held_at(case, other.piece.mean)) >= 0):
            return [one, other]
    raise conserved.cut_short or InputError(
        f"{_both(names)} do not coexist in this model at any mean {where}. A diagram along the mean shows which do. Or "
        f"name a parameter in interface.tune, to tune it until they do.{ring_advice(case) * (names[0] != UNIFORM)}"
    )


def _adjacent_tie_line(phases: tuple[Phase, Phase], centre: Array, reach: Array) -> TieLine | None:
    """From the nearest means at which both phases exist, if it lies no further from `centre` than those.

    None can then be nearer. This spares a scan, whose far crystals may be so sharp that their solves take minutes.
    """
    axes = np.vstack([np.eye(len(centre)), -np.eye(len(centre))])
    for move in (0 * centre, *(share * axis for share in _NEAR for axis in axes)):
        starts = [finish(phase(centre + move * reach, None)) for phase in phases]
        if len(found := [start for start in starts if start]) < 2:
            continue
        if (line := finish(common_tangent(phases, found, reach, centre, tolerance=_TOLERANCE))) is None:
            return None
        chord = (line.b.means - line.a.means) / reach
        fraction = (centre - line.a.means) / reach @ chord / (chord @ chord)
        return line if max(-fraction, fraction - 1, 0) * np.linalg.norm(chord) <= np.linalg.norm(move) else None
    return None


def _both(names: list[str]) -> str:
    return "Two uniform phases" if names[0] == UNIFORM else f"The phases {names[0]} and {names[1]}"


def _reach(conserved: _Conserved) -> Array:
    """How far each mean must move both ways before the uniform state is plainly stable."""
    held = conserved.holding(conserved.means[conserved.fields])
    assert held is not None
    parts = components(held.model)
    return np.array([_reach_of(each) for each, is_own in zip(parts, conserved.fields, strict=True) if is_own])


def _reach_of(part: Model) -> float:
    centre, amplitude = part.mean, scales(part).amplitude
    offsets, (low, high) = amplitude * _OFFSETS, part.domain
    places = np.clip(centre + np.outer([-1, 1], offsets), low + 1e-6 * amplitude, high - 1e-6 * amplitude)
    stiffness = uniform_stiffness(part) + part.bulk_second_derivative(places.ravel()).reshape(places.shape)
    stiffness -= part.bulk_second_derivative(np.array([centre]))
    stiff = np.flatnonzero(stiffness.min(axis=0) > abs(stiffness.min()))
    return float(offsets[stiff[0] if len(stiff) else -1])


def _binodal(conserved: _Conserved, centre: Array) -> TieLine | None:
    """From the two lowest uniform states at a chemical potential that has two."""
    energy, uniform = UniformEnergy(conserved.case.model), conserved.phase(UNIFORM)
    for state in _telling_states(energy, conserved):
        potentials = energy.potentials(state[None])[0, conserved.fields]
        wells = uniform_minima(conserved.with_reservoir(potentials, state).model)[:2]
        starts = [finish(uniform(well[conserved.fields], State(centre, 0.0, potentials, data=well))) for well in wells]
        if len(found := [start for start in starts if start]) == 2:
            sizes = np.maximum(np.abs(wells[0] - wells[1]), SAME_STATE * energy.amplitudes)[conserved.fields]
            if line := finish(common_tangent((uniform, uniform), found, sizes, centre, tolerance=_TOLERANCE)):
                return line
    return None


def _telling_states(energy: UniformEnergy, conserved: _Conserved) -> Iterator[Array]:
    """The model's own uniform state; then the middle of the spinodal in each direction, and states ever further off.

    At the chemical potential of an unstable state there is a well on either side of it.
    """
    yield conserved.means
    directions = search_directions(conserved.fields) * energy.amplitudes
    states = conserved.means + directions[:, None] * _OFFSETS[:, None]
    with np.errstate(all="ignore"):
        inside = np.isfinite(energy.value(np.vstack(list(states)))).reshape(states.shape[:2])
        bends = np.nan_to_num(energy.hessian(np.vstack(list(states))) * np.outer(energy.amplitudes, energy.amplitudes))
    concave = inside & (np.linalg.eigvalsh(bends)[:, 0] < 0).reshape(inside.shape)
    for row in sorted(np.flatnonzero(concave.any(axis=1)), key=lambda row: concave[row].argmax()):
        first = concave[row].argmax()
        last = first + np.append(~concave[row, first:], True).argmax() - 1
        yield (states[row, first] + states[row, last]) / 2
    axes = 2 * conserved.fields.sum()
    for place in range(0, len(_OFFSETS), len(_OFFSETS) // 10):
        yield from states[:axes, place][inside[:axes, place]]


def tuned_to_coexistence(case: Case, names: list[str], name: str) -> tuple[Case, list[BulkPhase], float]:
    """The case in which the parameter has the value of coexistence, the phases, and that value."""
    found: dict[float, tuple[Case, list[BulkPhase]]] = {}

    def gap(value: float) -> float | None:
        try:
            own = replace(case, model=with_parameters(case.model, {name: value}))
        except InputError:
            # The model does not take this value.
            return None
        if not (pairs := _pairs(own, names)):
            return None
        found[value] = own, pairs[0]
        return (pairs[0][0].energy - pairs[0][1].energy) / unit

    start, unit = parameters(case.model)[name], scales(case.model).energy
    if (first := gap(start)) is None:
        raise InputError(
            f"{_both(names)} do not both exist at {name} = {start:g}, so the tuning cannot begin. Give a value at "
            "which they do; a diagram shows where that is."
        )
    if (value := _root(gap, start, first)) is None:
        raise InputError(
            f"{_both(names)} were followed from {name} = {min(found):.6g} to {max(found):.6g}, and do not coexist "
            f"there. A diagram along {name} shows whether they meet."
        )
    return *found[value], value


def _root(gap: Callable[[float], float | None], place: float, height: float) -> float | None:
    """By secants, with shorter steps where the gap has no value. It is in units of the scale of energy.

    Nothing is known of the parameter's unit, so the first step grows until the gap changes.
    """
    step, least = math.sqrt(_TOLERANCE) * abs(place) or np.finfo(float).eps ** 2, math.sqrt(_TOLERANCE) / 100
    has_slope, retreats = False, 0
    for _ in range(_MOST_STEPS):
        if abs(height) <= _TOLERANCE / 100:
            return place
        other = gap(place + step)
        if other is None or (has_slope and abs(other) >= abs(height) and other * height > 0):
            step, retreats = step / (2 if has_slope else -2), retreats + 1
            if retreats > _MOST_RETREATS:
                break
        elif not has_slope and abs(other - height) < least:
            step *= 30
        else:
            place, height, step = place + step, other, step * other / (height - other)
            has_slope, retreats = True, 0
    return place if abs(height) <= _TOLERANCE else None
