"""A formula's `FreeEnergy` has the energy that was typed, with few transforms and with the symmetry that it has."""

# A formula and its twin in NumPy are compared best on one line.
# ruff: noqa: E501

import math

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.special import jv

import pfc_mpi as pfc

from .plain import Grid

GRID = Grid([7.0, 8.0, 6.0], (15, 13, 13))
FILTERS = {"G": "exp(-w*k^2)", "Z": "kz^2/k^2", "S": "exp(i*w*kx)", "W": "G/k^2"}
PARAMETERS = {"a": 0.7, "b": "a^2 - 1", "w": 0.3, "h": "a + cos(2*pi*x/Lx)*sin(t + 2*pi*z/Lz)"}
a, b, g = 0.7, 0.7**2 - 1, GRID
h = a + np.cos(2 * np.pi * g.places[0] / 7) * np.sin(0.4 + 2 * np.pi * g.places[2] / 6)
lap, dot = g.lap, g.dot


def G(u):
    return g.filter(np.exp(-0.3 * g.k2), u)


def S(u):
    return g.filter(np.exp(0.3j * g.kx), u)


def over_k2(top, u):
    return g.filter(top / np.where(g.k2 > 0, g.k2, 1), u, at_zero=0)


def dx(u):
    return g.gradient(u)[0]


# The text; the same in NumPy; the rows of the density; and whether every filter depends on |k| alone.
FORMULAS = [
    ("(u + lap(u))^2/2 + a*u^2/2 - u^3 + u^4/24 + b*u + 3", lambda u: (u + lap(u)) ** 2 / 2 + a * u**2 / 2 - u**3 + u**4 / 24 + b * u + 3, 1, True),
    ("u*(a*u + b*G(u) + u^3)/2 + lap(u) - dx(u)", lambda u: u * (a * u + b * G(u) + u**3) / 2, 1, True),
    ("(∇²u)² + (a + b*u²)*|∇u|² + (u² − 1)²", lambda u: lap(u) ** 2 + (a + b * u * u) * dot(u, u) + (u * u - 1) ** 2, 2, True),
    ("u^2*dx(u)^2 + u^4 + u^2*dz(u)^2 + u^2*dy(u)^2", lambda u: u * u * dot(u, u) + u**4, 2, True),
    ("a*dx(u)^2 + a*dy(u)^2 + a*dz(u)^2 + (u - 3)^4", lambda u: a * dot(u, u) + (u - 3) ** 4, 1, True),
    ("a*dx(u)^2 + a*dy(u)^2 + b*dz(u)^2", lambda u: a * dot(u, u) + (b - a) * g.gradient(u)[2] ** 2, 1, False),
    ("exp(u)*grad2(u) + (grad2(u) - 1)^2", lambda u: np.exp(u) * dot(u, u) + (dot(u, u) - 1) ** 2, 4, False),
    ("lap(G(u))^2 + a*G(u)^2 + G(u)^4", lambda u: lap(G(u)) ** 2 + a * G(u) ** 2 + G(u) ** 4, 1, True),
    ("a*(u + lap(u) - 1)^4 + cosh((u + lap(u))/9)", lambda u: a * (u + lap(u) - 1) ** 4 + np.cosh((u + lap(u)) / 9), 1, True),
    ("(G(u - a) + b)^2 + G(2*u + 1)^3 + G(u)", lambda u: (G(u) - a + b) ** 2 + (2 * G(u) + 1) ** 3 + G(u), 1, True),
    ("u*Z(u) + u*W(u + 1) + u*lap(W(u)) + u^4", lambda u: u * over_k2(g.kz**2, u) + u * G(over_k2(1 - g.k2, u)) + u**4, 1, False),
    ("h*u^2 + h^2*lap(u)^2 + x*u + y", lambda u: h * u * u + (h * lap(u)) ** 2 + g.places[0] * u + g.places[1], 2, True),
    ("u*S(v) + dx(u)*v + S(u)*dx(v) + S(u)*u + (v + dx(u))^2", lambda u, v: u * S(v) + dx(u) * v + S(u) * (dx(v) + u) + (v + dx(u)) ** 2, 2, False),
    ("S(u + a*v)^3 + dx(dx(v))*u^2 + dx(dx(dx(u)))*v", lambda u, v: S(u + a * v) ** 3 + dx(dx(v)) * u * u + dx(dx(dx(u))) * v, 3, False),
    ("∇u·∇v + u^2*graddot(v, u) + grad2(u - a*v)", lambda u, v: (1 + u * u) * dot(u, v) + dot(u - a * v, u - a * v), 2, True),
    ("(u + (1 + a*v)^2*lap(u))^2/2 + grad2(v)", lambda u, v: (u + (1 + a * v) ** 2 * lap(u)) ** 2 / 2 + dot(v, v), 3, True),
    ("(v/a - u^2/4)^2 + (u + v)^4 + u*v - 2*lap(v)*u", lambda u, v: (v / a - u * u / 4) ** 2 + (u + v) ** 4 + u * (v - 2 * lap(v)), 2, True),
    ("G(u + v)^4 + G(u - v)^4 + G(u + 2*v)^3", lambda u, v: G(u + v) ** 4 + G(u - v) ** 4 + G(u + 2 * v) ** 3, 2, True),
]  # fmt: skip


@pytest.mark.parametrize(("text", "plain", "rows", "isotropic"), FORMULAS, ids=[each[0] for each in FORMULAS])
def test_the_energy_is_the_one_that_was_typed(text, plain, rows, isotropic):
    names = plain.__code__.co_varnames
    form = pfc.Formula(text, names, FILTERS, PARAMETERS)._free_energy()
    random = np.random.default_rng(1)
    fields = [GRID.smooth(random) for _ in names]
    assert GRID.energy(form, fields, time=0.4) == pytest.approx(np.mean(plain(*fields)), rel=1e-12)
    assert (form.density.size, form.is_isotropic) == (rows, isotropic)
    k = random.normal(size=(5, 3))
    for each in (*form.quadratic.values(), *form.filters.values()):
        differences = [(each.values(k + step) - each.values(k - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
        assert each.gradient(k) == pytest.approx(np.transpose(differences), rel=1e-6, abs=1e-7)


def random_term(random, depth):
    """As text and as a function of two fields."""

    def linear(depth):
        if depth == 0 or (kind := random.integers(5)) == 0:
            j = int(random.integers(2))
            return "uv"[j], lambda *fields: fields[j]
        (text, one), (second, other) = linear(depth - 1), linear(depth - 1)
        name, apply = [("lap", lap), ("G", G), ("S", S), ("dx", dx)][random.integers(4)]
        if kind == 1:
            return f"({text} - a*{second} + 1)", lambda *fields: one(*fields) - a * other(*fields) + 1
        return f"{name}({text})", lambda *fields: apply(one(*fields))

    if depth == 0:
        (text, one), (second, other) = linear(2), linear(1)
        if random.random() < 0.2:
            return f"graddot({text}, {second})", lambda *fields: dot(one(*fields), other(*fields))
        return text, one
    (text, one), (second, other) = random_term(random, depth - 1), random_term(random, int(random.integers(depth)))
    return [
        (f"{text}*{second}", lambda *fields: one(*fields) * other(*fields)),
        (f"({text} - b*{second})", lambda *fields: one(*fields) - b * other(*fields)),
        (f"({text} + h)/a", lambda *fields: (one(*fields) + h) / a),
        (f"({text} + 1)^2", lambda *fields: (one(*fields) + 1) ** 2),
    ][random.integers(4)]


@pytest.mark.parametrize("seed", range(3))
def test_so_is_that_of_a_random_formula(seed):
    random = np.random.default_rng(seed)
    for _ in range(20):
        fields, (text, plain) = [GRID.smooth(random, 1) for _ in "uv"], random_term(random, int(random.integers(1, 4)))
        form = pfc.Formula(f"u*v + {text}", ["u", "v"], FILTERS, PARAMETERS)._free_energy()
        density = plain(*fields) + fields[0] * fields[1]
        assert GRID.energy(form, fields, 0.4) == pytest.approx(density.mean(), abs=1e-11 * np.abs(density).max()), text


def test_a_built_in_model_as_a_formula_shares_its_kernels():
    parameters = {"xi": 0.5, "tau": -0.2, "gamma": 0.7}
    form = pfc.Formula("xi^2*(u + lap(u))^2/2 + tau*u^2/2 - gamma*u^3/6 + u^4/24", "u", None, parameters)._free_energy()
    built_in = pfc.LandauBrazovskii(**parameters)._free_energy()
    assert not form.is_filtered and form.density.expression is built_in.density.expression
    assert form.density.constants == pytest.approx(built_in.density.constants)


def filter_of(text, **parameters):
    return pfc.Formula("K(u)^4", "u", {"K": text}, parameters)._free_energy().filters[0, 0]


@pytest.mark.parametrize("unit", [1e-9, 1.0, 3e9])
@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("-12*besselj(1, k/q)/(k/q)", -6),
        ("2*(exp(-(k/q)^2) + (k/q)^2 - 1)/(k/q)^4", 1),
        ("3*(sin(k/q) - k/q*cos(k/q))/(k/q)^3", 1),
        ("sin(kx/q)/(kx/q)", 1),
        ("tanh(q/k) + exp(-q/k) + atan(q/k)", 1 + math.pi / 2),
        ("where(k > 0, 2, 5)", 2),
        ("k^2*log(k/q)", 0),
        ("(q/k)^2 + 1", 0),
        ("log(k/q)", 0),
        ("kz^2/k^2", 0),
        ("cos(2*atan2(ky, kx))", 0),
        ("sin(q/k)", 0),
        ("exp(exp(exp(q/k)))^-1 + 3", 3),
    ],
)
def test_at_zero_a_filter_takes_its_limit_in_any_units(text, limit, unit):
    assert filter_of(text, q=unit).at_zero == pytest.approx(limit, rel=1e-14, abs=0)


def test_a_filter_is_continued_over_a_plane_where_it_has_no_value():
    k = np.array([[0.0, 2.0], [1.0, 0.0]])
    assert filter_of("sin(kx)/kx*sin(kz)/kz").values(k) == pytest.approx([1, math.sin(1)])
    assert np.isfinite(filter_of("ky^2/kx^2").values(k)).tolist() == [False, True]


def test_an_odd_filter_needs_its_i():
    k = np.array([[0.3, -1.1]])
    expected = -2j * jv(3, np.hypot(*k[0])) * np.cos(3 * np.arctan2(-1.1, 0.3))
    assert filter_of("-2*i*besselj(3, k)*cos(3*atan2(ky, kx))").values(k) == pytest.approx([expected])
    for text in ("kx", "i*k", "1 + 1e-3*ky*exp(-k^2)", "besselj(3, k)*cos(3*atan2(ky, kx))", "exp(i*kx^2)"):
        with pytest.raises(pfc.InputError, match=r"model.filters.K has a kernel that is not real.*i\*kx"):
            filter_of(text)


def test_a_table_is_a_spline_that_is_level_beyond_its_ends():
    k, values = np.linspace(0.5, 3, 9), np.cos(np.linspace(0.5, 3, 9))
    found = filter_of({"k": k, "values": values})
    inside = CubicSpline(k, values)
    assert found.at_zero == values[0]
    assert found.of_squares(np.array([0.01, 4.0, 25.0])) == pytest.approx([values[0], float(inside(2)), values[-1]])
    assert found.slope(np.array([0.01, 4.0, 25.0])) == pytest.approx([0, inside(2, 1) / 4, 0])


def test_a_users_name_hides_ours():
    names = {"lambda": 2, "e": 3, "t": 5, "N": 7, "n": 11, "ε": 13, "exp": 17, "dx": 19, "pi": 23}
    form = pfc.Formula("(lambda*e*t*N*n*ε*exp*dx*pi)*x^4 + lap(x)^4", "x", {"lap": "1"}, names)._free_energy()
    assert form.density.value(form.uniform_rows(np.ones(1))) == math.prod(names.values()) + 1
