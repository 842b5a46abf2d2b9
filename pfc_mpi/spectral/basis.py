"""What the energy needs of a basis. The full grid and the symmetric basis both provide it."""

import copy
import math
from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from ..crystal.groups import Group
from ..crystal.terms import Terms
from ..parallel.communicator import Communicator
from . import mode_kernels
from .layout import Block, Shape
from .transform import Transform


class Basis(ABC):
    """A vector is this rank's flat array of Φ(h), an entry for each row h of `modes`.

    An entry stands for `weight` modes of the whole spectrum, which all have the same |Φ| and |k|.
    """

    comm: Communicator
    shape: Shape
    group: Group | None = None
    transform: Transform
    modes: np.ndarray
    weight: np.ndarray
    #: The vector that `backward` reads and destroys, and that `forward` fills.
    spectrum: np.ndarray
    #: Where a vector lies in the whole array of all ranks' entries.
    block: Block
    #: The number of transforms made so far.
    transforms = 0
    #: How many fields a vector holds, one after another.
    fields = 1
    #: The basis that this one serves, if any, which counts the transforms of both.
    owner: "Basis | None" = None

    @abstractmethod
    def backward(self) -> None:
        """`real` = the field whose coefficients are in `spectrum`."""

    @abstractmethod
    def forward(self) -> None:
        """`spectrum` = the coefficients of `real`, times `points`."""

    @abstractmethod
    def terms(self, x: np.ndarray) -> Terms:
        """This rank's part of the field, free of the basis."""

    @abstractmethod
    def assemble(self, terms: Terms) -> np.ndarray:
        """The vector of a field whose terms lie on any ranks. Modes beyond the grid are dropped."""

    @abstractmethod
    def depth(self, periods: np.ndarray) -> np.ndarray:
        """How far each entry lies inside the grid's edge: the least (N_j/2 − |h_j|)/periods[j] with h_j ≠ 0."""

    def in_single(self) -> Self:
        """A twin whose vectors and transforms are in single precision. The two share their buffers."""
        twin = copy.copy(self)
        twin.owner, twin.transform = self.owner or self, self.transform.in_single()
        twin._connect()
        return twin

    def _connect(self) -> None:
        """Set up the buffers that go with `transform`."""
        self.spectrum = self.transform.spectrum

    def _count(self) -> None:
        (self.owner or self).transforms += 1

    def nyquist(self) -> tuple[np.ndarray, np.ndarray]:
        """The entries with some h_j = +N_j/2, and their modes with every such index negated."""
        return np.zeros(0, int), self.modes[:0]

    def resampled(self, source: "Basis", x: np.ndarray) -> np.ndarray:
        """A vector of another basis in this one."""
        return self.assemble(source.terms(x))

    @property
    def part(self) -> "Basis":
        """The basis of one field."""
        return self

    def split(self, x: np.ndarray) -> np.ndarray:
        """A row for each field, of a vector or of the sample points."""
        return x.reshape(self.fields, len(x) // self.fields)

    @property
    def size(self) -> int:
        return len(self.modes)

    @property
    def real(self) -> np.ndarray:
        """This rank's sample points. The mean of a function of φ over all ranks' points is its mean over the grid."""
        return self.transform.real

    @property
    def points(self) -> int:
        return math.prod(self.transform.shape)

    @property
    def origin(self) -> slice:
        """The entry of h = 0: the first on rank 0, and none elsewhere."""
        return slice(1 if self.comm.rank == 0 else 0)

    def zeros(self, *rows: int) -> np.ndarray:
        return np.zeros((*rows, self.size), self.transform.spectrum.dtype)

    def to_real(self, x: np.ndarray) -> np.ndarray:
        """The field of x, in the buffer that the next transform overwrites."""
        np.copyto(self.spectrum, x)
        self.backward()
        return self.real

    def from_real(self, values: np.ndarray | None = None) -> np.ndarray:
        """The vector of the field that has these values at this rank's points; by default, those in `real`."""
        if values is not None:
            self.real[...] = values.reshape(-1)
        self.forward()
        return self.spectrum / self.points

    def means(self, x: np.ndarray) -> np.ndarray:
        """Of each field. Collective."""
        return np.array(self.comm.reduce(x[self.origin].real.tolist() or [0.0] * self.fields))

    def dots(self, *pairs: tuple[np.ndarray, np.ndarray]) -> list[float]:
        """Inner products over the whole spectrum, in one reduction."""
        return self.comm.reduce(
            [mode_kernels.dot(self.size, self.comm.threads, self.weight, *pair)[0] for pair in pairs]
        )

    def combine(self, out: np.ndarray, a: float, x: np.ndarray, b: float, y: np.ndarray) -> None:
        """out = a·x + b·y."""
        mode_kernels.combine(self.size, self.comm.threads, out, a, x, b, y)


def slots(modes: np.ndarray, shape: Shape) -> np.ndarray:
    """Each mode's flat index in a real field's spectrum. The last index must lie in 0 … N/2."""
    flat = np.zeros(len(modes), np.int64)
    for axis, size in enumerate(shape[:-1]):
        flat *= size
        flat += modes[:, axis] + np.int16(size) * (modes[:, axis] < 0)
    flat *= shape[-1] // 2 + 1
    flat += modes[:, -1]
    return flat
