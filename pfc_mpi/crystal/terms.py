"""φ(x) = Σ Re(value·exp(2πi h·x)): a field as a list of waves, free of any grid."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import limits


@dataclass(frozen=True, eq=False)
class Terms:
    """A mode may stand many times, or as −h; its entries add. Under MPI each rank holds a part of the list."""

    modes: np.ndarray
    values: np.ndarray
    #: With several fields, the one that each entry belongs to. Only `where`, `scaled` and `joined` keep it.
    fields: np.ndarray | None = None

    def __post_init__(self) -> None:
        # One type on every rank, since the rows are exchanged as bytes.
        object.__setattr__(self, "modes", np.asarray(self.modes, np.int16))
        object.__setattr__(self, "values", np.asarray(self.values, complex))

    @classmethod
    def empty(cls, dimension: int) -> "Terms":
        return cls(np.zeros((0, dimension), np.int16), np.zeros(0, complex))

    @classmethod
    def from_coefficients(cls, modes: np.ndarray, coefficients: np.ndarray) -> "Terms":
        """From Φ(h), where −h may be listed too or left out."""
        terms = cls(modes, coefficients).folded()
        _, first, index, count = np.unique(
            keys(terms.modes), return_index=True, return_inverse=True, return_counts=True
        )
        values = np.zeros(len(first), complex)
        np.add.at(values, index, terms.values)
        modes = terms.modes[first]
        return cls(modes, values / count * np.where(modes.any(axis=1), 2, 1))

    @classmethod
    def joined(cls, parts: Sequence["Terms"]) -> "Terms":
        fields = [part.fields for part in parts if part.fields is not None]
        modes, values = np.concatenate([part.modes for part in parts]), np.concatenate([part.values for part in parts])
        return cls(modes, values, np.concatenate(fields) if fields else None)

    @classmethod
    def stacked(cls, parts: Sequence["Terms"]) -> "Terms":
        """Of several fields, given those of each."""
        labelled = [cls(part.modes, part.values, np.full(len(part.values), j, np.int8)) for j, part in enumerate(parts)]
        return cls.joined(labelled) if len(parts) > 1 else parts[0]

    def of_field(self, index: int) -> "Terms":
        """Terms of one field stand for each of several."""
        own = self if self.fields is None else self.where(self.fields == index)
        return Terms(own.modes, own.values)

    def blended(self, weights: np.ndarray) -> "Terms":
        """One field, as a weighted sum of several."""
        return self if self.fields is None else Terms(self.modes, self.values * weights[self.fields])

    def folded(self) -> "Terms":
        """The same field, with the first non-zero index of every mode positive."""
        flip = keys(self.modes) < 0
        return Terms(np.where(flip[:, None], -self.modes, self.modes), np.where(flip, self.values.conj(), self.values))

    def merged(self) -> "Terms":
        """The same field with one entry for each pair ±h, in the order of their keys."""
        terms = self.folded()
        _, first, index = np.unique(keys(terms.modes), return_index=True, return_inverse=True)
        values = np.zeros(len(first), complex)
        np.add.at(values, index, terms.values)
        return Terms(terms.modes[first], values)

    def at(self, modes: np.ndarray) -> np.ndarray:
        """The value that each of these modes has, or 0, in terms that were `merged`. `modes` may be a stack."""
        known, wanted = keys(self.modes), keys(modes.reshape(-1, modes.shape[-1]))
        index = np.searchsorted(known, np.abs(wanted)).clip(max=len(known) - 1)
        values = np.where(known[index] == np.abs(wanted), self.values[index], 0)
        return np.where(wanted < 0, values.conj(), values).reshape(modes.shape[:-1])

    def where(self, keep: np.ndarray | np.bool_ | slice) -> "Terms":
        return Terms(self.modes[keep], self.values[keep], None if self.fields is None else self.fields[keep])

    def scaled(self, factor: float) -> "Terms":
        return Terms(self.modes, self.values * factor, self.fields)


#: No symmetry of a sum of fields with these weights is an accident, so it is a symmetry of each.
BLEND = 1 / (1 + 0.83 * np.arange(limits.FORMULA_FIELDS))


def key_strides(dimension: int) -> np.ndarray:
    return (1 << (62 // dimension)) ** np.arange(dimension - 1, -1, -1, dtype=np.int64)


def keys(modes: np.ndarray) -> np.ndarray:
    """One integer for each mode: linear in h, and in the modes' lexicographic order."""
    total = np.zeros(len(modes), np.int64)
    for column, stride in zip(modes.T, key_strides(modes.shape[1]), strict=True):
        total += column * stride
    return total
