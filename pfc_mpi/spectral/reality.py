"""Keeping a vector that of a real field.

A half spectrum holds both h and −h on two planes, and a star may be tied to a line in the complex plane. What breaks
those ties is unseen in real space, so the bulk term cannot hold it back: in a long flow it would grow from round-off.
"""

import numpy as np

from ..parallel.router import Router
from .basis import Basis, slots
from .symmetric import SymmetricBasis


class Reality:
    """It is made for the basis of one field, and serves a vector of any number. Every method is collective."""

    def __init__(self, basis: Basis) -> None:
        self._lines = basis.lines if isinstance(basis, SymmetricBasis) else None
        self._router = None
        if self._lines is not None:
            return
        self._own = np.flatnonzero(basis.weight == 1)
        mirrored = -basis.modes[self._own]
        mirrored[:, -1] *= -1
        self._mirrors = slots(mirrored, basis.shape)
        if basis.comm.size > 1:
            owners, local = basis.transform.locate(self._mirrors)
            self._router = Router(basis.comm, owners)
            self._mirrors = self._router.send(local)

    def impose(self, x: np.ndarray, fields: int = 1) -> None:
        for row in x.reshape(fields, len(x) // fields):
            self._impose_on(row)

    def _impose_on(self, x: np.ndarray) -> None:
        if (line := self._lines) is not None:
            np.copyto(x, line * (x * line.conj()).real, where=line != 0)
            return
        values = self._router.send(x[self._own]) if self._router else x[self._own]
        x[self._mirrors] = (x[self._mirrors] + values.conj()) / 2
