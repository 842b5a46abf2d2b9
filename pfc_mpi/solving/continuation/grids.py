"""The grid along a curve. It only grows."""

import math
from dataclasses import dataclass, replace

from msgspec import structs

from ...analysis import resolution
from ...models.model import field_count
from ...problem.problem import Problem
from ...spectral.basis import Basis
from ...spectral.memory import shortage
from ...spectral.stacked import stacked
from ...spectral.symmetric import make_basis
from .. import shapes
from .corrector import correct
from .family import Family, Node, Vector

# An error δE of the grid moves a fold by about 10·δE/(|∂∇E/∂p|·rms). This keeps that within 1e-8 of the range.
_SHARE = 3e-10
_ROUND_OFF = 1e-14
# A grid that is too coarse is replaced by one that will do for a while.
_AHEAD = 1e-2


@dataclass
class Grids:
    problem: Problem
    #: `grid.tolerance` as a number.
    tolerance: float
    #: The error of the energy at the last node that was judged, and what was wanted of it.
    error: float = 0.0
    wanted: float = math.inf

    def finer(self, family: Family, node: Node) -> Basis | None:
        """The next grid, if this node needs one and may have one."""
        case, basis, comm = self.problem.case, family.basis, family.basis.comm
        self.wanted = self.tolerance
        if case.grid.tolerance == "auto" and self.problem.shape is None:
            slope = family.slope(node.energy, node.point, node.p)
            sensitivity = family.span * math.sqrt(basis.dots((slope, slope))[0]) * node.rms
            floor = _ROUND_OFF * max(abs(node.point.energy), node.energy.scales.energy)
            self.wanted = max(min(self.wanted, _SHARE * sensitivity), floor)
        tail = resolution.measure(node.energy, node.point, self.wanted)
        self.error, self.wanted = tail.grid_error, max(self.wanted, tail.sampling_error)
        if self.error <= self.wanted or self.problem.shape is not None:
            return None

        def next_shape() -> tuple[int, ...] | None:
            aims = (shapes.Tolerances(0.0, share * self.wanted) for share in (_AHEAD, 1.0))
            found = (shapes.next_shape(self.problem, basis.shape, node.energy.cell, tail, aim) for aim in aims)
            return next(filter(None, found), None)

        shape = comm.on_root(next_shape)
        if shape is None or shortage(comm, shape, _fields(self.problem, shape, basis)):
            return None
        return stacked(make_basis(comm, shape, basis.group, *case.transforms), field_count(case.model))


def _fields(problem: Problem, shape: tuple[int, ...], basis: Basis) -> float:
    """The memory of a step: about that of four solves by Newton's method."""
    options = structs.replace(problem.case.solver, method="stationary")
    return 4 * basis.fields * shapes.solve_fields(shape, basis.group, options)


def on_basis(family: Family, node: Node, basis: Basis) -> tuple[Family, Node]:
    """The same node on a finer grid."""

    def moved(vector: Vector) -> Vector:
        x = vector.x.copy()
        # A Nyquist mode borrows a low D from its twin. Set apart on a finer grid, it would cost a huge energy.
        x[family.basis.nyquist()[0]] = 0
        return Vector(basis.resampled(family.basis, x), vector.p)

    finer = replace(family, basis=basis)
    return finer, correct(finer, moved(node.place), moved(node.tangent), node.energy.cell, 0.1)
