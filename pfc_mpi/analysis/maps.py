"""What makes defects stand out: the local energy, and each site's number of neighbours. Collective."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from ..crystal.cell import Cell
from ..energy.density_map import density_at_points, density_at_rest
from ..energy.functional import Energy
from ..energy.potential import Potential
from ..errors import InputError
from ..models.model import Model
from ..parallel.communicator import Communicator
from ..spectral.boxes import InterpolatedSamples, MappedSamples, Samples, dealt
from ..spectral.full import FullBasis
from ..spectral.layout import Shape
from ..spectral.memory import shortage
from ..spectral.sampling import held, sampled
from ..spectral.stacked import stacked
from ..spectral.waves import squared_wavenumbers
from .field import AnyField, Field

# The width of the smoothing in k, as a share of the lattice's wavenumber. Its own waves are then gone.
_SMOOTHING = 0.22
# The memory of the local energy of a state that is not at rest, for each of its fields.
_DENSITY_FIELDS = 8
# In wavelengths: a patch of sites along each edge, by dimension, and the margin that holds their neighbours.
_PATCH, MARGIN = {2: 100, 3: 24}, 5.0


def energy_density(model: Model, field: AnyField, potential: AnyField | None, mu: Any, is_stationary: bool) -> Samples:
    """See `energy.density_map`. `mu` is the chemical potential, for all the fields or for each."""
    means = field.comm.reduce(
        [sum(batch.values[~batch.modes.any(axis=1)].real.sum() for batch in part.waves()) for part in field.parts]
    )
    if is_stationary and (at_rest := density_at_rest(model, np.array(means), np.array(mu))):
        outer = [] if potential is None else [part.samples(field.shape) for part in potential.parts]
        return MappedSamples(at_rest, *(_own_samples(part, field) for part in field.parts), *outer)
    density = _density(model, field, potential, mu)
    return held(field.comm, *sampled(density.basis, density.x))


def _own_samples(part: AnyField, whole: AnyField) -> Samples:
    """Several fields in memory share one transform, whose buffer each would overwrite."""
    return part.samples() if len(whole.parts) == 1 else AnyField.samples(part)


def local_energy(model: Model, field: Field, potential: AnyField | None, mu: Any, wavenumber: float) -> Field:
    """The same as a field in the ranks' memory, smoothed over about a wavelength."""
    density = _density(model, field, potential, mu)
    squares = squared_wavenumbers(density.basis.modes, field.cell.wavevectors)
    return Field(density.basis, density.x * np.exp(-squares / (2 * (_SMOOTHING * wavenumber) ** 2)), field.cell)


def _density(model: Model, field: AnyField, potential: AnyField | None, mu: Any) -> Field:
    if reason := shortage(field.comm, field.shape, _DENSITY_FIELDS * len(field.parts)):
        raise InputError(f"{reason} Resume the run until it converges, or draw it on more nodes.")
    part = FullBasis(field.comm, field.shape)
    outer = None if potential is None else Potential(stacked(part, len(potential.parts)), _on_grid(potential, part))
    energy = Energy(model, stacked(part, len(field.parts)), field.cell, potential=outer)
    return Field(part, part.from_real(density_at_points(energy, _on_grid(field, part), np.array(mu))), field.cell)


def _on_grid(field: AnyField, basis: FullBasis) -> np.ndarray:
    rows = basis.zeros(len(field.parts))
    for row, part in zip(rows, field.parts, strict=True):
        for batch in part.waves():
            basis.add_terms(row, batch.terms())
    return rows.reshape(-1)


def smoothed(density: Samples, cell: Cell, wavenumber: float, shape: Shape) -> Samples:
    """Over about a wavelength, on a grid of this shape."""
    lengths = np.array(cell.lengths)
    # The smoothing runs along the edges, so in a skew cell it is narrower across them.
    width = 1 / (_SMOOTHING * wavenumber * np.linalg.svd(cell.vectors / lengths, compute_uv=False)[-1])
    return InterpolatedSamples(density, shape, np.maximum(width * np.array(shape) / lengths, 0.6).tolist())


def counted_sites(
    comm: Communicator, fractions: np.ndarray, cell: Cell, wavelength: float, region: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The sites of a region, dealt out afresh in patches, and the number of neighbours of each.

    `fractions` are this rank's sites. `region` has a row (from, to) for each edge, in fractions too.
    """
    d, vectors = cell.dimension, cell.vectors / wavelength
    counts = comm.broadcast(np.ceil(np.ptp(region, axis=1) * np.linalg.norm(vectors, axis=0) / _PATCH[d]).astype(int))
    edges = [np.linspace(low, high, count + 1) for (low, high), count in zip(region, counts, strict=True)]
    patches = [np.array([ends[i : i + 2] for ends, i in zip(edges, at, strict=True)]) for at in np.ndindex(*counts)]
    margins, found = np.outer(_margins(cell, wavelength), [-1, 1]), []
    for patch in dealt(comm, patches):
        sent = [fractions[:0] if each is None else _within(fractions, each + margins) for each in comm.allgather(patch)]
        around = np.concatenate(comm.trade(sent))
        if patch is not None and len(own := _inside(around, patch)):
            found.append((own, around @ vectors.T))
    # Liquid takes up room too, so the spacing is measured.
    medians = [(np.median(_distances(own @ vectors.T, around)), len(own)) for own, around in found]
    spacings, weights = np.reshape([each for part in comm.allgather(medians) for each in part], (-1, 2)).T
    if not found:
        return fractions[:0], np.zeros(0, int)
    nearest = float(np.quantile(spacings, 0.5, weights=weights, method="inverted_cdf"))
    numbers = [_counts(own @ vectors.T, around, nearest) for own, around in found]
    return np.concatenate([own for own, _ in found]), np.concatenate(numbers)


def _margins(cell: Cell, wavelength: float) -> np.ndarray:
    return MARGIN * wavelength * np.linalg.norm(cell.reciprocal, axis=0) / (2 * np.pi)


def _inside(fractions: np.ndarray, region: np.ndarray) -> np.ndarray:
    return fractions[((region[:, 0] <= fractions) & (fractions < region[:, 1])).all(axis=1)]


def _within(fractions: np.ndarray, region: np.ndarray) -> np.ndarray:
    """The sites' periodic images that lie in a region."""
    shifts: Sequence[range] = [range(math.floor(low), math.floor(high) + 1) for low, high in region]
    return np.concatenate([_inside(fractions + shift, region) for shift in product(*shifts)])


def _distances(sites: np.ndarray, around: np.ndarray) -> np.ndarray:
    from scipy.spatial import KDTree

    return KDTree(around).query(sites, 2)[0][:, 1]


def _counts(sites: np.ndarray, around: np.ndarray, nearest: float) -> np.ndarray:
    """In the plane, the sites that share more than a corner of their Voronoi cells. Otherwise, those nearby."""
    from scipy.spatial import KDTree, Voronoi

    if not math.isfinite(nearest):
        return np.zeros(len(sites), int)
    sites, around = sites / nearest, around / nearest
    tree = KDTree(around)
    if sites.shape[1] != 2:
        return tree.query_ball_point(sites, 1.28, return_length=True) - 1
    # Four far points close every cell, even those of a lone row of sites.
    far = around.mean(axis=0) + (np.ptp(around) + 10) * np.array([(2, 2), (2, -2), (-2, 2), (-2, -2)])
    cells = Voronoi(np.vstack([around, far]))
    ridges, pairs = np.array(cells.ridge_vertices), cells.ridge_points
    lengths, gaps = (
        np.linalg.norm(np.diff(ends, axis=1)[:, 0], axis=1) for ends in (cells.vertices[ridges], cells.points[pairs])
    )
    return np.bincount(pairs[(lengths > 0.12) & (gaps < 2)].ravel(), minlength=len(around))[tree.query(sites)[1]]
