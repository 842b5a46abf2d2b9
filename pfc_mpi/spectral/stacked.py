"""Several fields on one basis. A vector is theirs one after another, and so are the sample points."""

import copy
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Self

import numpy as np

from ..crystal.terms import Terms
from ..parallel.threads import sweep
from .basis import Basis
from .engines import Pair, aligned
from .full import FullBasis
from .layout import Block


class StackedBasis(Basis):
    def __init__(self, part: Basis, fields: int, owner: Basis | None = None) -> None:
        self._part, self.fields, self.owner = part, fields, owner
        self.comm, self.shape, self.group, self.transform = part.comm, part.shape, part.group, part.transform
        self.spectrum, self._real = aligned(fields * part.size, complex), aligned(fields * part.real.size, float)
        self.block = Block((fields, *part.block.whole), (0, *part.block.start), (fields, *part.block.shape))
        self._connect()

    def in_single(self) -> Self:
        twin = copy.copy(self)
        twin._part, twin.owner = self._part.in_single(), self.owner or self
        twin.transform = twin._part.transform
        twin.spectrum = self.spectrum.view(np.complex64)[: self.spectrum.size]
        twin._real = self._real.view(np.float32)[: self._real.size]
        twin._connect()
        return twin

    def _connect(self) -> None:
        part = self._part
        # A plain transform in one process can work on each field where it lies. Any other needs its own buffers.
        is_direct = isinstance(part, FullBasis) and part.comm.size == 1
        pair = part.transform.between if is_direct else self._through_part
        self._forward, self._backward = zip(*map(pair, self.split(self._real), self.split(self.spectrum)), strict=True)
        self._is_counted_by_part = not is_direct and self.owner is (part.owner or part)

    @cached_property
    def weight(self) -> np.ndarray:  # type: ignore[override]
        return np.tile(self._part.weight, self.fields)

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

    def backward(self, only: Sequence[int] | None = None) -> None:
        """Of every field, or of `only` these."""
        self._each(self._backward if only is None else [self._backward[j] for j in only])

    def forward(self, only: Sequence[int] | None = None) -> None:
        self._each(self._forward if only is None else [self._forward[j] for j in only])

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
        (self.owner or self).transforms += len(transforms) * (not self._is_counted_by_part)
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
