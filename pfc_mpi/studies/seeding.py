"""Putting a first guess on a basis, with the sign and size that suit the model."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ..crystal.cell import Cell
from ..crystal.groups import Group
from ..crystal.terms import Terms
from ..energy.functional import Energy
from ..errors import InputError
from ..models.model import Model
from ..parallel.communicator import Communicator
from ..parallel.threads import sweep
from ..spectral.basis import Basis
from ..spectral.layout import Shape, shape_text

_NOISE_SIZE = 0.1
# Symmetry is judged on this many of the strongest modes, which every rank can hold.
_PEAKS_FOR_SYMMETRY = 2000


@dataclass
class Start:
    """A field to start from, spread over the ranks."""

    terms: Terms
    #: The grid that it came on, or the smallest that holds it.
    shape: Shape
    cell: Cell | None = None
    #: A symmetry that it is known to have.
    group: Group | None = None
    #: Whether it comes from another theory, so that only its pattern means anything.
    foreign: bool = False
    notes: list[str] = field(default_factory=list)


@dataclass
class Seed:
    terms: Terms
    #: The largest |Φ(h)|, or for noise the root mean square, if the user set it.
    amplitude: float | None
    #: Without an amplitude: "kept" as it is; "fitted" to the model in size; or, for "skew", in sign too.
    treatment: Literal["kept", "fitted", "skew"]
    shape: Shape | None = None
    #: The modes that a grid must hold.
    leading: np.ndarray | None = None
    #: The seed of the random numbers, if it is noise.
    noise: int | None = None

    def misfit(self, shape: Shape, symmetric: bool) -> np.ndarray | None:
        """A leading mode that the grid cannot hold. The symmetric basis has no Nyquist modes."""
        if self.leading is None:
            return None
        outside = self.leading[(2 * np.abs(self.leading) + symmetric > np.array(shape)).any(axis=1)]
        return outside[0] if len(outside) else None

    def check_fits(self, shape: Shape, symmetric: bool) -> None:
        mode = self.misfit(shape, symmetric)
        if mode is not None and self.leading is not None:
            needed = 2 * np.abs(self.leading).max(axis=0) + 1
            raise InputError(
                f"The seed's mode {mode.tolist()} lies outside the {shape_text(shape)} grid. Set grid.shape to at "
                f'least {needed.tolist()}, or to "auto".'
            )

    def vector(self, energy: Energy) -> np.ndarray:
        basis = energy.basis
        if self.noise is not None:
            return noise(basis, self.noise) * (self.amplitude or _NOISE_SIZE)
        x = basis.assemble(self.terms)
        if self.amplitude is None and self.treatment == "kept":
            return x
        x[basis.origin] = 0
        [largest] = basis.comm.reduce((), [np.abs(x).max(initial=0)])
        if largest == 0:
            raise InputError(
                f"No wave of the seed fits on the {shape_text(basis.shape)} grid. Use a larger grid.shape."
            )
        x /= largest
        if self.treatment == "skew":
            basis.to_real(x)
            x *= -1 if basis.comm.broadcast(skewness(basis) * (cubic_sign(energy.model) or 1)) < -1e-3 else 1
        x *= self.amplitude or _fitted_size(energy, x)
        return x


def cubic_sign(model: Model) -> float:
    """+1 if the cubic term favours peaks of φ, −1 if it favours holes, and 0 if there is none."""
    step = 1e-3 * min(1, model.mean - model.domain[0], model.domain[1] - model.mean)
    below, above = model.bulk_second_derivative(model.mean + np.array([-step, step]))
    return float(np.sign(below - above)) if abs(above - below) > 1e-9 * abs(above) else 0.0


def skewness(basis: Basis) -> float:
    """Of the field in the basis's real buffer, whose mean is 0."""

    def moments(low: int, high: int) -> tuple[float, float]:
        square = basis.real[low:high] ** 2
        return square.sum() / basis.points, (square * basis.real[low:high]).sum() / basis.points

    second, third = basis.comm.reduce(sweep(moments, basis.real.size, basis.comm.threads))
    return third / second**1.5 if second > 1e-100 else 0.0


def _fitted_size(energy: Energy, x: np.ndarray) -> float:
    """The multiple of x with the lowest energy.

    Any quadratic cost is waived. Otherwise a rough seed of a first-order phase would be scaled to nothing wherever
    the uniform state is stable too.
    """
    line = energy.line_from_uniform(x)
    waived = max(line.at(0.0)[2] / 2, 0.0)
    sizes = np.geomspace(1e-3, 1e3, 121) / line.size
    if np.isfinite(line.limit):
        sizes = line.limit * np.linspace(0.025, 0.95, 38)
    best, lowest = min(0.3 / line.size, line.limit / 2), 0.0
    for t in energy.comm.broadcast(sizes.tolist()):
        value, slope, _ = line.at(t)
        if value - waived * t * t < lowest:
            best, lowest = t, value - waived * t * t
        if lowest < 0 and slope > 2 * waived * t:
            break
    return best


def noise(basis: Basis, seed: int) -> np.ndarray:
    """White noise of unit variance. Each value is a hash (SplitMix64) of its place, so the ranks do not matter."""
    block = basis.transform.real_block
    bits = np.zeros((), np.uint64)
    for index, size in zip(np.ogrid[block.slices], block.whole, strict=True):
        bits = bits * np.uint64(size) + index.astype(np.uint64)
    bits = (bits.ravel() + np.random.SeedSequence(seed).generate_state(1, np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    basis.real[...] = (bits / 2.0**64 - 0.5) * np.sqrt(12)
    basis.forward()
    return basis.spectrum / basis.points


def peaks(terms: Terms, comm: Communicator, count: int) -> Terms:
    """The strongest waves but the mean, on every rank. A set of equal ones is kept or dropped whole."""

    def strongest(terms: Terms, count: int) -> Terms:
        sizes = np.abs(terms.values)
        floor = np.partition(sizes, -count)[-count] * 1.001 if len(sizes) > count else 0
        return terms.where((sizes > floor) | (sizes == sizes.max(initial=0)))

    def choose() -> Terms:
        whole = Terms.joined(parts).merged()
        scale = np.abs(whole.values).max(initial=0)
        return strongest(whole.where(whole.modes.any(axis=1) & (np.abs(whole.values) > 1e-13 * scale)), count)

    parts = comm.allgather(strongest(terms, 8 * count))
    return comm.on_root(choose)


def asymmetry(terms: Terms, group: Group, comm: Communicator) -> float:
    """The share of a field, in root mean square, that a group does not leave unchanged."""
    strongest = peaks(terms, comm, _PEAKS_FOR_SYMMETRY)
    whole, kept = (float(np.sum(np.abs(part.values) ** 2)) for part in (strongest, group.symmetrised(strongest)))
    return float(np.sqrt(max(1 - kept / whole, 0))) if whole else 0.0
