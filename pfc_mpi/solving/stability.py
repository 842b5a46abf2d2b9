"""From a solution to the report of its stability, and that report's files."""

import json
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np
from msgspec import structs

from ..analysis.spectra import Wave
from ..analysis.stability import Examination
from ..crystal.cell import Cell
from ..errors import InputError, PfcError
from ..solvers.solver import State
from ..storage.folder import STABILITY, UNSTABLE, Folder
from ..storage.solution import Solution
from ..storage.summary import BlochPoint, StabilitySummary
from ..text import counted
from .descent import displaced


def examine(
    solution: Solution,
    count: int = 4,
    q: Any = None,
    space: int = 3,
    report: Callable[[str], object] = str,
    thorough: bool = False,
) -> Examination:
    if space not in (1, 2, 3):
        raise InputError(f"The dimension of space must be 1, 2 or 3, not {space!r}.")
    return Examination(solution.question(space), count, report, thorough=thorough).run(
        None if q is None else _waves(q, solution.cell, max(solution.case.model.wavenumbers))
    )


def _waves(q: Any, cell: Cell, wavenumber: float) -> list[Wave]:
    d, waves = len(cell.projection), []
    largest = 1e6 * np.array([1 if cell.periodic else wavenumber] * d + [wavenumber] * 3)
    for entry in [q] if np.isscalar(q) or (len(q) and np.isscalar(q[0]) and d > 1) else q:
        vector = np.zeros(0)
        with suppress(TypeError, ValueError):
            vector = np.atleast_1d(np.array(entry, float))
        if vector.ndim != 1 or not d <= len(vector) <= max(d, 3) or not np.all(np.abs(vector) < largest[: len(vector)]):
            unit = "fractions of the reciprocal cell" if cell.periodic else "the parts of a physical wavevector"
            more = ", and then perhaps a wavenumber across the state" * (d < 3)
            raise InputError(f"Each q needs {d} finite numbers, {unit}{more}; not {entry!r}.")
        waves.append(Wave(tuple(vector[:d].tolist()), float(np.sqrt(np.sum(vector[d:] ** 2)))))
    return waves


def summarised(solution: Solution, found: Examination, searched: bool = True) -> StabilitySummary:
    question, elastic, values = found.question, found.elastic, found.own.modes.values[: found.count]
    warnings = solution.summary.warnings_of("resolution")
    if found.pressed:
        warnings.append(
            "The field is too near the edge of the bulk term's domain for its stability to be tested, and the "
            'eigenvalues mean nothing. Solve again from it with symmetry = "none" and a little noise.'
        )
    elif not found.converged:
        warnings.append("The iteration did not converge everywhere; each eigenvalue is only an upper bound.")
    elif abs(values[0]) <= found.floor:
        warnings.append(
            f"The lowest eigenvalue is zero to within {found.floor:.0e}, so the state is only marginally stable."
        )
    if not found.exhaustive and not found.unstable_to:
        warnings.append(
            "The bands may have narrow dips, and the cell has too many waves near the model's rings to search for "
            "them. No wave that was tested grows. Test others with --q."
        )
    if ignored := sorted(set(found.instabilities) - set(found.unstable_to)):
        warnings.append(f"If its cell were not the whole system, the state would be unstable to: {', '.join(ignored)}.")
    if found.unstable_to == ["wave"] and found.growing and all(wave.across for wave in found.growing):
        dimensions = counted(question.dimension, "dimension")
        warnings.append(
            f"The waves that grow vary across the state. For a system that has only {dimensions}, "
            f"test with --dimension {question.dimension}."
        )
    waves = "waves throughout the zone" if searched else "the waves that were given"
    scope = (
        f"The cell's own period, {waves}, and every strain were tested, in {question.space} dimensions."
        if question.relaxed
        else "The cell was held fixed, so it is the whole system, and only modes of its own period count."
    )
    if found.scaled:
        scope += " The field is near the edge of its domain, so the Hessian was scaled, which keeps only the"
        scope += " signs of its eigenvalues."
    if (energy := found.own.hessian.energy).has_units:
        units = ", ".join(f"{unit:.3g}" for unit in energy.units)
        scope += f" The fields are unlike, so for the eigenvalues they are measured in units of {units}."
    summary = StabilitySummary(
        verdict=found.verdict,
        unstable_to=found.unstable_to,
        eigenvalues=values.tolist(),
        zero_modes=len(found.own.hessian.aside),
        bloch=[BlochPoint(list(wave.q), wave.across, lowest.tolist()) for wave, lowest in found.bloch.items()],
        elastic=elastic.phonon.tolist() if elastic else None,
        phason=elastic.phason.tolist() if elastic and not solution.cell.periodic else None,
        scope=scope,
        warnings=warnings,
    )
    return solution.basis.comm.broadcast(summary)


def perturbed(solution: Solution, found: Examination, index: int = 0, size: float = 0.1) -> Solution:
    """The state plus a mode of its own period, which is no longer a result."""
    field = displaced(found, index, size)
    unknown = ("energy", "residual", "error_estimate", "stress", "identity", "chemical_potential", "stability")
    summary = structs.replace(
        solution.summary,
        status="interrupted",
        found="unchecked",
        symmetry="none",
        warnings=[],
        doubts={},
        **dict.fromkeys(unknown),
    )
    return replace(solution, basis=field.basis, state=State(field.x), summary=summary)


def record(folder: Folder, solution: Solution, found: Examination, summary: StabilitySummary) -> None:
    """Write the report beside the state, and a seed if a mode of the cell grows. A failure becomes a warning."""
    seeded = "cell" in found.unstable_to
    try:
        with folder.locked(shared=seeded):
            if seeded:
                folder.write_state(perturbed(solution, found), UNSTABLE, with_field=True)
                summary.unstable_seed = os.fspath(folder.path / UNSTABLE)
            folder.write_report(summary, STABILITY)
    except PfcError as error:
        summary.warnings.append(str(error))


def recorded(folder: Folder) -> StabilitySummary | None:
    def read() -> StabilitySummary | None:
        with suppress(OSError, ValueError):
            return msgspec.convert(json.loads((folder.path / STABILITY).read_text("utf-8")), StabilitySummary)
        return None

    return folder.comm.on_root(read)


def check(solution: Solution, folder: Folder | None, report: Callable[[str], object]) -> Examination | None:
    """Add the stability of a run that has converged to its summary and its folder."""
    if solution.summary.status != "converged":
        return None
    found = examine(solution, report=report)
    solution.summary.stability = summary = summarised(solution, found)
    if folder:
        record(folder, solution, found, summary)
        with suppress(PfcError), folder.locked(shared=False):
            folder.write_report(solution.summary)
    solution.summary.warnings += [warning for warning in summary.warnings if warning not in solution.summary.warnings]
    return found
