"""A function of the Cartesian coordinates: `structure.formula`, or one that was given in Python."""

from dataclasses import dataclass

import numpy as np

from ...analysis.resolution import shape_for
from ...cases.case import Case
from ...crystal.cell import Cell
from ...crystal.groups import Group
from ...crystal.terms import Terms
from ...energy.functional import Energy
from ...errors import InputError
from ...models.formula.position import position_formula
from ...parallel.communicator import Communicator
from ...spectral.full import FullBasis
from ...spectral.oversampling import Function, at_points
from ..seed import UNPINNED, Seed
from ..symmetries import strongest, verified
from .source import Source

# The symmetry of a formula is judged by its waves up to here.
_CHECKED_HARMONICS = 4


@dataclass
class _Evaluated(Seed):
    function: Function
    what: str

    def vector(self, energy: Energy) -> np.ndarray:
        basis = energy.basis
        full = basis if isinstance(basis, FullBasis) else FullBasis(basis.comm, basis.shape)
        x = at_points(self.function, full, energy.cell, self.what)
        return x if full is basis else basis.resampled(full, x)


class Drawn(Source):
    symmetric, on_a_ring = False, False

    def __init__(self, case: Case, comm: Communicator, function: Function | None = None) -> None:
        """Without a function, it is the structure's formula."""
        super().__init__(case, comm)
        self._function, self.what = function, "The starting function" if function else "structure.formula"
        if function is None and case.structure.amplitude != "auto":
            raise InputError(
                "structure.formula is taken as it is, so it has no amplitude. Put a factor in the formula."
            )

    def function(self, cell: Cell) -> Function:
        """A formula has the parameters of the model that is being posed, which a diagram changes."""
        if self._function is not None:
            return self._function
        text = self.case.structure.formula
        assert isinstance(text, str | float)
        return position_formula(text, self.case.model, self.what).in_cell(cell.lengths)

    def seed(self, cell: Cell, waves: Terms | None) -> Seed:
        return _Evaluated(self.function(cell), self.what, fits_any_grid=False, harmonics=UNPINNED)

    def symmetry(self, cell: Cell, waves: Terms | None, notes: list[str]) -> Group | None:
        """Only a space group that is named beside a formula, which must have it."""
        if self._function is not None or self.group is None:
            return None
        basis = FullBasis(Communicator(), shape_for(_CHECKED_HARMONICS, self.case.model, cell, self.group))
        waves = basis.terms(at_points(self.function(cell), basis, cell, self.what))
        return verified(self.group, strongest(waves), notes, required=True)
