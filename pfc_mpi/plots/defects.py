"""Gathering the maps that show defects. A cell in three dimensions is cut through its middle, across its third edge."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..analysis import maps, windows
from ..analysis.sites import sites_of
from ..errors import InputError
from ..models.model import require_one_field
from ..storage.solution import Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def defect_map(solution: Solution, kind: str) -> Callable[[], "Figure"]:
    field, cell, d = solution.field, solution.cell, solution.cell.dimension
    require_one_field(solution.case.model, f"The {kind} picture")
    wave = windows.strongest(field)
    if not cell.periodic or not (1 if kind == "energy" else 2) <= d <= 3 or wave is None:
        raise InputError(f"The {kind} picture needs a periodic cell in two or three dimensions, with some order in it.")
    wavenumber = min(solution.case.model.wavenumbers) if kind == "energy" else wave[1]
    shape = np.ceil(np.array(cell.lengths) * wavenumber / (2 * np.pi) * 5).clip(16, 2**14).astype(int).tolist()
    upper = np.linalg.qr(cell.vectors, "r")
    upright = upper * np.sign(np.diag(upper))[:, None]
    edges = cell.vectors if d < 3 else upright[:2, :2]

    def cut(values: np.ndarray) -> windows.Block:
        return windows.tiled(values[..., shape[2] // 2] if d == 3 else values, edges, (1,) * len(edges))

    if kind == "energy":
        mu = solution.summary.potential
        values = maps.local_energy(solution.case.model, field, solution.potential, mu, wavenumber).values(shape)
    else:
        values = sites_of(field) if kind == "sites" else field.values(shape)

    def draw() -> "Figure":
        from .field import draw_plane, draw_profile
        from .maps import draw_orientation, draw_sites

        if kind == "energy":
            label = "local energy"
            return (
                draw_profile(cut(values), None, label)
                if d == 1
                else draw_plane(cut(values), label=label, colours="magma")
            )
        if kind == "orientation":
            order, folds = maps.orientation(values, cell, wavenumber)
            return draw_orientation(cut(order), folds)
        counts, fractions = maps.neighbours(values, cell), values @ cell.reciprocal / (2 * np.pi)
        shown = np.abs(fractions[:, -1] - 0.5) * (d == 3) * upright[-1, -1] * wavenumber < 4
        return draw_sites(fractions[shown, :2] @ edges.T, counts[shown], edges, 2 * np.pi / wavenumber)

    return draw
