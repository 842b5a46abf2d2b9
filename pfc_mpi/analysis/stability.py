"""The lowest eigenvalues of the Hessian D + f″(φ), by preconditioned block iteration (LOBPCG) on the full grid.

It tests perturbations with the cell's own period, at a fixed cell. The mean and the modes ∂φ/∂x_j, which are the
translations and a quasicrystal's phasons, are set aside. SciPy's LOBPCG cannot take distributed vectors.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..energy.functional import Energy, Point
from ..errors import InputError
from ..models.model import Model
from ..spectral.basis import Basis
from ..spectral.full import FullBasis
from ..spectral.layout import Shape, shape_text
from ..spectral.memory import check_memory
from ..spectral.waves import noise
from . import resolution
from .field import Field

# Extra vectors let the iteration converge when the last wanted eigenvalue is degenerate or nearly so.
_GUARDS = 4
_MOST_ITERATIONS = 2000
_TOLERANCE = 1e-6
_GRAM_CHUNK = 2**14


@dataclass
class Modes:
    basis: Basis
    field: np.ndarray
    values: np.ndarray
    #: A row for each eigenvalue, of unit root mean square.
    vectors: np.ndarray
    zero_modes: int
    #: Eigenvalues within this of zero are zero, as far as the state's own accuracy can tell.
    noise_floor: float
    converged: bool


def lowest_modes(
    model: Model, field: Field, residual: float, melted: bool, count: int, report: Callable[[str], None]
) -> Modes:
    source, x, comm = field.basis, field.x, field.basis.comm
    if not 1 <= count <= 200:
        raise InputError(f"The number of eigenvalues must be 1 to 200, not {count}.")
    check_memory(comm, source.shape, 8 + 9 * (count + _GUARDS))
    found = None
    for shape in dict.fromkeys([comm.broadcast(_resolving_shape(model, field)), source.shape]):
        basis = FullBasis(comm, shape)
        energy = Energy(model, basis, field.cell)
        point = energy.point(basis.zeros() if melted else basis.resampled(source, x))
        zero = basis.zeros(0) if melted else _translations(basis, point.x)
        size = min(count + _GUARDS, math.prod(shape) - 1 - len(zero))
        if size < 1:
            raise InputError(f"A {shape_text(shape)} grid has no modes to test. Solve on a larger one.")
        start = (
            np.array([basis.resampled(found.basis, v) for v in found.vectors])
            if found
            else _random(energy, point, size)
        )
        values, vectors, converged = _iterate(energy, point, start, zero, count, report)
        floor = 1e-6 * point.curvature + 10 * residual
        found = Modes(basis, point.x, values, vectors, len(zero), floor, converged)
    assert found is not None
    found.values, found.vectors = found.values[:count], found.vectors[:count]
    return found


def _resolving_shape(model: Model, field: Field) -> Shape:
    """A smaller grid that holds a crystal well enough to find its modes, which the real grid then only polishes."""
    basis, cell = field.basis, field.cell
    if not cell.periodic or basis.points * (8 if basis.group else 1) < 2**18:
        return basis.shape
    depth, power = (
        basis.depth(resolution.periods(model, cell)),
        basis.weight * np.abs(field.x) ** 2,
    )
    power[basis.origin] = 0
    most = resolution.harmonics(basis.shape, model, cell)
    counts = np.geomspace(4, max(4, 0.75 * most), 12)
    total, *lost = basis.comm.reduce([power.sum(), *(power[depth < most - count + 1].sum() for count in counts)])
    for count, dropped in zip(counts, lost, strict=True):
        if dropped <= 1e-7 * total:
            return tuple(map(min, basis.shape, resolution.shape_for(count, model, cell, None)))
    return basis.shape


def _gram(basis: Basis, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The inner products of every row of `left` with every row of `right`."""
    total = np.zeros((len(left), len(right)))
    for low in range(0, basis.size, _GRAM_CHUNK):
        part = slice(low, low + _GRAM_CHUNK)
        total += (left[:, part] * basis.weight[part]).view(float) @ right[:, part].view(float).T
    return basis.comm.sum(total)


def _mixed(weights: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return (weights @ rows.view(float)).view(complex)


def _orthonormaliser(basis: Basis, gram: np.ndarray, floor: float) -> np.ndarray:
    """Weights that turn the rows into an orthonormal set, without their dependent part."""
    scale = 1 / np.sqrt(np.maximum(np.diag(gram), 1e-300))
    sizes, axes = np.linalg.eigh(gram * scale * scale[:, None])
    # Eigenvectors of equal eigenvalues are arbitrary, and every rank must use the same ones.
    return basis.comm.broadcast((axes[:, sizes > floor] / np.sqrt(sizes[sizes > floor])).T * scale)


def _translations(basis: Basis, x: np.ndarray) -> np.ndarray:
    h = np.where(basis.modes == np.array(basis.shape) / 2, 0, basis.modes).T
    rows = np.ascontiguousarray(1j * h * x)
    sizes, axes = np.linalg.eigh(_gram(basis, rows, rows))
    # A lamella is not moved by a shift along itself.
    moves = sizes > 1e-9 * sizes.max()
    return _mixed(basis.comm.broadcast((axes[:, moves] / np.sqrt(sizes[moves])).T), rows)


def _random(energy: Energy, point: Point, size: int) -> np.ndarray:
    rows = np.array([noise(energy.basis, seed) for seed in range(size)])
    rows[:, energy.basis.origin] = 0
    for row in rows:
        energy.descent(row, point.curvature, row)
    return rows


def _iterate(
    energy: Energy,
    point: Point,
    start: np.ndarray,
    zero: np.ndarray,
    count: int,
    report: Callable[[str], None],
) -> tuple[np.ndarray, np.ndarray, bool]:
    basis, size = energy.basis, len(start)
    x = ax = p = ap = basis.zeros(0)
    w, lift, converged = start, 0.0, False
    for iteration in range(_MOST_ITERATIONS):
        # Twice, since one projection leaves round-off that normalising a small residual would magnify.
        for _ in range(2):
            for known in (zero, x, p):
                w -= _mixed(_gram(basis, w, known), known)
            w = _mixed(_orthonormaliser(basis, _gram(basis, w, w), 1e-12), w)
        aw = np.empty_like(w)
        for row, out in zip(w, aw, strict=True):
            energy.hessian(point, row, out, lift)
        space, images, kept = np.concatenate([x, p, w]), np.concatenate([ax, ap, aw]), len(x)
        x = ax = p = ap = w = aw = basis.zeros(0)
        values, axes = basis.comm.broadcast(np.linalg.eigh(_gram(basis, space, images)))
        values, ritz, rest = values[:size], axes[:, :size], axes[:, size:]
        # The last move, as an orthonormal set that is orthogonal to the new vectors.
        turn, lengths, _ = np.linalg.svd(rest[kept:].T @ ritz[kept:], full_matrices=False)
        move = basis.comm.broadcast(rest @ turn[:, lengths > 1e-14])
        x, ax, p, ap = (_mixed(weights.T, rows) for weights in (ritz, move) for rows in (space, images))
        del space, images
        lift = lift or max(values[-1], 0) + point.curvature

        residuals = ax - values[:, None] * x
        residuals -= _mixed(_gram(basis, residuals, zero), zero)
        w = np.empty_like(residuals)
        for row, out in zip(residuals, w, strict=True):
            energy.descent(row, point.curvature, out)
        errors = np.sqrt(np.abs(basis.dots(*zip(residuals, w, strict=True))) / (point.curvature + np.abs(values)))
        del residuals
        report(
            f"iteration {iteration}  lowest eigenvalue {values[0]:.8g}  residual {errors[:count].max():.1e}  grid "
            f"{shape_text(basis.shape)}"
        )
        if converged := bool(errors[:count].max() <= _TOLERANCE):
            break
        w = w[errors > _TOLERANCE / 10]
    return values, x, converged
