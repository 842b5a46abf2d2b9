"""The critical nucleus: the highest saddle on the way from the parent to a piece of the new phase that lies below it.

Ever larger balls of the new phase are let fall until one grows. A string from the parent to that one finds the saddle,
at first with the symmetry of the ball. Where the lattice pins the balls, the path is a chain through their minima.
"""

import numpy as np
from msgspec.structs import replace

from ...analysis.field import Field
from ...analysis.resolution import shape_for
from ...cases.case import Case, Region, Structure
from ...cases.model_table import to_table
from ...crystal import catalogue
from ...crystal.cell import Cell
from ...crystal.groups import Group
from ...crystal.pieces import Piece
from ...errors import InputError, PfcError
from ...models.checks import check_model
from ...models.model import has_ring
from ...models.symmetry import isotropic_axes
from ...problem.problem import Problem, pose
from ...problem.seed import Waves
from ...problem.sources.registry import source_of
from ...solving.bulk import (
    leading_wavenumber,
    piece_of,
)
from ...solving.handing import from_field
from ...solving.reservoirs import given_potentials
from ...solving.saddles import count_index
from ...solving.solve import Need
from ...spectral.layout import Shape
from ...spectral.waves import peaks
from ...storage.solution import Solution
from ..routes.explorer import ROUGH, Explorer
from ..routes.fields import on_full_grid, turns_about
from ..routes.landscape import Gap, Minimum
from ..routes.polish import Path, Polisher
from ..routes.records import Route
from ..routes.study import RouteStudy
from ..routes.terrain import Terrain, rough_shape
from ..routes.units import CommonUnit
from .box import box_advice, box_warnings, find_centre
from .keys import NucleusOptions
from .new_phase import UNSTABLE, NewPhase
from .placing import FIRST_RADIUS, SMALL_RADII, ball_radii, best_centre, lowest_centre, with_ball

# Of the string from the parent to a ball that grows; and as `transition.images`, where the path is a chain.
_IMAGES, _CHAIN_IMAGES = 9, 17
# A state that has gained this share of what the new phase would has filled much of the box.
_GROWN = 0.05
# The new phase has a long way to grow, and its last digits tell nothing. Its residual need fall only to these shares:
# of the model's scale of force, and of the force that drives its front.
_LOOSE, _LOOSE_FRONT = 1e-5, 1e-4

_NO_ROOM = (
    "The critical nucleus does not fit in the box: not even the largest ball that does falls below the parent. Use a "
    "larger cell, or parameters further from coexistence."
)


class NucleusStudy(RouteStudy):
    name = "nucleus"

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        options = case.table(NucleusOptions)
        if options is None:
            raise InputError(
                "The case needs a [nucleus] table with a phase; 'pfc-mpi init hexagonal-nucleus' shows how."
            )
        check_model(case.model)
        self.options, self._phase = options, catalogue.phase_or_uniform(options.phase)
        self._new = NewPhase(self.inner_case, options, self._phase)

    def find_route(self) -> Route:
        parent = self.store.solve("parent", self._pose_parent, Need.CONVERGED, what="The parent")
        if not parent.cell.periodic or parent.cell.dimension > 3:
            raise InputError(
                "A nucleus needs a periodic box. For a quasicrystal as the parent, give cell.lengths as a list."
            )
        unit, means = CommonUnit(self.case.model, self.comm), parent.basis.means(parent.field.x)
        waves = peaks(parent.basis.terms(unit.converted(parent.field).x), self.comm, 100)
        piece, drive = self.comm.on_root(lambda: self._new.solve(parent, means, waves, unit))
        least = self.comm.on_root(lambda: self._new.solve_for_harmonics())
        wavenumber = self.comm.on_root(lambda: leading_wavenumber(self.case.model, piece))
        terrain = Terrain(self.as_base(parent), rough_shape([parent], least), wavenumber, parent.error)
        is_isotropic = self.comm.on_root(lambda: isotropic_axes(self.case.model) >= parent.cell.dimension)
        terrain.isotropic = is_isotropic and parent.summary.found == "uniform" and not terrain.is_pinned
        floor = parent.energy - 2 * terrain.margin
        centre = self._centre(terrain, piece)

        explorer = Explorer(self, self.store, terrain, floor)
        self._explore(explorer, parent, piece, centre)
        landscape, polisher = explorer.landscape, Polisher(self.store, explorer, self.pause)
        if not (chain := landscape.best_chain()):
            path = polisher.polish("parent", landscape.partial_chain(0, landscape.goals))
            return self.record(path, explorer, ["parent"], centre)

        front = _LOOSE_FRONT * drive / terrain.scales.amplitude if drive > 0 else np.inf
        loose = max(self.case.residual_tolerance, min(_LOOSE * terrain.scales.force, front))
        path = polisher.polish("parent", chain, self.comm.broadcast(loose))
        saddle = self.store.fetch(path.top.state)
        centre = find_centre(parent, saddle, unit)
        path.warnings += box_warnings(terrain.base, saddle, centre, unit)
        path.warnings += self._growth_warnings(terrain.base, path, floor, drive)
        return self.record(path, explorer, ["parent"], centre)

    def _explore(self, explorer: Explorer, parent: Solution, piece: Piece, centre: np.ndarray) -> None:
        landscape, strings = explorer.landscape, self.options.max_strings
        if not landscape.tried:
            group = self._symmetry(explorer.terrain, piece, centre)
            if not landscape.minima:
                explorer.add_end("parent", parent, goal=False)
                self._drop_balls(explorer, parent, piece, centre, group)
                explorer.save()
            if landscape.goals == [1]:
                explorer.cross(Gap(0, 1), _IMAGES, centre, group, keep=self.options.symmetric)
                strings -= 1
        if not landscape.best_chain():
            self._require_stable(parent)
        # One saddle that leads all the way is the nucleus at this centre, and no other is looked for.
        explorer.explore(strings, _CHAIN_IMAGES, least_patience=0)

    def _drop_balls(
        self, explorer: Explorer, parent: Solution, piece: Piece, centre: np.ndarray, group: Group | None
    ) -> None:
        """Ever larger ones, until one falls below the parent. That is the goal."""
        landscape, field = explorer.landscape, explorer.terrain.take(parent.field)
        ends, wavenumber = list[int | None](), explorer.terrain.wavenumber

        def drop(radii: list[float]) -> list[Minimum]:
            """Returns the minima other than the parent that the last three came to."""
            for radius in radii:
                ball = with_ball(field, piece, centre, radius, wavenumber)
                ends.append(explorer.add_minimum(f"{ROUGH}/ball-{len(ends) + 1}", ball, group))
                if landscape.goals:
                    break
            return [landscape.minima[end] for end in ends[-3:] if end]

        drops = drop(self.comm.on_root(lambda: ball_radii(parent.cell, wavenumber)))
        if ends[-1] is None:
            raise PfcError("The largest ball of the new phase came to no minimum. Try another nucleus.rotation.")
        is_closed = not np.isfinite(given_potentials(self.case.model)).all()
        if not drops and is_closed and self._phase == catalogue.UNIFORM:
            # A ball that takes more than the box has to spare is levelled with the rest, and dissolves.
            drops = drop(SMALL_RADII)
        if landscape.goals:
            return
        # With a fixed mean the new phase uses up the density, and may come to rest as a drop above the parent.
        if not drops or not (is_closed or explorer.terrain.is_pinned):
            self._require_stable(parent)
            raise InputError(_NO_ROOM)
        min(drops, key=lambda drop: drop.energy).goal = True

    def _growth_warnings(self, parent: Solution, path: Path, floor: float, drive: float) -> list[str]:
        warnings, last = [], path.stops[-1].energy
        if last >= floor:
            warnings.append(
                "The box is too small for the new phase to fall below the parent: past the saddle it comes to rest "
                f"as a drop. The barrier is that of this box. {box_advice(parent)}"
            )
        elif self.comm.on_root(lambda: parent.energy - last < _GROWN * drive and has_ring(self.case.model)):
            warnings.append(
                "The path ends at the first minimum below the parent, where the new phase is still small. Further "
                "growth has barriers of its own."
            )
        name = self.phase_of(self.store.fetch(path.stops[-1].state))
        if name and name != self._phase:
            warnings.append(
                f"Past the saddle the state grows into {name}, so the barrier may be that of {name} and not of "
                f"{self._phase}. Look at the saddle."
            )
        if self.options.symmetric and not self.store.fetch(path.top.state).basis.group:
            warnings.append(
                "nucleus.symmetric had no effect: the first ball has no symmetry that can be imposed on this model and "
                "parent, or the highest saddle was found later."
            )
        elif self.options.symmetric and path.top.index > 1:
            warnings.append(
                f"With its symmetry imposed the nucleus has the index {path.top.index}, so a less symmetric one lies "
                "lower. Leave out nucleus.symmetric to find it."
            )
        return warnings

    def _pose_parent(self) -> Problem:
        case, given = self.inner_case, self.states.get("given parent")
        if given is not None:
            if to_table(given.case.model) != to_table(case.model):
                raise InputError("The parent belongs to another model. Solve it with the same parameters.")
            shape = self.comm.on_root(lambda: self._shape_for_given(given))
            return from_field(self.as_base(given), on_full_grid(given.field, shape), "auto")

        structure, cell = case.structure, case.cell
        is_uniform = self._has_uniform_parent
        if is_uniform:
            structure = Structure(phase=catalogue.UNIFORM)
        elif structure == Structure(phase=structure.phase, ring=structure.ring):
            # A phase fills the box, and is not one cell stretched over it.
            structure = Structure(regions=[Region(structure.phase or "", "all")], ring=structure.ring)
        if isinstance(cell.lengths, float) and self._phase != catalogue.UNIFORM:
            dimension = len(catalogue.phase(self._phase).cell.projection)
            cell = replace(cell, lengths=[cell.lengths] * max(dimension, 2))
        elif isinstance(cell.lengths, float) and is_uniform:
            cell = replace(cell, lengths=[cell.lengths] * 2)
        grid = replace(case.grid, symmetry="none")
        case = replace(case, structure=structure, cell=replace(cell, relax=False), grid=grid)
        problem = pose(source_of(case, self.comm, make=piece_of))
        if is_uniform and (pair := self.comm.on_root(lambda: self._new.uniform_pair)):
            terms = Piece.uniform(pair[0]).embedded(problem.cell.dimension).terms(problem.cell)
            problem.seed = Waves(terms if self.comm.rank == 0 else terms.where(slice(0)))
        if problem.shape is None:
            # The nucleus may be sharper than its parent, whose grid it must share.
            names = {
                self._phase,
                structure.phase or self._phase,
                *(each.phase or self._phase for each in structure.regions or ()),
            }
            shape = problem.shape = self.comm.on_root(lambda: self._resolving_shape(names, problem.cell))
            problem.case = replace(problem.case, grid=replace(grid, shape=list(shape)))
        return problem

    @property
    def _has_uniform_parent(self) -> bool:
        """As it was asked for. What varies in space may bend it."""
        structure = self.case.structure
        is_named = structure.phase == catalogue.UNIFORM and not (structure.composite or structure.fields)
        return "given parent" not in self.states and (structure == Structure(ring=structure.ring) or is_named)

    def _shape_for_given(self, given: Solution) -> Shape:
        """Its own grid, unless that was chosen for the parent alone or the user asks for another."""
        own, wanted = given.basis.shape, self.case.grid.shape
        if wanted != "auto":
            return (wanted,) * len(own) if isinstance(wanted, int) else tuple(wanted)
        if given.case.grid.shape != "auto" or not given.cell.periodic:
            return own
        return tuple(map(max, own, self._resolving_shape({self._phase}, given.cell)))

    def _resolving_shape(self, names: set[str], cell: Cell) -> Shape:
        return shape_for(self._new.solve_for_harmonics(names), self.case.model, cell, None)

    def _require_stable(self, parent: Solution) -> None:
        found = count_index(parent, exact=False, up_to=1, pause=self.pause)
        if found.index:
            raise InputError(UNSTABLE.format(found.eigenvalues[0]))

    def _centre(self, terrain: Terrain, piece: Piece) -> np.ndarray:
        parent, dimension, centre = terrain.base, terrain.cell.dimension, self.options.centre
        if centre is not None and len(centre) != dimension:
            raise InputError(f"nucleus.centre needs {dimension} fractions of the cell.")
        is_level = parent.summary.found == "uniform" or (self._has_uniform_parent and parent.potential is None)
        if is_level and terrain.is_pinned and centre is None:
            return lowest_centre(terrain, piece)
        if is_level:
            return np.array(centre or [0.5] * dimension)
        return best_centre(on_full_grid(parent.field), piece, terrain.wavenumber, centre, terrain.unit)

    def _symmetry(self, terrain: Terrain, piece: Piece, centre: np.ndarray) -> Group | None:
        """That of the parent with a ball in it."""
        if terrain.is_pinned:
            return None
        field = terrain.take(terrain.base.field)
        turns = self.comm.on_root(lambda: turns_about(self.case.model, centre, field.cell))
        ball = with_ball(field, piece, centre, FIRST_RADIUS, terrain.wavenumber)
        return turns and terrain.shared_symmetry(turns, field, Field(field.basis, ball.x - field.x, field.cell))


STUDY = NucleusStudy
