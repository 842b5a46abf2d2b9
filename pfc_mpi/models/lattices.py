"""Which of a model's fields make a lattice, and on which rings."""

from itertools import compress

import numpy as np

from .model import Model, components, has_ring, sample_points

# A lattice has strong harmonics up to about this multiple of its ring.
_HARMONICS = 2


def lattice_fields(model: Model) -> np.ndarray:
    """Which fields favour a wavelength; or all, if none does. The others only follow them."""
    found = np.array([has_ring(part) for part in components(model)])
    return found if found.any() else ~found


def lattice_rings(model: Model) -> np.ndarray:
    """The wavenumbers of those fields, rising, without the ripples that a symbol may have far beyond its deep rings."""
    parts = compress(components(model), lattice_fields(model))
    return np.unique(np.concatenate([_rings_that_matter(part) for part in parts]))


def _rings_that_matter(part: Model) -> np.ndarray:
    """A ring is deep if D + f″ falls at least half as far below 0 on it as on the softest, for some value of φ."""
    rings = np.array(part.wavenumbers)
    with np.errstate(all="ignore"):
        least = part.symbol(rings**2) + np.nanmin(part.bulk_second_derivative(sample_points(part)))
    is_deep = least <= max(least.min(), least.min() / 2)
    return rings[rings <= _HARMONICS * rings[is_deep].max()]
