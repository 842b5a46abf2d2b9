"""Thermal noise. Each number is a hash of the seed, the step and the mode, so no grid, rank or restart changes it."""

import numpy as np

from ..spectral.waves import scrambled
from .functional import Energy


class Bath:
    """The noise on the waves below a cutoff."""

    def __init__(self, energy: Energy, cutoff: float, seed: int) -> None:
        basis = energy.basis.part
        # A wave that lies on the cutoff is left out, whatever its round-off.
        below = energy.lattice.squares() < (1 - 1e-9) * cutoff**2
        below[basis.nyquist()[0]] = False
        if not energy.free_mean:
            below[basis.origin] = False
        #: Of one field's vector.
        self.entries = np.flatnonzero(below)
        self.volume = abs(float(np.linalg.det(energy.cell.vectors)))
        self._seed = seed
        modes = basis.modes[self.entries].astype(np.int64)
        # h and −h share a number. The one whose last non-zero index is negative takes its conjugate.
        self._sign = np.zeros(len(modes), np.int64)
        for column in modes.T:
            self._sign = np.where(column != 0, np.sign(column), self._sign)
        self._keys = np.zeros(len(modes), np.uint64)
        for column in modes.T:
            self._keys = scrambled(self._keys + np.uint64(1) + (self._sign * column).astype(np.uint64))

    def draw(self, *occasion: int) -> np.ndarray:
        """Normal numbers for the entries, with a mean |value|² of 1. Each occasion has its own."""
        keys = np.random.SeedSequence(self._seed, spawn_key=occasion).generate_state(2, np.uint64)
        size, turn = ((scrambled(self._keys + key) >> np.uint64(11)) / 2.0**53 for key in keys)
        radius, angle = np.sqrt(-np.log1p(-size)), 2 * np.pi * turn
        return radius * (np.where(self._sign, 1, np.sqrt(2)) * np.cos(angle) + 1j * self._sign * np.sin(angle))
