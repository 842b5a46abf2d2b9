"""Models of the literature, against values from automatic differentiation on plain grids, and against closed forms."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize

import pfc_mpi as pfc
from pfc_mpi.cases.case_file import read_tables

from .plain import Grid

ONE = {"parallel.threads": 1}


def bundled_model(name, **parameters):
    table = read_tables(name)["model"]
    del table["name"]
    return pfc.Formula(**table | {"parameters": table["parameters"] | parameters})


@pytest.mark.parametrize(
    ("case", "settings", "energy", "digits", "length"),
    [
        ("microemulsion", {"structure.phase": "lamellar"}, -0.2080748367, 10, 6.847402),
        ("microemulsion", {}, -0.1909612015, 10, 10.082433),
        ("vapour", {}, 0.003029670194, 12, 7.260413),
        ("graphene", {}, 0.176073719, 9, math.sqrt(3)),
        ("boron-nitride", {}, -0.02595858521, 11, 7.284564),
    ],
)
def test_energy_and_cell(case, settings, energy, digits, length):
    result = pfc.run(case, settings | ONE | {"grid.tolerance": 10.0 ** -(digits + 1)})
    assert result.energy == pytest.approx(energy, abs=10.0**-digits)
    assert result.cell.lengths[0] == pytest.approx(length, abs=1e-6)
    assert result.converged and not result.warnings
    if case == "graphene":
        assert np.sign(result.field([96, 96])[[0, 32, 64], [0, 64, 32]]).tolist() == [-1, 1, 1]


def test_the_moduli_of_a_crystal_with_a_gradient_term():
    text = "(u + lap(u))^2/2 + tau*u^2/2 - gamma*u^3/6 + u^4/24 + 0.1*u^2*grad2(u)/2"
    result = pfc.solve(pfc.Formula(text, "u", parameters={"tau": -0.2, "gamma": 0.7}), "hexagonal", threads=1)
    assert result.energy == pytest.approx(-0.05626173266, abs=1e-11)
    assert result.cell.lengths[0] == pytest.approx(7.387714, abs=1e-6) and result.symmetry == "p6mm"
    elastic = np.array(pfc.stability(result, dimension=2).elastic)
    assert elastic[[0, 0, 2], [0, 1, 2]] == pytest.approx([1.093398, 0.360951, 0.366223], abs=2e-6)


@pytest.mark.parametrize(("mode", "tau"), [([1, 0, 0], -0.3), ([1, 1, 0], -0.3), ([0, 0, 1], -0.3 + 0.12)])
def test_an_electric_field_costs_only_stripes_whose_normal_is_along_it(mode, tau):
    model = pfc.Formula(
        "u*D(u)/2 + tau*u^2/2 - gamma*u^3/6 + u^4/24 + beta*u*Z(u)/2",
        "u",
        {"D": "(1 - k^2)^2/k^2", "Z": "kz^2/k^2"},
        {"tau": -0.3, "gamma": 0.2, "beta": 0.12},
    )
    found = pfc.solve(model, {"modes": [mode]}, cell=[6.3 * np.linalg.norm(mode)] * 3, shape=24, threads=1)
    plain = pfc.solve(pfc.OhtaKawasaki(tau=tau, gamma=0.2), "lamellar", cell=6.3, shape=24, threads=1)
    assert found.energy == pytest.approx(plain.energy, abs=1e-12)


@pytest.mark.parametrize("turned", [False, True])
def test_the_amplitudes_of_a_solid_and_of_a_rotated_one(turned):
    # A turn by 60° takes each wave to the opposite of another, and the changes of the waves then fit this box.
    waves = np.array([[0, 1], [-(3**0.5) / 2, -0.5], [3**0.5 / 2, -0.5]])
    changes = (-np.roll(waves, 1, axis=0) - waves) * turned
    start = [f"0.15*{wave}({a}*x + {b}*y)" for a, b in changes for wave in ("cos", "sin")]
    cell = [4 * np.pi / 3**0.5, 4 * np.pi]
    result = pfc.solve(bundled_model("amplitude-grain"), {"formula": start}, cell=cell, shape=[8, 12], threads=1)
    field = result.field()
    assert result.energy == pytest.approx(-0.00184951600, abs=1e-11)
    assert np.hypot(field[::2], field[1::2]) == pytest.approx(0.17745967, abs=2e-7)
    assert (field[0].std() > 0.1) == turned


@pytest.mark.slow
def test_stripes_line_up_with_the_field():
    modes, values = pfc.evolve("electric-stripes", settings=ONE).result.spectrum(1e-4)
    along, across = np.abs(values) ** 2 @ modes**2
    assert across < 0.1 * along


@pytest.mark.slow
def test_a_rotated_grain_shrinks():
    run = pfc.evolve("amplitude-grain", settings=ONE)
    areas = [np.mean(np.abs(np.arctan2(*run.frame(n).field()[1::-1])) > 1) for n in (2, -1)]
    assert 0 < areas[1] < 0.9 * areas[0] and not run.warnings


def least_energy(density, start):
    """The minimum near a start with the same mean, by SciPy, with differences for the gradient."""
    options = {"ftol": 1e-15, "gtol": 1e-9, "maxfun": 10**6, "maxcor": 60}

    def energy(move):
        return density(start + (move - move.mean()) / 100).mean()

    return minimize(energy, 0 * start, jac="3-point", method="L-BFGS-B", options=options).fun


def test_the_bilayers_of_the_functionalised_cahn_hilliard_model():
    """After Promislow and Wetton, and typed as a paper prints it."""
    text = "½·(ε²·∇²u − u³ + u)² − ε²·[η₁·ε²·|∇u|²/2 + η₂·(u² − 1)²/4]"
    model = pfc.Formula(text, "u", parameters={"ε": 0.5, "η1": 2, "η2": 2}, mean=-0.3)
    result = pfc.solve(model, "lamellar", threads=1)
    grid = Grid(result.cell.lengths, [25])

    def density(u):
        return (grid.lap(u) / 4 - u**3 + u) ** 2 / 2 - (grid.dot(u, u) / 4 + (u * u - 1) ** 2 / 2) / 4

    start = 0.7 * np.cos(2 * np.pi * np.arange(25) / 25) - 0.3
    assert result.energy == pytest.approx(least_energy(density, start), abs=1e-9)


def test_hard_rods_at_a_wall():
    """Percus's functional, which is exact, has the logarithm of a weighted density."""
    filters = {"S": "cos(k*d/2)", "W": "2*sin(k*d/2)/k"}
    text = "rho*(log(rho) - 1) - S(rho)*log(1 - W(rho))"
    model = pfc.Formula(text, "rho", filters, {"d": 1}, mean=0.6, domain=[0, math.inf])
    result = pfc.solve(model, "uniform", cell=[4], potential={"formula": "2*cos(pi*x/Lx)^8"}, threads=1)
    grid = Grid([4], [61])
    wall, k = 2 * np.cos(np.pi * grid.places[0] / 4) ** 8, grid.kx

    def density(rho):
        packing = grid.filter(np.sinc(k / (2 * np.pi)), rho)
        return rho * (np.log(rho) - 1 + wall) - grid.filter(np.cos(k / 2), rho) * np.log(1 - packing)

    assert result.energy == pytest.approx(least_energy(density, np.full(61, 0.6)), abs=1e-9)


def test_a_ferromagnetic_crystal():
    """After Faghihi, Provatas, Elder, Grant and Karttunen. The magnetisation strains the lattice."""
    text = """(n + lap(n))^2/2 - e*n^2/2 + n^4/4 + (grad2(p) + grad2(q))/2
        + (r - b*n^2)*(p^2 + q^2)/2 + (p^2 + q^2)^2/4 - a*(p*dx(n) + q*dy(n))^2/2"""
    keys = {"mean": {"n": -0.25, "p": 0.2}, "chemical_potential": {"p": 0, "q": 0}}
    model = pfc.Formula(text, ["n", "p", "q"], parameters={"e": 0.25, "r": 0.01, "b": 0.5, "a": 0.1}, **keys)
    seeds = [{"modes": [[2, 0], [1, 1], [1, -1]]}, {"phase": "uniform"}, {"phase": "uniform"}]
    result = pfc.solve(model, {"fields": seeds}, cell=[4 * np.pi, 4 * np.pi / 3**0.5], relax=True, threads=1)
    lengths, fields = np.array(result.cell.lengths), result.field([45, 27])

    def energy(n, p, q, stretch=1.0):
        grid = Grid(lengths * stretch, n.shape)
        (nx, ny, _), m2 = grid.gradient(n), p * p + q * q
        crystal = (n + grid.lap(n)) ** 2 / 2 - 0.25 * n * n / 2 + n**4 / 4 + (grid.dot(p, p) + grid.dot(q, q)) / 2
        return np.mean(crystal + (0.01 - 0.5 * n * n) * m2 / 2 + m2 * m2 / 4 - 0.1 * (p * nx + q * ny) ** 2 / 2)

    assert result.energy == pytest.approx(energy(*fields), abs=1e-10)
    assert result.mean[1] > 0.15 and abs(lengths[0] / lengths[1] / 3**0.5 - 1) > 1e-4
    random = np.random.default_rng(0)
    move = 1e-4 * np.array([Grid(lengths, (45, 27)).smooth(random, 4) for _ in range(3)])
    move[0] -= move[0].mean()
    stretch = np.array([1e-5, -2e-5])
    ends = [energy(*(fields + sign * move), 1 + sign * stretch) for sign in (1, -1)]
    assert abs(ends[0] - ends[1]) < 1e-3 * (sum(ends) - 2 * energy(*fields))


def test_a_ternary_mixture_whose_logarithm_ends_inside_each_domain():
    """Flory and Huggins's, with a solvent. By symmetry b is a shifted by half the cell."""
    text = "a*log(a) + b*log(b) + (1 - a - b)*log(1 - a - b) + 3.5*a*b + (grad2(a) + grad2(b))/2"
    start = {"formula": [f"0.4 {sign} 0.2*cos(2*pi*x/Lx)" for sign in "+-"]}
    result = pfc.solve(pfc.Formula(text, ["a", "b"], mean=0.4, domain=[0, 1]), start, cell=[8], threads=1)
    grid = Grid([8], [27])

    def density(a):
        b = grid.filter(np.cos(4 * grid.kx), a)
        return a * np.log(a) + b * np.log(b) + (1 - a - b) * np.log(1 - a - b) + 3.5 * a * b + grid.dot(a, a)

    assert result.energy == pytest.approx(
        least_energy(density, 0.4 + 0.2 * np.cos(np.pi * grid.places[0] / 4)), abs=1e-9
    )
