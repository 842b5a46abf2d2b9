"""The lowest Bloch eigenvalues along the usual path through the zone."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .spectra import GOOD, Spectra, Wave
from .stability import Question, edge_contact
from .zone import Zone

_POINTS = 56


class Bands(NamedTuple):
    #: The distance along the path, and a row of eigenvalues at each. A row that did not converge is NaN.
    distances: np.ndarray
    values: np.ndarray
    corners: list[tuple[str, float]]


def bands(question: Question, count: int) -> Bands:
    """Collective."""
    field, cell, comm = question.field, question.field.cell, question.field.basis.comm
    wavenumber = max(question.model.wavenumbers)
    zone = Zone(cell, field.basis.group, wavenumber, 0 < question.dimension < question.space)

    def walk() -> tuple[list[tuple[float, Wave]], list[tuple[str, float]], bool]:
        path, primitive = zone.path()
        corners = np.array([(*wave.q, wave.across) for _, wave in path])
        physical = np.column_stack([corners[:, :-1] @ cell.wavevectors.T, corners[:, -1]]) if cell.periodic else corners
        marks = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(physical, axis=0), axis=1))])
        parts = [np.linspace(a, b, 3 + int(_POINTS * (b - a) / marks[-1])) for a, b in pairwise(marks)]
        distances = np.unique(np.concatenate(parts))
        # Just off Γ the mean takes part, as it does everywhere else.
        offset = 1e-5 * np.array([*[1 if cell.periodic else wavenumber] * len(cell.projection), wavenumber])
        places = np.array([np.interp(distances, marks, column) for column in corners.T]).T + offset
        waves = [(at, Wave(tuple(place[:-1]), place[-1])) for at, place in zip(distances, places, strict=True)]
        return waves, [(name, mark) for (name, _), mark in zip(path, marks, strict=True)], primitive

    waves, corners, primitive = comm.on_root(walk)
    scaled = all(edge_contact(question))
    spectra = Spectra(
        question.model,
        field,
        count,
        lambda text: None,
        primitive,
        question.potential,
        single=question.single,
        scaled=scaled,
    )
    # Each starts afresh: from its neighbour's vectors it could miss a band that comes down from above.
    found = (spectra.polished(wave, GOOD).modes for _, wave in waves)
    values = [np.where(modes.converged, modes.values[:count], np.nan) for modes in found]
    return Bands(np.array([at for at, _ in waves]), np.array(values), corners)
