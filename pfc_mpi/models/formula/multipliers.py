"""The Fourier multipliers of a formula: its filters, their compositions, and the entries of D(k)."""

import cmath
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from ...algebra.calculus import derivative
from ...algebra.expression import ONE, ZERO, Evaluator, Expression, as_expression, evaluate, nodes, symbols_in
from ...algebra.precise import precise_value
from ...errors import InputError
from ..filters import AnisotropicFilter, Filter, IsotropicFilter
from ..model import SIZES
from .definitions import K2, K_PARTS
from .operands import LAPLACIAN, PARTIALS, Form, at_zero

Array = np.ndarray
Numbers = Mapping[str, float]

_SQUARE, _PARTS = str(K2.name), [str(part.name) for part in K_PARTS.values()]
_JUMPS = {"where", "sign", "arctan2", "less", "less_equal", "greater", "greater_equal", "equal", "not_equal"}
# The functions that some real numbers are outside of. A NaN from any other is an overflow, or 0/0, at an extreme k.
_RESTRICTED = {"sqrt", "log", "log1p", "power", "arcsin", "arccos", "arctanh"}
# Round-off puts an argument outside at no more than this share of the wavenumbers.
_NO_ROUND_OFF = 0.1
# They lie on no axis or mirror plane, and the last is the opposite of the first.
_DIRECTIONS = np.array([[0.81, 0.37, 0.45], [-0.29, 0.93, 0.22], [0.34, -0.51, 0.79], [-0.81, -0.37, -0.45]])
# A limit is taken at wavenumbers far below those of any system of units, with digits enough for k⁸ to cancel.
_TINY, _DIGITS = (1e-40, 1e-60), 600
# The square root of a double's precision: the best step off a removable singularity, and a generous round-off.
_NEAR = 1e-8


class Multiplier:
    """An expression in the parameters and k, with its value at k = 0 as another in the parameters and the filters'."""

    def __init__(self, expression: Expression, zero: Expression, is_real: bool = False) -> None:
        self.isotropic = set(symbols_in(expression)).isdisjoint(_PARTS)
        if not self.isotropic:
            expression = evaluate(expression, {_SQUARE: sum(part**2 for part in K_PARTS.values())})
        self._expression, self._is_real = expression, is_real or self.isotropic
        self._value, self._zero = Evaluator([expression]), Evaluator([zero])

    @cached_property
    def _slopes(self) -> Evaluator:
        return Evaluator([derivative(self._expression, name) for name in ([_SQUARE] if self.isotropic else _PARTS)])

    def filter(self, numbers: Numbers) -> Filter:
        with np.errstate(all="ignore"):
            zero = float(self._zero(numbers)[0])
        if self.isotropic:
            return IsotropicFilter(
                lambda squares: self._at(self._value, numbers, squares)[0],
                lambda squares: self._at(self._slopes, numbers, squares)[0],
                zero,
            )
        return AnisotropicFilter(
            lambda *parts: _continued(partial(self._at, self._value, numbers), parts)[0],
            lambda *parts: _continued(partial(self._at, self._slopes, numbers), parts),
            zero,
        )

    def _at(self, evaluator: Evaluator, numbers: Numbers, *k: Array) -> list[Array]:
        names, zeros = [_SQUARE] if self.isotropic else _PARTS, np.zeros(np.shape(k[0]))
        with np.errstate(all="ignore"):
            found = evaluator({**numbers, **dict(zip(names, k, strict=True))})
        return [(np.real(each) if self._is_real else each) + zeros for each in found]


def _continued(function: Callable[..., list[Array]], parts: Sequence[Array]) -> list[Array]:
    """Where 0/0 leaves no value, as sin(kx)/kx has none on a whole plane, the mean of the two sides. A pole stays."""
    results = function(*parts)
    missing = ~np.all([np.isfinite(each) for each in results], axis=0) & np.any(parts, axis=0)
    if not missing.any():
        return results
    k = np.array([part[missing] for part in parts])
    step = _NEAR * np.linalg.norm(k, axis=0) * _DIRECTIONS[0][:, None]
    sides = zip(results, function(*k + step), function(*k - step), function(*k + 1e3 * step), strict=True)
    with np.errstate(all="ignore"):
        for result, above, below, farther in sides:
            is_removable = ~np.isfinite(result[missing]) & (np.abs(above) <= 10 * np.abs(farther))
            result[missing] = np.where(is_removable, (above + below) / 2, result[missing])
    return results


def _placed(numbers: Numbers, k: Array) -> dict[str, Any]:
    return {**numbers, _SQUARE: np.vecdot(k, k), **dict(zip(_PARTS, k.T, strict=True))}


class NamedFilter:
    """One of the user's."""

    def __init__(self, name: str, expression: Expression) -> None:
        self._name, self.expression = name, expression
        self._multiplier, self._value = Multiplier(expression, ZERO), Evaluator([expression])
        self._parameters = [each for each in symbols_in(expression) if each not in (_SQUARE, *_PARTS)]
        parts = nodes([expression])
        self._may_jump = any(node.function and node.function.name in _JUMPS for node in parts)
        self._is_real = self._multiplier.isotropic and not any(isinstance(node.value, complex) for node in parts)
        restricted = [node for node in parts if node.function and node.function.name in _RESTRICTED]
        self._restricted = Evaluator([each for n in restricted for each in (n.arguments[0], n.arguments[-1], n)])
        self._checked_limit = lru_cache(maxsize=256)(self._find_checked_limit)

    def limit(self, numbers: Numbers) -> float:
        """At k = 0, or 0 if there is none. A filter whose kernel is not real is refused."""
        return self._checked_limit(tuple(numbers[name] for name in self._parameters))

    @cached_property
    def is_bounded(self) -> bool:
        """Whether it levels off at large k, at ordinary parameters. Only the speed depends on the answer."""
        far, farther = np.abs(
            self._values(dict.fromkeys(self._parameters, 0.7), np.outer([1e20, 1e30], _DIRECTIONS[0]))
        )
        return bool(farther <= 10 * far < math.inf)

    def _values(self, numbers: Numbers, k: Array, errors: Any = "ignore") -> Array:
        with np.errstate(all=errors, under="ignore"):
            [values] = self._value(_placed(numbers, k))
        return values + np.zeros(len(k))

    def _find_checked_limit(self, values: tuple[float, ...]) -> float:
        numbers = dict(zip(self._parameters, values, strict=True))
        self._check_kernel(numbers)
        try:
            [direct] = self._values(numbers, np.zeros((1, 3)), "raise")
        except FloatingPointError:
            direct = math.nan
        return float(direct.real) if np.isfinite(direct) and not self._may_jump else self._approached(numbers)

    def _approached(self, numbers: Numbers) -> float:
        """The value that is the same at two tiny wavenumbers and in several directions, if there is one."""
        from mpmath import mp

        found = []
        for direction in _DIRECTIONS[: 1 if self._multiplier.isotropic else None]:
            for size in _TINY:
                with mp.workdps(_DIGITS), np.errstate(all="ignore"):
                    k = [mp.mpf(size * each) for each in direction]
                    place = {_SQUARE: sum(each * each for each in k), **dict(zip(_PARTS, k, strict=True))}
                    found.append(precise_value(self.expression, {**numbers, **place}, _DIGITS))
        return found[1].real if all(cmath.isclose(each, found[1], rel_tol=_NEAR) for each in found) else 0.0

    def _check_kernel(self, numbers: Numbers) -> None:
        """A kernel is real if K(−k) is the conjugate of K(k)."""
        k = np.concatenate([np.outer(SIZES, direction) for direction in _DIRECTIONS[: 1 if self._is_real else 3]])
        there = self._values(numbers, k)
        with np.errstate(all="ignore"):
            is_outside, found = np.zeros(len(k), bool), self._restricted(_placed(numbers, k))
            for first, last, result in zip(found[::3], found[1::3], found[2::3], strict=True):
                is_outside |= np.isnan(result) & np.isfinite(first + last)
        if not np.isfinite(there).any() or np.mean(is_outside & np.isnan(there)) > _NO_ROUND_OFF:
            raise InputError(
                f"model.filters.{self._name} has no real value over a range of k. Check its parameters, roots and "
                "logarithms, and use where(…) for a filter that has another form there."
            )
        with np.errstate(all="ignore"):
            misses = np.abs(self._values(numbers, -k) - there.conj()) / np.abs(there)
        if np.any(misses > _NEAR):
            worst = k[np.argmin(np.where(misses > _NEAR, np.abs(np.log(np.vecdot(k, k))), np.inf))]
            here, opposite = (
                f"{complex(value):.3g}".replace("j", "i") for value in self._values(numbers, np.array([worst, -worst]))
            )
            raise InputError(
                f"model.filters.{self._name} has a kernel that is not real: it is {here} at k = "
                f"({', '.join(f'{part:.2g}' for part in worst)}) and {opposite} at −k, but those must be conjugates. "
                "Make the part that is even in k real, and multiply the odd part by i, as in i*kx."
            )


class Composer:
    """Makes the multipliers of linear sums of filtered fields."""

    def __init__(self, filters: Mapping[str, NamedFilter]) -> None:
        self._symbols = {name: each.expression for name, each in filters.items()} | {LAPLACIAN: -K2}
        reverse = {name: -part for name, part in zip(_PARTS, K_PARTS.values(), strict=True)}
        #: A real kernel's conjugate is its value at −k.
        self._conjugates = dict(zip(self._symbols, Evaluator(list(self._symbols.values()))(reverse), strict=True))

    def row(self, form: Form) -> dict[int, Multiplier]:
        """K_j for each field j of the sum."""
        fields = sorted({operand.field for operand in form})
        return {j: Multiplier(self._symbol(form, j), self._at_zero(form, j)) for j in fields}

    def matrix(self, terms: Sequence[tuple[Expression, Form, Form]]) -> dict[tuple[int, int], Multiplier]:
        """D_ij for i ≤ j. The term c·u·v adds c·(K_ui* K_vj + K_vi* K_uj) to it."""
        entries: dict[tuple[int, int], tuple[Expression, Expression]] = {}
        for coefficient, u, v in terms:
            for i in sorted({operand.field for operand in u}):
                for j in sorted({operand.field for operand in v}):
                    # On the diagonal the two products are conjugates, and the real part is taken of the whole.
                    factor = coefficient * (2 if i == j else 1)
                    product = self._symbol(u, i, conjugate=i <= j) * self._symbol(v, j, conjugate=i > j)
                    value, zero = entries.get(place := (min(i, j), max(i, j)), (ZERO, ZERO))
                    entries[place] = value + factor * product, zero + factor * self._at_zero(u, i) * self._at_zero(v, j)
        return {(i, j): Multiplier(*entry, is_real=i == j) for (i, j), entry in sorted(entries.items())}

    def _symbol(self, form: Form, field: int, conjugate: bool = False) -> Expression:
        symbols, total = self._conjugates if conjugate else self._symbols, ZERO
        for operand, coefficient in form.items():
            if operand.field == field:
                parts = [
                    part
                    for name, part in zip(PARTIALS, K_PARTS.values(), strict=True)
                    for _ in range(operand.filters.count(name))
                ]
                others = [as_expression(symbols[name]) for name in operand.filters if name not in PARTIALS]
                phase = (1, 1j, -1, -1j)[(-len(parts) if conjugate else len(parts)) % 4]
                total = total + math.prod([*parts, *others], start=coefficient * phase)
        return total

    def _at_zero(self, form: Form, field: int) -> Expression:
        terms = (
            math.prod(map(at_zero, operand.filters), start=ONE) * coefficient
            for operand, coefficient in form.items()
            if operand.field == field
        )
        return sum(terms, ZERO)
