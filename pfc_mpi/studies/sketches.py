"""Handing a state from one solve of a study to the next, as a sketch that any rank can hold."""

import math
from dataclasses import replace

import numpy as np

from ..analysis.field import Field
from ..crystal.cell import Cell
from ..crystal.terms import Terms
from ..models.model import field_count
from ..parallel.communicator import Communicator
from ..problem.problem import Problem
from ..problem.seed import Waves
from ..spectral.full import FullBasis
from ..spectral.sampling import gathered
from ..spectral.waves import peaks
from ..storage.records import Section, Sketch

_FEWEST_PIXELS, _MOST_PIXELS = 48, 640


def sketch_of(field: Field, count: int = 1200) -> Sketch:
    """With about `count` waves of the whole spectrum."""
    basis = field.basis
    count //= len(basis.group.laue_operations[0]) if basis.group else 1
    waves = Terms.stacked(
        [peaks(Terms(each.basis.modes, each.x * each.basis.weight), basis.comm, count) for each in field.parts]
    )
    sizes = np.abs(waves.values)
    waves = waves.where(sizes > 1e-6 * sizes.max(initial=0))
    # Not rounded: that would take a star's coefficient off the line that symmetry holds it to.
    values = [(v.real, v.imag) for v in waves.values.tolist()]
    return Sketch(
        field.cell.reciprocal.tolist(),
        list(basis.shape),
        waves.modes.tolist(),
        values,
        [] if waves.fields is None else waves.fields.tolist(),
    )


def section_of(field: Field, centre: np.ndarray | None = None, widest: float = math.inf) -> Section:
    """Along the first two edges, through a `centre` that is put in its middle. A line is drawn out sideways."""
    basis, n = field.basis, len(field.shape)
    terms, edges = basis.terms(field.x), np.eye(2) * field.cell.lengths[0] / 2
    shift = np.zeros(n) if centre is None else centre - 0.5 * (np.arange(n) < 2)
    values = terms.values * np.exp(2j * np.pi * (terms.modes @ shift))
    shape = [min(max(size, _FEWEST_PIXELS), _MOST_PIXELS) for size in field.shape[:2]]
    plane = FullBasis(basis.comm, (*shape, 2)[:2])
    image = gathered(plane, plane.assemble(Terms(np.pad(terms.modes, ((0, 0), (0, 1)))[:, :2], values)))
    upper = np.linalg.qr(field.cell.vectors[:, :2], "r")
    edges[:n, :n] = upper * np.sign(np.diag(upper))[:, None]
    margins = ((1 - widest / np.linalg.norm(edges, axis=0)).clip(0) / 2 * image.shape).astype(int)
    shown = image[margins[0] : len(image) - margins[0], margins[1] : image.shape[1] - margins[1]]
    image, edges = shown, edges * shown.shape / image.shape
    low, high = float(image.min()), float(image.max())
    levels = np.rint(255 * (image - low) / (high - low + 1e-6)).astype(np.uint8)
    return Section(edges.tolist(), (image.shape[0], image.shape[1]), levels.tobytes(), low, high)


def continued(problem: Problem, sketch: Sketch, comm: Communicator) -> Problem:
    """The problem, begun from a sketch that has its symmetry."""
    terms = Terms(
        np.reshape(sketch.modes, (-1, len(sketch.shape))),
        np.array(sketch.values).view(complex).ravel(),
        np.array(sketch.fields) if sketch.fields else None,
    )
    if problem.group:
        terms = Terms.stacked([problem.group.spread(terms.of_field(j)) for j in range(field_count(problem.case.model))])
    seed = Waves(terms if comm.rank == 0 else terms.where(slice(0)), shape=tuple(sketch.shape))
    cell = Cell(np.array(sketch.reciprocal), problem.cell.projection) if problem.relax else problem.cell
    return replace(problem, cell=cell, seed=seed)
