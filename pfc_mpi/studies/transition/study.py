"""The least-energy path between two states of one cell: the chain of minima and saddles whose top is lowest."""

from dataclasses import replace as changed
from functools import cached_property, partial

import numpy as np
from msgspec.structs import replace

from ...analysis.resolution import harmonics, shape_for
from ...cases import case_file
from ...cases.case import Case, Structure
from ...cases.model_table import to_table
from ...errors import InputError
from ...models.lattices import lattice_rings
from ...parallel.communicator import Communicator
from ...problem.problem import Problem, pose
from ...problem.sources.registry import source_of
from ...solving.bulk import piece_of
from ...solving.handing import from_field
from ...solving.saddles import count_index
from ...solving.solve import Need
from ...spectral.layout import Shape
from ...storage.folder import Folder
from ...storage.solution import Solution
from ...text import numbers_text
from ..routes.explorer import Explorer
from ..routes.fields import on_full_grid
from ..routes.landscape import Link
from ..routes.polish import Polisher
from ..routes.records import Route
from ..routes.study import RouteStudy
from ..routes.terrain import Terrain, rough_shape
from .keys import TransitionOptions

_ENDS = ("start", "end")
# Two cells are one if their wavevectors agree to this share.
_SAME_CELL = 2e-7


class TransitionStudy(RouteStudy):
    name = "transition"

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        options = case.table(TransitionOptions)
        if options is None:
            raise InputError("Name two runs' folders, or a case with a [transition] table such as lamellar-hexagonal.")
        self.options = options

    @staticmethod
    def tables_between(paths: tuple[str, str], comm: Communicator) -> case_file.Tables:
        """The case of a transition between two runs."""
        first, last = (case_file.to_tables(Folder(path, comm).newest(lambda _, header: header.case)) for path in paths)
        if first["model"] != last["model"]:
            raise InputError(
                f"{paths[0]} and {paths[1]} belong to different models. Solve both with the same parameters."
            )
        tables: case_file.Tables = {name: first[name] for name in ("model", "potential", "solver") if name in first}
        if first["grid"]["shape"] == last["grid"]["shape"]:
            tables["grid"] = first["grid"]
        return tables | {"transition": {"start": {"file": paths[0]}, "end": {"file": paths[1]}}}

    def find_route(self) -> Route:
        ends = self._solve_ends()
        shape, error = rough_shape(list(ends.values())), ends["start"].error + ends["end"].error
        wavenumber = self.comm.on_root(lambda: float(lattice_rings(self.case.model)[0]))
        terrain = Terrain(self.as_base(ends["start"]), shape, wavenumber, error)
        if terrain.is_same(*ends.values()):
            raise InputError("The two states are the same but for a translation, so there is no path between them.")
        # The search always begins at the higher state, so that its answer does not depend on the user's order.
        order = _ENDS[::-1] if ends["end"].energy > ends["start"].energy + terrain.margin else _ENDS
        # A rotation that leaves one end as it is turns any path to that end into another. So it makes no new states.
        turns = {name: terrain.turns_of(ends[name].field) for name in order}
        anchor, symmetric = sorted(order, key=lambda name: len(turns[name]))
        terrain.turns = turns[symmetric]

        explorer = Explorer(self, self.store, terrain)
        landscape = explorer.landscape
        if not landscape.minima:
            tested = {name: self._require_minimum(name, ends[name]) for name in _ENDS}
            for name in order:
                explorer.add_end(name, ends[name], goal=name == order[1], tested=tested[name])
            explorer.save()
        del ends
        explorer.explore(self.options.max_strings, self.options.images, least_patience=1)

        polisher = Polisher(self.store, explorer, self.pause)
        if chain := landscape.best_chain():
            # Aligned one after another, the states lead from the anchor to a turned copy of the other end: to itself.
            if anchor != order[0]:
                chain = [Link(link.saddle, link.down, link.up) for link in chain[::-1]]
            path = polisher.polish(anchor, chain)
            path = path if anchor == "start" else path.reversed()
        else:
            path = polisher.polish("start", landscape.partial_chain(order.index("start"), [order.index("end")]))
        return self.record(path, explorer, list(_ENDS))

    def _require_minimum(self, name: str, state: Solution) -> bool:
        """Returns whether the test converged."""
        found = count_index(state, exact=False, up_to=1, pause=self.pause)
        if found.index:
            folder = self.path_of(name) or "DIR"
            raise InputError(
                f"The {name} is no minimum in its cell: it has the eigenvalue {found.eigenvalues[0]:.3g}, and "
                f"falls without a barrier. Follow it down with 'pfc-mpi stability {folder} --descend', and use the "
                "state that it reaches."
            )
        return found.converged

    def _solve_ends(self) -> dict[str, Solution]:
        """Both on one grid, without symmetry."""
        ends = {
            name: self.store.solve(name, partial(self._pose_end, name), Need.CONVERGED, what=f"The {name}")
            for name in _ENDS
        }
        vars(self).pop("_given", None)
        return ends

    def _pose_end(self, name: str) -> Problem:
        start, end = self._given["start"], self._given["end"]
        if not self.comm.on_root(lambda: _have_one_cell(start, end)):
            raise InputError(
                f"The two states have different cells: {_cell_text(start)}, and {_cell_text(end)}. Solve both in one "
                "fixed cell."
            )
        own, shape = self._given[name], self.comm.on_root(lambda: self._shape(start, end))
        problem = from_field(self.as_base(start), changed(on_full_grid(own.field, shape), cell=start.cell), "auto")
        if getattr(self.options, name) is not None:
            problem.notes += own.summary.warnings_of("melted", "changed")
        return problem

    @cached_property
    def _given(self) -> dict[str, Solution]:
        """The two ends, each on a grid of its own. They are solved for when first asked for."""
        return {name: self._solve_given(name, getattr(self.options, name)) for name in _ENDS}

    def _solve_given(self, name: str, structure: Structure | None) -> Solution:
        if structure is not None:
            case = replace(self.inner_case, structure=structure, cell=replace(self.case.cell, relax=False))
            return self.solve(pose(source_of(case, self.comm, make=piece_of)), Need.CONVERGED, what=f"The {name}")
        solution = self.states.get(f"given {name}")
        if solution is None:
            raise InputError(
                f"transition.{name} is missing. Give it the keys of a [structure], or a run's folder as its file."
            )
        if to_table(solution.case.model) != to_table(self.case.model):
            raise InputError("The two states belong to different models. Solve both with the same parameters.")
        return solution

    def _shape(self, start: Solution, end: Solution) -> Shape:
        """The states in between may need a little more than the ends."""
        shape, wanted = tuple(map(max, start.basis.shape, end.basis.shape)), self.case.grid.shape
        if wanted != "auto":
            return (wanted,) * len(shape) if isinstance(wanted, int) else tuple(wanted)
        if "auto" not in (start.case.grid.shape, end.case.grid.shape):
            return shape
        finer = shape_for(harmonics(shape, self.case.model, start.cell) + 1, self.case.model, start.cell, None)
        return tuple(map(max, shape, finer))


def _cell_text(state: Solution) -> str:
    lengths, angles = state.cell.lengths, state.cell.angles
    return f"lengths {numbers_text(lengths)}" + (f" with angles {numbers_text(angles)}" if angles else "")


def _have_one_cell(one: Solution, other: Solution) -> bool:
    own, others = one.cell.wavevectors, other.cell.wavevectors
    return own.shape == others.shape and bool(np.abs(own - others).max() <= _SAME_CELL * np.abs(own).max())


STUDY = TransitionStudy
