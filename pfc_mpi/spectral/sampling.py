"""A field of any basis as batches of waves, and at the points j/N of the whole cell."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..crystal.groups import Group
from ..crystal.terms import Terms
from ..parallel.communicator import Communicator
from .basis import Basis
from .boxes import HeldSamples
from .full import FullBasis
from .layout import Block, Shape

_TERMS_AT_ONCE = 2**16


@dataclass(frozen=True, eq=False)
class Entries:
    """Some entries of a spectrum. Each stands for `weight` modes, with the same |Φ| and |k|."""

    modes: np.ndarray
    values: np.ndarray
    weight: np.ndarray
    shape: Shape
    group: Group | None

    @property
    def power(self) -> np.ndarray:
        """Each entry's part of the field's variance, which for the mean is 0."""
        return self.weight * (self.values.real**2 + self.values.imag**2) * self.modes.any(axis=1)

    @property
    def sizes(self) -> np.ndarray:
        """|Φ|. A Nyquist mode stands as +N/2 and −N/2, each with half of it."""
        return np.abs(self.values) / (1 + self._is_nyquist().any(axis=1))

    def where(self, keep: np.ndarray) -> "Entries":
        return Entries(self.modes[keep], self.values[keep], self.weight[keep], self.shape, self.group)

    def terms(self) -> Terms:
        terms = Terms(self.modes, self.values * self.weight)
        if self.group is not None:
            return self.group.spread(terms)
        nyquist = self._is_nyquist()
        edge = nyquist.any(axis=1)
        terms.values[edge] /= 2
        return Terms.joined([terms, Terms(np.where(nyquist, -self.modes, self.modes)[edge], terms.values[edge])])

    def _is_nyquist(self) -> np.ndarray:
        return 2 * self.modes == np.array(self.shape, np.int16)


def batch_size(group: Group | None) -> int:
    """The entries of a batch. A star becomes a term for each operation."""
    return _TERMS_AT_ONCE // (1 if group is None else len(group.laue_operations[0]))


def grid_waves(block: Block, shape: Shape, index: np.ndarray, values: np.ndarray) -> Entries:
    """The entries with these flat indices in a block of a real field's half spectrum."""
    modes = np.empty((len(index), len(shape)), np.int16)
    if len(index):
        for axis, (place, start, size) in enumerate(
            zip(np.unravel_index(index, block.shape), block.start, shape, strict=True)
        ):
            place += start
            modes[:, axis] = np.where(2 * place > size, place - size, place)
    # The planes 0 and N/2 of the last axis hold both h and −h.
    weight = np.where(2 * modes[:, -1] % shape[-1] == 0, 1, 2)
    return Entries(modes, values, weight, shape, None)


#: Picks entries by their |Φ|.
Choice = Callable[[np.ndarray], np.ndarray]


def chosen(values: np.ndarray, choice: Choice | None) -> np.ndarray:
    return np.arange(len(values)) if choice is None else np.flatnonzero(choice(np.abs(values)))


def batches(basis: Basis, x: np.ndarray, choice: Choice | None = None) -> Iterator[Entries]:
    """This rank's entries of one field. Every rank gets the same number of batches."""
    step = batch_size(basis.group)
    [most] = basis.comm.reduce((), [basis.size])
    for low in range(0, int(most), step):
        index = low + chosen(x[low : low + step], choice)
        if basis.group is None:
            yield grid_waves(basis.block, basis.shape, index, x[index])
        else:
            yield Entries(basis.modes[index], x[index], basis.weight[index], basis.shape, basis.group)


def summed_on_grid(comm: Communicator, shape: Shape, terms: Iterable[Terms]) -> tuple[np.ndarray, Block]:
    """This rank's block of the sum of all ranks' batches of terms. Modes beyond the grid are dropped."""
    full = FullBasis(comm, shape)
    for batch in terms:
        full.add_terms(full.spectrum, batch)
    full.backward()
    return full.real, full.transform.real_block


def sampled(basis: Basis, x: np.ndarray, shape: Shape | None = None) -> tuple[np.ndarray, Block]:
    """This rank's block of φ. It may be a transform's buffer. On a smaller grid the finest modes are dropped."""
    shape = shape or basis.shape
    if basis.fields > 1:
        # The field is then the first axis.
        parts = [
            (values.copy(), block) for values, block in (sampled(basis.part, row, shape) for row in basis.split(x))
        ]
        (_, block), count = parts[0], basis.fields
        return np.concatenate([values for values, _ in parts]), Block(
            (count, *block.whole), (0, *block.start), (count, *block.shape)
        )
    if basis.group is not None or shape != basis.shape:
        return summed_on_grid(basis.comm, shape, (batch.terms() for batch in batches(basis, x)))
    # Looking at a field is not part of the solver's work.
    count = basis.transforms
    values = basis.to_real(x)
    basis.transforms = count
    return values, basis.transform.real_block


def held(comm: Communicator, values: np.ndarray, block: Block) -> HeldSamples:
    return HeldSamples(comm, block.whole, [(block, values.reshape(block.shape))])


def gathered(basis: Basis, x: np.ndarray, shape: Shape | None = None) -> np.ndarray:
    """The whole of φ, on every rank."""
    samples = held(basis.comm, *sampled(basis, x, shape))
    whole = np.empty(samples.shape)
    samples.fill(whole)
    return whole
