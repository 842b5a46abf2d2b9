"""Every mode of the grid: the paper's pseudospectral and projection discretisations."""

from functools import cached_property

import numpy as np

from ..crystal.terms import Terms
from ..parallel.communicator import Communicator
from ..parallel.router import Router
from .basis import Basis, slots
from .layout import Shape
from .transform import Transform


class FullBasis(Basis):
    """The half spectrum of a real transform. The sample points are j/N."""

    def __init__(self, comm: Communicator, shape: Shape, process_grid: Shape | None = None, tune: bool = False) -> None:
        self.comm, self.shape = comm, shape
        self.transform = Transform(comm, shape, process_grid, tune)
        self.spectrum, self.block = self.transform.spectrum, self.transform.spectrum_block
        indices = np.ogrid[self.block.slices]
        self._axes = [np.where(2 * j > n, j - n, j).astype(np.int16) for j, n in zip(indices, shape, strict=True)]
        last = self._axes[-1]
        # The planes 0 and N/2 of the last axis hold both h and −h.
        weight = np.where((last == 0) | (last == shape[-1] / 2), 1, 2).astype(np.uint8)
        self.weight = np.broadcast_to(weight, self.block.shape).flatten()

    @cached_property
    def modes(self) -> np.ndarray:  # type: ignore[override]
        return np.stack(np.broadcast_arrays(*self._axes), axis=-1).reshape(-1, len(self.shape))

    @property
    def size(self) -> int:
        return self.block.size

    def backward(self) -> None:
        self._count()
        self.transform.backward()

    def forward(self) -> None:
        self._count()
        self.transform.forward()

    def depth(self, periods: np.ndarray) -> np.ndarray:
        depth = np.full((), np.inf, np.float32)
        for h, size, period in zip(self._axes, self.shape, periods, strict=True):
            depth = np.minimum(depth, np.where(h == 0, np.inf, (size / 2 - np.abs(h)) / period).astype(np.float32))
        return depth.ravel()

    def nyquist(self) -> tuple[np.ndarray, np.ndarray]:
        edge = np.zeros((), bool)
        for h, size in zip(self._axes, self.shape, strict=True):
            edge = edge | (h == size / 2)
        index = np.flatnonzero(edge)
        modes = self.modes[index]
        return index, np.where(modes == np.array(self.shape) / 2, -modes, modes)

    def terms(self, x: np.ndarray) -> Terms:
        index, twins = self.nyquist()
        values = np.empty(self.size + len(index), complex)
        np.multiply(self.weight, x, out=values[: self.size])
        values[index] /= 2
        values[self.size :] = values[index]
        return Terms(np.concatenate([self.modes, twins]), values)

    def assemble(self, terms: Terms) -> np.ndarray:
        x = self.zeros()
        self.add_terms(x, terms)
        return x

    def add_terms(self, x: np.ndarray, terms: Terms) -> None:
        inside = np.ones(len(terms.values), bool)
        for column, size in zip(terms.modes.T, self.shape, strict=True):
            inside &= np.abs(column) <= size // 2
        if not inside.all():
            terms = terms.where(inside)
        # Re(v·exp(ihx)) puts v/2 at h and its conjugate at −h. One of the two is stored, or on some planes both.
        flip = terms.modes[:, -1] < 0
        modes = np.where(flip[:, None], -terms.modes, terms.modes)
        values = terms.values / 2
        np.conjugate(values, out=values, where=flip)
        both = np.flatnonzero((modes[:, -1] == 0) | (modes[:, -1] == self.shape[-1] / 2))
        mirrored = -modes[both]
        mirrored[:, -1] *= -1
        self._add(x, slots(modes, self.shape), values)
        self._add(x, slots(mirrored, self.shape), values[both].conj())

    def _add(self, x: np.ndarray, at: np.ndarray, values: np.ndarray) -> None:
        if self.comm.size > 1:
            owners, local = self.transform.locate(at)
            router = Router(self.comm, owners)
            at, values = router.send(local), router.send(values)
        np.add.at(x, at, values)
