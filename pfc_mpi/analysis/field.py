"""A distributed field in its cell, and the views of it that a user can ask for. Every method is collective."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import limits
from ..crystal.cell import Cell
from ..crystal.terms import Terms
from ..errors import InputError
from ..spectral.basis import Basis
from ..spectral.memory import check_memory
from ..spectral.sampling import gathered

#: Weaker waves than this are round-off.
EVERY_WAVE = 1e-12


@dataclass(frozen=True, eq=False)
class Field:
    basis: Basis
    x: np.ndarray
    cell: Cell

    @property
    def shape(self) -> tuple[int, ...]:
        return self.basis.shape

    def values(self, shape: int | Sequence[int] | None = None) -> np.ndarray:
        """φ at the points j/N of the whole cell, on every rank."""
        comm, n = self.basis.comm, len(self.shape)
        sizes = self.shape if shape is None else tuple(np.atleast_1d(shape).tolist())
        sizes = comm.broadcast(sizes * (n if len(sizes) == 1 else 1))
        if len(sizes) != n or not all(isinstance(size, int) and 0 < size <= limits.AXIS_POINTS for size in sizes):
            raise InputError(f"shape must be one positive whole number or {n} of them, not {shape!r}.")
        check_memory(comm, sizes, 3 + 2 * comm.size)
        return gathered(self.basis, self.x, sizes)

    def spectrum(self, threshold: float) -> tuple[np.ndarray, np.ndarray]:
        """The modes h, both h and −h, and their Φ(h), where |Φ| exceeds the threshold; the strongest first."""
        terms = self.basis.terms(np.where(np.abs(self.x) > threshold, self.x, 0))
        parts = self.basis.comm.allgather(terms.where(terms.values != 0))

        def sort() -> tuple[np.ndarray, np.ndarray]:
            half = Terms.joined(parts).merged()
            waves = half.where(half.modes.any(axis=1)).scaled(0.5)
            whole = Terms.joined([half.where(~half.modes.any(axis=1)), waves, Terms(-waves.modes, waves.values.conj())])
            order = np.argsort(-np.abs(whole.values).astype(np.float32), kind="stable")
            order = order[np.abs(whole.values[order]) > threshold]
            return whole.modes[order].astype(int), whole.values[order]

        return self.basis.comm.on_root(sort)
