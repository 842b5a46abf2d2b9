"""From text to an expression: values, pasted papers, messages and limits."""

import math
import operator
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import erf, jv

import pfc_mpi as pfc
from pfc_mpi.algebra.expression import as_expression, evaluate, symbol
from pfc_mpi.algebra.parsing import parse
from pfc_mpi.algebra.vocabulary import Vocabulary

from ..support import seeded

VALUES = {"a": 0.7, "B": -1.3, "lambda": 2.5, "ε": 0.25, "phi": 0.4, "g0": 3.0}
a, B = VALUES["a"], VALUES["B"]


def value(text):
    expression = parse(text, Vocabulary({name: symbol(name) for name in VALUES}), "The text")
    with np.errstate(all="ignore"):
        return evaluate(as_expression(expression), VALUES)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-a^2 + 2^-a - a**3**2/B/2", -(a**2) + 2**-a - a**9 / B / 2),
        ("a - -B*+a", a + B * a),
        ("1d-1*SQRT(a) + ln(a) + Log10(a) + e*PI", 0.1 * a**0.5 + math.log(a) + math.log10(a) + math.e * math.pi),
        ("where(a > B, 1, 2) + (a <= B) + 4*(0 < a < 1) + 8*(2 > 1 > a != 0) + 16*(0 < 2 < 1)", 13),
        ("min(a, B, 0) + max(a, B) + abs(B) + atan2(a, B)", a + math.atan2(a, B)),
        ("besselj(3, a) + erf(B) + tanh(a)*tan(B)", jv(3, a) + erf(B) + math.tanh(a) * math.tan(B)),
        ("−ϵ·φ²/2 +\r\n ¼×ϕ⁴ – λ⁻¹ + g₀", -0.25 * 0.16 / 2 + 0.4**4 / 4 - 0.4 + 3),
        ("[a + {B − 1}]¹² + ||B| − 2| + √a⋅√(2)", (a + B - 1) ** 12 + 0.7 + (2 * a) ** 0.5),
        ("𝜆\u00a0+\u200b𝑎 ÷ π + (a ≥ B)", 3.5 + a / math.pi),
    ],
)
def test_values(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-14)


def energy(text, **keys):
    return pfc.Formula(text, "u", **{"parameters": {"tau": 0.1, "gamma": 1, "B": 2}} | keys)


@pytest.mark.parametrize(
    ("text", "marked", "advice"),
    [
        ("u^4 + tua*u^2", "tua", "Did you mean 'tau'"),
        ("u^4 + b*u^2", "b", "Did you mean 'B'"),
        ("u^4 + tauu^2", "tauu", "write tau*u"),
        ("u^4 + E*u^2", "E", "model.parameters"),
        ("u^4 + 2u^2", "u", "write 2*u"),
        ("u^4 + tau (u + 1)", "(", "write tau*("),
        ("u^4 +\n tau*u lap(u)", "lap", "line 2, character 8"),
        ("u^4 + u*lap(u*u) + 1", "lap(u*u)", "filter of a product"),
        ("u^4 + grad2(exp(u))", "grad2(exp(u))", "chain rule"),
        ("u^4 + u*lap(x*u)", "lap(x*u)", "varies in space"),
        ("u^4 + (u + lap(u)^2/2", "(", "not closed"),
        ("u^4 + u)", ")", "closes nothing"),
        ("u^4 + k^2*u", "k", "only a filter"),
        ("u^4 + u/(1 - 1)", "u/(1 - 1)", "divides by zero"),
        ("u^4 + sqrt(-2)*u", "sqrt(-2)", "no finite real value"),
        ("u^4 + 9^9^9*u", "9^9^9", "too large"),
        ("u^4 + 0,5*u", ",", "decimal"),
        ("u^4 + graddot(u)", "graddot", "takes 2"),
        ("u^4 + besselj(u, 1)", "besselj(u, 1)", "besselj(order, x)"),
        ("u^4 + lap*u", "lap", "lap(…)"),
        ("u^4 + u*(1 + ∇²)²*u", "∇", "u + ∇²u"),
        ("u^4 + ∇u", "∇", "vector"),
        ("u^4 + ∇²u²", "∇", "two ways"),
        (r"\frac{u^4}{4}", "\\", "LaTeX"),
        ("u^4 + u.real", ".", "means nothing"),
        ("__import__('os').system('true')", "__import__", "unknown name"),
        ("u^4 * * u", "*", "a number or a name"),
    ],
)
def test_a_mistake_is_marked_and_its_fix_is_said(text, marked, advice):
    with pytest.raises(pfc.InputError) as caught:
        energy(text)
    message, line, marks = str(caught.value).split("\n")
    assert advice in message and message.startswith("model.energy")
    assert line[marks.index("^") : len(marks)] == marked


def test_a_long_sum_is_read():
    text = "+".join(f"{n}*u^2" for n in range(1, 2200))
    assert len(text) > 18_000
    form = energy(text + "+u^4+grad2(u)")._free_energy()
    assert form.density.value([1.0]) == 2199 * 1100 + 1


def doubling(kind, first):
    return {kind: {"p0": first} | {f"p{n}": f"(p{n - 1} + p{n - 1})/2*p{n - 1}" for n in range(1, 1500)}}


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        ("u+" * 10_001 + "u", {}, "past the limit of 20,000"),
        ("(" * 5000 + "u" + ")" * 5000, {}, "nested"),
        ("1<1+1*exp(" * 99 + "(((u)))" + ")" * 99, {}, "nested"),
        ("-" * 9000 + "u", {}, "nested"),
        ("u^" * 5000 + "u", {}, "nested"),
        ("√" * 5000 + "u", {}, "nested"),
        ("∇²" * 5000 + "u", {}, "nested"),
        ("".join(f"d{'xyz'[n % 3]}(u+" for n in range(90)) + "u" + ")" * 90 + "".join(
            "+" + "lap(u+" * 60 + f"{name}(u)" + ")" * 60 for name in ("dx", "dy", "dz")), {}, "filtered fields"),
        ("a*u", {"parameters": {"a": "b", "b": "c + 1", "c": "2*a"}}, "circle"),
        ("A(u)", {"filters": {"A": "k*A"}}, "circle"),
        ("u", {"parameters": {f"p{n}": "1+" * 5000 + "1" for n in range(11)}}, "in all"),
    ],
    ids=range(11),
)  # fmt: skip
def test_what_is_past_a_limit_is_refused_quickly(text, keys, cause):
    began = time.process_time()
    with pytest.raises(pfc.InputError, match=cause):
        energy(text, **keys)
    assert time.process_time() - began < 2


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ("p1499*u^4", doubling("parameters", 1.0), 1),
        ("p9(u)^4", {"filters": dict(list(doubling("filters", "1")["filters"].items())[:60])}, 1),
        ("(" * 60 + "(u + lap(u))" + ")^2" * 60, {}, 1),
        ("*".join(f"(u + {n}*lap(u))" for n in range(800)), {}, 1),
    ],
    ids=range(4),
)
def test_nothing_is_multiplied_out_without_limit(text, keys, expected):
    began = time.process_time()
    form = energy(text, **keys)._free_energy()
    assert form.density.value(form.uniform_rows(np.ones(1))) == expected
    assert time.process_time() - began < 5


SIGNS = {"+": (0, operator.add), "-": (0, operator.sub), "*": (1, operator.mul), "/": (1, operator.truediv)}


def joined(left, sign, right):
    """Text, value and precedence, with no more brackets than Python would need."""
    level, operation = SIGNS[sign]
    texts = [each[0] if each[2] >= least else f"({each[0]})" for each, least in ((left, level), (right, level + 1))]
    return f"{texts[0]} {sign} {texts[1]}", operation(left[1], right[1] or math.nan), level


LEAVES = st.sampled_from([(name, number, 3) for name, number in VALUES.items()])


def branches(parts):
    negated = parts.map(lambda part: (f"-({part[0]})" if part[2] < 2 else f"-{part[0]}", -part[1], 2))
    squared = parts.map(lambda part: (f"({part[0]})²" if part[2] < 3 else f"{part[0]}^2", part[1] ** 2, 2))
    return st.builds(joined, parts, st.sampled_from(list(SIGNS)), parts) | negated | squared


@seeded
@given(st.recursive(LEAVES, branches, max_leaves=10))
def test_a_tree_has_the_value_that_it_was_built_with(tree):
    assert math.isnan(tree[1]) or value(tree[0]) == pytest.approx(tree[1], rel=1e-12)


PIECES = [*"u019.e+-*/^(),|[]<²∇√ \n", "tau", "lap(", "G(", "dx(", "grad2(", "where(", "x", "k", "i", "**", "u)", "u*"]


@seeded
@given(st.text(max_size=30) | st.lists(st.sampled_from(PIECES), max_size=14).map("".join), st.integers(0, 2))
def test_any_text_gives_a_model_or_a_message(text, place):
    texts = ["G(u)^4 + tau*u^2", "exp(-k^2)", "0.1"]
    texts[place] = text
    try:
        model = pfc.Formula(texts[0], "u", {"G": texts[1]}, {"tau": texts[2]})
    except pfc.InputError as error:
        assert str(error).split("\n")[0].endswith((".", "?"))
    else:
        assert model._parts["density"].size >= 1
