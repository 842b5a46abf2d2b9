"""Several fields on one basis. A vector is theirs one after another, and so are the sample points."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from ..crystal.terms import Terms
from ..parallel.threads import sweep
from .basis import Basis
from .engines import Pair, aligned
from .full import FullBasis
from .layout import Block


class StackedBasis(Basis):
    def __init__(self, part: Basis, fields: int) -> None:
        self._part, self.fields = part, fields
        self.comm, self.shape, self.group, self.transform = part.comm, part.shape, part.group, part.transform
        self.weight, self.spectrum = np.tile(part.weight, fields), aligned(fields * part.size, complex)
        self._real, block = aligned(fields * part.real.size, float), part.block
        self.block = Block((fields, *block.whole), (0, *block.start), (fields, *block.shape))
        # A plain transform in one process can work on each field where it lies. Any other needs its own buffers.
        pair = part.transform.between if isinstance(part, FullBasis) and part.comm.size == 1 else self._through_part
        self._forward, self._backward = zip(*map(pair, self.split(self._real), self.split(self.spectrum)), strict=True)

    @property
    def part(self) -> Basis:
        return self._part

    @cached_property
    def modes(self) -> np.ndarray:  # type: ignore[override]
        return np.tile(self._part.modes, (self.fields, 1))

    @property
    def size(self) -> int:
        return len(self.spectrum)

    @property
    def real(self) -> np.ndarray:
        return self._real

    @property
    def origin(self) -> slice:
        return slice(0, self.size, self._part.size) if self.comm.rank == 0 else slice(0)

    def backward(self) -> None:
        self._each(self._backward)

    def forward(self) -> None:
        self._each(self._forward)

    def terms(self, x: np.ndarray) -> Terms:
        return Terms.stacked([self._part.terms(row) for row in self.split(x)])

    def assemble(self, terms: Terms) -> np.ndarray:
        return np.concatenate([self._part.assemble(terms.of_field(j)) for j in range(self.fields)])

    def resampled(self, source: Basis, x: np.ndarray) -> np.ndarray:
        return np.concatenate([self._part.resampled(source.part, row) for row in source.split(x)])

    def depth(self, periods: np.ndarray) -> np.ndarray:
        return np.tile(self._part.depth(periods), self.fields)

    def nyquist(self) -> tuple[np.ndarray, np.ndarray]:
        index, twins = self._part.nyquist()
        return (index + self._part.size * np.arange(self.fields)[:, None]).ravel(), np.tile(twins, (self.fields, 1))

    def _each(self, transforms: Sequence[Callable[[], object]]) -> None:
        self.transforms += self.fields
        self.transform.uses += 1
        for transform in transforms:
            transform()

    def _through_part(self, real: np.ndarray, spectrum: np.ndarray) -> Pair:
        part = self._part
        return (
            partial(self._copying, real, part.real, part.forward, part.spectrum, spectrum),
            partial(self._copying, spectrum, part.spectrum, part.backward, part.real, real),
        )

    def _copying(
        self, given: np.ndarray, into: np.ndarray, transform: Callable[[], None], out: np.ndarray, taken: np.ndarray
    ) -> None:
        self._copy(into, given)
        transform()
        self._copy(taken, out)

    def _copy(self, target: np.ndarray, source: np.ndarray) -> None:
        sweep(
            lambda low, high: np.copyto(target[low:high], source[low:high]),
            len(source),
            self.comm.threads,
            streams=True,
        )


def stacked(part: Basis, fields: int) -> Basis:
    return StackedBasis(part, fields) if fields > 1 else part
