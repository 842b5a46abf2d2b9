"""The one continuation loop: how long a step may be, and whether to believe it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...cases.case import Case
from ...energy.sizes import amplitude_of, largest_value
from ...problem.problem import resumed
from ...storage.solution import Solution
from .corrector import correct, correct_at
from .family import CorrectorError, Family, Node, Vector
from .grids import Grids, on_basis
from .predictor import Arc, predict

# As multiples of `Walker.step`: the turn and the twist that a step aims at. One with twice as much is refused.
_TURN, _TWIST = 2.5, 0.25
# No step changes the field by more than this share of itself, so that none passes through the uniform state.
_OWN_SHARE = 0.6
_SHORTEST = 1e-8
#: Values of the parameter within this share of its range are the same.
ALIKE = 1e-9


@dataclass
class Walker:
    """Goes one way along a curve of stationary states. Every method is collective."""

    family: Family
    grids: Grids
    here: Node
    #: The most that a step changes φ anywhere, as a share of `peak`; and twice the most that it changes the parameter.
    step: float
    #: The node before, from which the curve's bend is known.
    behind: Node | None = None
    #: That of the next step.
    length: float = math.inf
    #: The largest |φ − mean| so far.
    peak: float = 0.0

    @classmethod
    def at(
        cls, family: Family, solution: Solution, case: Case, p: float, heading: float, step: float = 0.1
    ) -> "Walker":
        """From a state that was solved at this value of the parameter. The case says how its grid may grow."""
        comm = family.basis.comm
        problem = resumed(case, comm, solution.cell, solution.basis.group, False)
        grids = Grids(problem, comm.on_root(lambda: case.energy_tolerance))
        return cls(family, grids, node_of(family, solution, p, heading), step)

    @property
    def has_left(self) -> bool:
        """Whether it stands at an end of the range, and faces outwards."""
        end = self.family.high if self.here.tangent.p > 0 else self.family.low
        return abs(end - self.here.p) <= ALIKE * self.family.span

    def advance(self) -> Arc:
        """One step, with both its ends on a grid that resolves them. Raises `CorrectorError` if none is possible."""
        self.family = replace(self.family, size=max(self.family.size, self.here.rms))
        self.peak = max(self.peak, amplitude_of(self.here.energy, self.here.point))
        length = min(self.length, self._longest())
        while True:
            try:
                arc = self._try(length)
            except CorrectorError:
                length /= 2
                if length < _SHORTEST:
                    raise
                continue
            if (basis := self.grids.finer(self.family, arc.second)) is None:
                break
            self.family, self.here = on_basis(self.family, self.here, basis)
            self.behind = None
        room = min(_TURN * self.step / (arc.turn + 1e-300), math.sqrt(_TWIST * self.step / (arc.twist + 1e-300)))
        self.behind, self.here, self.length = self.here, arc.second, arc.length * min(room, 2.0)
        return arc

    def resolve(self) -> None:
        """Put the node where it stands on a grid that is fine enough."""
        while (basis := self.grids.finer(self.family, self.here)) is not None:
            self.family, self.here = on_basis(self.family, self.here, basis)

    def _longest(self) -> float:
        """The root mean square alone would let a step add a whole peak to a large localised state."""
        family, here = self.family, self.here
        tangent, basis = family.unit(here.tangent), family.basis
        shares = (
            largest_value(here.energy, tangent.x) / (self.step * self.peak),
            2 * abs(tangent.p) / (self.step * family.span),
            math.sqrt(basis.dots((tangent.x, here.energy.scaled(tangent.x, -2)))[0]) / (_OWN_SHARE * here.rms),
        )
        return 1 / max(shares)

    def _try(self, length: float) -> Arc:
        family, here = self.family, self.here
        guess, tangent = predict(family, self.behind, here, length)
        # A step that would end just short of the range's end is stretched to it.
        end = self._end_passed(guess.p + 0.2 * (guess.p - here.p))
        if end is not None and (end - here.p) * here.tangent.p > 0:
            guess, tangent = predict(family, self.behind, here, length * (end - here.p) / (guess.p - here.p))
            node = correct_at(family, Vector(guess.x, end), tangent, here.energy.cell, length / 2)
        else:
            node = correct(family, guess, tangent, here.energy.cell, length / 2)
        arc = Arc(family, here, node)
        turns = [share for share in arc.turning_points() if 0 < share < 1]
        wiggles = len(turns) == 2 and np.ptp([arc.p(share) for share in turns]) > ALIKE * family.span
        if not (arc.turn <= 2 * _TURN * self.step and arc.twist <= 2 * _TWIST * self.step) or wiggles:
            raise CorrectorError("the states there do not lie on one smooth curve")
        for share in (*turns, 1.0):
            if (end := self._end_passed(arc.p(share))) is not None:
                if abs(end - here.p) <= ALIKE * family.span:
                    raise CorrectorError("it turns at the very end of the range")
                return Arc(family, here, arc.corrected_at(end, 0.0, share))
        return arc

    def _end_passed(self, p: float) -> float | None:
        family, margin = self.family, ALIKE * self.family.span
        return family.low if p < family.low - margin else family.high if p > family.high + margin else None


def node_of(family: Family, solution: Solution, p: float, heading: float) -> Node:
    """Facing the way in which the parameter changes with the sign of `heading`."""
    tangent = Vector(family.basis.zeros(), math.copysign(family.span, heading))
    try:
        return correct_at(family, Vector(solution.field.x, p), tangent, solution.cell, 0.5)
    except CorrectorError:
        # On a fold, the exact state may lie at a slightly different value.
        return correct(family, Vector(solution.field.x, p), tangent, solution.cell, 1e-3)
