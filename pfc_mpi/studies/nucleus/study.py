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
from ...crystal.pieces import Piece, rotation
from ...crystal.terms import Terms
from ...errors import InputError, PfcError
from ...models.checks import check_model
from ...models.scales import scales
from ...models.uniform import is_long_range, uniform_stiffness
from ...problem.problem import Problem, pose
from ...problem.sources.registry import source_of
from ...solving.bulk import bulk_phase, piece_of
from ...solving.handing import from_field
from ...solving.saddles import count_index
from ...solving.solve import Need
from ...spectral.layout import Shape
from ...spectral.waves import peaks
from ...storage.solution import Solution
from ..interface.coexistence import in_box
from ..routes.explorer import ROUGH, Explorer
from ..routes.fields import on_full_grid, symmetric_part, turns_about
from ..routes.landscape import Gap
from ..routes.polish import Path, Polisher
from ..routes.records import Route
from ..routes.study import RouteStudy
from ..routes.terrain import Terrain, rough_shape
from .box import box_warnings, find_centre, reservoir_advice
from .keys import NucleusOptions
from .placing import FIRST_RADIUS, ball_radii, best_centre, best_turn, with_ball

# Of the string from the parent to a ball that grows; and as `transition.images`, where the path is a chain.
_IMAGES, _CHAIN_IMAGES = 9, 17
# A state that has gained this share of what the new phase would has filled much of the box.
_GROWN = 0.05
# As shares of the model's scale of energy: the least drive that counts, and the error of the bulk phase.
_LEAST_DRIVE, _BULK_ACCURACY = 1e-8, 1e-9
# The new phase has a long way to grow, and its last digits tell nothing. Its residual need fall only to these shares:
# of the model's scale of force, and of the force that drives its front.
_LOOSE, _LOOSE_FRONT = 1e-5, 1e-4
# The grid holds at least so many harmonics; and so many of a phase that does not exist by itself.
_LEAST_HARMONICS, _UNKNOWN_HARMONICS = 4.0, 5.0

_UNSTABLE = "There is no nucleus: the parent is unstable, with the eigenvalue {:.3g}, so it changes without a barrier."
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
        self._wavenumber = case.model.wavenumbers[0]

    def find_route(self) -> Route:
        parent = self.store.solve("parent", self._pose_parent, Need.CONVERGED, what="The parent")
        if not parent.cell.periodic or parent.cell.dimension > 3:
            raise InputError(
                "A nucleus needs a periodic box. For a quasicrystal as the parent, give cell.lengths as a list."
            )
        waves = peaks(parent.basis.terms(parent.field.x), self.comm, 100)
        piece, drive = self.comm.on_root(lambda: self._solve_new_phase(parent, waves))
        least = self.comm.on_root(lambda: self._solve_for_harmonics({self._phase}))
        terrain = Terrain(self.as_base(parent), rough_shape([parent], least), parent.error)
        terrain.isotropic = parent.summary.found == "uniform" and parent.potential is None
        floor = parent.energy - 2 * terrain.margin
        centre = self._centre(parent, piece)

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
        centre = find_centre(parent, saddle)
        path.warnings += box_warnings(terrain.base, saddle, centre)
        path.warnings += self._growth_warnings(parent, path, floor, drive)
        return self.record(path, explorer, ["parent"], centre)

    def _explore(self, explorer: Explorer, parent: Solution, piece: Piece, centre: np.ndarray) -> None:
        landscape, strings = explorer.landscape, self.options.max_strings
        if not landscape.tried:
            field = explorer.terrain.take(parent.field)
            group = self._symmetry(parent, field, piece, centre)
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
        ends = []
        for number, radius in enumerate(self.comm.on_root(lambda: ball_radii(parent.cell, self._wavenumber)), 1):
            ball = with_ball(field, piece, centre, radius, self._wavenumber)
            ends.append(explorer.add_minimum(f"{ROUGH}/ball-{number}", ball, group))
            if landscape.goals:
                return
        if ends[-1] is None:
            raise PfcError("The largest ball of the new phase came to no minimum. Try another nucleus.rotation.")
        # With a fixed mean the new phase uses up the density, and may come to rest as a drop above the parent.
        drops = [landscape.minima[end] for end in ends[-3:] if end]
        if not drops or (self.case.model.chemical_potential is not None and parent.potential is None):
            self._require_stable(parent)
            raise InputError(_NO_ROOM)
        min(drops, key=lambda drop: drop.energy).goal = True

    def _growth_warnings(self, parent: Solution, path: Path, floor: float, drive: float) -> list[str]:
        warnings, last = [], path.stops[-1].energy
        if last >= floor:
            advice = reservoir_advice(parent) if self.case.model.chemical_potential is None else "Use a larger cell."
            warnings.append(
                "The box is too small for the new phase to fall below the parent: past the saddle it comes to rest "
                f"as a drop. The barrier is that of this box. {advice}"
            )
        elif parent.energy - last < _GROWN * drive:
            warnings.append(
                "The path ends at the first minimum below the parent, where the new phase is still small. Further "
                "growth has barriers of its own."
            )
        identity = self.store.fetch(path.stops[-1].state).summary.identity
        if identity and identity.name and identity.name != self._phase:
            warnings.append(
                f"Past the saddle the state grows into {identity.name}, so the barrier may be that of {identity.name} "
                f"and not of {self._phase}. Look at the saddle."
            )
        if self.options.symmetric and path.top.index > 1:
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
        if structure == Structure() or (structure.phase == catalogue.UNIFORM and not structure.composite):
            structure = Structure(phase=catalogue.UNIFORM)
        elif structure == Structure(phase=structure.phase):
            # A phase fills the box, and is not one cell stretched over it.
            structure = Structure(regions=[Region(structure.phase or "", "all")])
        if isinstance(cell.lengths, float) and self._phase != catalogue.UNIFORM:
            dimension = len(catalogue.phase(self._phase).cell.projection)
            cell = replace(cell, lengths=[cell.lengths] * max(dimension, 2))
        grid = replace(case.grid, symmetry="none")
        case = replace(case, structure=structure, cell=replace(cell, relax=False), grid=grid)
        problem = pose(source_of(case, self.comm, make=piece_of))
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

    def _shape_for_given(self, given: Solution) -> Shape:
        """Its own grid, unless that was chosen for the parent alone or the user asks for another."""
        own, wanted = given.basis.shape, self.case.grid.shape
        if wanted != "auto":
            return (wanted,) * len(own) if isinstance(wanted, int) else tuple(wanted)
        if given.case.grid.shape != "auto" or not given.cell.periodic:
            return own
        return tuple(map(max, own, self._resolving_shape({self._phase}, given.cell)))

    def _resolving_shape(self, names: set[str], cell: Cell) -> Shape:
        return shape_for(self._solve_for_harmonics(names), self.case.model, cell, None)

    def _solve_for_harmonics(self, names: set[str]) -> float:
        """Of a grid that resolves all these phases."""
        accuracy = 100 * self.case.energy_tolerance / scales(self.case.model).energy
        phases = [bulk_phase(self.inner_case, name, accuracy) for name in sorted(names)]
        return max(_LEAST_HARMONICS, *(each.harmonics if each else _UNKNOWN_HARMONICS for each in phases))

    def _solve_new_phase(self, parent: Solution, waves: Terms) -> tuple[Piece, float]:
        """As it is at the parent's chemical potential, and how far below the parent it then lies."""
        summary, model, dimension = parent.summary, self.case.model, parent.cell.dimension
        if summary.found == "uniform" and (stiffness := uniform_stiffness(model)) < 0:
            raise InputError(_UNSTABLE.format(stiffness))
        mu, mean = summary.potential, model.mean if summary.mean is None else summary.mean
        found = bulk_phase(in_box(self.inner_case, mu, mean), self._phase, _BULK_ACCURACY)
        if found is None:
            raise InputError(f"There is no nucleus: the {self._phase} phase does not exist at these parameters.")
        if len(found.piece.generators) > dimension:
            raise InputError(
                f"Phase '{self._phase}' has more dimensions than the cell's {dimension}. Give the cell more lengths."
            )
        grand_potential = parent.energy - mu * mean if summary.mean is None else parent.energy
        # A long-range model's phase was solved at the parent's mean, so its energy lacks the reservoir's work.
        drive = grand_potential - (found.energy - mu * mean if is_long_range(model) else found.energy)
        if drive <= _LEAST_DRIVE * scales(model).energy and parent.potential is None:
            raise InputError(
                f"There is no nucleus: the parent is already the lower phase, by {-drive:.3g} for each unit of "
                f"volume, so a piece of {self._phase} of any size shrinks."
            )
        piece, angle, axis = found.piece.embedded(dimension), self.options.rotation, self.options.axis
        if angle == "auto":
            angle = best_turn(piece, waves, parent.cell, axis)
        return piece.turned(rotation(angle, axis, dimension)), drive

    def _require_stable(self, parent: Solution) -> None:
        found = count_index(parent, exact=False, up_to=1, pause=self.pause)
        if found.index:
            raise InputError(_UNSTABLE.format(found.eigenvalues[0]))

    def _centre(self, parent: Solution, piece: Piece) -> np.ndarray:
        dimension, centre = parent.cell.dimension, self.options.centre
        if centre is not None and len(centre) != dimension:
            raise InputError(f"nucleus.centre needs {dimension} fractions of the cell.")
        if parent.summary.found == "uniform":
            return np.array(centre or [0.5] * dimension)
        return best_centre(on_full_grid(parent.field), piece, self._wavenumber, centre)

    def _symmetry(self, parent: Solution, field: Field, piece: Piece, centre: np.ndarray) -> Group | None:
        """That of the parent with a ball in it."""
        if parent.potential:
            return None
        turns = self.comm.on_root(lambda: turns_about(centre, field.cell))
        ball = with_ball(field, piece, centre, FIRST_RADIUS, self._wavenumber)
        return turns and symmetric_part(turns, field, Field(field.basis, ball.x - field.x, field.cell))


STUDY = NucleusStudy
