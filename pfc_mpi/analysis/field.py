"""A field in its cell, and the ways to read it. Every method is collective."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .. import limits
from ..crystal.cell import Cell
from ..crystal.terms import BLEND
from ..errors import InputError
from ..models.model import Model
from ..models.scales import scales
from ..parallel.communicator import Communicator
from ..spectral import listing
from ..spectral.basis import Basis
from ..spectral.boxes import Samples
from ..spectral.layout import Shape, shape_text
from ..spectral.memory import check_gathering, shortage
from ..spectral.sampling import Choice, Entries, batches, held, sampled, summed_on_grid

#: The threshold of a list of modes, unless the user gives one.
EVERY_WAVE = 1e-12
#: A smaller share of a field's amplitude cannot be told from the error of a solve.
FAINTEST = 1e-7


def faintest_wave(model: Model | None) -> float:
    """The |Φ| below which a wave cannot be told from the error of a solve."""
    return FAINTEST * (1.0 if model is None else scales(model).amplitude)


class AnyField(ABC):
    """What measures, pictures and exports need of a field, be it in the ranks' memory or in a file."""

    cell: Cell
    #: Waves below this |Φ| cannot be told from the error of a solve.
    faint: float

    @property
    @abstractmethod
    def comm(self) -> Communicator: ...

    @property
    @abstractmethod
    def shape(self) -> Shape: ...

    @property
    @abstractmethod
    def parts(self) -> Sequence["AnyField"]:
        """Each of several fields by itself. Only these have `waves` and `samples`."""

    @abstractmethod
    def waves(self, choice: Choice | None = None) -> Iterator[Entries]:
        """This rank's entries of the spectrum, in as many batches as every other rank's."""

    def samples(self, shape: Shape | None = None) -> Samples:
        """φ at the points j/N of the whole cell, on the field's own grid or another.

        Read them before you ask for more, since they may lie in a transform's buffer.
        """
        shape = shape or self.shape
        if reason := shortage(self.comm, shape, 2):
            raise InputError(f"{reason} Ask for a smaller shape, or run this on more nodes.")
        return held(self.comm, *summed_on_grid(self.comm, shape, (batch.terms() for batch in self.waves())))

    def values(self, shape: int | Sequence[int] | None = None) -> np.ndarray:
        """φ at the points j/N of the whole cell, on every rank."""
        comm, n = self.comm, len(self.shape)
        sizes = self.shape if shape is None else tuple(np.atleast_1d(shape).tolist())
        sizes = comm.broadcast(sizes * (n if len(sizes) == 1 else 1))
        if len(sizes) != n or not all(isinstance(size, int) and 0 < size <= limits.AXIS_POINTS for size in sizes):
            raise InputError(f"shape must be one positive whole number or {n} of them, not {shape!r}.")
        return self.gathered(sizes, "Ask for a smaller shape, or export it to .npy and open that with mmap_mode.")

    def gathered(self, sizes: Shape, advice: str) -> np.ndarray:
        """The same. If it cannot fit, the error ends in this advice."""
        parts = self.parts
        size = 8 * math.prod(sizes) * (len(parts) + 3 / self.comm.size)
        check_gathering(self.comm, f"A whole field of {shape_text(sizes)} points", size, advice)
        whole = np.empty((len(parts), *sizes))
        for part, own in zip(parts, whole, strict=True):
            part.samples(sizes).fill(own)
        return whole if len(parts) > 1 else whole[0]

    def spectrum(self, threshold: float) -> listing.Peaks:
        """The modes whose |Φ| exceeds the threshold, on every rank."""
        return listing.spectrum(self.parts, threshold)


@dataclass(frozen=True, eq=False)
class Field(AnyField):
    """A distributed vector with its basis."""

    basis: Basis
    x: np.ndarray
    cell: Cell
    faint: float = 0.0

    @property
    def comm(self) -> Communicator:
        return self.basis.comm

    @property
    def shape(self) -> Shape:
        return self.basis.shape

    @property
    def parts(self) -> list["Field"]:
        return [Field(self.basis.part, row, self.cell, self.faint) for row in self.basis.split(self.x)]

    def waves(self, choice: Choice | None = None) -> Iterator[Entries]:
        return batches(self.basis, self.x, choice)

    def samples(self, shape: Shape | None = None) -> Samples:
        if self.basis.group is None and shape in (None, self.shape):
            return held(self.comm, *sampled(self.basis, self.x))
        return super().samples(shape)

    def variances(self) -> list[float]:
        part, rows = self.basis.part, self.basis.split(self.x)
        squares = [part.weight * (row.real**2 + row.imag**2) for row in rows]
        return part.comm.reduce([square[part.origin.stop :].sum() for square in squares])

    def spread(self, units: Sequence[float]) -> float:
        """The root mean square about the means, with each field in its unit."""
        return math.sqrt(sum(variance / unit**2 for variance, unit in zip(self.variances(), units, strict=True)))

    def measured_in(self, units: Sequence[float]) -> "Field":
        """With each field divided by its unit, so that their sizes can be compared."""
        if all(unit == 1 for unit in units):
            return self
        return Field(self.basis, (self.basis.split(self.x) / np.array(units)[:, None]).ravel(), self.cell)

    def blended(self) -> "Field":
        """One field that has just the symmetry that all of several share. A weak one counts as much as a strong one."""
        if self.basis.fields == 1:
            return self
        sizes = np.sqrt(self.variances())
        # The strongest comes first, so that the order in which they were listed does not matter.
        places = np.argsort(np.argsort(-(sizes / sizes.max()).round(6), kind="stable"))
        weights = BLEND[places] * sizes.max() / np.where(sizes > 1e-4 * sizes.max(), sizes, np.inf)
        return Field(self.basis.part, (weights[:, None] * self.basis.split(self.x)).sum(axis=0), self.cell)
