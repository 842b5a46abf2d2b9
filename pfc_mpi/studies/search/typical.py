"""The size of an ordered state that suits one field, from the single-mode approximation for bcc."""

from typing import NamedTuple

import numpy as np

from ...energy.reduced import MARGIN
from ...models.model import Model, domains
from ...models.uniform import uniform_mean

_A, _B, _C = np.cos(2 * np.pi * np.indices((8, 8, 8)).reshape(3, -1) / 8)
#: Of unit mean square.
BCC = (_A * _B + _B * _C + _C * _A) / np.sqrt(0.75)


class Typical(NamedTuple):
    #: Its root mean square, as a multiple of the field's amplitude.
    size: float
    #: About the largest f″ in it, with the least of the symbol, in the user's units.
    stiffness: float


def typical(part: Model, amplitude: float, soft_range: float | None = None) -> Typical:
    """Stripes gain only once their harmonics have grown, so given the field's `soft_range` they begin larger."""
    mean, sizes = np.array([uniform_mean(part)]), np.geomspace(1e-3, 1e2, 200)
    low, high = np.sort((np.array(domains(part)[0]) - mean) / amplitude)
    sizes = sizes[((low + MARGIN < sizes * BCC.min()) & (sizes * BCC.max() < high - MARGIN)) | (sizes == sizes[0])]
    softest = part.symbol(np.array(part.wavenumbers) ** 2).min()
    cost = max(softest + part.bulk_second_derivative(mean)[0], 0)
    values, counts = np.unique(BCC.round(12), return_counts=True)
    moves = amplitude * np.outer(sizes, values)
    rests = (
        part.bulk((mean + moves).ravel()).reshape(moves.shape) - part.bulk(mean) - part.bulk_derivative(mean) * moves
    )
    squares = (amplitude * sizes) ** 2
    # Half of any quadratic cost is waived, so that there is a dip where the uniform state is stable too.
    energies = np.nan_to_num(rests @ counts / len(BCC) + (softest - cost / 2) * squares / 2, nan=np.inf)
    dips = 1 + np.flatnonzero((energies[1:-1] < energies[:-2]) & (energies[1:-1] <= energies[2:]))
    size = sizes[dips[-1] if len(dips) else np.argmin(energies - cost * squares / 4)]
    if soft_range and cost:
        size = max(size, min(0.5 * soft_range / abs(amplitude), sizes[-1]))
    curvatures = np.abs(min(softest, 0) + part.bulk_second_derivative(mean + amplitude * size * BCC))
    return Typical(float(size), float(max(0.45 * np.quantile(curvatures, 0.99), 1.3 * curvatures.mean())))
