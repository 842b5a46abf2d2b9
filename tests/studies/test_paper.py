"""The paper's three cases, against its figures and those of an independent implementation."""

import numpy as np
import pytest

import pfc_mpi as pfc

from ..support import GYROID_32, GYROID_128, launch, printed

slow = pytest.mark.slow
STIFF = {"model.c": 24, "model.kappa": 6}
REFERENCES = [
    ("paper-gyroid", {"grid.shape": 32}, GYROID_32),
    ("paper-gyroid", {"grid.shape": 64}, -12.94291312058497),
    ("paper-sigma", {"grid.shape": [48, 48, 24]}, -0.93081648458208),
    ("paper-sigma", {"grid.shape": [64, 64, 32]}, -0.93081648457086),
    ("paper-dodecagonal", STIFF | {"grid.shape": 16}, -15.974854132949),
    pytest.param("paper-gyroid", {}, GYROID_128, marks=slow),
    pytest.param("paper-gyroid", {"grid.shape": 256}, -12.9429155189828, marks=slow),
    pytest.param("paper-sigma", {}, -0.93081648457086, marks=slow),
    pytest.param("paper-dodecagonal", STIFF, -15.974863237704, marks=slow),
]


def full(case, settings, **solver):
    return pfc.run(
        case, settings | {"grid.symmetry": "none"} | {f"solver.{key}": value for key, value in solver.items()}
    )


def iterations_to(result, energy):
    return result.history.iteration[np.abs(result.history.energy - energy) <= 1e-13][0]


@pytest.mark.parametrize("method", ["apg", "auto"])
@pytest.mark.parametrize(("case", "settings", "energy"), REFERENCES)
def test_reference_energies(case, settings, energy, method):
    result = full(case, settings, method=method)
    assert result.converged
    assert result.energy == pytest.approx(energy, abs=1e-11)


@pytest.mark.parametrize(("case", "energy"), [("paper-gyroid", GYROID_128), ("paper-sigma", -0.93081648457086)])
def test_the_bundled_cases_as_they_are(case, energy):
    result = pfc.run(case)
    assert result.energy == pytest.approx(energy, abs=1e-12)
    assert result.residual <= 1e-8
    assert result.warnings == []


@pytest.mark.parametrize(
    ("case", "settings", "most"),
    [
        ("paper-gyroid", {"grid.shape": 64}, 149),
        ("paper-sigma", {"grid.shape": [64, 64, 32]}, 174),
        pytest.param("paper-gyroid", {}, 149, marks=slow),
        pytest.param("paper-sigma", {}, 174, marks=slow),
    ],
)
def test_apg_is_as_quick_as_in_the_paper_and_converges_fully(case, settings, most):
    result = full(case, settings, method="apg", tolerance=1e-12)
    assert result.converged and result.residual <= 1e-12
    assert iterations_to(result, result.energy) <= most
    assert np.diff(result.history.energy).max() <= 4e-15 * abs(result.energy)


@pytest.mark.parametrize("shape", [48, pytest.param(128, marks=slow)])
@pytest.mark.parametrize(("step", "count"), [(0.2, 660), (0.1, 1190)])
def test_semi_implicit_counts(shape, step, count):
    result = full("paper-gyroid", {"grid.shape": shape}, method="sis", step=step)
    assert iterations_to(result, result.energy) == pytest.approx(count, rel=0.1)


def test_lbfgs_needs_few_transforms():
    history = full("paper-gyroid", {"grid.shape": 64}, method="lbfgs").history
    assert history.transforms[np.abs(history.energy + 12.94291312058497) <= 1e-13][0] <= 140


def test_the_gyroid_of_the_wrong_sign_is_called_out():
    result = full("paper-gyroid", {"grid.shape": 48, "structure.amplitude": -0.3})
    assert result.energy == pytest.approx(-12.451, abs=5e-3)
    assert result.found == "other"


def warns_of_resolution(result):
    return any("resolution" in warning for warning in result.warnings)


def test_resolution_warnings():
    assert warns_of_resolution(full("paper-gyroid", {"grid.shape": 32}))
    assert warns_of_resolution(full("paper-dodecagonal", {"grid.shape": 16}))
    assert not warns_of_resolution(full("paper-gyroid", {}))


@slow
@pytest.mark.parametrize(("method", "tolerance"), [("auto", 1e-8), ("auto", 1e-10), ("apg", 1e-8), ("lbfgs", 1e-8)])
def test_the_dodecagonal_case_lands_among_its_known_states(method, tolerance):
    """The state is a saddle. The tighter tolerance gives round-off longer to tip the solve off it."""
    result = pfc.run("paper-dodecagonal", {"solver.method": method, "solver.tolerance": tolerance})
    assert result.converged and -5.7620 <= result.energy <= -5.7600
    assert warns_of_resolution(result)
    modes, values = result.spectrum(0.01)
    k = np.linalg.norm(modes @ result.cell.wavevectors.T, axis=1)
    for ring in (1, 2 * np.cos(np.pi / 12)):
        peaks = np.abs(values[np.isclose(k, ring)])
        assert len(peaks) == 12 and peaks.min() > 0.9 * peaks.max()


@slow
def test_64_ranks(scratch):
    launch(ranks=64)
    assert printed(launch("info", "runs/paper-gyroid", "--json"))["energy"] == pytest.approx(GYROID_128, abs=1e-11)
