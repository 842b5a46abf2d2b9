"""What makes defects stand out: the local energy, the lattice's orientation, and each site's number of neighbours."""

from itertools import product

import numpy as np

from ..crystal.cell import Cell
from ..energy.functional import Energy
from ..energy.potential import Potential
from ..models.model import Model
from ..spectral.full import FullBasis
from .field import Field

# The width of the smoothing in k, as a share of the lattice's wavenumber. Its own waves are then gone.
_SMOOTHING = 0.22
_FOLDS = (2, 4, 6, 8, 10, 12)


def local_energy(model: Model, field: Field, potential: Potential | None, mu: float, wavenumber: float) -> Field:
    """½φ·Dφ + f(φ) + V·φ − μ·(φ − mean), smoothed. Its mean is the energy. Collective.

    With the last term, a place where the density has merely shifted costs nothing to first order.
    """
    basis = FullBasis(field.basis.comm, field.shape)
    energy = Energy(model, basis, field.cell)
    x = basis.resampled(field.basis, field.x)
    phi, pull = basis.to_real(x).copy(), energy.symbol.values * x / 2
    if potential is not None:
        pull += basis.resampled(*potential)
    mean, density = energy.mean_of(x), basis.to_real(pull)
    density *= phi
    density += energy.form.bulk(phi) + energy.offset
    if not energy.free_mean:
        density -= (mu - 2 * energy.offset / (mean or 1)) * (phi - mean)
    return Field(basis, basis.from_real() * _smoothing(energy.symbol.squared_wavenumbers(), wavenumber), field.cell)


def _smoothing(squares: np.ndarray, wavenumber: float) -> np.ndarray:
    return np.exp(-squares / (2 * (_SMOOTHING * wavenumber) ** 2))


def orientation(values: np.ndarray, cell: Cell, wavenumber: float) -> tuple[np.ndarray, int]:
    """Σ|Φ|²·exp(i m θ) over the waves at each place, with θ their direction about z; and the m that tells the most."""
    from scipy import fft

    indices = np.ix_(*(fft.fftfreq(size, 1 / size) for size in values.shape))
    k = [sum(entry * index for entry, index in zip(row, indices, strict=True)) for row in cell.wavevectors]
    squares = np.sum(np.square(np.broadcast_arrays(*k)), axis=0)
    spectrum = fft.fftn(values) * np.exp(-((np.sqrt(squares) / wavenumber - 1) ** 2) / (2 * 0.15**2))
    ring, direction = fft.ifftn(spectrum).real, (k[0] + 1j * k[1]) / np.sqrt(squares + 1e-300)
    smoothing = _smoothing(squares, wavenumber)
    orders = [
        fft.ifftn(fft.fftn(ring * fft.ifftn(spectrum * direction**m)) * smoothing)
        for m in _FOLDS[: 6 if values.ndim < 3 else 3]
    ]
    sizes = np.array([np.abs(order).mean() for order in orders])
    best = int(np.argmax(sizes > 0.7 * sizes.max()))
    return orders[best], _FOLDS[best]


def neighbours(sites: np.ndarray, cell: Cell) -> np.ndarray:
    """In the plane, the sites that share more than a corner of their Voronoi cells. Otherwise, those nearby."""
    from scipy.spatial import KDTree, Voronoi

    count, d = sites.shape
    spacing = (abs(np.linalg.det(cell.vectors)) / count) ** (1 / d)
    margins = 3 * spacing * np.linalg.norm(cell.reciprocal, axis=0) / (2 * np.pi)
    shifts = sorted(product(*(range(-int(m) - 1, int(m) + 2) for m in margins)), key=any)
    images = (np.array(shifts)[:, None] + sites @ cell.reciprocal / (2 * np.pi)).reshape(-1, d)
    places = images[(np.abs(images - 0.5) < 0.5 + margins).all(axis=1)] @ cell.vectors.T
    # Liquid takes up room too, so the spacing is now measured.
    tree = KDTree(places)
    nearest = float(np.median(tree.query(sites, 2)[0][:, 1]))
    if d != 2:
        return tree.query_ball_point(sites, 1.28 * nearest, return_length=True) - 1
    cells = Voronoi(places)
    ridges, pairs = np.array(cells.ridge_vertices), cells.ridge_points
    lengths, gaps = (
        np.linalg.norm(np.diff(ends, axis=1)[:, 0], axis=1) for ends in (cells.vertices[ridges], places[pairs])
    )
    return np.bincount(pairs[(lengths > 0.12 * nearest) & (gaps < 2 * nearest)].ravel(), minlength=count)[:count]
