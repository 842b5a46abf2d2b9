"""Stress, and the relaxation of the cell. Each term gives its own derivatives by strain, and they are summed here.

At a fixed Φ the best cell minimises the energy, which without filters takes no transform. The energy at that cell has
the same gradient in Φ as at a fixed one, so every solver can relax the cell as it goes.
"""

from functools import cache, lru_cache, partial
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING

import numpy as np

from ..crystal.cell import Cell
from ..crystal.groups import Group
from .point import Point

if TYPE_CHECKING:
    from .functional import Energy

# A longer step could jump to a cell that puts another family of modes on the favoured ring.
_LONGEST_STRAIN = 0.02
# Below this the quadratic model is surer than a difference of two energies.
_TRUSTED_STRAIN = 1e-4
# A structure that degenerates, say to lamellae, can stretch its cell without end.
_MOST_DISTORTION, _MOST_DILATION = 1.8, 4.0
# Newton's method in the cell leaves about the square of its last step.
_SETTLED_STRAIN, _MOST_CELL_STEPS = 1e-8, 40


def has_run_away(cell: Cell, first: np.ndarray) -> bool:
    """Whether a cell has lost all likeness to the one whose reciprocal vectors were `first`."""
    if np.abs(cell.reciprocal - first).sum() < 0.2 * _least_size(first.tobytes(), len(first)):
        return False
    stretches = np.linalg.svd(np.linalg.solve(first.T, cell.reciprocal.T), compute_uv=False)
    low, high = stretches[-1], stretches[0]
    return bool(high > _MOST_DISTORTION * low or max(high, 1 / low) > _MOST_DILATION)


@lru_cache(maxsize=16)
def _least_size(matrix: bytes, n: int) -> float:
    return float(np.linalg.svd(np.frombuffer(matrix).reshape(n, n), compute_uv=False)[-1])


@cache
def _unit_strains(d: int) -> np.ndarray:
    units = np.zeros((d * (d + 1) // 2, d, d))
    for unit, (i, j) in zip(units, combinations_with_replacement(range(d), 2), strict=True):
        unit[i, j] = unit[j, i] = 1 if i == j else np.sqrt(0.5)
    return units


def stress(energy: "Energy", point: Point) -> np.ndarray:
    """∂E/∂ε, where the structure is deformed by r → (1 + ε)·r. It is positive where the cell would shrink."""
    wavevectors, group = energy.cell.wavevectors, energy.basis.group
    pulls = _sums(energy, point, np.zeros((0, *wavevectors.shape)))[0] @ wavevectors.T
    if group is None:
        return -(pulls + pulls.T) / 2
    # An entry stands for a whole star, whose members point in all the group's directions.
    units, inverse = _unit_strains(len(wavevectors)), _right_inverse(wavevectors)
    kept = inverse.T @ group.invariant(wavevectors.T @ units @ wavevectors) @ inverse
    return -np.tensordot((kept * pulls).sum(axis=(1, 2)), units, 1)


def _right_inverse(matrix: np.ndarray) -> np.ndarray:
    return np.linalg.solve(matrix @ matrix.T, matrix).T


def largest_stress(energy: "Energy", point: Point) -> float:
    """The largest stress along the strains that the cell is free to make."""
    wavevectors = energy.cell.wavevectors
    moment, _ = _sums(energy, point, np.zeros((0, *wavevectors.shape)))
    return energy.comm.broadcast(float(np.abs((energy.strains @ wavevectors * moment).sum(axis=(1, 2))).max()))


def _sums(energy: "Energy", point: Point, moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return _reduced(energy, moves, [each for term in energy.terms for each in term.strain_sums(point, moves)])


def _reduced(energy: "Energy", moves: np.ndarray, parts: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """∂E/∂W and ∂²E/∂e_p∂e_q, from the terms' parts of them on each rank."""
    (count, d, n), total = moves.shape, energy.comm.sum(sum(parts[1:], parts[0]))
    return total[: d * n].reshape(d, n), total[d * n :].reshape(count, count)


def response(energy: "Energy", point: Point, moves: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """With k = (W + Σ_p e_p·moves[p])·h, at a fixed Φ: ∂E/∂W, ∂²E/∂e_p∂e_q, and the vectors ∂∇E/∂e_p.

    On a symmetric basis the moves must keep the symmetry.
    """
    forces = energy.basis.zeros(len(moves))
    parts = [each for term in energy.terms for each in term.strain_response(point, moves, forces)]
    moment, stiffness = _reduced(energy, moves, parts)
    forces[:, energy.held] = 0
    return moment, (stiffness + stiffness.T) / 2, forces


def free_strains(cell: Cell, group: Group | None) -> np.ndarray:
    """An orthonormal basis of the strains that keep the symmetry."""
    d = len(cell.projection)
    if not cell.periodic:
        return np.eye(d)[None] / np.sqrt(d)
    units = _unit_strains(d)
    if group is None:
        return units
    k = cell.reciprocal
    inverse = np.linalg.inv(k)
    kept = inverse.T @ group.invariant(k.T @ units @ k) @ inverse
    _, sizes, rows = np.linalg.svd(kept.reshape(len(units), -1), full_matrices=False)
    return rows[sizes > 0.5].reshape(-1, d, d)


def step_cell(energy: "Energy", point: Point) -> None:
    """Let the cell take a step, if it is free to. Where there are filters the point must be, and stays, up to date."""
    if energy.strains is None or energy.relax_from is None:
        return
    point.stress = _newton_step(energy, point, energy.strains, 1e-15 * energy.scales.energy)
    if energy.comm.on_root(partial(has_run_away, energy.cell, energy.relax_from)):
        energy.ran_away, energy.strains, point.stress = True, None, 0.0


def settle_cell(energy: "Energy", x: np.ndarray) -> None:
    """Relax the energy's cell fully for this field, if it is free to."""
    if energy.strains is None:
        return
    point = energy.point(x) if energy.local.is_filtered else Point(x, x[:0], x[:0])
    for _ in range(_MOST_CELL_STEPS):
        before = energy.cell.reciprocal
        step_cell(energy, point)
        if np.abs(energy.cell.reciprocal - before).max() <= _SETTLED_STRAIN * np.abs(before).max():
            break


def gain_of_one_step(energy: "Energy", x: np.ndarray) -> float:
    """How much the energy falls if the cell, which is changed, takes one step with all its strains."""
    point = energy.point(x) if energy.local.is_filtered else Point(x, x[:0], x[:0])
    before = _cell_energy(energy, point)
    _newton_step(energy, point, free_strains(energy.cell, None), 0.0)
    return before - _cell_energy(energy, point)


def _cell_energy(energy: "Energy", point: Point) -> float:
    """The energy, but for a part that does not depend on the cell."""
    if energy.local.is_filtered:
        return point.energy
    return energy.comm.reduce([energy.quadratic.value(point.x) + sum(term.value(point.x) for term in energy.spectral)])[
        0
    ]


def _newton_step(energy: "Energy", point: Point, strains: np.ndarray, negligible: float) -> float:
    """Lower the energy at a fixed Φ, unless the stress is `negligible`. Returns a bound on the stress that is left."""
    cell, comm, is_filtered = energy.cell, energy.comm, energy.local.is_filtered
    moves = strains @ cell.wavevectors
    moment, hessian = _sums(energy, point, moves)
    gradient = (moves * moment).sum(axis=(1, 2))
    pull = comm.broadcast(float(np.abs(gradient).max()))
    if not negligible < pull < np.inf:
        return pull

    def newton_step() -> tuple[float, np.ndarray]:
        if len(strains) == 1:
            size = -float(gradient[0]) / (abs(float(hessian[0, 0])) + 1e-300)
            return abs(size), size * strains[0]
        curvatures, axes = np.linalg.eigh(hessian)
        # Directions that the energy does not feel, such as along a lamella, stay where they are.
        step = -axes @ (gradient @ axes / np.maximum(np.abs(curvatures), 1e-6 * np.abs(curvatures).max() + 1e-300))
        return float(np.sqrt(step @ step)), (step @ strains.reshape(len(step), -1)).reshape(strains.shape[1:])

    def take(strain: np.ndarray) -> None:
        energy.set_cell(comm.on_root(lambda: cell.strained(strain)))
        if is_filtered:
            energy.load(point)

    length, strain = comm.on_root(newton_step)
    if length < _TRUSTED_STRAIN:
        take(strain)
        # With filters the stiffness is only rough, and the step does not square the error.
        return pull if is_filtered else pull * length / _TRUSTED_STRAIN
    before = _cell_energy(energy, point)
    for halving in range(8):
        take(strain * min(1, _LONGEST_STRAIN / length) / 2**halving)
        if _cell_energy(energy, point) < before:
            return pull
    take(0 * strain)
    return pull
