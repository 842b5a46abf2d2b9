"""The two sides of an interface in the bulk, at the one chemical potential that they share."""

from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from ...cases.case import Case
from ...crystal.catalogue import UNIFORM
from ...errors import InputError
from ...models.model import Model
from ...models.parameters import with_parameters
from ...models.scales import scales
from ...models.uniform import cubic_sign, is_long_range, potential_at, uniform_mean, uniform_stiffness
from ...parallel.communicator import Communicator
from ...solving.bulk import BulkPhase, bulk_phase, existing, is_saddle
from ...solving.solve import CutShortError

_STARTS, _MOST_STEPS, _MOST_RETREATS = 8, 30, 6


class Sides(NamedTuple):
    #: As `in_box` gives it. Each phase has the energy of this case.
    case: Case
    #: One phase for a tilt boundary, and otherwise two.
    phases: list[BulkPhase]
    #: The name of one that is unstable by itself, if any.
    unstable: str | None

    @property
    def energy(self) -> float:
        return float(np.mean([phase.energy for phase in self.phases]))

    @property
    def error(self) -> float:
        return float(np.mean([phase.error for phase in self.phases]))


def at_potential(case: Case, mu: float, guess: float = 0.0) -> Case:
    return replace(case, model=with_parameters(case.model, {"chemical_potential": mu, "mean": guess}))


def in_box(case: Case, mu: float, mean: float) -> Case:
    """The case that leaves the slabs at the bulk's density.

    In a long-range model no matter passes from a boundary to the slabs, so it is the mean that must be held.
    """
    if is_long_range(case.model):
        return replace(case, model=with_parameters(case.model, {"chemical_potential": None, "mean": mean}))
    return at_potential(case, mu, mean)


def find_sides(case: Case, names: list[str], space: int, comm: Communicator) -> Sides:
    phases = comm.on_root(lambda: _coexisting(case, names) if len(names) == 2 else [_alone(case, names[0])])
    mu = phases[0].chemical_potential.item()

    def find_unstable() -> str | None:
        for name, phase in zip(names, phases, strict=True):
            own = at_potential(case, mu, phase.piece.mean.item()) if len(names) == 2 else case
            if name != UNIFORM and is_saddle(own, name, space):
                return name
        return None

    return Sides(in_box(case, mu, phases[-1].piece.mean.item()), phases, comm.on_root(find_unstable))


def _alone(case: Case, name: str) -> BulkPhase:
    phase = existing(case, name)
    work = phase.chemical_potential.item() * phase.piece.mean.item()
    energy = phase.energy if case.model.chemical_potential is None else phase.energy + work
    return phase._replace(energy=energy if is_long_range(case.model) else energy - work)


def _coexisting(case: Case, names: list[str]) -> list[BulkPhase]:
    """By Newton's method, from means ever further from the model's own."""
    model, cut_short = case.model, None
    centre, reach, sense = uniform_mean(model), _reach(model), cubic_sign(model) or 1
    # The reach may be far too long, as where a logarithm softens with the density, so the first steps are short.
    for step in sorted([*range(-_STARTS, _STARTS + 1), -0.25, 0.25, -0.5, 0.5], key=abs):
        mean = centre + sense * reach * step / _STARTS
        try:
            if model.domain[0] < mean < model.domain[1] and (found := _newton(case, names, mean, reach)):
                return found
        except CutShortError as error:
            cut_short = error
    # A start that was cut short might have found it.
    raise cut_short or InputError(
        f"The phases {names[0]} and {names[1]} do not coexist in this model at any mean from {centre - reach:.3g} to "
        f"{centre + reach:.3g}. A diagram along the mean shows which do."
    )


def _reach(model: Model) -> float:
    """How far the mean must move each way before the uniform state is plainly stable."""
    centre, amplitude = uniform_mean(model), scales(model).amplitude
    offsets = amplitude * np.geomspace(1e-2, 1e2, 81)
    low, high = model.domain
    means = np.clip(centre + np.outer([-1, 1], offsets), low + 1e-6 * amplitude, high - 1e-6 * amplitude)
    stiffness = uniform_stiffness(model) + model.bulk_second_derivative(means.ravel()).reshape(means.shape)
    stiffness -= model.bulk_second_derivative(np.array([centre]))
    stiff = np.flatnonzero(stiffness.min(axis=0) > abs(stiffness.min()))
    return float(offsets[stiff[0] if len(stiff) else -1])


def _newton(case: Case, names: list[str], mean: float, reach: float) -> list[BulkPhase] | None:
    """The gap between the two energies falls with μ at the rate of the difference between the means."""
    fixed = replace(case, model=with_parameters(case.model, {"chemical_potential": None, "mean": mean}))
    # The order in which the sides were named must not choose between two coexistences.
    if (first := bulk_phase(fixed, min(name for name in names if name != UNIFORM), 1e-5)) is None:
        return None
    nudge = 1e-4 * reach
    longest = abs(potential_at(fixed.model, mean + nudge) - potential_at(fixed.model, mean)) / nudge * reach / 2
    close = 1e-10 * scales(fixed.model).force
    mu, means = first.chemical_potential.item(), [mean, mean]
    step, retreats = 0.0, 0
    for _ in range(_MOST_STEPS):
        one, other = (
            bulk_phase(at_potential(case, mu + step, guess), name) for name, guess in zip(names, means, strict=True)
        )
        if one is None or other is None:
            step /= 2
            retreats += 1
            if not step or retreats > _MOST_RETREATS:
                return None
            continue
        mu += step
        means = [one.piece.mean.item(), other.piece.mean.item()]
        gap, jump = one.energy - other.energy, one.piece.mean.item() - other.piece.mean.item()
        # At a continuous transition the two become one.
        if abs(jump) < nudge:
            return None
        if abs(gap) < close * abs(jump) + 1e-14 * abs(one.energy):
            is_unstable = UNIFORM in names and uniform_stiffness(at_potential(case, mu).model) < 0
            return None if is_unstable else [one, other]
        step = float(np.clip(gap / jump, -longest, longest))
    return None
