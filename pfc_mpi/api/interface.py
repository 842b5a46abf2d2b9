"""`interface`, and what it returns."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from msgspec.structs import replace

from ..models.model import Model
from ..studies.interface.keys import InterfaceOptions
from ..studies.interface.study import InterfaceStudy
from ..studies.study import Outcome
from .arguments import PathLike
from .findings import Findings, studied
from .result import Result


class Interface(Findings):
    """`energy` is the excess for each unit of area, and `angle` the nearest that fits a periodic box."""

    _study = InterfaceStudy

    def __init__(self, outcome: Outcome, index: int = 0) -> None:
        super().__init__(outcome)
        self._own = own = outcome.found.found[index] if outcome.found else None
        self.energy: float = own.energy if own else math.nan
        self.error_estimate: float = own.error if own else math.nan
        self.angle: float = own.angle if own else math.nan
        #: With several fields it is a list, and so is each of the two sides' `means`.
        self.chemical_potential: Any = own.chemical_potential if own else math.nan
        self.means: tuple[Any, ...] = own.means if own else ()
        #: The value of coexistence, of the parameter that `tune` named.
        self.tuned: float | None = own.tuned if own else None
        self.warnings = list(own.warnings) if own else []

    def __repr__(self) -> str:
        return f"<Interface at {self.angle:.6g}°: energy {self.energy:.8g} ± {self.error_estimate:.0e}>"

    @cached_property
    def result(self) -> Result:
        """The box with its two interfaces. All ranks must ask for it together."""
        self._require_finished()
        study = self._worker()
        with study.comm.guarded():
            return Result(study.solution(self._own))

    def plot(self) -> Any:
        """The state at this angle."""
        self._require_finished()
        return self._study.draw(replace(self._found, found=[self._own]))


class Interfaces(list[Interface]):
    """One for each angle."""

    def plot(self) -> Any:
        """The energy against the angle."""
        return Findings.plot(self[0])


def wrap(outcome: Outcome) -> Interface | Interfaces:
    options = outcome.case and outcome.case.table(InterfaceOptions)
    angle = options.angle if options else 0.0
    return (
        Interfaces(Interface(outcome, i) for i in range(len(angle))) if isinstance(angle, list) else Interface(outcome)
    )


def interface(
    model: Model | PathLike,
    phase: str | None = None,
    other: str | None = None,
    *,
    angle: float | Sequence[float] | None = None,
    axis: Sequence[float] | None = None,
    along: Sequence[float] | None = None,
    tune: str | None = None,
    **options: Any,
) -> Any:
    """The excess energy of a symmetric tilt boundary; or with `other`, of the interface between two phases.

    model: a model; or a case file or bundled case, whose [interface] table gives what is left out here.
    other: another phase or "uniform". Two uniform phases are "uniform" twice.
    angle: in degrees, 0 by default. Each grain turns by half of it. A list of angles gives a list of interfaces.
    axis, along: lattice directions: the axis of the tilt, and the one that lies in the boundary at the angle 0.
    tune: a parameter of the model, which is tuned until the two phases coexist at the model's chemical potential.
    options: any other key of [interface], and `settings`, `comm`, `callback`, `output` and the rest as for `diagram`.
    """
    keys = {"phase": phase, "other": other, "angle": angle, "axis": axis, "along": along, "tune": tune}
    return studied(InterfaceStudy, wrap, model, keys, **options)
