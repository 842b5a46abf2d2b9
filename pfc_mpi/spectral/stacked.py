"""Several fields on one basis. A vector is theirs one after another, and so are the sample points."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..crystal.terms import Terms
from ..parallel.threads import sweep
from .basis import Basis
from .layout import Block


class StackedBasis(Basis):
    def __init__(self, part: Basis, fields: int) -> None:
        self._part, self.fields = part, fields
        self.comm, self.shape, self.group, self.transform = part.comm, part.shape, part.group, part.transform
        self.weight, self.spectrum = np.tile(part.weight, fields), np.zeros(fields * part.size, complex)
        self._real, block = np.zeros(fields * part.real.size), part.block
        self.block = Block((fields, *block.whole), (0, *block.start), (fields, *block.shape))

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
        self._each(self.spectrum, self._part.spectrum, self._part.backward, self._part.real, self._real)

    def forward(self) -> None:
        self._each(self._real, self._part.real, self._part.forward, self._part.spectrum, self.spectrum)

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

    def _each(
        self, given: np.ndarray, into: np.ndarray, transform: Callable[[], None], out: np.ndarray, taken: np.ndarray
    ) -> None:
        self.transforms += self.fields
        for source, target in zip(self.split(given), self.split(taken), strict=True):
            self._copy(into, source)
            transform()
            self._copy(target, out)

    def _copy(self, target: np.ndarray, source: np.ndarray) -> None:
        sweep(
            lambda low, high: np.copyto(target[low:high], source[low:high]),
            len(source),
            self.comm.threads,
            streams=True,
        )


def stacked(part: Basis, fields: int) -> Basis:
    return StackedBasis(part, fields) if fields > 1 else part
