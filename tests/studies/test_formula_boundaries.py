"""Interfaces, nuclei and paths of alloys, and of energies that depend on direction or on position."""

import numpy as np
import pytest

import pfc_mpi as pfc
from pfc_mpi.studies.routes import explorer

from ..support import flags, launch, printed, rows
from .test_chains import stripes_to_cylinders

ONE = {"threads": 1}
LB = "(u + lap(u))^2/2 + tau*u^2/2 - gamma*u^3/6 + u^4/24"
WELL = "u^4/4 - u^2/2"
#: Of ½|∇u|² + WELL at the chemical potential 0.2, from the radial equation.
DROP = 5.35757396


def formula(energy, chemical_potential=None, **parameters):
    return pfc.Formula(energy, fields="u", parameters=parameters, chemical_potential=chemical_potential)


def alloy(density, solute=0.05):
    energy = "(n + lap(n))^2/2 + (0.4*c - 0.27)*n^2/2 + n^4/4 + 0.03*(c*log(c) + (1 - c)*log(1 - c)) + grad2(c)"
    return pfc.Formula(energy, fields=["n", "c"], mean={"n": density, "c": solute}, domain={"c": [0, 1]})


@pytest.mark.slow
def test_a_solute_gathers_at_a_boundary_that_plain_numpy_finds_at_rest():
    found = pfc.interface("segregation", **ONE)
    (n, c), cell, (mu_n, mu_c) = found.result.field(), found.result.cell, found.chemical_potential
    h = np.stack(np.meshgrid(*(np.fft.fftfreq(size, 1 / size) for size in n.shape), indexing="ij"), axis=-1)
    k2 = np.sum((h @ np.transpose(cell.reciprocal)) ** 2, axis=-1)
    pull_n, pull_c = (np.fft.ifft2(gain * np.fft.fft2(u)).real for gain, u in (((1 - k2) ** 2, n), (8 * k2, c)))
    entropy, square = c * np.log(c) + (1 - c) * np.log(1 - c), 0.4 * c - 0.27
    assert (
        np.std(pull_n + square * n + n**3) < 1e-4 and np.std(pull_c + 0.2 * n**2 + 0.015 * np.log(c / (1 - c))) < 1e-4
    )

    grand = np.mean((n * pull_n + c * pull_c + square * n**2) / 2 + n**4 / 4 + 0.015 * entropy - mu_n * n - mu_c * c)
    grain = pfc.run("segregation", {"structure.phase": "hexagonal"})
    assert grain.chemical_potential == pytest.approx([mu_n, mu_c], abs=1e-8)
    excess = (grand - grain.energy - 0.25 * mu_n + 0.05 * mu_c) * cell.vectors[0][0] / 2
    assert found.energy == pytest.approx(excess, rel=1e-4)
    assert c.max() > 1.2 * 0.05 and c.mean() > 0.05 and not found.warnings


@pytest.mark.slow
def test_an_alloy_meets_its_melt_on_the_tie_line_through_its_means():
    found = pfc.interface(alloy(-0.3), "hexagonal", "uniform", accuracy=1e-3, **ONE)
    solid, liquid = np.array(found.means)
    ends = pfc.solve(alloy(*solid), "hexagonal", **ONE), pfc.solve(alloy(*liquid), "uniform", cell=[7], **ONE)
    for end in ends:
        assert end.chemical_potential == pytest.approx(found.chemical_potential, abs=1e-8)
    assert ends[0].energy - ends[1].energy == pytest.approx(found.chemical_potential @ (solid - liquid), abs=1e-10)
    fractions = ([-0.3, 0.05] - solid) / (liquid - solid)
    assert 0 < fractions[0] == pytest.approx(fractions[1], abs=1e-6) and found.energy > 0 and not found.warnings


@pytest.mark.parametrize("unit", [1e-3, 40.0])
def test_a_wall_of_two_conserved_fields(unit, scratch):
    """The second follows the first at a distance that its mean sets, and costs nothing at the wall."""
    energy = f"grad2(u)/2 + {WELL} + (v/b - u)^2"
    model = pfc.Formula(energy, fields=["u", "v"], parameters={"b": unit}, mean={"u": 0.2, "v": 0.5 * unit})
    found = pfc.interface(model, "uniform", "uniform", output="a", **ONE)
    assert found.energy == pytest.approx(8**0.5 / 3, rel=1e-6) and not found.warnings
    assert np.divide(found.means, [1, unit]) == pytest.approx(np.array([[1, 1.3], [-1, -0.7]]))
    assert float(rows("a/interface.csv")[0]["chemical_potential[1]"]) == pytest.approx(0.6 / unit)
    assert pfc.load("a").means == found.means


@pytest.mark.slow
def test_a_wall_near_a_critical_point_is_far_wider_than_the_ring():
    energy = "n*(r*n + 0.7*L(n))/2 - n^3/6 + n^4/12 + (50*r - 19)*n*G(n)^2/3 + 50*n*G(n)^3/4"
    filters = {"L": "(1 - k^2)^2", "G": "exp(-k^2/(2*0.21^2))"}
    model = pfc.Formula(energy, fields="n", filters=filters, parameters={"r": 0.15}, mean=0.2)
    found = pfc.interface(model, "uniform", "uniform", **ONE)
    assert found.means == pytest.approx((0.12484773, 0.03409267), abs=1e-8) and not found.warnings
    assert 0 < found.error_estimate < 1e-5 * found.energy


def test_the_nucleus_of_pfhub_benchmark_8():
    model = formula("grad2(u)/2 + u^2*(1 - u)^2 - df*u^3*(10 - 15*u + 6*u^2)", 0, df=2**0.5 / 30)
    found = pfc.nucleus(model, "uniform", cell=[40, 40], **ONE)
    assert found.barrier == pytest.approx(3.63796, abs=1e-5) and (found.index, found.warnings) == (1, [])


@pytest.mark.slow
def test_a_polar_crystal_has_a_boundary_where_its_lattice_has_none():
    weak = {"structure.phase": "hexagonal", "model.mean.p": -0.27, "model.mean.q": -0.27}
    weak |= {f"model.parameters.{name}": value for name, value in {"a": 0.1, "b": 0, "c": 0.05}.items()}
    none, inverted = pfc.interface(
        "boron-nitride", angle=[120, 60], accuracy=1e-3, translations=2, settings=weak, **ONE
    )
    assert none.energy == 0 and inverted.energy > 100 * inverted.error_estimate > 0


def test_a_direction_that_the_grains_turn_about_changes_nothing():
    found = pfc.interface(
        formula(f"{LB} + 0.3*dz(u)^2", tau=-0.3, gamma=0), "lamellar", angle=50, translations=2, **ONE
    )
    assert found.energy == pytest.approx(0.11070982, abs=2e-7)


def test_a_parameter_that_depends_on_time_is_taken_at_the_start():
    found = pfc.interface(formula(LB, tau="0.1*sin(t) - 0.3", gamma=0), "lamellar", angle=50, translations=1, **ONE)
    assert found.energy == pytest.approx(0.11070982, abs=2e-7) and "at t = 0" in found.warnings[0]


def test_a_drop_is_stretched_where_gradients_cost_more():
    found = pfc.nucleus(formula(f"(2.25*dx(u)^2 + dy(u)^2)/2 + {WELL}", 0.2), "uniform", cell=[45, 30], **ONE)
    assert found.barrier == pytest.approx(1.5 * DROP, rel=1e-6) and not found.warnings


@pytest.mark.slow
def test_stripes_nucleate_in_the_direction_in_which_they_exist():
    """Across x they do not exist at all, and the catalogue's lie that way."""
    energy = "(u + lap(u))^2/2 + 0.45*u^2/2 - u^4/2 + u^6/6 + 0.3*{}(u)^2"
    found = [pfc.nucleus(formula(energy.format(d), 0), "lamellar", cell=[50, 50], **ONE) for d in ("dx", "dy")]
    assert found[0].joined and found[0].barrier == pytest.approx(found[1].barrier, rel=1e-5)


def test_a_turn_that_is_no_symmetry_leads_to_another_state():
    """Stripes across x and across y are turned copies of each other, with unlike energies."""
    model, cell = formula(f"{LB} + 0.01*dy(u)^2", tau=-0.3, gamma=0), [2 * np.pi] * 2
    low, high = (pfc.solve(model, {"modes": [mode]}, cell=cell, **ONE) for mode in ([1, 0], [0, 1]))
    there, back = pfc.transition(low, high, **ONE), pfc.transition(high, low, **ONE)
    assert [each.energy for each in there.ends] == pytest.approx([low.energy, high.energy], abs=1e-9)
    assert there.barrier - back.barrier == pytest.approx(4 * np.pi**2 * (high.energy - low.energy), rel=1e-6)


@pytest.mark.slow
def test_a_nucleus_forms_where_a_parameter_favours_it():
    found = []
    for place in (0.5, 0.2):
        tau = f"0.04 - 0.005*(cos(2*pi*(x/Lx - {place})) + cos(2*pi*(y/Ly - {place})))"
        found.append(pfc.nucleus(formula(LB, tau=tau, gamma=0.8), "hexagonal", cell=80, **ONE))
        field = found[-1].saddle.field()
        assert np.divide(np.unravel_index(field.argmax(), field.shape), field.shape) == pytest.approx(place, abs=0.06)
    # With τ = 0.03 everywhere it is 0.099319.
    assert 0.099319 < found[0].barrier == pytest.approx(found[1].barrier, rel=1e-6)


def test_a_shift_costs_energy_where_a_parameter_varies():
    """The first harmonic of τ pins the stripes, and they pass from one place to the next by sliding."""
    model = formula(LB, tau="-0.3 - 0.002*cos(2*x)", gamma=0)
    ends = [pfc.solve(model, lambda x, s=s: s * np.cos(x), cell=[2 * np.pi], shape=32, **ONE) for s in (1, -1)]
    with pytest.raises(pfc.InputError, match="same but for a translation"):
        pfc.transition(*ends, **ONE)
    model = formula(LB, tau="-0.3 - 0.002*cos(2*x) - 0.0001*cos(x)", gamma=0)
    ends = [pfc.solve(model, lambda x, s=s: s * np.cos(x), cell=[2 * np.pi], shape=32, **ONE) for s in (1, -1)]
    # One mode has the squared amplitude 2.4, and its energy varies as 0.002·2.4·cos(2·shift)/8.
    assert pfc.transition(*ends, **ONE).barrier == pytest.approx(2 * np.pi * 0.002 * 2.4 / 4, rel=0.02)


@pytest.mark.slow
def test_a_mode_that_does_not_converge_on_the_way_is_only_a_warning(monkeypatch):
    count_index = explorer.count_index

    def unsure_of_minima(state, **keys):
        found = count_index(state, **keys)
        found.converged &= keys.get("up_to") != 1
        return found

    monkeypatch.setattr(explorer, "count_index", unsure_of_minima)
    found = pfc.transition(*stripes_to_cylinders(4, -0.28642399, 0.33462853), **ONE)
    assert found.joined and len(found.warnings) == len(found.stations) // 2 - 1 > 0
    assert "did not converge at the state 'minimum" in found.warnings[0]


@pytest.mark.parametrize(
    ("model", "arguments", "words"),
    [
        (formula(f"{LB} + 0.03*dy(u)^2", tau=-0.3, gamma=0), {"phase": "lam", "angle": 50}, "depends on direction"),
        (formula(f"{LB} + 0.003*dy(u)^2", tau=-0.2, gamma=0.6), {"phase": "hex", "angle": 38}, "depends on direction"),
        (formula(LB, tau="0.01*cos(2*pi*x/Lx) - 0.3", gamma=0), {"phase": "lam", "angle": 50}, "varies in space"),
        (
            pfc.Formula(f"grad2(u)/2 + {WELL} + u*X(u)", fields="u", filters={"X": "kx^2/k^2"}),
            {"phase": "uniform", "other": "uniform"},
            "jump at k = 0",
        ),
    ],
)
def test_an_interface_that_would_be_wrong_is_refused(model, arguments, words):
    with pytest.raises(pfc.InputError, match=words):
        pfc.interface(model, **arguments)


@pytest.mark.slow
def test_an_alloy_on_three_ranks_resumes_on_two(scratch):
    ask = ["segregation", *flags({"interface.angle": 21.8, "interface.translations": 1, "model.parameters.T": 0.03})]
    alone = printed(launch("interface", *ask, "--output", "a", "--json"))
    short = flags({"interface.ranks_per_solve": 3, "solver.max_iterations": 5})
    assert "did not converge" in launch("interface", *ask, *short, "--output", "b", ranks=3, status=1).stderr
    more = flags({"interface.ranks_per_solve": 2, "solver.max_iterations": 5000})
    assert printed(launch("resume", "b", *more, "--json", ranks=2))["energy"] == pytest.approx(
        alone["energy"], rel=1e-3
    )

    ask = ["segregation", *flags({"nucleus.phase": "hexagonal", "cell.lengths": 70, "model.mean.n": -0.305})]
    alone, shared = (printed(launch("nucleus", *ask, "--output", f"n{n}", "--json", ranks=n)) for n in (1, 3))
    assert shared["barrier"] == pytest.approx(alone["barrier"], rel=1e-5) and shared["index"] == 1
