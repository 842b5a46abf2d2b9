"""Collecting the maps that show defects. A cell in space is cut through its middle, across its third edge."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..analysis import maps
from ..analysis.field import AnyField, Field
from ..analysis.grains import section
from ..analysis.measures import grain_table, grains_of, leading_field
from ..analysis.order import order_of
from ..analysis.shells import powder, strongest
from ..analysis.sites import own_sites
from ..analysis.windows import collected, tiled
from ..crystal.cell import Cell
from ..errors import InputError
from ..models.lattices import lattice_rings
from ..spectral.boxes import dealt
from ..spectral.layout import Block
from ..storage.solution import known_model
from ..storage.stored_run import Run, StoredRun, in_memory

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Drawing = Callable[[], "Figure"]

#: The most points along a map's edge. Past that many sites in all, one is drawn in each pixel of so many.
_PIXELS, _MOST_SITES, _SITE_PIXELS = 1000, 200_000, 400


def defect_map(run: Run, kind: str, of: str = "auto") -> Drawing:
    field, cell, d = run.shown, run.cell, run.cell.dimension
    if not cell.periodic or not (1 if kind == "energy" else 2) <= d <= 3 or strongest(field) is None:
        raise InputError(f"The {kind} picture needs a periodic cell in two or three dimensions, with some order in it.")
    if kind == "energy":
        return _energy(run)
    if kind == "grains" or (kind == "orientation" and d > 2):
        return _grains(run)
    lattice = leading_field(field, known_model(run.case))
    return _sites(lattice, of) if kind == "sites" else _orientation(lattice)


def _upright(cell: Cell) -> np.ndarray:
    """The cell's edges. In space it is turned so that the first two lie in the plane of the picture."""
    upper = np.linalg.qr(cell.vectors, "r")
    return cell.vectors if cell.dimension < 3 else upper * np.sign(np.diag(upper))[:, None]


def _energy(run: Run) -> Drawing:
    field, cell, model, d = run.shown, run.cell, run.case.model, run.cell.dimension
    potential = None if isinstance(run, StoredRun) and not run.has_potential else in_memory(run).potential
    outer = Field(potential.basis, potential.x, cell) if potential else None
    mu = run.summary.chemical_potential or 0.0
    density = maps.energy_density(model, field, outer, mu, run.summary.status == "converged")
    wavenumber = field.comm.on_root(lambda: lattice_rings(model)[0])
    waves = np.array(cell.lengths) * wavenumber / (2 * np.pi)
    shape = field.comm.broadcast(tuple(np.ceil(3 * waves).clip(32, _PIXELS).astype(int).tolist()))
    plane = Block(shape, (0, 0, shape[-1] // 2)[:d], (*shape[:2], 1)[:d])
    step = max(old / new for old, new in zip(field.shape, shape, strict=True))
    edge = field.comm.broadcast(max(4, round((40 if d == 3 else 512) / step)))
    values = collected(maps.smoothed(density, cell, wavenumber, shape), plane, edge).reshape(shape[:2])
    block = tiled(values, _upright(cell)[:2, :2], (1,) * values.ndim)

    def draw() -> "Figure":
        from .field import draw_plane, draw_profile

        label = "local energy"
        return draw_profile(block, None, label) if d == 1 else draw_plane(block, label=label, colours="magma")

    return draw


def _orientation(field: AnyField) -> Drawing:
    order = order_of(field, powder(field))
    stride, parts = -(-max(order.shape) // _PIXELS), []
    for box in dealt(field.comm, order.boxes):
        voxels = order.read(box)
        if box is not None:
            shown = voxels[tuple(slice(-low % stride, None, stride) for low in box.start)]
            parts.append(([-(-low // stride) for low in box.start], shown[..., 0] * (order.direction(shown) @ (1, 1j))))
    values = np.empty([-(-size // stride) for size in order.shape], complex)
    for own in field.comm.allgather(parts):
        for start, part in own:
            values[Block(values.shape, tuple(start), part.shape).slices] = part

    def draw() -> "Figure":
        from .maps import draw_orientation

        return draw_orientation(tiled(values, field.cell.vectors, (1, 1)), order.folds)

    return draw


def _grains(run: Run) -> Drawing:
    grains = grains_of(run.shown, known_model(run.case))
    if grains is None:
        raise InputError("This model has no ring, so its states have no grains. Draw the field.")
    table, labels = grain_table(grains, run.cell.dimension), section(grains)
    stride = -(-max(labels.shape) // _PIXELS)

    def draw() -> "Figure":
        from .maps import draw_grains

        block = tiled(labels[::stride, ::stride], _upright(run.cell)[:2, :2], (1, 1))
        return draw_grains(block, table, grains.complete)

    return draw


def _sites(field: AnyField, of: str) -> Drawing:
    cell, comm, d = field.cell, field.comm, field.cell.dimension
    wavelength, edges = comm.broadcast(2 * np.pi / powder(field).ring()), _upright(cell)
    # In space, the sites within 4/k of the middle are drawn.
    height = comm.broadcast(edges[-1, -1] / wavelength)
    half = 0.5 if d == 2 else min(0.5, 2 / np.pi / height)
    region = np.array([[0, 1]] * (d - 1) + [[0.5 - half, 0.5 + half]], float)

    def is_near(box: Block) -> bool:
        low, high = box.start[-1] / box.whole[-1], (box.start[-1] + box.shape[-1]) / box.whole[-1]
        return d == 2 or max(low - 0.5, 0.5 - high) < half + maps.MARGIN / height

    fractions, counts = maps.counted_sites(comm, own_sites(field, of, is_near), cell, wavelength, region)
    totals = comm.sum(np.bincount(counts.clip(max=99), minlength=100))
    rows, usual = np.column_stack([fractions[:, :2], counts]), int(totals.argmax())
    if totals.sum() > _MOST_SITES:
        rows[:, :2] = (np.floor(rows[:, :2] * _SITE_PIXELS) + 0.5) / _SITE_PIXELS
    rows = np.unique(np.concatenate(comm.allgather(np.unique(rows, axis=0))), axis=0)
    spacing = wavelength if totals.sum() <= _MOST_SITES else 1.5 * max(cell.lengths[:2]) / _SITE_PIXELS

    def draw() -> "Figure":
        from .maps import draw_sites

        return draw_sites(rows[:, :2] @ edges[:2, :2].T, rows[:, 2].astype(int), usual, edges[:2, :2], spacing)

    return draw
