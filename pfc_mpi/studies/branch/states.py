"""Keeping the state of every point: as a file in the study's folder if it has one, and else in memory."""

from dataclasses import replace as changed

from msgspec.structs import replace

from ...cases.case import Case, CellOptions, Structure
from ...cases.model_table import AbsentModel
from ...energy.derivatives import shown_chemical_potential, shown_mean
from ...solvers.loop import Record
from ...solvers.solver import State
from ...solving.continuation.family import Family, Node
from ...solving.course import load
from ...solving.handing import from_field
from ...solving.solve import Need
from ...solving.versions import versions
from ...spectral.layout import shape_text
from ...storage.folder import STATES, Folder
from ...storage.solution import Rung, Solution
from ...storage.summary import CellSummary, Summary
from ..study import Study
from .records import Mark


def keep(study: Study, name: str, family: Family, node: Node, error: float) -> None:
    energy, point, basis = node.energy, node.point, node.energy.basis
    summary = Summary(
        status="converged",
        energy=point.energy,
        error_estimate=error,
        residual=point.residual,
        chemical_potential=shown_chemical_potential(energy, point),
        mean=shown_mean(energy, point),
        iterations=0,
        transforms=0,
        seconds=0.0,
        method="stationary",
        shape=list(basis.shape),
        symmetry=basis.group.name if basis.group else "none",
        ranks=basis.comm.size,
        process_grid=list(basis.transform.process_grid) or [1],
        threads=basis.comm.threads,
        cell=CellSummary.of(energy.cell),
        versions=versions(),
    )
    solver = replace(study.case.solver, method="stationary")
    case = replace(study.case, model=energy.model, structure=Structure(), solver=solver, studies=())
    case = replace(case, cell=CellOptions(relax=family.relaxes))
    history = [Record(0, point.energy, point.residual, 0.0, False, 0, 0.0, shape_text(basis.shape))]
    rung = Rung(energy.cell.reciprocal.tolist() if family.relaxes else None)
    solution = Solution(case, basis, energy.cell, State(point.x), rung, history, summary, family.potential)
    if study.job.output is None:
        study.states[name] = solution
    else:
        Folder(study.job.output, study.comm).write_state(solution, f"{STATES}/{name}.h5")


def fetch(study: Study, name: str) -> Solution:
    return study.states[name] if name in study.states else load(study.path_of(f"{name}.h5") or name, study.comm)


def assessed(study: Study, mark: Mark, case: Case) -> Solution:
    """A kept state as a solve of this case would give it, with its identity and its error."""
    kept = fetch(study, mark.state)
    if isinstance(case.model, AbsentModel):
        return kept
    problem = from_field(changed(kept, case=case), kept.field, "stationary", kept.basis.group)
    problem.relax = kept.rung.relax_from is not None
    problem.case = replace(problem.case, cell=CellOptions(relax=problem.relax))
    return study.solve(problem, Need.CONVERGED, what="The state", thorough=True)
