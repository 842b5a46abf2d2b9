"""The catalogue, users' own structures and models, relaxed cells, automatic grids and the checks of a result."""

import numpy as np
import pytest

import pfc_mpi as pfc
from pfc_mpi.crystal import catalogue

from ..support import MILD_LB

SPHERES = pfc.LandauBrazovskii(tau=0, gamma=1.5)
RELAXED = [
    ("lb", -0.3, 0.4, "lamellar", -0.091670112025, [6.2944]),
    ("lb", -0.3, 0.4, "hexagonal", -0.102848591333, [7.2628] * 2),
    ("lb", -0.3, 0.4, "double-gyroid", -0.102515628793, [15.6785] * 3),
    ("lb", -0.3, 0.4, "fddd", -0.100949439646, [7.2740, 14.4221, 25.8882]),
    ("lb", 0, 1.5, "bcc", -0.276059277644, [9.2626] * 3),
    ("lb", 0, 1.5, "fcc", -0.283112878586, [11.7490] * 3),
    ("lb", 0, 1.5, "hcp", -0.282732569909, [8.2969, 8.2969, 13.5897]),
    ("lb", 0, 1.5, "a15", -0.283479249679, [14.8127] * 3),
    ("lb", 0, 1.5, "sigma", -0.283303746917, [28.4446, 28.4446, 14.9660]),
    ("lb", 0, 1.5, "c14", -0.277076541343, [15.0487, 15.0487, 24.6514]),
    ("lb", 0, 1.5, "c15", -0.277636211443, [21.3048] * 3),
    ("lb", 0.01, 2, "sigma", -0.952427567938, [29.1946, 29.1946, 15.3728]),
    ("ok", -0.2, 0.8, "lamellar", -0.053593413077, [6.3605]),
    ("ok", -0.2, 0.8, "hexagonal", -0.127685161547, [7.2901] * 2),
    ("ok", -0.2, 0.8, "bcc", -0.112463935008, [8.9667] * 3),
]


@pytest.mark.parametrize(("sign", "symmetry"), [(1, "auto"), (-1, "auto"), (1, "none")])
@pytest.mark.parametrize(("model", "tau", "gamma", "phase", "energy", "lengths"), RELAXED)
def test_relaxed_references(model, tau, gamma, phase, energy, lengths, sign, symmetry):
    result = pfc.run(
        phase, {"model.name": model, "model.tau": tau, "model.gamma": sign * gamma, "grid.symmetry": symmetry}
    )
    assert result.converged and result.found == "expected" and result.warnings == []
    assert result.energy == pytest.approx(energy, abs=1e-10)
    assert result.cell.lengths == pytest.approx(lengths, abs=1e-3)
    assert np.abs(result.stress).max() < 2e-8


@pytest.mark.parametrize(("phase", "energy"), [("dodecagonal", -0.007591926199635), ("decagonal", -0.007928830980481)])
@pytest.mark.parametrize("shape", ["auto", 16])
def test_quasicrystal_references(phase, energy, shape):
    result = pfc.run(phase, {"model.c": 100, "model.epsilon": -0.1, "model.kappa": 1, "grid.shape": shape})
    assert result.energy == pytest.approx(energy, abs=1e-12)
    assert result.cell.reciprocal == pytest.approx(np.eye(4))


@pytest.mark.parametrize("name", catalogue.entries())
def test_each_catalogue_case_is_its_own_phase(name):
    result, phase = pfc.run(name), catalogue.phase(name)
    assert result.converged and result.found == "expected" and result.warnings == []
    assert result.energy < -1e-4 and result.error_estimate < 2e-10
    assert np.linalg.norm(phase.group.symmetrised(phase.seed).values) == pytest.approx(
        np.linalg.norm(phase.seed.values)
    )


@pytest.mark.parametrize(
    ("name", "count"),
    [("sc", 1), ("bcc", 2), ("fcc", 4), ("hcp", 2), ("a15", 8), ("sigma", 30), ("c14", 12), ("c15", 24), ("z", 7)],
)
def test_sphere_phases_have_their_number_of_spheres(name, count):
    from scipy.ndimage import maximum_filter

    # An irregular shift, so that no peak lies midway between two points.
    phi = pfc.run(name).field(48)
    h = np.meshgrid(*[np.fft.fftfreq(48)] * 3, indexing="ij")
    phi = np.fft.ifftn(np.fft.fftn(phi) * np.exp(2j * np.pi * (0.13 * h[0] + 0.29 * h[1] + 0.37 * h[2]))).real
    assert np.sum((phi == maximum_filter(phi, 7, mode="wrap")) & (phi > phi.max() / 2)) == count


@pytest.mark.parametrize(
    ("name", "peaks"), [("octagonal", 8), ("decagonal", 10), ("dodecagonal", 12), ("icosahedral", 12)]
)
def test_quasicrystals_have_their_ring_of_equal_peaks(name, peaks):
    result = pfc.run(name)
    modes, values = result.spectrum(1e-3)
    ring = np.abs(values[np.isclose(np.linalg.norm(modes @ result.cell.wavevectors.T, axis=1), 1)])
    assert len(ring) == peaks and np.ptp(ring) < 1e-12


def test_negative_gamma_gives_the_mirrored_field():
    one, other = (
        pfc.solve(pfc.LandauBrazovskii(tau=-0.3, gamma=gamma), "double-gyroid").field(16) for gamma in (0.4, -0.4)
    )
    assert other == pytest.approx(-one, abs=1e-7)


def test_first_order_phases_are_found_beside_a_stable_uniform_state():
    model = pfc.LandauBrazovskii(tau=0.1, gamma=1.1)
    energies = {name: pfc.solve(model, name).energy for name in ("hexagonal", "bcc", "fcc", "hcp", "a15", "sigma")}
    assert max(energies.values()) < -0.005
    assert min(energies, key=energies.get) == "sigma" and energies["sigma"] == pytest.approx(-0.02669117, abs=1e-8)


@pytest.mark.parametrize("tau", [0.0, 1e-3, 0.3])
def test_melting_is_reported(tau):
    result = pfc.solve(pfc.LandauBrazovskii(tau=tau, gamma=0), "bcc")
    assert result.found == "uniform" and "melted" in result.warnings[0] and abs(result.energy) < 1e-10


@pytest.mark.parametrize(
    ("phase", "tau", "gamma"),
    [("hcp", -0.3, 0.2), ("fddd", 0.0, 0.1), ("fddd", -0.3, 0.0), ("sigma", 0.4, 1.5)],
)
def test_a_change_of_phase_is_reported(phase, tau, gamma):
    result = pfc.solve(pfc.LandauBrazovskii(tau=tau, gamma=gamma), phase)
    assert result.found == "other" and "no longer" in result.warnings[0]


@pytest.mark.parametrize(
    ("model", "phase", "sizes"),
    [
        (SPHERES, "fcc", [12, 16, 20, 24]),
        (MILD_LB, "double-gyroid", [12, 16, 20, 24]),
        (pfc.LandauBrazovskii(tau=-0.3, gamma=0), "lamellar", range(4, 14)),
        (pfc.LandauBrazovskii(xi=0.1, tau=-2, gamma=2), "hexagonal", range(12, 60, 5)),
        (pfc.Custom(polynomial=[0, 0, -0.6], theta=1), "lamellar", range(6, 26, 3)),
    ],
)
@pytest.mark.parametrize("symmetry", ["auto", "none"])
def test_the_error_estimate_covers_the_error(model, phase, sizes, symmetry):
    exact = pfc.solve(model, phase, shape=2 * max(sizes) + 16, relax=False).energy
    for size in sizes:
        result = pfc.solve(model, phase, shape=size, relax=False, symmetry=symmetry)
        assert abs(result.energy - exact) <= result.error_estimate
    for tolerance in (1e-5, 1e-10):
        result = pfc.solve(model, phase, relax=False, symmetry=symmetry, grid_tolerance=tolerance)
        assert abs(result.energy - exact) <= result.error_estimate <= 1.1 * tolerance


def test_an_automatic_grid_that_may_not_grow_says_so():
    result = pfc.solve(SPHERES, "a15", max_points=5000)
    assert "resolution" in result.warnings[0] and "max_points" in result.warnings[0]


@pytest.mark.parametrize(
    "structure",
    [
        {"space_group": "Pm-3n", "sites": [[0, 0, 0], ["1/4", 0, 0.5]]},
        {
            "sites": [
                [0, 0, 0],
                [0.5, 0.5, 0.5],
                [0.25, 0, 0.5],
                [0.75, 0, 0.5],
                [0.5, 0.25, 0],
                [0.5, 0.75, 0],
                [0, 0.5, 0.25],
                [0, 0.5, 0.75],
            ]
        },
    ],
)
def test_sites_need_no_cell(structure):
    assert pfc.solve(SPHERES, structure).energy == pytest.approx(-0.283479249679, abs=1e-10)


def test_a_skew_cell_relaxes_its_angle():
    cell = {"lengths": [7.0, 7.6], "angles": [113], "relax": True}
    result = pfc.solve(MILD_LB, {"modes": [[1, 0], [0, 1], [1, -1]]}, cell=cell)
    assert result.energy == pytest.approx(-0.102848591333, abs=1e-10)
    assert result.cell.angles == pytest.approx([120], abs=1e-3)


def test_a_phase_extends_into_more_dimensions():
    result = pfc.solve(MILD_LB, "hexagonal", shape=[16, 16, 4])
    assert result.energy == pytest.approx(-0.102848591333, abs=1e-11) and result.warnings == []


def test_the_cell_follows_the_models_wavenumber():
    model = pfc.Custom(c=1 / 81, q=[3], polynomial=[0, 0, -0.15, -0.4 / 6, 1 / 24])
    result = pfc.solve(model, "hexagonal")
    assert result.energy == pytest.approx(-0.102848591333, abs=1e-11)
    assert result.cell.lengths[0] == pytest.approx(7.2628 / 3, abs=1e-4)


def test_a_mean_is_a_change_of_coefficients():
    """About a mean m, Elder's model is Landau–Brazovskii with φ = m + ψ/√6."""
    m, epsilon = -0.25, 0.3
    elder = pfc.solve(pfc.PhaseFieldCrystal(epsilon=epsilon, mean=m), "bcc").energy
    landau = pfc.solve(pfc.LandauBrazovskii(tau=3 * m * m - epsilon, gamma=-np.sqrt(6) * m), "bcc").energy
    assert elder == pytest.approx((1 - epsilon) * m * m / 2 + m**4 / 4 + landau / 6, abs=1e-10)


class Mine(pfc.Model):
    def __init__(self, tau=-0.3):
        self.tau = tau

    def symbol(self, k2):
        return (1 - k2) ** 2

    def bulk(self, phi):
        return self.tau * phi**2 / 2 - 0.4 * phi**3 / 6 + phi**4 / 24


class Opaque(Mine):
    def bulk(self, phi):
        return np.exp(0 * phi) * super().bulk(phi)


@pytest.mark.parametrize("model", [Mine(), Opaque()])
def test_a_model_written_in_python(model, scratch):
    result = pfc.solve(model, "double-gyroid", output="run")
    assert result.energy == pytest.approx(-0.102515628793, abs=1e-11)
    assert pfc.load("run").field() == pytest.approx(result.field())
    with pytest.raises(pfc.InputError, match="not stored"):
        pfc.stability(pfc.load("run"))
    with pytest.raises(pfc.InputError, match=r"model\.tau"):
        pfc.load("run", model=type(model)(tau=-0.2))
    assert pfc.load("run", model=model).model is model


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"bulk": lambda self, phi: np.real(phi) ** 4}, "cannot be traced"),
        ({"bulk": lambda self, phi: phi**4 + np.gradient(phi) ** 2}, "each entry of its argument alone"),
        ({"bulk": lambda self, phi: phi**4 + np.mean(phi) * phi}, "each entry of its argument alone"),
        ({"bulk_derivative": lambda self, phi: phi}, "Correct it"),
        ({"bulk": lambda self, phi: phi**2 - phi**3}, "unbounded"),
        ({"bulk": lambda self, phi: -np.cosh(phi)}, "unbounded"),
        ({"bulk": lambda self, phi: np.log(1 + phi)}, "domain"),
        ({"symbol": lambda self, k2: k2 * (2 - k2)}, "without limit"),
    ],
)
def test_a_faulty_model_is_refused(members, message):
    with pytest.raises(pfc.InputError, match=message):
        pfc.solve(type("Faulty", (Mine,), members)(), "lamellar")


def test_starting_from_a_fixed_cell_still_relaxes_it():
    fixed = pfc.solve(MILD_LB, "hexagonal", relax=False, tolerance=1e-12)
    assert abs(fixed.stress[0, 0]) > 1e-4
    assert pfc.solve(MILD_LB, "hexagonal", start=fixed).energy == pytest.approx(-0.102848591333, abs=1e-11)


def test_a_faint_seed_grows_quickly():
    result = pfc.solve(MILD_LB, "hexagonal", amplitude=1e-6)
    assert result.energy == pytest.approx(-0.102848591333, abs=1e-11) and result.iterations < 50


def test_a_hexagonal_group_brings_its_angle():
    structure = {"space_group": 194, "sites": [[0.333, 0.667, 0.25]]}
    result = pfc.solve(SPHERES, structure, cell=[8, 8, 13], relax=True)
    assert result.energy == pytest.approx(-0.282732569909, abs=1e-10)
