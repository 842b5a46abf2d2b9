"""Decoding files, and reading single numbers."""

import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pfc_mpi.errors import InputError
from pfc_mpi.text import normalise, parse_number, read_text

from .support import seeded

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("text") / "données 1.txt"


@seeded
@given(
    st.lists(st.text("abc 019.#é\t", min_size=1), min_size=1),
    st.sampled_from(ENCODINGS),
    st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
    st.sampled_from(["", "\x1a"]),
)
def test_every_way_of_saving_gives_the_same_text(path, lines, encoding, newline, end):
    path.write_bytes((newline.join(lines) + end).encode(encoding))
    assert read_text(path, 10**6) == "\n".join(lines)


@seeded
@given(st.sampled_from([b"", b"\xff\xfe", b"\xef\xbb\xbf", b"\0\0\xfe\xff"]), st.binary())
def test_any_bytes_give_clean_text_or_a_message(path, mark, data):
    path.write_bytes(mark + data)
    try:
        assert not set(read_text(path, 10**6)) & set("\r\0")
    except InputError as error:
        assert path.name in str(error)


def test_what_cannot_be_read_is_named(tmp_path):
    (tmp_path / "large").write_text("x" * 11)
    (tmp_path / "binary").write_bytes(b"\x89PNG\0\0\0\r")
    causes = {
        "large": "limit of 10",
        "binary": "binary",
        "absent": "not exist",
        "": "folder",
        "large/a": "cannot",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            read_text(tmp_path / name, 10)


def test_lookalikes_become_ascii():
    assert normalise("\u22121\u00a0\u20132\u200b é") == "-1 -2 é"


@seeded
@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from("eEdD"), st.sampled_from("-\u2212"))
def test_numbers_read_back(value, exponent, minus):
    assert parse_number(f" {value:.17e} ".replace("e", exponent).replace("-", minus)) == value


@pytest.mark.parametrize("text", ["", "nan", "inf", "1e999", "1_000", "0,5", "1 2", "0x10", "1e", "."])
def test_other_text_is_not_a_number(text):
    with pytest.raises(ValueError, match="number"):
        parse_number(text)


def test_reading_a_case_does_not_import_numpy():
    code = "import sys, pfc_mpi.cases.expressions; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
