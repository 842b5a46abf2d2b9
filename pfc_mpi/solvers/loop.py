"""The one loop. Checkpoints, progress and time limits watch it as observers."""

import math
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

from ..energy.sizes import local_force
from ..spectral.layout import shape_text
from .solver import Exhausted, Solver, Step

Status = Literal["converged", "max-iterations", "interrupted", "diverged"]

_ROUND_OFF = 1e-15


class Record(NamedTuple):
    """One iteration. Iteration 0 is the seed, and a move to a finer grid is an iteration with step 0."""

    iteration: int
    energy: float
    residual: float
    step: float
    restart: bool
    transforms: int
    seconds: float
    grid: str


class Observer:
    def notice(self, record: Record) -> bool:
        """Whether `act` is due. Ranks may answer differently, and one is enough.

        It must not communicate, nor read the solver's vectors.
        """
        return False

    def act(self) -> bool:
        """Called on all ranks together. Returns whether to stop."""
        return False


class Callback(Observer):
    """A true answer on any rank stops all ranks at the same iteration."""

    def __init__(self, function: Callable[[Record], object]) -> None:
        self._function = function

    def notice(self, record: Record) -> bool:
        return bool(self._function(record))

    def act(self) -> bool:
        return True


class Loop:
    """Drives one solver after another, and keeps the history and the clock across them."""

    def __init__(self, history: list[Record], max_iterations: int, clock: Callable[[], float], started: float) -> None:
        self.history, self._max_iterations, self._clock = history, max_iterations, clock
        self.observers: Sequence[Observer] = ()
        self._zero = started - (history[-1].seconds if history else 0.0)
        count = history[-1].transforms if history else 0
        self._count: Callable[[], int] = lambda: count

    @property
    def seconds(self) -> float:
        return self._clock() - self._zero

    @property
    def transforms(self) -> int:
        return self._count()

    def take(self, solver: Solver, resumed: bool = False) -> None:
        """Go on with this solver. Rebuilding a saved state is not counted as the solver's work."""
        basis = solver.energy.basis
        before = self._count() - (basis.transforms if resumed else 0)
        self._solver, self._count = solver, lambda: before + basis.transforms
        self._grid = shape_text(basis.shape)
        # Whether the point was worked out from the coefficients alone, and not carried along by updates.
        self._fresh = not resumed
        self._unseen = not resumed
        if not resumed:
            self._record(Step(0.0, restart=bool(self.history)))

    def release(self) -> None:
        """Let go of the solver and its memory."""
        count = self._count()
        self._count = lambda: count
        del self._solver

    @property
    def exhausted(self) -> bool:
        return self.history[-1].iteration >= self._max_iterations

    def run(self, tolerance: float, certify: bool = True, force: float = math.inf) -> Status:
        """Iterate to the tolerance. With `certify`, it must survive a fresh evaluation, and the local `force` too."""
        status = self._iterate(tolerance, certify, force)
        self._solver.settle()
        return status

    def _iterate(self, tolerance: float, certify: bool, force: float) -> Status:
        solver, point = self._solver, self._solver.point
        scales = solver.energy.scales
        strained, round_off = tolerance * scales.amplitude, _ROUND_OFF * scales.force
        while True:
            if not (abs(point.energy) < 1e100 * scales.energy and math.isfinite(point.residual)):
                return "diverged"
            if certify and point.residual <= tolerance and point.stress <= strained:
                self.refresh()
                if (
                    force < math.inf
                    and point.residual > round_off
                    and (local := local_force(solver.energy, point)) > force
                ):
                    tolerance = max(0.7 * point.residual * force / local, round_off)
                if point.residual <= tolerance:
                    self.history[-1] = self.history[-1]._replace(energy=point.energy, residual=point.residual)
            converged = point.residual <= tolerance and point.stress <= strained
            if self._observe() and not (converged and certify):
                return "interrupted"
            if converged:
                return "converged"
            if self.exhausted:
                return "max-iterations"
            try:
                self._record(solver.step())
            except Exhausted:
                return "max-iterations"
            self._fresh, self._unseen = False, True

    def refresh(self) -> None:
        if not self._fresh:
            self._solver.settle()
            self._solver.energy.refresh(self._solver.point)
            self._fresh = True

    def _record(self, step: Step) -> None:
        point = self._solver.point
        iteration = self.history[-1].iteration + 1 if self.history else 0
        self.history.append(
            Record(iteration, point.energy, point.residual, *step, self.transforms, self.seconds, self._grid)
        )

    def _observe(self) -> bool:
        if not (self.observers and self._unseen):
            return False
        self._unseen = False
        votes = self._solver.energy.comm.reduce((), [observer.notice(self.history[-1]) for observer in self.observers])
        if any(votes):
            self._solver.settle()
        stops = [observer.act() for observer, due in zip(self.observers, votes, strict=True) if due]
        return any(stops)
