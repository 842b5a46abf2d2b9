"""The symmetric basis against the full grid, for every group."""

import gemmi
import numpy as np
import pytest

import pfc_mpi as pfc
from pfc_mpi.crystal import catalogue
from pfc_mpi.crystal.cell import Cell
from pfc_mpi.crystal.groups import space_group
from pfc_mpi.energy.functional import Energy
from pfc_mpi.parallel.communicator import Communicator
from pfc_mpi.spectral.sampling import gathered
from pfc_mpi.spectral.subgrid import subgrid
from pfc_mpi.spectral.symmetric import SymmetricBasis

from ..support import MILD_LB, PAPER_LB, on_full_grid

PAPER_MODES = [
    [-2, 1, 1],
    [2, 1, 1],
    [2, 1, -1],
    [2, -1, 1],
    [1, -2, 1],
    [1, 2, -1],
    [1, 2, 1],
    [-1, 2, 1],
    [1, 1, -2],
    [1, -1, 2],
    [-1, 1, 2],
    [1, 1, 2],
]
PAPER_SIGNS = [1, -1, -1, 1, 1, 1, -1, -1, 1, -1, 1, -1]


def symmetric_field(operations, shape, rng, reach):
    """Random waves averaged over the operations in real space, so that no table of stars is involved."""
    n = len(shape)
    x = np.stack(np.meshgrid(*(np.arange(size) / size for size in shape), indexing="ij"), axis=-1)
    modes = [
        h
        for h in rng.integers(-reach, reach + 1, (400, n))
        if h.any() and all(np.abs(h @ r).max() <= reach for r, _ in operations)
    ]
    phi = np.zeros(shape)
    for h in modes[:40]:
        angle, size = rng.uniform(0, 2 * np.pi), rng.normal()
        waves = {}
        for rotation, translation in operations:
            key = tuple(h @ rotation)
            waves[key] = waves.get(key, 0) + np.exp(2j * np.pi * h @ translation + 1j * angle)
        for image, phase in waves.items():
            if abs(phase) > 1e-9:
                factors = [
                    np.exp(2j * np.pi * image[i] * x[(*(slice(None) if j == i else slice(1) for j in range(n)), i)])
                    for i in range(n)
                ]
                phi += size * np.real(phase * np.prod(np.array(factors, dtype=object)))
    return phi / phi.std()


def check_against_full_grid(group, operations, shape, seed):
    rng = np.random.default_rng(seed)
    phi = symmetric_field(operations, shape, rng, reach=3)
    cell = Cell.from_reciprocal(0.3 * np.eye(len(shape)) + 0.05 * rng.random((len(shape),) * 2))
    cell = cell.with_metric(group.invariant(cell.metric))
    full, expected = on_full_grid(MILD_LB, cell, phi)
    basis = SymmetricBasis(Communicator(), shape, group)
    point = Energy(MILD_LB, basis, cell).point(basis.resampled(full.basis, expected.x))
    assert np.abs(gathered(basis, point.x) - phi).max() < 1e-12
    assert point.energy == pytest.approx(expected.energy, abs=1e-12)
    assert np.abs(full.basis.resampled(basis, point.gradient) - expected.gradient).max() < 1e-12
    assert point.residual == pytest.approx(expected.residual)


def own_operations(group):
    return list(zip(group.rotations, group.translations / 24, strict=True))


@pytest.mark.parametrize("number", range(1, 231))
def test_every_space_group(number):
    group = space_group(number, 3)
    library = gemmi.SpaceGroup(group.name)
    assert library.number == number
    operations = [(np.array(op.rot) // 24, np.array(op.tran) / 24) for op in library.operations()]
    check_against_full_grid(group, operations, (24, 24, 24), number)
    # A grid that may not suit the group's translations or its rotations.
    check_against_full_grid(group, operations, [(19, 19, 19), (20, 22, 21), (22, 22, 20)][number % 3], number)


def test_every_plane_group():
    groups = [space_group(number, 2) for number in range(1, 18)]
    assert [len(group.rotations) for group in groups] == [1, 2, 2, 2, 4, 4, 4, 4, 8, 4, 8, 8, 3, 6, 6, 6, 12]
    for group in groups:
        for shape in ((24, 24), (19, 22)):
            check_against_full_grid(group, own_operations(group), shape, 0)


@pytest.mark.parametrize(
    ("name", "shape", "reduction"),
    [
        ("double-gyroid", (128,) * 3, 16),
        ("fcc", (32,) * 3, 32),
        ("sigma", (256, 256, 128), 8),
        ("hcp", (24, 24, 40), 4),
        ("dodecagonal", (38,) * 4, 2),
        ("bcc", (15,) * 3, 1),
    ],
)
def test_the_transform_shrinks(name, shape, reduction):
    assert np.prod(shape) / np.prod(subgrid(catalogue.phase(name).group, shape)[0]) >= reduction


@pytest.mark.parametrize("spelling", ["Ia-3d", "Ia3d", "ia-3d", "I a -3 d", "Ia−3d", "Ia3̄d", 230, "230"])
def test_spellings_of_a_group(spelling):
    assert space_group(spelling, 3).name == "I a -3 d"


def test_the_catalogue_gyroid_is_the_papers():
    start = pfc.solve(PAPER_LB, "gyroid", shape=16, amplitude=0.3, relax=False, max_iterations=0)
    found = {tuple(h): value for h, value in zip(*start.spectrum(), strict=True)}
    assert len(found) == 24
    assert [found[tuple(h)] for h in PAPER_MODES] == pytest.approx(0.3 * np.array(PAPER_SIGNS))


def test_a_stated_group_is_found_about_another_origin():
    structure = {"modes": PAPER_MODES, "coefficients": 0.2 * np.array(PAPER_SIGNS), "space_group": 230}
    result = pfc.solve(MILD_LB, structure)
    assert result.symmetry == "I a -3 d"
    assert result.energy == pytest.approx(-0.102515628793, abs=1e-11)


@pytest.mark.parametrize("structure", [{"modes": PAPER_MODES}, {"modes": PAPER_MODES[:3]}])
def test_a_seed_without_the_stated_symmetry_is_refused(structure):
    with pytest.raises(pfc.InputError, match="does not have the symmetry"):
        pfc.solve(MILD_LB, structure | {"space_group": "Ia-3d"}, cell=[15.4] * 3)


def test_a_distorted_cell_keeps_only_its_own_symmetry():
    cell = {"lengths": [9.0, 9.4, 8.6], "angles": [90, 90, 85]}
    results = [pfc.solve(MILD_LB, "bcc", cell=cell, shape=24, symmetry=symmetry) for symmetry in ("auto", "none")]
    assert "subgroup" in results[0].symmetry
    assert results[0].energy == pytest.approx(results[1].energy, abs=1e-11)


def test_a_quasicrystal_from_modes_uses_its_inversion():
    phase, model = catalogue.phase("dodecagonal"), pfc.LifshitzPetrich(c=100, epsilon=-0.1, kappa=1)
    result = pfc.solve(model, {"modes": phase.seed.modes}, cell={"projection": phase.cell.projection}, shape=12)
    assert result.symmetry == "inversion"
    assert result.energy == pytest.approx(-0.007591926199635, abs=1e-13)
