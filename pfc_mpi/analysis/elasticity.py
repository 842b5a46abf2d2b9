"""Elastic constants by linear response: C = ∂²E/∂ε² − b·H⁻¹b, with b = ∂∇E/∂ε, at a fixed mean.

Differences of strained solves would fail on a saddle, which slides away. A quasicrystal also has phason strains, which
add a multiple of each wave's perpendicular part to its wavevector.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ..energy.hessian import Hessian
from ..energy.strain import response
from ..models.uniform import has_local_means
from ..solvers.krylov import minres

_VOIGT = {1: [(0, 0)], 2: [(0, 0), (1, 1), (0, 1)], 3: [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)]}
_TOLERANCE = 1e-4
#: The memory of the linear solves for six strains and a mean, in rows of the Hessian.
ELASTIC_ROWS = 100


class Elasticity(NamedTuple):
    #: In Voigt's order, for engineering shears; followed, for a quasicrystal, by the phason strains.
    constants: np.ndarray
    #: How the stress and the chemical potential change with the mean, which is in units of the model's amplitude.
    #: None if the mean cannot vary along a wave.
    coupling: tuple[np.ndarray, np.ndarray] | None
    dimension: int
    converged: bool

    @property
    def phonon(self) -> np.ndarray:
        count = len(_VOIGT[self.dimension])
        return self.constants[:count, :count]

    @property
    def phason(self) -> np.ndarray:
        """The principal constants, which do not depend on the axes of perpendicular space."""
        return np.linalg.eigvalsh(self.constants[len(self.phonon) :, len(self.phonon) :])

    def softest_strain(self) -> tuple[float, np.ndarray]:
        """Its stiffness, and its part that strains physical space."""
        values, axes = np.linalg.eigh(self.constants)
        return values[0], np.tensordot(axes[: len(self.phonon), 0], unit_strains(self.dimension), 1)

    def softest_direction(self) -> tuple[float, np.ndarray]:
        """The least stiffness of a long wave, along which the density may vary too, and its direction."""
        d, matrix = self.dimension, self.phonon
        directions = np.array([n for n in product(range(-6, 7), repeat=d) if any(n)], float)
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        if self.coupling is not None:
            pull, stiffness = self.coupling[0][: len(matrix)], self.coupling[1]
            if (least := np.linalg.eigvalsh(stiffness)[0]) <= 0:
                return least, np.eye(d)[0]
            matrix = matrix - pull @ np.linalg.solve(stiffness, pull.T)
        # The Voigt strain of a unit displacement along each axis.
        strains = np.einsum("aij,nj->nai", np.ceil(unit_strains(d)), directions)
        values = np.linalg.eigvalsh(strains.transpose(0, 2, 1) @ matrix @ strains)[:, 0]
        return values.min(), directions[values.argmin()]


def unit_strains(d: int) -> np.ndarray:
    units = np.zeros((len(_VOIGT[d]), d, d))
    for unit, (i, j) in zip(units, _VOIGT[d], strict=True):
        unit[i, j] = unit[j, i] = 1 if i == j else 0.5
    return units


def elasticity(stages: Sequence[Hessian]) -> Elasticity:
    """From ever finer grids, with the translations set aside. Collective."""
    responses = np.zeros(0)
    for coarser, hessian in zip([None, *stages], stages, strict=False):
        direct, pushes, curvature = _pushes(hessian)
        responses = hessian.without_aside(hessian.taken_from(coarser, responses)) if coarser else np.zeros_like(pushes)
        left = pushes - hessian.times(responses) if coarser else pushes
        size = float(np.sqrt(hessian.dots(pushes, hessian.preconditioned(pushes)).max()))
        correction, converged = minres(hessian, left, _TOLERANCE * size * (1 if hessian is stages[-1] else 3))
        responses += correction
    # In this form the error of the responses enters only as its square.
    cross = hessian.products(pushes, responses)
    relief = cross + cross.T - hessian.products(responses, hessian.times(responses))
    relief, energy = (relief + relief.T) / 2, hessian.energy
    count, coupling = len(direct), None
    # A free mean has relaxed already, and a long-range field's cannot vary, even slowly.
    # Where the Hessian must be scaled, the response to a mean is lost in round-off.
    local = np.flatnonzero(energy.comm.on_root(lambda: has_local_means(energy.model)) & ~energy.free)
    if len(local) and not hessian.is_scaled:
        coupling = -relief[:count, count + local], (curvature - relief[count:, count:])[np.ix_(local, local)]
    return energy.comm.broadcast(
        Elasticity(direct - relief[:count, :count], coupling, len(energy.cell.projection), converged)
    )


def _pushes(hessian: Hessian) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """∂²E/∂ε² at a fixed Φ; the row b of each strain, and then those of the means; and ∂²E/∂mean².

    Each mean is in units of its field's amplitude, so that every row is a force.
    """
    energy, basis, point = hessian.energy, hessian.energy.basis, hessian.point
    wavevectors = energy.cell.wavevectors
    units = unit_strains(len(wavevectors))
    # Under r → (1 + ε)·r, k changes by −εk + ε²k.
    moves = list(-units @ wavevectors)
    if not energy.cell.periodic:
        moves += [np.outer(axis, part) for axis in np.eye(len(wavevectors)) for part in _perpendicular(hessian)]
    moment, direct, forces = response(energy, point, np.array(moves))
    second = np.einsum("pij,qjk,kn,in->pq", units, units, wavevectors, moment, optimize=True)
    direct[: len(units), : len(units)] += second + second.T
    pushes = list(forces[:, hessian.kept])

    curvature, change, force = np.zeros((basis.fields, basis.fields)), forces[0], basis.zeros()
    for row, mean in zip(curvature, np.diag(energy.amplitudes), strict=True) if not hessian.is_scaled else ():
        change.fill(0)
        change[basis.origin] = mean[: len(change[basis.origin])]
        energy.hessian(point, change, force, holds_means=False)
        row[...] = basis.means(force) * energy.amplitudes
        force[energy.held] = 0
        pushes.append(force[hessian.kept])
    return direct, hessian.packed_forces(np.array(pushes)), curvature


def _perpendicular(hessian: Hessian) -> np.ndarray:
    """The matrix from a mode to its place in perpendicular space: uncorrelated with k, and as large in the mean."""
    energy = hessian.energy
    modes, physical = energy.basis.modes[hessian.kept].astype(float), energy.cell.wavevectors
    power = (energy.basis.weight * np.abs(energy.scaled(hessian.point.x, -1)) ** 2)[hessian.kept]
    moments = energy.comm.sum((modes.T * power) @ modes)

    def frame() -> np.ndarray:
        d, rest = len(physical), np.linalg.svd(physical @ moments)[2][len(physical) :]
        sizes, axes = np.linalg.eigh(rest @ moments @ rest.T)
        size = np.sqrt(np.trace(physical @ moments @ physical.T) / d)
        return (axes / np.sqrt(np.maximum(sizes, 1e-300))).T @ rest * size

    return hessian.decided(frame)
