"""Arithmetic in case files."""

import math
import operator

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pfc_mpi.cases.expressions import evaluate
from pfc_mpi.errors import InputError

from ..support import seeded

OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2*sqrt(6)*pi", 2 * math.sqrt(6) * math.pi),
        (" 2 * COS(Pi/12)", 2 * math.cos(math.pi / 12)),
        ("1/3", 1 / 3),
        ("1d-8", 1e-8),
        ("1E\u221208", 1e-8),
        ("1+2^3*2", 17),
        ("-2^2", -4),
        ("007", 7),
        ("log10(100)×π", 2 * math.pi),
    ],
)
def test_values(text, value):
    assert evaluate(text) == value


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("9**9**9", "too large"),
        ("1e308*10", "too large"),
        ("1e999", "too large"),
        ("nan", "not a finite"),
        ("1/0", "zero"),
        ("sqrt(-1)", "real"),
        ("(-8)^(1/3)", "real"),
        ("0,5", "decimal point"),
        ("sqr(2)", "Did you mean 'sqrt'"),
        ("tau", "unknown name"),
        ("1+" * 300 + "1", "limit"),
        *((text, "arithmetic") for text in ("", "2pi", "1j", "True+", "pi.real", "sqrt", "'1'", "[1]", "7//2")),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(text)


def combined(left, sign, right):
    return f"({left[0]}){sign}({right[0]})", OPERATORS[sign](left[1], right[1])


@seeded
@given(
    st.recursive(
        st.floats(-1e3, 1e3).map(lambda value: (repr(value), value)),
        lambda parts: st.builds(combined, parts, st.sampled_from(list(OPERATORS)), parts),
        max_leaves=8,
    )
)
def test_a_tree_has_the_value_that_it_was_built_with(tree):
    assert evaluate(tree[0]) == tree[1]


@seeded
@given(st.text() | st.lists(st.sampled_from([*"019.ed+-*/^(), ", "pi", "exp(", "log(", "if"])).map("".join))
def test_any_text_gives_a_finite_float_or_a_message(text):
    try:
        value = evaluate(text)
    except InputError as error:
        assert str(error).endswith((".", "?"))
    else:
        assert isinstance(value, float) and math.isfinite(value)
