"""Runs that start from other programs' files."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import pfc_mpi as pfc

from ..support import GYROID_32, MILD_LB, PAPER_LB, SMALL_GYROID

HEXAGONAL = -0.102848591333


def cylinders(size=24):
    """A volume fraction, as another theory would give it."""
    x, y = np.meshgrid(*[2 * np.pi * np.arange(size) / size] * 2, indexing="ij")
    return 0.3 + 0.1 * (np.cos(x) + np.cos(y) + np.cos(x - y))


@pytest.mark.parametrize("column", [1, 2])
def test_a_pscf_field_is_scaled_to_the_model(scratch, column):
    head = "format 1 0\ndim\n 2\ncrystal_system\n hexagonal\n"
    head += "N_cell_param\n 1\ncell_param\n 1.7\nN_monomer\n 2\nmesh\n 24 24\n"
    Path("c.rf").write_text(head + "".join(f"{a} {1 - a}\n" for a in cylinders().ravel("F")))
    result = pfc.solve(MILD_LB, {"file": "c.rf", "column": column})
    assert result.energy == pytest.approx(HEXAGONAL, abs=1e-10)
    assert any("another theory" in note for note in result.warnings) and any(
        "cell was scaled" in note for note in result.warnings
    )


def test_a_shifted_field_keeps_its_phase_and_symmetry(scratch):
    np.save("c.npy", np.roll(cylinders(), (5, 7), (0, 1)))
    result = pfc.solve(MILD_LB, {"file": "c.npy", "phase": "hexagonal"})
    assert (result.symmetry, result.found) == ("p6mm", "expected")
    assert result.energy == pytest.approx(HEXAGONAL, abs=1e-10)


def test_a_field_with_no_cell_gets_one(scratch):
    with h5py.File("data.h5", "w") as file:
        file["run/phi"] = pfc.run("bcc").field()
    result = pfc.solve(pfc.LandauBrazovskii(tau=0, gamma=1.5), {"file": "data.h5", "dataset": "run/phi"})
    assert result.energy == pytest.approx(-0.276059277644, abs=1e-10)


def test_an_agpd_result_is_already_converged(scratch):
    phi = pfc.run("paper-gyroid", SMALL_GYROID).field()
    savemat("agpd.mat", {"uCplx": np.fft.ifftn(phi), "rcpBox": np.eye(3) / np.sqrt(6)})
    result = pfc.solve(PAPER_LB, {"file": "agpd.mat"}, shape=32, symmetry="none")
    assert result.energy == pytest.approx(GYROID_32, abs=1e-11) and result.iterations == 0


def test_an_agpd_quasicrystal_needs_its_projection(scratch):
    known = pfc.run("dodecagonal", {"grid.shape": 10})
    savemat("agpd.mat", {"uCplx": np.fft.ifftn(known.field()), "rcpBox": np.eye(4)})
    with pytest.raises(pfc.InputError, match="projection"):
        pfc.solve(known.model, {"file": "agpd.mat"})
    for result in (
        pfc.solve(known.model, {"file": "agpd.mat"}, cell={"projection": known.cell.projection}),
        pfc.solve(known.model, {"file": "agpd.mat", "phase": "dodecagonal"}),
    ):
        assert result.energy == pytest.approx(-0.007591926199635, abs=1e-12)


def test_a_cif_file(scratch):
    cell = "".join(f"_cell_length_{a} 4.56\n" for a in "abc") + "".join(
        f"_cell_angle_{a} 90\n" for a in ("alpha", "beta", "gamma")
    )
    sites = "loop_\n_atom_site_label\n_atom_site_fract_x\n_atom_site_fract_y\n_atom_site_fract_z\n"
    sites += "Si1 0 0 0\nCr1 0.25 0 0.5\n"
    Path("a15.cif").write_text(f"data_x\n{cell}_symmetry_space_group_name_H-M 'P m -3 n'\n{sites}")
    model = pfc.LandauBrazovskii(tau=0, gamma=1.5)
    pfc.solve(model, {"file": "a15.cif"}, max_iterations=3, output="run")
    result = pfc.solve(model, {"file": "a15.cif"}, output="run", resume=True)
    assert result.energy == pytest.approx(-0.283479249679, abs=1e-10)


@pytest.mark.parametrize(
    ("values", "words"), [(np.full((8, 8), 0.3), "uniform"), (cylinders() * [np.nan] * 24, "finite")]
)
def test_a_useless_field_is_refused(scratch, values, words):
    np.save("f.npy", values)
    with pytest.raises(pfc.InputError, match=words):
        pfc.solve(MILD_LB, {"file": "f.npy"})


def test_noise_depends_on_its_seed_alone():
    one, same, other = (
        pfc.solve(MILD_LB, {"random": True, "seed": s}, cell=[9, 9], shape=64, max_iterations=0).field()
        for s in (1, 1, 2)
    )
    assert np.array_equal(one, same) and one.std() == pytest.approx(0.1, rel=0.03)
    assert abs(np.corrcoef(one.ravel(), other.ravel())[0, 1]) < 0.06
    assert abs(np.corrcoef(one.ravel(), np.roll(one, 1).ravel())[0, 1]) < 0.06
