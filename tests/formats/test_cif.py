"""Structures from CIF files."""

import gemmi
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pfc_mpi.errors import InputError
from pfc_mpi.formats.format import ImportedSites
from pfc_mpi.formats.registry import read_field

from ..support import seeded

CUBIC, HEXAGONAL = (7.03, 7.03, 7.03, 90, 90, 90), (5, 5, 8, 90, 90, 120)
TAGS = ["length_a", "length_b", "length_c", "angle_alpha", "angle_beta", "angle_gamma"]
SITES = """loop_
_atom_site_label
_atom_site_fract_x
_atom_site_fract_y
_atom_site_fract_z
_atom_site_occupancy
Mg 0.125(2) 1/8 -0.875 ?
Cu 0.5 .5 5e-1 0.9
"""


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("cif") / "phase é.cif"


def cif(symmetry, cell=CUBIC):
    lines = [f"_cell_{tag} {value}" for tag, value in zip(TAGS, cell, strict=True)]
    return "\n".join(["data_test", *lines, symmetry, SITES])


def named(name):
    return f"_symmetry_space_group_name_H-M '{name}'"


def listed(operations):
    return "\n".join(["loop_", "_space_group_symop_operation_xyz", *(f"'{text}'" for text in operations)])


def read(path, text, encoding="utf-8"):
    path.write_bytes(text.encode(encoding))
    return read_field(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "change",
    [
        str,
        str.upper,
        lambda text: "Laves phase, after Müller\n" + text.replace("\n", "\r\n"),
        lambda text: text.replace("-0.875", "\u22120.875").replace("_cell_", "_cell."),
    ],
)
def test_a_laves_phase_however_it_is_saved(path, change, encoding):
    sites = [(0.125, 0.125, -0.875, 1.0), (0.5, 0.5, 0.5, 0.9)]
    expected = ImportedSites(CUBIC[:3], CUBIC[3:], "F d -3 m:2", sites)
    assert read(path, change(cif(named("F d -3 m :2"))), encoding) == expected


@pytest.mark.parametrize(
    ("symmetry", "cell", "group"),
    [
        (named("Ia3d"), CUBIC, "I a -3 d"),
        ("_space_group_IT_number 230", CUBIC, "I a -3 d"),
        (named("F d -3 m S"), CUBIC, "F d -3 m:1"),
        (named("F 41/d -3 2/m Z"), CUBIC, "F d -3 m:2"),
        (named("Fd-3m") + "\n_space_group_IT_coordinate_system_code 1", CUBIC, "F d -3 m:1"),
        (named("P 63/m 2/m 2/c"), HEXAGONAL, "P 63/m m c"),
        (named("P4_2/mnm"), (9, 9, 5, 90, 90, 90), "P 42/m n m"),
        (named("R -3 m"), HEXAGONAL, "R -3 m:H"),
        (named("R -3 m"), (5, 5, 5, 70, 70, 70), "R -3 m:R"),
        ("_space_group_name_Hall '-F 4vw 2vw 3'", CUBIC, "F d -3 m:2"),
        (listed(["+X, +Y, +Z", "1-x,-y,-z"]), (3, 4, 5, 80, 85, 100), "P -1"),
    ],
)
def test_groups(path, symmetry, cell, group):
    assert read(path, cif(symmetry, cell)).space_group == group


@seeded
@given(st.sampled_from(list(gemmi.spacegroup_table_itb())), st.randoms(use_true_random=True))
def test_the_operations_fix_the_setting(path, group, random):
    operations = sorted(operation.triplet() for operation in group.operations())
    shuffled = random.sample(operations, len(operations))
    cell = HEXAGONAL if 143 <= group.number <= 194 and group.ext != "R" else CUBIC
    found = gemmi.SpaceGroup(read(path, cif(named(group.hm) + "\n" + listed(shuffled), cell)).space_group)
    assert sorted(operation.triplet() for operation in found.operations()) == operations


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (cif(named("F d -3 m")), "line 8.*origin"),
        (cif("_space_group_IT_number 227"), "origin"),
        (cif("_space_group_IT_number 231"), "unknown"),
        (cif(named("Q 9")), "unknown"),
        (cif(""), "no space group"),
        (cif(named("Im-3m") + "\n" + listed(["x,y,z"])), "names I m -3 m"),
        (cif(listed(["x,y,z", "y,z,x"])), "whole space group"),
        (cif(listed(["x,y"])), "cannot be read"),
        (cif(named("Im-3m"), HEXAGONAL), "lacks the symmetry"),
        (cif(named("P 1"), (1, 1, 1, 10, 10, 90)), "no volume"),
        (cif(named("P 1")).replace("7.03", "7,03"), "line 2.*decimal point"),
        (cif(named("P 1")).replace("5e-1", "?"), "fract_z"),
        (cif(named("P 1")).replace("5e-1", ""), "line 9.*not valid CIF"),
        (cif(named("P 1")) + cif(named("P 1")).replace("test", "other"), "2 structures"),
        ("x y z", "not a CIF"),
    ],
    ids=lambda text: text[-20:],
)
def test_refusals(path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(path, text)


@seeded
@given(st.integers(0, 340), st.integers(0, 12), st.text("01-.,;'_ \n?xé/", max_size=4))
def test_a_damaged_file_gives_a_structure_or_a_message(path, at, cut, insert):
    text = cif(named("P -1") + "\n" + listed(["x,y,z", "-x,-y,-z"]))
    try:
        assert read(path, text[:at] + insert + text[at + cut :]).sites
    except InputError as error:
        assert path.name in str(error)
