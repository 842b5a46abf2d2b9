"""Following an instability down, in the supercell or the strained cell that it needs."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from msgspec.structs import replace

from ..analysis.field import Field
from ..analysis.spectra import GOOD, Wave, folded
from ..analysis.stability import Examination
from ..cases.case import CellOptions, Structure
from ..crystal.cell import Cell
from ..crystal.terms import Terms
from ..errors import InputError
from ..models.scales import scales
from ..problem.problem import pose
from ..problem.sources.given import Given
from ..problem.sources.registry import source_of
from ..spectral.full import FullBasis
from ..spectral.stacked import stacked
from ..storage.solution import Solution
from .handing import pushed
from .job import Job
from .solve import Need, Until, solve

_PUSH, _STRAIN = 0.1, 0.03
# The largest supercell: along one axis, and in all.
_MOST_REPEATS, _MOST_CELLS = 64, 4096


def displaced(found: Examination, index: int, size: float) -> Field:
    """The state plus a mode of its own period, at `size` times the state's root mean square."""
    return pushed(found.question.field, mode_of(found, index), size * _spread(found))


def mode_of(found: Examination, index: int) -> Field:
    """On the grid of the solve."""
    (hessian, modes, _), field = found.own, found.question.field
    basis, x = hessian.energy.basis, hessian.vector(modes.rows[: found.count][index])
    if basis.shape != field.shape:
        basis = stacked(FullBasis(basis.comm, field.shape), basis.fields)
        x = basis.resampled(hessian.energy.basis, x)
    return Field(basis, x, field.cell)


def descend(
    solution: Solution, found: Examination, job: Job, until: Until | None = None, most_points: float = math.inf
) -> Solution:
    """The lowest state that any of its instabilities leads to, in either sense. It need not have converged."""
    if not found.unstable_to:
        raise InputError(f"The verdict is '{found.verdict}', so there is no unstable mode to follow.")
    case, relaxed = solution.case, found.question.relaxed
    grid = replace(case.grid, symmetry="none", shape="auto" if relaxed else case.grid.shape)
    solver = replace(case.solver, method="auto", max_iterations=max(case.solver.max_iterations, 5000))
    case = replace(case, structure=Structure(), cell=CellOptions(relax=relaxed), grid=grid, solver=solver)
    best: Solution | None = None
    margin = job.comm.on_root(lambda: 1e-9 * scales(case.model).energy)
    for start in _starts(found):
        if math.prod(start.shape) > most_points:
            continue
        problem = pose(source_of(case, job.comm, start), potential=solution.potential)
        end = solve(problem, job, Need.NOTHING, until=until, thorough=True)
        best = end if best is None or _rank(end, margin) < _rank(best, margin) else best
    if best is None:
        raise InputError(
            "The instability is a wave or a phason strain of a quasicrystal, which no workable cell can hold."
        )
    return best


def _rank(solution: Solution, margin: float) -> tuple[bool, float]:
    return solution.summary.status != "converged", round(solution.energy / margin)


def _spread(found: Examination) -> float:
    energy = found.own.hessian.energy
    spread, amplitude = found.question.field.spread(energy.units), energy.scales.amplitude
    return spread if spread > 1e-6 * amplitude else amplitude


def _starts(found: Examination) -> Iterator[Given]:
    field, comm = found.question.field, found.spectra.comm
    if "cell" in found.unstable_to:
        for sense in (1, -1):
            yield Given.of(displaced(found, 0, sense * _PUSH), comm)
        return
    if "strain" in found.unstable_to and field.cell.periodic and (elastic := found.elastic):
        strain = comm.on_root(lambda: elastic.softest_strain()[1])
        for sense in (1, -1):
            cell = comm.broadcast(field.cell.strained(sense * _STRAIN * strain))
            yield Given(field.basis.terms(field.x), field.shape, cell)
    if "wave" in found.unstable_to and field.cell.periodic and found.bloch:
        yield _modulated(found, _commensurate(found, comm.on_root(lambda: _handiest(found))))


def _fractions(wave: Wave, most: int = _MOST_REPEATS) -> list[Fraction]:
    return [Fraction(part).limit_denominator(most) for part in wave.q]


def _repeats(wave: Wave) -> np.ndarray:
    return np.array([part.denominator for part in _fractions(wave)])


def _handiest(found: Examination) -> Wave:
    """Of the waves that grow at least half as fast as any, the one with the smallest supercell."""
    least = min(values[0] for values in found.bloch.values())
    fast = [wave for wave, values in found.bloch.items() if values[0] <= max(least / 2, least)]
    return min(fast, key=lambda wave: (_repeats(wave).prod(), round(found.bloch[wave][0] / abs(least), 6)))


def _commensurate(found: Examination, wave: Wave) -> Wave:
    """The nearby wave with the smallest supercell that grows half as fast; or else the one that grows fastest.

    A narrow dip needs a close fraction.
    """
    near = (Wave(tuple(map(float, _fractions(wave, most))), wave.across) for most in range(1, _MOST_REPEATS + 1))
    values = {}
    for each in dict.fromkeys(near):
        if _repeats(each).prod() <= _MOST_CELLS and (each.across or folded(np.array(each.q)).any()):
            values[each] = found.spectra.polished(each, GOOD).modes.values[0]
            if values[each] <= found.bloch[wave][0] / 2 < 0:
                break
    return min(values, key=values.__getitem__, default=wave)


def _modulated(found: Examination, wave: Wave) -> Given:
    """A supercell of the state, with the wave on it. A wave across it adds an axis."""
    field, repeats = found.question.field, _repeats(wave)
    hessian, modes, axis = found.growing.get(wave) or found.spectra.polished(wave, GOOD)
    state, mode = field.basis.terms(field.x), hessian.terms(modes.rows[0])
    shift = np.rint(folded(np.array(wave.q)) * repeats)
    # A phase of no special value keeps a standing wave from vanishing.
    values = mode.values * np.exp(0.7j) * 2 * _PUSH * _spread(found)
    terms = Terms.joined(
        [
            Terms(state.modes * repeats, state.values, state.fields),
            Terms(mode.modes * repeats + shift, values, mode.fields),
        ]
    )
    reciprocal, shape = field.cell.reciprocal / repeats, tuple((repeats * field.shape).tolist())
    if wave.across and abs(axis[0]) < 1 - 1e-9:
        raise InputError(
            "The wave that grows runs along z, and the cell has only the axis x. Solve in a cell of three dimensions, "
            "and descend from there."
        )
    if wave.across:
        along = np.arange(len(terms.values)) >= len(state.values)
        terms, reciprocal = (
            Terms(np.column_stack([terms.modes, along]), terms.values, terms.fields),
            np.pad(reciprocal, (0, 1)),
        )
        reciprocal[-1, -1], shape = (
            wave.across * axis[0],
            (*shape, 2 * math.ceil(3 * found.spectra.wavenumber / wave.across)),
        )
    return Given(terms, shape, Cell.from_reciprocal(reciprocal))
