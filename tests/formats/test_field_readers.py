"""Fields from other programs, in files that are built here without the readers' help."""

import struct

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from pfc_mpi import limits
from pfc_mpi.crystal.cell import Cell
from pfc_mpi.errors import InputError
from pfc_mpi.formats.registry import read_field

from ..support import seeded

pytestmark = pytest.mark.filterwarnings("error")
FIELD = np.random.default_rng(0).normal(size=(4, 5, 6))
B = np.array([[1.0, 0.2, 0], [0, 2, 0.3], [0, 0, 3]])
MODES = "h k l re im\n1 1 0 0.5 0.25\n1 0 -1 -0.5 0\n0 1 1 1e-3 2\n"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fields") / "champ é.TXT"


def read(path, text, **options):
    path.write_bytes(text.encode())
    return read_field(path, **options)


def save_v73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            stored = np.atleast_2d(value).T
            if np.iscomplexobj(stored):
                stored = np.rec.fromarrays([stored.real, stored.imag], names="real,imag")
            file.create_dataset(name, data=stored).attrs["MATLAB_class"] = np.bytes_("double")
        file.create_dataset("title", data=np.ones((9, 1), "u2")).attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def table(values, steps, origin=0.0, digits=12):
    """A row of words for each point. `steps` has the grid's steps as columns."""
    return [
        [f"{number:.{digits}f}" for number in origin + np.atleast_2d(steps) @ index] + [repr(float(values[index]))]
        for index in np.ndindex(values.shape)
    ]


def joined(rows, delimiter=" "):
    return "".join(delimiter.join(row) + "\n" for row in rows)


def pscf(system, parameters, values):
    header = f"format 1 0\ndim\n {values.ndim}\ncrystal_system\n '{system}'\nN_cell_param\n {len(parameters)}\n"
    header += f"cell_param\n {' '.join(map(str, parameters))}\nN_monomer\n 2\n"
    header += f"ngrid\n {' '.join(map(str, values.shape))}\n"
    return header + "".join(f" {value:.17E} {-value:.17E}\n" for value in values.T.flat)


GRID = joined([["x", "y", "value"], *table(FIELD[0], np.diag([0.5, 0.25]), digits=2)])
PSCF = pscf("oblique", [2, 3, 1.2], FIELD[0])


@pytest.mark.parametrize("stored", [FIELD, np.asfortranarray(FIELD), FIELD.astype(">f4"), FIELD + 1e-12j])
def test_npy_under_any_name(tmp_path, stored):
    with (tmp_path / "a.dat").open("wb") as file:
        np.save(file, stored[None])
    values = read_field(tmp_path / "a.dat", dimension=3).values
    assert values.shape == FIELD.shape and values[:1].dtype == float
    for key in (..., np.s_[1:3], np.s_[-1, :, 2:5], np.s_[..., 0], np.s_[2:2]):
        assert_allclose(values[key], FIELD[key], rtol=1e-6)


@pytest.mark.parametrize(
    ("stored", "cause"),
    [
        (np.array([{}, {}]), "plain numbers"),
        (np.array(["a", "b"]), "plain numbers"),
        (FIELD * 1j, "complex"),
        (np.float64(1), "several points"),
        (np.zeros(limits.AXIS_POINTS + 1), "limit"),
        (FIELD[0], "2 dimensions, but the case has 3"),
    ],
)
def test_npy_refusals(tmp_path, stored, cause):
    np.save(tmp_path / "a.npy", stored)
    with pytest.raises(InputError, match=cause):
        read_field(tmp_path / "a.npy", dimension=3)


def test_hdf5_datasets_are_found_or_listed(tmp_path):
    name = tmp_path / "a.H5"
    with h5py.File(name, "w") as file:
        file["run/phi"], file["mu"], file["time"] = FIELD, np.arange(4), 3.0
        file["run/phi"].attrs["reciprocal"] = B
        file["last"] = h5py.SoftLink("/run")
    for options in (
        {"dataset": "/run/phi"},
        {"dataset": "RUN/Phi"},
        {"dataset": "last/phi"},
        {"dimension": 3},
    ):
        field = read_field(name, **options)
        assert_array_equal(field.values[1:3], FIELD[1:3])
        assert_array_equal(field.reciprocal, B)
    with pytest.raises(InputError, match=r"structure.dataset.*run/phi \(4, 5, 6\)"):
        read_field(name)
    with pytest.raises(InputError, match="Did you mean 'run/phi'"):
        read_field(name, dataset="run/psi")


def test_hdf5_links_to_other_files_are_not_followed(tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["field"] = FIELD
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["away"] = h5py.ExternalLink("other.h5", "/")
        file["field"] = h5py.SoftLink("/away/field")
    with pytest.raises(InputError, match="link to another file"):
        read_field(tmp_path / "a.h5")


@pytest.mark.parametrize("save", [scipy.io.savemat, save_v73])
class TestMatlab:
    def test_field_and_cell(self, tmp_path, save):
        save(tmp_path / "a.mat", {"field": FIELD, "reciprocal": B, "projection": B[:2], "other": FIELD})
        field = read_field(tmp_path / "a.mat")
        assert_array_equal(field.values[1:3, :, 2:], FIELD[1:3, :, 2:])
        assert_array_equal(field.reciprocal, B)
        assert_array_equal(field.projection, B[:2])

    @pytest.mark.parametrize(
        ("stored", "dimension", "shape"),
        [((1, 120), None, (120,)), ((120, 1), 1, (120,)), ((1, 120), 2, (1, 120)), ((20, 6), 3, (20, 6, 1))],
    )
    def test_axes_of_length_one(self, tmp_path, save, stored, dimension, shape):
        save(tmp_path / "a.mat", {"u": FIELD.reshape(stored), "tau": 0.1})
        values = read_field(tmp_path / "a.mat", dimension=dimension).values
        assert_array_equal(values[...], FIELD.reshape(shape), strict=True)

    def test_agpd_uses_the_forward_transform(self, tmp_path, save):
        spectrum = np.zeros(FIELD.shape, complex)
        spectrum[1, 2, 0], spectrum[-1, -2, 0] = 0.5j, -0.5j
        save(tmp_path / "a.mat", {"uCplx": spectrum, "rcpBox": B, "dim": [3, 3], "ncpt": FIELD.shape})
        field, (i, j, _) = read_field(tmp_path / "a.mat"), np.indices(FIELD.shape)
        assert_allclose(field.values, np.sin(2 * np.pi * (i / 4 + 2 * j / 5)), atol=1e-14)
        assert_array_equal(field.reciprocal, B)

    @pytest.mark.parametrize(
        ("variables", "cause"),
        [
            ({"uCplx": np.ones((2,) * 4), "rcpBox": np.eye(4), "dim": [2, 4]}, "cell.projection"),
            ({"uCplx": FIELD}, "spectrum of a real field"),
            ({"field": FIELD, "reciprocal": np.eye(2)}, "3×3"),
            ({"field": FIELD + np.nan * 1j}, "NaN"),
            ({"a": FIELD, "b": FIELD}, "structure.dataset"),
        ],
    )
    def test_refusals(self, tmp_path, save, variables, cause):
        save(tmp_path / "a.mat", variables)
        with pytest.raises(InputError, match=cause):
            read_field(tmp_path / "a.mat")


def test_matlab_objects_are_passed_over(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"u": FIELD, "options": {"a": FIELD}, "title": "text"})
    with (tmp_path / "a.mat").open("ab") as file:
        # A matrix element of class 17, which is how MATLAB stores a string or a table.
        file.write(struct.pack("=6I2H4s", 14, 24, 6, 8, 17, 0, 1, 1, b"s"))
    assert_array_equal(read_field(tmp_path / "a.mat").values[...], FIELD)


@pytest.mark.parametrize("save", [scipy.io.savemat, save_v73, lambda name, data: np.save(name, data["field"])])
def test_a_truncated_binary_file_is_refused(tmp_path, save):
    save(tmp_path / "a.npy", {"field": FIELD})
    data = (tmp_path / "a.npy").read_bytes()
    for length in (0, 7, 100, 130, 600, len(data) - 9):
        (tmp_path / "cut.mat").write_bytes(data[:length])
        with pytest.raises(InputError, match=r"cut\.mat"):
            read_field(tmp_path / "cut.mat")


@seeded
@given(
    shape=st.lists(st.integers(3, 6), min_size=1, max_size=3),
    seed=st.integers(0, 1000),
    skew=st.booleans(),
    closed=st.booleans(),
    first=st.integers(-3, 1),
    style=st.sampled_from([" .", "\t.", ",.", ";.", ";,", "\t,", " ,"]),
    quote=st.sampled_from(["", '"']),
    header=st.sampled_from(["", "{}\n", "# {}\n", "Run 5 of 2024\n\n{}\n\n# in x and y\n"]),
)
def test_a_table_of_points_reads_back(path, shape, seed, skew, closed, first, style, quote, header):
    rng, n = np.random.default_rng(seed), len(shape)
    values = rng.normal(size=shape)
    steps = np.diag(rng.uniform(0.3, 0.9, n)) + skew * np.triu(rng.uniform(-0.4, 0.4, (n, n)), 1)
    written = values[np.ix_(*(np.arange(first, first + length + closed) % length for length in shape))]
    rows = rng.permutation(table(written, steps, first * steps.sum(axis=1), digits=4))
    body = joined(([quote + word.replace(".", style[1]) + quote for word in row] for row in rows), style[0])
    field = read(path, header.format(style[0].join([*"XYZ"[:n], "Phi"])) + body)
    assert_array_equal(field.values, values)
    assert_allclose(2 * np.pi * np.linalg.inv(field.reciprocal).T, steps * shape, atol=1e-3)
    assert any("dropped" in note for note in field.notes) == closed


@pytest.mark.parametrize("origin", [0.05, -0.75, 0.0])
def test_equal_ends_of_a_mirrored_field_are_kept(path, origin):
    values = np.cos(2 * np.pi * (np.arange(16) + 0.5) / 16)
    assert_array_equal(read(path, joined(table(values, 0.1, origin))).values, values)


def test_a_flat_axis_is_closed_like_the_others(path):
    values = np.cos(2 * np.pi * np.arange(9) / 8)[:, None] * np.ones(5)
    assert read(path, joined(table(values, 0.3 * np.eye(2)))).values.shape == (8, 4)


def test_columns_are_chosen_by_name_or_number(path):
    text = ",rho A,x (nm),rho B\n0,1,0.0,4\n1,2,0.5,5\n2,3,1.0,7\n"
    for column in (2, "2", "RHO_B"):
        assert_array_equal(read(path, text, column=column).values, [4, 5, 7])
    for column in (None, 0, 3, "rho C"):
        with pytest.raises(InputError, match=r"structure\.column"):
            read(path, text, column=column)


@pytest.mark.parametrize("header", ["", "i j value\n"])
def test_indices_give_no_cell(path, header):
    field = read(path, header + joined(table(FIELD[0], np.eye(2), 1, digits=0)))
    assert_array_equal(field.values, FIELD[0])
    assert field.reciprocal is None


@pytest.mark.parametrize("dimension", [None, 2])
def test_a_constant_coordinate_is_dropped(path, dimension):
    field = read(path, joined(table(FIELD[:, :, :1], 0.5 * np.eye(3))), dimension=dimension)
    assert_array_equal(field.values, FIELD[:, :, 0])


def test_a_long_table_keeps_its_line_numbers(path):
    values = np.random.default_rng(1).normal(size=(150, 150))
    rows = table(values, 0.1 * np.eye(2), digits=1)
    rows.insert(15000, ["# half way"])
    assert_array_equal(read(path, joined(rows).replace("e", "D")).values, values)
    with pytest.raises(InputError, match=r"line 22502.*also on line 16001"):
        read(path, joined([*rows, rows[16000]]))


@pytest.mark.parametrize(
    "text",
    [
        MODES,
        MODES.partition("\n")[2],
        'star,h,k,l,re,im,note\nA,1,1,0,0.5,0.25,"strong, odd"\n\nB,1,0,-1,-0.5,0,\nC,0,1,1,1e-3,2\n',
        "# " + MODES.upper().replace("E-", "d\u2212"),
        MODES.replace(" ", ";").replace(".", ",").replace("\n", ";;\r\n;;;\r\n"),
        "Im(F),Re(F),l,k,h\n0.25,0.5,0,1,1\n0,-0.5,-1,0,1 # weak\n2,1e-3,1,1,0.0",
    ],
)
def test_modes(path, text):
    field = read(path, text)
    assert_array_equal(field.modes, [[1, 1, 0], [1, 0, -1], [0, 1, 1]])
    assert_array_equal(field.coefficients, [0.5 + 0.25j, -0.5, 1e-3 + 2j])


@pytest.mark.parametrize(("name", "angle"), [("phase", np.pi / 2), ("Phase (deg)", 90), ("phase_deg", 90)])
def test_amplitude_and_phase(path, name, angle):
    assert_allclose(read(path, f"h k Amplitude {name}\n1 0 2 {angle}").coefficients, [2j])


@seeded
@given(st.integers(1, 6), st.integers(1, 3), st.integers(0, 1000))
def test_exported_modes_read_back_with_their_cell(path, n, d, seed):
    rng, d = np.random.default_rng(seed), min(d, n)
    half = np.triu(rng.integers(1, 9, (n, n)))
    values, product = rng.normal(size=n) + 1j * rng.normal(size=n), rng.normal(size=(d, n))
    modes, values = np.vstack([half, -half]), np.hstack([values, values.conj()])
    names = [f"h{i + 1}" for i in range(n)] + ["kx", "ky", "kz"][:d] + ["real", "imag", "amplitude"]
    columns = np.column_stack([modes, modes @ product.T, values.real, values.imag, abs(values)])
    np.savetxt(path, columns, "%.17g", ",", header=",".join(names), comments="")
    field = read_field(path)
    assert_array_equal(field.modes, modes)
    assert_array_equal(field.coefficients, values)
    assert_allclose(Cell.from_reciprocal(field.reciprocal, field.projection).wavevectors, product, atol=1e-8)


@pytest.mark.parametrize(
    ("system", "parameters", "lengths", "angles"),
    [
        ("lamellar", [2], [2], []),
        ("square", [2], [2, 2], [90]),
        ("rectangular", [2, 3], [2, 3], [90]),
        ("hexagonal", [2], [2, 2], [120]),
        ("rhombic", [2, np.pi / 3], [2, 2], [60]),
        ("oblique", [2, 3, np.pi / 4], [2, 3], [45]),
        ("Cubic", [2], [2, 2, 2], [90, 90, 90]),
        ("tetragonal", [2, 3], [2, 2, 3], [90, 90, 90]),
        ("orthorhombic", [2, 3, 4], [2, 3, 4], [90, 90, 90]),
        ("hexagonal", [2, 3], [2, 2, 3], [90, 90, 120]),
        ("rhombohedral", [2, np.pi / 3], [2, 2, 2], [60, 60, 60]),
        ("trigonal", [2, np.radians(100)], [2, 2, 2], [100, 100, 100]),
        ("monoclinic", [2, 3, 4, np.radians(110)], [2, 3, 4], [90, 110, 90]),
        ("triclinic", [2, 3, 4, np.pi / 2, np.pi / 4, np.pi / 4], [2, 3, 4], [60, 90, 45]),
    ],
)
def test_pscf_cells(path, system, parameters, lengths, angles):
    values = FIELD[(0,) * (3 - len(lengths))]
    field = read(path, pscf(system, parameters, values))
    assert_array_equal(field.values, values)
    assert_allclose(field.reciprocal, Cell.from_lengths(lengths, angles).reciprocal, atol=1e-12)
    assert field.foreign and "first of 2 monomers" in field.notes[0]


def test_pscf_as_people_save_it(path):
    text = "My run\n" + PSCF.replace("E", "D").replace("ngrid\n", "MESH\t").replace("\n", "\r\n\r\n")
    path.write_bytes(text.encode("utf-16"))
    field = read_field(path, column=2)
    assert_array_equal(field.values, -FIELD[0])
    assert not field.notes


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (GRID + "0.50 0.25 1\n", "line 32.*also on line 9"),
        (GRID.replace("0.00 0.00", "#"), r"lacks 1 of the 5×6.*\(0, 0\)"),
        (GRID.replace("1.00 0.50", "1.11 0.50"), "line 16.*evenly spaced"),
        (GRID.replace("\n1.00", "\n#"), "evenly spaced"),
        (GRID + "1 2\n", "line 32: there are 2 numbers"),
        (GRID.replace("x y", "x y z"), "line 1: the header names 4"),
        (joined(table(FIELD[0], np.eye(2))[:-1]), "lacks 1"),
        (joined(table(FIELD[0], np.eye(2), -2)), "grid or Fourier modes"),
        (MODES.replace("0.25", "O.25"), "line 2: 'O.25'"),
        (MODES.replace("0.25", "nan"), "line 2: 'nan'"),
        (MODES.replace("1e-3", "#N/A"), "line 4: '#N/A'"),
        (MODES.replace("1 1 0", "#DIV/0! 1 0"), "line 2: '#DIV/0!'"),
        ("x value\nO.0 1\n0.5 2\n1.0 4\n", "line 2: 'O.0'"),
        (MODES.replace("0.25", "0,25"), "one decimal mark"),
        (MODES.replace("1 1 0", "1 1.5 0"), "line 2.*integer"),
        (MODES + "1 1 0 0.5 0.25", "line 5.*repeats the one on line 2"),
        (MODES + "-1 -1 0 0.5 0.25", "line 5.*conjugate"),
        ("h;re\n1;1,234\n", "decimals or thousands"),
        ("h,re,im\n1,1,1\n2,,1\n", "line 3: a cell is empty"),
        ("h amplitude phase\n1 1 180\n", "phase_deg"),
        ("1 1 0 0 0.5\n1 0 1 0 0.5\n", "4 indices and a real"),
        ("kx ky re\n0.5 0 1\n", "integer indices"),
        ("0.1\n0.2\n0.3\n", "no coordinates"),
        ("words\n", "no row"),
        ("PK\x03\x04", "archive"),
        (PSCF.replace("1.2\n", "70\n"), "line 8.*radians"),
        (PSCF.replace("oblique", "obliqe"), "Did you mean 'oblique'"),
        (PSCF.replace("ngrid", "i = 0\nmesh"), "trajectory"),
        (PSCF.replace(" 5 6", " 5 7"), "30 rows.*35 points"),
        (PSCF.replace("N_monomer\n 2", "N_monomer\n 3"), "line 14.*N_monomer is 3"),
    ],
    ids=lambda text: text[-20:],
)
def test_text_refusals(path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(path, text)


@settings(seeded, max_examples=400)
@given(
    st.sampled_from([GRID, MODES, PSCF, GRID.partition("\n")[2], MODES.partition("\n")[2]]),
    st.integers(0, 160),
    st.integers(0, 8) | st.just(10**4),
    st.lists(st.sampled_from([*'019-.,;"# \t\nexh', "e300", "e-300"]), max_size=4).map("".join),
)
def test_damaged_text_gives_a_finite_field_or_a_message(path, text, at, cut, insert):
    try:
        field = read(path, text[:at] + insert + text[at + cut :])
    except InputError as error:
        assert path.name in str(error)
    else:
        assert np.isfinite(field.values if field.modes is None else field.coefficients).all()
