"""From the keys of [evolve] to an equation of motion, its drive, and the times at which to stop."""

import dataclasses
import math

import numpy as np

from ...cases.case import Case
from ...crystal.cell import Cell
from ...crystal.groups import Group
from ...energy.functional import Energy
from ...energy.motion import Motion
from ...energy.potential import Potential
from ...errors import InputError
from ...models.checks import check_model
from ...models.model import Model, chemical_potentials, field_count
from ...models.parameters import parameters, with_parameters
from ...solvers.integrator import Pace
from ...spectral.basis import Basis
from .keys import EvolveOptions

# The most that one automatic step may strain the cell, and the fewest that cover a ramp.
_STRAIN_A_STEP, _RAMP_STEPS = 0.005, 100
# A cell that is squeezed or stretched by more than this factor has collapsed.
_MOST_STRETCH = 100.0


class Plan:
    """Making one refuses the keys that are wrong whatever the cell."""

    def __init__(self, case: Case, options: EvolveOptions) -> None:
        self.options, self.model, self.ramp = options, case.model, options.ramp
        usual = ["conserved" if mu is None else "relaxational" for mu in chemical_potentials(case.model)]
        self._laws = usual if options.dynamics == "auto" else [options.dynamics] * len(usual)
        self.dynamics = " and ".join(dict.fromkeys(self._laws))
        self._mobility, self._inertia = (self._for_each_field(key) for key in ("mobility", "inertia"))
        self._ramps_temperature = self.ramp is not None and self.ramp.parameter == "temperature"
        self.ramp_time = math.inf if self.ramp is None else self.ramp.time or options.time
        self._first, self._double = self._first_value(), case.solver.precision == "double"
        #: The model at the start, and at the end of a ramp.
        self.models = [self.model]
        if self.ramp and not self._ramps_temperature:
            self.models.append(self.model_at(self.ramp_time))
            check_model(self.models[-1])
        self.varies = case.varies_in_time
        self.noisy = self.temperature_at(0.0) > 0 or self.temperature_at(self.ramp_time) > 0
        self.cutoff = options.noise_cutoff * max(self.model.wavenumbers)
        self.rate = None if options.strain_rate is None else _square(options.strain_rate)
        if case.cell.relax is True:
            raise InputError(
                "The cell cannot relax in an evolution. Set cell.relax = false, or use evolve.strain_rate."
            )
        if self.noisy and options.symmetric:
            raise InputError("Noise breaks every symmetry. Leave out evolve.symmetric or evolve.temperature.")
        if isinstance(options.frames, list) and (late := max(options.frames, default=0)) > options.time * (1 + 1e-12):
            raise InputError(
                f"evolve.frames asks for the time {late:g}, but evolve.time is {options.time:g}. Raise it."
            )
        self.natural_time = min(map(self._motion().natural_time, self.models))

    def check_cell(self, cell: Cell, group: Group | None) -> None:
        d = len(cell.projection)
        if self.noisy and not cell.periodic:
            raise InputError(
                "A quasicrystal's grid stands for an infinite volume, in which a temperature moves nothing. For noise, "
                "use a periodic box: give cell.lengths as a list."
            )
        if self.rate is None:
            return
        if len(self.rate) != d:
            raise InputError(f"evolve.strain_rate is {len(self.rate)}×{len(self.rate)}, but the cell needs {d}×{d}.")
        for time in np.linspace(0, self.options.time, 201):
            deformation = np.eye(d) + time * self.rate
            stretches = np.linalg.svd(deformation, compute_uv=False)
            if np.linalg.det(deformation) <= 0 or max(stretches[0], 1 / stretches[-1]) > _MOST_STRETCH:
                raise InputError(
                    f"evolve.strain_rate would collapse the cell by the time {time:g}. Lower it, or evolve.time."
                )
        if group is not None and not group.keeps(self.cell_at(cell, self.options.time).metric).all():
            raise InputError(f"evolve.strain_rate breaks the symmetry of {group.name}. Leave out evolve.symmetric.")

    def ramp_at(self, time: float) -> float | None:
        if self.ramp is None:
            return None
        share = min(time / self.ramp_time, 1.0)
        return self._first * (1 - share) + self.ramp.stop * share

    def temperature_at(self, time: float) -> float:
        ramped = self.ramp_at(time) if self._ramps_temperature else None
        return self.options.temperature if ramped is None else ramped

    def model_at(self, time: float) -> Model:
        if self.ramp is None or self._ramps_temperature:
            return self.model
        return with_parameters(self.model, {self.ramp.parameter: self.ramp_at(time)})

    def cell_at(self, first: Cell, time: float) -> Cell:
        """Each point r has gone to (1 + time·rate)·r."""
        if self.rate is None:
            return first
        change = np.linalg.inv(np.eye(len(self.rate)) + time * self.rate).T
        if first.periodic:
            return Cell(change @ first.reciprocal, first.projection)
        return Cell(first.reciprocal, change @ first.projection)

    def frame_times(self) -> list[float]:
        frames, end = self.options.frames, self.options.time
        if isinstance(frames, list):
            return sorted({min(time, end) for time in frames})
        return [end if number == frames else end * number / frames for number in range(1, frames + 1)]

    def motion(self, drive: "Drive") -> Motion:
        return self._motion(drive if self.rate is not None or len(self.models) > 1 or self.varies else None)

    def pace(self) -> Pace:
        options, longest = self.options, self.ramp_time / _RAMP_STEPS
        if self.rate is not None and self.rate.any():
            longest = min(longest, _STRAIN_A_STEP / float(np.abs(self.rate).max()))
        fixed = None if options.step == "auto" else options.step
        return Pace(options.accuracy, self.natural_time, fixed, longest, self._double)

    def _motion(self, drive: "Drive | None" = None) -> Motion:
        return Motion(
            conserved=tuple(law == "conserved" for law in self._laws),
            mobility=self._mobility,
            inertia=self._inertia,
            temperature=self.temperature_at if self.noisy else None,
            cutoff=self.cutoff,
            seed=self.options.seed,
            drive=drive,
            deforms=self.rate is not None,
        )

    def _for_each_field(self, key: str) -> tuple[float, ...]:
        values, count = np.ravel(getattr(self.options, key)).tolist(), field_count(self.model)
        if len(values) not in (1, count):
            raise InputError(
                f"evolve.{key} has {len(values)} numbers. Give one, or one for each of the model's {count}."
            )
        return tuple(values * (count // len(values)))

    def _first_value(self) -> float:
        if self.ramp is None or self._ramps_temperature:
            if self.ramp and self.ramp.stop < 0:
                raise InputError("evolve.ramp would make the temperature negative. Give it a stop of 0 or more.")
            return self.options.temperature
        name, free = self.ramp.parameter, self.model.chemical_potential is not None
        if name == ("mean" if free else "chemical_potential"):
            held = "chemical_potential" if free else "mean"
            raise InputError(
                f"The model holds its {held} fixed, so evolve.ramp cannot set its {name}. Ramp the {held}."
            )
        # This refuses a parameter that the model lacks.
        with_parameters(self.model, {name: self.ramp.stop})
        return parameters(self.model)[name]


def _square(rows: list[list[float]]) -> np.ndarray:
    if not rows or any(len(row) != len(rows) for row in rows):
        raise InputError("evolve.strain_rate must be a square matrix, such as [[1e-4, 0], [0, 0]].")
    return np.array(rows)


class Drive:
    """The energy at a time. It is one object that is changed or replaced, so only the latest is valid. Collective."""

    def __init__(self, plan: Plan, basis: Basis, first: Cell, potential: Potential | None) -> None:
        if potential is not None and potential.formulas is not None:
            # One that was read from a checkpoint knows only the strained cell.
            potential = dataclasses.replace(potential, formulas=potential.formulas._replace(cell=first))
        self._plan, self._basis, self._first, self._potential = plan, basis, first, potential
        self._energy: Energy | None = None
        self._time = math.nan

    def __call__(self, time: float) -> Energy:
        plan, comm = self._plan, self._basis.comm
        if self._energy is not None and time == self._time:
            return self._energy
        cell = self._first if plan.rate is None else comm.on_root(lambda: plan.cell_at(self._first, time))
        is_ramped = len(plan.models) > 1 and plan.ramp_at(time) != plan.ramp_at(self._time)
        if self._energy is None or is_ramped or plan.varies:
            # A parameter that varies in space moves with the material, so it is sampled in the first cell.
            model, potential = plan.model_at(time), self._potential
            potential = potential and potential.following(model, self._basis, time)
            self._energy = Energy(model, self._basis, self._first, None, potential, self._energy, time)
        if plan.rate is not None:
            self._energy.set_cell(cell)
        self._time = time
        return self._energy
