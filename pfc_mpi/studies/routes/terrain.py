"""The grid on which a landscape is explored, and what it means there for two states to be the same."""

import math
from collections.abc import Sequence

import numpy as np

from ...analysis.field import Field
from ...analysis.resolution import periods, shape_for
from ...crystal.groups import Group
from ...energy.functional import Energy
from ...models.scales import scales
from ...spectral.basis import Basis
from ...spectral.full import FullBasis
from ...spectral.layout import Shape
from ...spectral.stacked import stacked
from ...storage.solution import Solution
from .aligning import Aligner
from .fields import cell_turns, moved, on_basis, symmetric_part, turned, without_mean
from .units import CommonUnit

# The error that the rough grid may cause in the energy of an end, as a share of the model's scale.
_ROUGH_ERROR = 2e-7
# A grid that is too coarse pins a front, though it may by chance leave a perfect crystal alone. So it is given this
# many harmonics more than the ends need.
_SPARE = 1.0
# A rough grid must have no more than this share of the points to be worth using.
_WORTHWHILE = 0.75
# Two copies of a state may differ by these shares of the scale of energy: in every volume, and in one wavelength's.
_BULK_MARGIN, _LOCAL_MARGIN = 5 * _ROUGH_ERROR, 1e-4
_MARGINS = 20
# They may also differ at a point by this share of their amplitude, or by this one in their root mean square.
_POINT_MARGIN, _SIZE_MARGIN = 0.1, 2e-3
# A state is uniform if it varies by less than this share of the model's amplitude.
_UNIFORM = 1e-3
# In wavelengths along each edge.
_WIDE = 5


def rough_shape(ends: Sequence[Solution], least_harmonics: float = 4.0) -> Shape:
    """A little finer than the coarsest grid that leaves these states' energies as they are, wherever they lie on it."""
    base = ends[0]
    model, fine, comm = base.case.model, base.basis.shape, base.basis.comm
    allowed = _ROUGH_ERROR * scales(model).energy

    def holding(count: float) -> Shape:
        return comm.broadcast(tuple(map(min, fine, shape_for(count, model, base.cell, None))))

    count = least_harmonics - _SPARE
    while math.prod(holding(count + _SPARE)) <= _WORTHWHILE * math.prod(fine):
        shape = holding(count)
        energy = Energy(model, stacked(FullBasis(comm, shape), base.basis.fields), base.cell, potential=base.potential)
        # What varies in space holds the states in their place.
        shifts = [np.full(len(shape), part) / shape for part in ((0,) if energy.is_pinned else (0, 0.25))]
        errors = [
            energy.point(moved(on_basis(end.field, energy.basis), shift).x).energy - end.energy
            for end in ends
            for shift in shifts
        ]
        if comm.broadcast(max(map(abs, errors)) <= allowed):
            return holding(count + _SPARE)
        count += 0.5
    return fine


class Terrain:
    """`base` gives the model, the cell and the potential. Every method is collective."""

    def __init__(self, base: Solution, shape: Shape, wavenumber: float, grid_error: float) -> None:
        self.base, self.cell, self.comm = base, base.cell, base.basis.comm
        self.basis = stacked(FullBasis(self.comm, shape), base.basis.fields)
        self.scales, self.unit = scales(base.case.model), CommonUnit(base.case.model, self.comm)
        #: Of the order that is in play. A front is a few of its inverse wide.
        self.wavenumber = wavenumber
        wavelengths = float(periods(base.case.model, self.cell).prod())
        energy = self.energy_on(self.basis)
        #: Whether a potential or a parameter varies in space.
        self.is_pinned = energy.is_pinned
        self._aligner = Aligner(energy, wavelengths, self.unit)
        #: Whether the cell is so large that a front crosses it more easily than it changes all at once.
        self.is_wide: bool = self.comm.broadcast(wavelengths > _WIDE**self.cell.dimension)
        margin = self.scales.energy * (_BULK_MARGIN + _LOCAL_MARGIN / wavelengths) + grid_error
        #: Energies that are closer than this cannot be told apart.
        self.margin: float = self.comm.broadcast(margin)
        #: States that one of these rotations makes alike are one state.
        self.turns: Sequence[np.ndarray] = ()
        #: Whether so are those that any rotation at all makes alike, as crystallites in a liquid.
        self.isotropic = False

    @property
    def is_box(self) -> bool:
        """Whether the cell is one of real space, in which a front can move."""
        return self.cell.periodic and self.cell.dimension <= 3

    def energy_on(self, basis: Basis) -> Energy:
        return Energy(self.base.case.model, basis, self.cell, potential=self.base.potential)

    def take(self, field: Field) -> Field:
        return on_basis(field, self.basis)

    def align(self, fixed: Field, movable: Field) -> Field:
        fixed, movable = self.take(fixed), self.take(movable)
        # What a solve leaves of the waves of a uniform state is nothing to go by.
        if self.unit.largest_value(self.basis, without_mean(fixed)) < _UNIFORM * self.scales.amplitude:
            return movable
        return self._aligner.align(fixed, movable, self.turns)

    def distance(self, one: Field, other: Field) -> float:
        """The root mean square of the difference, once they are aligned."""
        one = self.take(one)
        return self.unit.root_mean_square(self.basis, one.x - self.align(one, other).x)

    def may_be_same(self, one: float, other: float) -> bool:
        """By their energies alone. The grid's aliasing moves that of a state with fronts by more than an end's."""
        return abs(one - other) <= _MARGINS * self.margin

    def is_same(self, one: Solution, other: Solution) -> bool:
        if not self.may_be_same(one.energy, other.energy):
            return False
        a, b = self.take(one.field), self.take(other.field)
        if self.isotropic and abs(one.energy - other.energy) <= self.margin:
            sizes = [self.unit.root_mean_square(self.basis, without_mean(each)) for each in (a, b)]
            if abs(sizes[0] - sizes[1]) < _SIZE_MARGIN * max(sizes):
                return True
        return self._looks_like(a, self.align(a, b))

    def turns_of(self, field: Field) -> list[np.ndarray]:
        """The cell's own rotations that leave a field as it is, but for a translation."""
        if self.is_pinned or not self.is_box:
            return []
        field = self.take(field)
        turns = self.comm.on_root(lambda: cell_turns(self.base.case.model, self.cell))
        return [turn for turn in turns if self._looks_like(field, self._aligner.align(field, turned(field, turn)))]

    def shared_symmetry(self, group: Group, *fields: Field) -> Group | None:
        """The part of a group that leaves all these fields unchanged."""
        return symmetric_part(group, *map(self.unit.converted, fields))

    def _looks_like(self, one: Field, other: Field) -> bool:
        """Point by point, since a mean over a large box would hide a row of sites."""
        amplitude = max(self.unit.largest_value(self.basis, without_mean(one)), _POINT_MARGIN * self.scales.amplitude)
        return self.unit.largest_value(self.basis, one.x - other.x) < _POINT_MARGIN * amplitude
