"""Which of a model's fields make a lattice, and on which rings."""

from itertools import compress

import numpy as np

from .model import Model, components, has_ring


def lattice_fields(model: Model) -> np.ndarray:
    """Which fields favour a wavelength; or all, if none does. The others only follow them."""
    found = np.array([has_ring(part) for part in components(model)])
    return found if found.any() else ~found


def lattice_rings(model: Model) -> np.ndarray:
    """The wavenumbers of those fields, rising."""
    parts = compress(components(model), lattice_fields(model))
    return np.unique([ring for part in parts for ring in part.wavenumbers])
