"""An energy as a function of real arrays, for algorithms that are written outside the package."""

import math
from numbers import Real
from typing import Any

import numpy as np

from ..crystal.cell import Cell
from ..errors import InputError
from ..models.model import Model, domains
from ..models.scales import field_scales
from .functional import Energy, Point
from .resolvents import apply_resolvent

# A solution with soft edges lies this far beyond them at most, as a share of the field's amplitude.
_TRESPASS = 1e-6


class OnArrays:
    """An array holds φ at the points j/N of the cell, with the field axis first if there are several.

    Under MPI it is this rank's `block` of that, and every method is collective.
    """

    def __init__(self, energy: Energy) -> None:
        self._energy, self._basis, self._comm = energy, energy.basis, energy.comm
        own, count = energy.basis.transform.real_block, energy.basis.fields
        fields = (count,) * (count > 1)
        self._shape = (*fields, *own.shape)
        #: The slices that pick this rank's part out of a whole array.
        self.block: tuple[slice, ...] = (*(slice(0, each) for each in fields), *own.slices)
        margins = self._comm.on_root(lambda: [_TRESPASS * each.amplitude for each in field_scales(energy.model)])
        self._edges = np.array(domains(energy.model)) + np.outer(margins, [-1, 1])
        #: The last array that was evaluated, the cell that it had, and its point.
        self._last: tuple[np.ndarray, Cell, Point] | None = None

    def __repr__(self) -> str:
        return f"<Functional of {self.model!r}: shape {self.shape}>"

    @property
    def model(self) -> Model:
        return self._energy.model

    @property
    def cell(self) -> Cell:
        return self._energy.cell

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the whole grid."""
        return self._basis.shape

    @property
    def transforms(self) -> int:
        """How many Fourier transforms of one field have been made."""
        return self._basis.transforms

    def energy(self, phi: np.ndarray) -> float:
        """E, at whatever mean φ has, less μ·mean at a chemical potential μ. It is infinite outside the domain."""
        values = self._checked(phi, "phi")
        return math.inf if self._is_outside(values) else self._point(values).energy

    def gradient(self, phi: np.ndarray) -> np.ndarray:
        """δE/δφ, less its mean where that is fixed."""
        return self._array(self._point(self._checked(phi, "phi")).gradient)

    def hessian(self, phi: np.ndarray, v: np.ndarray) -> np.ndarray:
        """The derivative of the gradient along v."""
        point, out = self._point(self._checked(phi, "phi")), self._basis.zeros()
        self._energy.hessian(point, self._basis.from_real(self._checked(v, "v")), out)
        return self._array(out)

    def dot(self, u: np.ndarray, v: np.ndarray) -> float:
        """The mean of u·v, summed over the fields, so that E changes by dot(gradient, v)."""
        return self._comm.reduce([float(self._checked(u, "u") @ self._checked(v, "v"))])[0] / self._basis.points

    def resolvent(self, v: np.ndarray, step: float) -> np.ndarray:
        """(1 + step·D)⁻¹·v, the proximal map of the quadratic part."""
        if not (isinstance(step, Real) and 0 <= float(step) < math.inf):
            raise InputError(f"The resolvent's step must be a finite number from 0, not {step!r}.")
        out = self._basis.zeros()
        apply_resolvent(self._energy, self._basis.from_real(self._checked(v, "v")), float(step), out)
        return self._array(out)

    def _checked(self, array: Any, name: str) -> np.ndarray:
        """As the flat array of the basis."""
        with self._comm.agreed():
            values = np.asarray(array)
            if values.dtype.kind not in "biuf" or values.shape != self._shape:
                advice = " Under MPI give each rank its own part: array[functional.block]." * (self._comm.size > 1)
                raise InputError(
                    f"{name} must be a real array of the shape {self._shape}, but it is one of {values.dtype} with the "
                    f"shape {values.shape}.{advice}"
                )
        return np.asarray(values, float).ravel()

    def _is_outside(self, values: np.ndarray) -> bool:
        if np.isinf(self._edges).all():
            return False
        rows = self._basis.split(values)
        return bool(self._comm.reduce((), [((rows < self._edges[:, :1]) | (rows > self._edges[:, 1:])).any()])[0])

    def _point(self, values: np.ndarray) -> Point:
        """An algorithm mostly asks several questions about one field, so the last answer is kept."""
        last = self._last
        is_new = last is None or last[1] is not self.cell or not np.array_equal(last[0], values)
        if self._comm.reduce((), [is_new])[0] or last is None:
            self._last = last = None
            with np.errstate(all="ignore"):
                point = self._energy.point(self._basis.from_real(values), fit=False)
            self._last = last = values.copy(), self.cell, point
        return last[2]

    def _array(self, x: np.ndarray) -> np.ndarray:
        return self._basis.to_real(x).reshape(self._shape).copy()
