"""Generated loops against NumPy, and their derivatives against SymPy."""

import numpy as np
import pytest
import sympy

from pfc_mpi.algebra.expression import evaluate
from pfc_mpi.algebra.functions import FUNCTIONS
from pfc_mpi.energy.terms import passes
from pfc_mpi.energy.terms.integrand import Integrand, Row
from pfc_mpi.energy.terms.sweeps import Sweeper
from pfc_mpi.models.density import SymbolicDensity, variable

U = variable(0)
ROW = Row(0.0, 0.0, -np.inf, np.inf, 1.0, 1.0, np.inf)
UNARY = "log log1p exp expm1 sqrt cbrt sin cos tan arcsin arccos arctan sinh cosh tanh arctanh erf".split()  # noqa: SIM905


def sweeper(expression, compiled=True):
    g = Integrand(SymbolicDensity(1, expression, {}), [ROW], (), ((0, 0),))
    return Sweeper(g, np.zeros((0, 0)), 1, compiled)


def force(expression, values):
    work = values.copy()
    sweeper(expression)(passes.load, np.empty_like(work), work, 1.0)
    return work


@pytest.mark.parametrize("name", UNARY)
def test_each_function_has_the_derivatives_that_sympy_gives(name):
    x, values = sympy.Symbol("x"), np.linspace(0.05, 0.9, 37)
    known = {"log1p": sympy.log(1 + x), "expm1": sympy.exp(x) - 1}
    function = known.get(name) or getattr(sympy, name.replace("arc", "a"))(x)
    expression = U * FUNCTIONS[name](U)
    first, second = (sympy.lambdify(x, sympy.diff(x * function, x, order), "scipy")(values) for order in (1, 2))
    assert force(expression, values) == pytest.approx(first, rel=1e-13, abs=1e-14)
    for kind, tolerance in ((np.float64, 1e-12), (np.float32, 1e-6)):
        work = np.ones(len(values), kind)
        sweeper(expression)(passes.curve, values, work, 0.0)
        assert work == pytest.approx(second, rel=tolerance, abs=1e-13)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("log", [*np.geomspace(1e-300, 1e300, 5001), *np.linspace(0.5, 2, 5001), 0, -1, np.inf, np.nan]),
        ("log1p", [*np.geomspace(1e-300, 1e3, 5001), *-np.geomspace(1e-300, 1, 5001), -2]),
        ("exp", [*np.linspace(-700, 700, 10001), 1e-300, -1e3, 1e3, -np.inf, np.inf, np.nan]),
    ],
)
def test_the_functions_that_are_written_out_are_right_to_round_off(name, values):
    # The derivative of w·f(u) by w is f itself.
    expression, values = variable(1) * FUNCTIONS[name](U), np.array(values)
    g = Integrand(SymbolicDensity(2, expression, {}), [ROW] * 2, (), ((0, 0), (1, 1)))
    work = np.concatenate([values, np.ones(len(values))])
    Sweeper(g, np.zeros((0, 0)), 1)(passes.load, np.empty_like(work), work, 1.0)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(work[len(values) :], getattr(np, name)(values), rtol=6e-16)


def test_every_pass_is_the_same_compiled_and_in_numpy():
    functions, random = FUNCTIONS, np.random.default_rng(0)
    expression = (
        functions["where"](functions["greater"](U, 0.1), U**2.5, functions["maximum"](U, -0.2) ** 3) + (2 + U) ** -1.3
    )
    assert evaluate(expression, {"u[0]": np.array([0.5])})[0] == pytest.approx(0.5**2.5 + 2.5**-1.3)
    for rule, count, numbers in (
        (passes.advance, 2, [0.3]),
        (passes.increment, 2, [0.3]),
        (passes.expand, 2, []),
        (passes.along, 2, [0.3]),
        (passes.move_and_extrapolate, 3, [0.5, 0.2]),
        (passes.remainder, 3, [0.2]),
        (passes.stage, 2, [0.5, [0.2]]),
        (passes.largest_curvature, 1, []),
    ):
        arrays = random.uniform(-0.5, 0.5, (count, 5003))
        copies = arrays.copy()
        sums = sweeper(expression)(rule, *arrays, *numbers)
        assert sums == pytest.approx(sweeper(expression, compiled=False)(rule, *copies, *numbers), rel=1e-11)
        assert arrays == pytest.approx(copies, abs=1e-13)
