"""Fields that press against an edge of f's domain, against Picard's iteration and the conditions of a minimum."""

import math

import numpy as np
import pytest

import pfc_mpi as pfc

from ..support import launch, printed

K = np.linspace(0, 80, 8001)


def symbol(k, s):
    return s * np.sinc(k / np.pi) * np.exp(-k * k / 200)


def tabulated(s, **options):
    return pfc.Tabulated(k=K, values=symbol(K, s), entropy="ideal-gas", **options)


def picard(s, lengths, start, shape, potential=0.0):
    """The energy, by damped steps in the logarithm of the density."""
    waves = np.meshgrid(
        *(2 * np.pi * np.fft.fftfreq(n, a / n) for n, a in zip(shape, lengths, strict=True)), indexing="ij"
    )
    d, log = symbol(np.sqrt(sum(k * k for k in waves)), s), start
    for _ in range(3000):
        density = np.exp(log) / np.exp(log).mean()
        field = np.fft.ifftn(d * np.fft.fftn(density - 1)).real
        log = log + 0.05 * (-field - potential - log)
    return np.mean((density - 1) * (field / 2 + potential) + density * np.log(density))


@pytest.mark.parametrize("symmetry", ["auto", "none"])
@pytest.mark.parametrize(("s", "energy", "least"), [(7, -0.0858218051, 0.09), (25, -2.3655308095, 2.6e-7)])
def test_the_reference_density_functional(s, energy, least, symmetry):
    result = pfc.solve(tabulated(s), "lamellar", cell=[1.4], symmetry=symmetry)
    assert result.converged and result.warnings == [] and result.iterations < 100
    assert result.energy == pytest.approx(energy, abs=1e-10)
    assert 1 + result.field().min() == pytest.approx(least, rel=0.05)


class Density(pfc.Model):
    """With no derivative given, and in any units."""

    def __init__(self, s, energy=1.0, field=1.0, length=1.0):
        self.s, self.energy, self.field, self.length = s, energy, field, length
        self.domain = sorted((-field, math.copysign(math.inf, field)))
        self.wavenumbers = 4.5 / length

    def symbol(self, k2):
        return self.energy / self.field**2 * symbol(np.sqrt(k2) * self.length, self.s)

    def bulk(self, phi):
        density = 1 + phi / self.field
        return self.energy * (density * np.log(density) - density + 1)


@pytest.mark.parametrize(("energy", "field", "length"), [(1, 1, 1), (1e-12, -1e4, 1e-9), (1e9, 1e-4, 1e3)])
def test_a_density_far_below_round_off_in_any_units(energy, field, length):
    result = pfc.solve(Density(90, energy, field, length), "lamellar", cell=[1.4 * length])
    expected = picard(90, [1.4], np.cos(2 * np.pi * np.arange(128) / 128), [128])
    assert result.converged and result.warnings == [] and (result.field() / field).min() > -1 - 1e-8
    assert result.energy / energy == pytest.approx(expected, abs=1e-9)


def test_a_crystal_with_a_relaxed_cell_and_its_chemical_potential():
    result = pfc.solve(tabulated(16), "hexagonal")
    side = result.cell.lengths[0]
    x, y = 2 * np.pi * np.indices((48, 80)) / np.array([48, 80])[:, None, None]
    start = np.cos(2 * y) + 2 * np.cos(x) * np.cos(y)
    assert result.converged and result.found == "expected"
    assert result.energy == pytest.approx(picard(16, [side, side * 3**0.5], start, (48, 80)), abs=1e-9)
    denser, thinner = (pfc.solve(tabulated(16, mean=mean), "hexagonal").energy for mean in (1e-4, -1e-4))
    assert result.chemical_potential == pytest.approx((denser - thinner) / 2e-4, abs=1e-5)
    # The rods break up along their length: 1 + √ρ D √ρ has the eigenvalue −3.95 at the wavenumber 3 along them.
    tested = pfc.stability(result)
    assert (tested.verdict, tested.unstable_to) == ("saddle", ["wave"]) and 2 < tested.bloch[0]["across"] < 4.5


def test_a_gas_at_a_hard_wall():
    def wall(x):
        return 30 * np.sin(np.pi * x / 3) ** 4

    result = pfc.solve(tabulated(2), "uniform", cell=[3], potential=wall)
    expected = picard(2, [3], np.zeros(128), [128], wall(3 * np.arange(128) / 128))
    assert result.converged and result.energy == pytest.approx(expected, abs=1e-9)
    grand = pfc.solve(tabulated(2, chemical_potential=result.chemical_potential), "uniform", cell=[3], potential=wall)
    assert grand.converged and grand.mean == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("depth", [1.5, 4.0])
def test_a_deep_quench_is_stationary_where_it_is_free_and_is_pushed_only_outwards(depth):
    model = pfc.Custom(c=0.3, polynomial=[0, 0, -depth], theta=1.0)
    result = pfc.solve(model, "lamellar", shape=48, symmetry="none", relax=False)
    phi, k = result.field(), np.fft.fftfreq(48, 1 / 48)
    pushed = 2 * depth * phi - np.fft.ifft(0.3 * (1 - k * k) ** 2 * np.fft.fft(phi)).real
    assert result.converged and np.abs(phi).max() > 1 - 1e-8
    assert np.tanh(pushed) == pytest.approx(phi, abs=1e-7)


def test_a_kink_ends_the_refinement_with_an_honest_error():
    model = pfc.Custom(polynomial=[0, 0, -1.5], theta=1.0)
    result = pfc.solve(model, "lamellar", relax=False)
    finest = pfc.solve(model, "lamellar", relax=False, shape=1024)
    assert result.status == "unresolved" and "kink" in result.warnings[0] and finest.converged
    assert abs(result.energy - finest.energy) < result.error_estimate < 1e-4
    assert pfc.solve(model, "lamellar", relax=False, grid_tolerance=1e-4).converged


def test_a_place_of_contact_may_slide_between_the_points_of_the_grid():
    model = pfc.Custom(polynomial=[0, 0, -1.5], theta=1.0)
    start = 0.7 * np.cos(2 * np.pi * (np.arange(64) + 0.3) / 64)
    free = pfc.solve(model, start, cell=[2 * np.pi], shape=64, symmetry="none", max_iterations=500)
    assert free.converged
    assert free.energy == pytest.approx(pfc.solve(model, "lamellar", relax=False, shape=64).energy, abs=1e-11)


def test_soft_edges_resume_on_other_ranks(scratch):
    model = pfc.Custom(polynomial=[0, 0, -0.8], theta=1.0, mean=-0.25)
    options = {"shape": 24, "symmetry": "none", "relax": False}
    whole = pfc.solve(model, "hexagonal", **options)
    pfc.solve(model, "hexagonal", max_iterations=whole.iterations - 8, output="part", **options)
    resumed = printed(launch("resume", "part", "--set", "solver.max_iterations=500", "--json", ranks=3))
    assert resumed["energy"] == pytest.approx(whole.energy, abs=1e-12)
    assert resumed["iterations"] <= whole.iterations + 2
