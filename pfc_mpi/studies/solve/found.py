"""Is the state that was found the one that was asked for?

The tests rest on the sizes of Fourier coefficients and the sign of the third moment, so a shifted crystal passes.
"""

from typing import Literal

import numpy as np

from ...crystal import catalogue
from ...crystal.terms import Terms
from ...energy.functional import Energy, Point
from ...models.uniform import cubic_sign, uniform_energy, uniform_stiffness
from ...problem.problem import Problem
from ...spectral.waves import skewness

Found = Literal["expected", "uniform", "other", "unchecked"]

_LEAST_OVERLAP = 0.75
# A leading wave weaker than this, against its share in the reference, has died out.
_LEAST_PRESENCE = 0.1
_LEAST_HEIGHT = 0.35
_MOST_DISTORTION = 1.3


def identify(problem: Problem, energy: Energy, point: Point) -> tuple[Found, str]:
    """The verdict, and the reason if it is not the expected one."""
    basis, model = energy.basis, energy.model
    sizes = np.abs(point.x)
    sizes[basis.origin] = 0
    [variance] = basis.comm.reduce([float(np.sum(basis.weight * sizes * sizes))])
    # Near a spinodal a field dies out so slowly that a small residual leaves it visibly non-zero.
    gain, tolerance = uniform_energy(model) - point.energy, problem.case.solver.tolerance
    if variance < 1e-12 or (gain < 1e-15 * abs(point.energy) + 1e-18 and -gain < 30 * tolerance * variance**0.5):
        unstable = uniform_stiffness(model) < -1e-9
        advice = " That is unstable at these parameters, so check the cell and structure.amplitude." * unstable
        return "uniform", f"The state has melted to the uniform one.{advice}"
    if energy.ran_away:
        return "other", (
            "The cell ran away from its first shape or size, and was then held fixed, so its stress is not zero. The "
            "state is no longer the structure that was asked for, or the first cell was far off."
        )
    if problem.reference is None:
        return "unchecked", ""
    reason = _difference(problem, energy, point.x, problem.reference)
    if not reason:
        return "expected", ""
    name = problem.case.structure.phase or "the structure that was seeded"
    return "other", f"The state is no longer {name}: {reason}. Its energy is that of another phase."


def _difference(problem: Problem, energy: Energy, x: np.ndarray, reference: Terms) -> str:
    basis, rings, name = energy.basis, np.array(energy.model.wavenumbers), problem.case.structure.phase
    phase = catalogue.phase(name) if name else None
    if phase and energy.strains is not None and energy.cell.periodic:
        n = phase.cell.dimension
        squares = np.linalg.eigvals(np.linalg.solve(phase.cell.metric, energy.cell.metric[:n, :n])).real
        if squares.max() > _MOST_DISTORTION**2 * squares.min():
            return "its cell has changed shape"
    ideal = basis.assemble(reference if basis.comm.rank == 0 else Terms.empty(len(basis.shape)))
    k = np.sqrt(energy.symbol.squared_wavenumbers())
    # Harmonics sharpen a structure without changing it, so only the first shells count.
    near = np.flatnonzero((k < 1.35 * rings.max()) & (k > 0))
    k, weight, x, ideal = k[near], basis.weight[near], x[near], ideal[near]
    sizes, expected = np.abs(x), np.abs(ideal)
    pairs = ((sizes, expected), (sizes, sizes), (expected, expected), (x, ideal.conj()))
    sums = [float(np.sum(weight * a * b).real) for a, b in pairs]
    overlap, power, expected_power, aligned, top = basis.comm.reduce(sums, [expected.max(initial=0)])
    if not overlap > _LEAST_OVERLAP * np.sqrt(power * expected_power):
        return "its strongest waves are other ones"
    leading = (expected >= 0.5 * top) & (np.abs(k[:, None] / rings - 1) < 0.08).any(axis=1)
    faded = np.any(sizes[leading] < _LEAST_PRESENCE * overlap / expected_power * expected[leading])
    if basis.comm.reduce((), [float(faded)])[0]:
        return "some of its leading waves have died out"
    if phase and (sign := cubic_sign(energy.model)):
        basis.spectrum.fill(0)
        basis.spectrum[near] = x
        basis.backward()
        if sign * skewness(basis) < -0.05:
            return "its peaks and holes are exchanged"
    # A packing with vacancies has nearly the same spectrum, and near melting it can have the lower energy. The sites
    # are known unless the crystal has been shifted.
    if phase and len(phase.orbits) > 1 and len(basis.shape) == 3 and abs(aligned) > 0.6 * overlap:
        factors = (np.exp(2j * np.pi * basis.modes[near] @ orbit.T).mean(axis=1) for orbit in phase.orbits)
        heights = np.sign(aligned) * np.array(
            basis.comm.reduce([np.sum(weight * x * factor).real for factor in factors])
        )
        if heights.min() < _LEAST_HEIGHT * heights.max():
            return "some of its spheres have gone"
    return ""
