"""A formula as an equation for a notebook, and its variational derivative. Nothing else imports SymPy."""

import operator
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import sympy
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter

from ...algebra.expression import nodes
from ...algebra.parsing import parse
from ...algebra.vocabulary import Operation, Vocabulary
from .definitions import POSITION, WAVEVECTOR, Names, Table, definitions
from .energy import energy_vocabulary
from .operands import LAPLACIAN, PARTIALS

# SymPy takes minutes over the longest formulas, whose derivative nobody would read.
_MOST_CHARACTERS = 3000
_FAILURES = (ValueError, TypeError, LookupError, ArithmeticError, RecursionError, NotImplementedError)
_OWN_FILTERS = dict(zip((LAPLACIAN, *PARTIALS), ("lap", "dx", "dy", "dz"), strict=True))
_DOT, _DIVERGENCE, _GRADIENT = (sympy.Function(name, real=True) for name in ("graddot", "div", "grad"))


def _exact(value: Any) -> Any:
    """A number as it was typed: 2 and not 2.0, and 0.1 and not 0.100000000000000."""
    if not isinstance(value, float):
        return value
    return sympy.Integer(int(value)) if value.is_integer() and abs(value) < 1e6 else sympy.Float(repr(value))


def _power(base: Any, exponent: Any) -> Any:
    # A tower of whole powers would be multiplied out exactly.
    return sympy.Pow(base, exponent, evaluate=bool(base.is_Symbol or base.is_Function or base.is_Add))


def _comparison(sign: str, left: Any, right: Any) -> Any:
    return sympy.Piecewise((1, sympy.Rel(left, right, sign)), (0, True))


_FUNCTIONS: dict[str, Any] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": _power, "-…": operator.neg,
    "|": sympy.Abs, "abs": sympy.Abs, "√": sympy.sqrt, "min": sympy.Min, "max": sympy.Max,
    "log1p": lambda a: sympy.log(1 + a), "expm1": lambda a: sympy.exp(a) - 1,
    "log10": lambda a: sympy.log(a, 10), "log2": lambda a: sympy.log(a, 2),
    "degrees": lambda a: a * 180 / sympy.pi, "radians": lambda a: a * sympy.pi / 180,
    "where": lambda test, a, b: sympy.Piecewise((a, sympy.Ne(test, 0)), (b, True)),
    **{sign: partial(_comparison, sign) for sign in ("<", "<=", ">", ">=", "==", "!=")},
}  # fmt: skip


def _call(function: Any, *arguments: Any) -> Any:
    return function(*map(_exact, arguments))


def _read(text: str, vocabulary: Vocabulary) -> Any:
    """With SymPy's objects in place of our own."""
    standard = dict(vocabulary.standard) | {"pi": sympy.pi, "e": sympy.E}
    standard |= {name: sympy.Symbol(name, real=True) for name in (*POSITION, *WAVEVECTOR)} | {"i": sympy.I}
    for name, operation in Vocabulary().standard.items():
        if isinstance(operation, Operation):
            function = _FUNCTIONS.get(name) or getattr(sympy, name)
            standard[name] = Operation(partial(_call, function), operation.arity)
    return _exact(parse(text, replace(vocabulary, standard=standard, misplaced={}), "The formula"))


def _symbols(names: Names) -> dict[str, Any]:
    named = (*names.fields, *names.numbers, *dict(names.formulas), *names.given_profiles)
    return {name: sympy.Symbol(name, real=True) for name in named}


def _filtered(name: str, argument: Any) -> Any:
    return sympy.Function(_OWN_FILTERS.get(name, name), real=True)(_exact(argument))


def _energy(text: str, names: Names) -> Any:
    return _read(text, energy_vocabulary(definitions(names), _symbols(names), _filtered, partial(_call, _DOT)))


class _LatexPrinter(LatexPrinter):
    def _print_Function(self, expr: Any, exp: str | None = None) -> str:
        name, signs = (
            expr.func.__name__,
            {"lap": r"\nabla^2", "dx": r"\partial_x", "dy": r"\partial_y", "dz": r"\partial_z"},
        )
        if not isinstance(expr, AppliedUndef):
            return super()._print_Function(expr, exp)
        if name not in signs and expr.func is not _DOT:
            # G²(n) would be the filter applied twice.
            return super()._print_Function(expr) + (f"^{{{exp}}}" if exp else "")
        parts = [self._print(each) if each.is_Symbol else rf"\left({self._print(each)}\right)" for each in expr.args]
        if name in signs:
            shown = f"{signs[name]} {parts[0]}"
        elif parts[0] == parts[1]:
            shown = rf"\left|\nabla {parts[0]}\right|^2"
        else:
            shown = rf"\nabla {parts[0]} \cdot \nabla {parts[1]}"
        return shown if exp is None else rf"\left({shown}\right)^{{{exp}}}"


def latex(text: str, names: Names, parameters: Mapping[str, Any]) -> str | None:
    """None for a formula that is too long to show, or that SymPy cannot take, such as a comparison of infinities."""
    if len(text) + sum(len(each) for _, each in (*names.formulas, *names.filters)) <= _MOST_CHARACTERS:
        with suppress(*_FAILURES):
            return _latex(text, names, parameters)
    return None


def _latex(text: str, names: Names, parameters: Mapping[str, Any]) -> str:
    show, symbols = _LatexPrinter({"order": "rev-lex"}).doprint, _symbols(names)
    others = Vocabulary(symbols | {name: sympy.Symbol(name) for name, _ in names.filters})
    lines = [rf"E &= \left\langle {show(_energy(text, names))} \right\rangle"]
    for name, each in names.filters:
        value = r"\text{a table}" if isinstance(each, Table) else show(_read(each, others))
        lines.append(rf"\hat{{{show(sympy.Symbol(name))}}} &= {value}")
    lines += [f"{show(symbols[name])} &= {show(_read(each, others))}" for name, each in names.formulas]
    if names.numbers:
        values = [f"{show(symbols[name])} = {show(_exact(parameters[name]))}" for name in names.numbers]
        lines.append(r",\quad ".join(values).replace("=", "&=", 1))
    return "$$\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}$$"


def variational_derivatives(text: str, names: Names) -> dict[str, str]:
    """As text. A filter's adjoint, where that is another filter, has a dagger."""
    if len(text) <= _MOST_CHARACTERS:
        with suppress(*_FAILURES):
            return _derivatives(text, names)
    return dict.fromkeys(names.fields, "too long or too involved to show")


def _derivatives(text: str, names: Names) -> dict[str, str]:
    known, symbols = definitions(names), _symbols(names)
    real = {name for name, each in known.filters.items() if not any(type(n.value) is complex for n in nodes([each]))}
    varying = [sympy.Symbol(name, real=True) for name in (*known.varying_parameters, *POSITION.keys() - symbols.keys())]
    variation = _Variation([symbols[name] for name in names.fields], varying, real | {"lap"})
    found = variation.of(_energy(text, names), sympy.S.One)
    shown = {name: sympy.sstr(found[symbols[name]], full_prec=False, order="rev-lex") for name in names.fields}
    return {name: each.replace("**", "^") for name, each in shown.items()}


class _Variation:
    """The chain rule in reverse: the variation of the mean of g(K(u)) is the adjoint of K, applied to g′."""

    def __init__(self, fields: list[Any], varying: list[Any], self_adjoint: set[str]) -> None:
        self._fields, self._varying, self._self_adjoint = fields, varying, self_adjoint

    def of(self, density: Any, weight: Any) -> dict[Any, Any]:
        """For each field, the variation of the mean of weight·density with the weight held."""
        dummies = {call: sympy.Dummy(real=True) for call in density.atoms(AppliedUndef)}
        plain, calls = density.xreplace(dummies), {dummy: call for call, dummy in dummies.items()}
        found = {field: weight * plain.diff(field).xreplace(calls) for field in self._fields}
        for dummy in plain.free_symbols & calls.keys():
            for argument, inner in self._pulled_back(calls[dummy], weight * plain.diff(dummy).xreplace(calls)):
                found = {field: found[field] + each for field, each in self.of(argument, inner).items()}
        return found

    def _pulled_back(self, call: Any, weight: Any) -> list[tuple[Any, Any]]:
        """Each argument of a filter, with the weight that it has."""
        constant, rest = sympy.factor_terms(weight).as_independent(*self._fields, *self._varying, as_Add=False)
        name = call.func.__name__
        if call.func is _DOT:
            pairs = (call.args, call.args[::-1])
            return [
                (u, -constant * (_filtered("lap", v) if rest == 1 else _DIVERGENCE(rest * _GRADIENT(v))))
                for u, v in pairs
            ]
        if rest == 1 and name in _OWN_FILTERS.values():
            return []
        if name in self._self_adjoint:
            return [(call.args[0], constant * _filtered(name, rest))]
        adjoint = -_filtered(name, rest) if name in _OWN_FILTERS.values() else _filtered(f"{name}†", rest)
        return [(call.args[0], constant * adjoint)]
