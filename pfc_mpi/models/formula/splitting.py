"""An energy, split into its quadratic part and a density of as few filtered fields as will do.

Parameters stay symbols, so the split does not depend on their values.
"""

from collections.abc import Callable, Collection
from typing import NamedTuple

from ...algebra.expression import MULTIPLY, ONE, POWER, ZERO, Expression, nodes
from ..density import polynomial_density, variable
from .expansion import Expansion, Monomial, Polynomial, added, scaled, written_out
from .operands import DERIVATIVES, Form, Operand, Operands, is_filtered

# The built-in models are quartics. A polynomial that is padded to one shares their kernels.
_LEAST_DEGREE = 4


class Split(NamedTuple):
    #: Terms coefficient·u·v.
    quadratic: list[tuple[Expression, Form, Form]]
    rows: list[Form]
    #: In `variable(0)`, `variable(1)`, … for the rows.
    density: Expression
    #: If the density is in Horner's form, what each of its constants stands for.
    coefficients: dict[str, Expression] | None


class Splitter:
    """`is_bounded` says whether a user's filter stays finite at large k."""

    def __init__(self, operands: Operands, fields: int, is_bounded: Callable[[str], bool]) -> None:
        self._operands, self._fields, self._is_bounded = operands, fields, is_bounded
        self._expansion = Expansion(operands)

    def split(self, energy: Expression, unfiltered: Collection[int]) -> Split:
        """The fields in `unfiltered` get a row of their own in any case."""
        expanded, written = self._expanded(energy)
        # The mean of a derivative is 0.
        expanded = {each: value for each, value in expanded.items() if not self._is_derivative(each)}
        quadratic = {each: value for each, value in expanded.items() if self._is_quadratic(each)}
        density = written + written_out({each: value for each, value in expanded.items() if each not in quadratic})
        needed = list(self._rows(density, unfiltered).values())
        staying = {each: value for each, value in quadratic.items() if self._stays(each, needed)}
        density = density + written_out(staying)
        rows, form = self._rows(density, unfiltered), self._expansion.form
        return Split(
            [(value, form(each[0]), form(each[1])) for each, value in quadratic.items() if each not in staying],
            list(rows.values()),
            *(self._horner(density, list(rows)) or (self._in_rows(density, list(rows)), None)),
        )

    def _expanded(self, energy: Expression) -> tuple[Polynomial, Expression]:
        """The terms that gain from being multiplied out, and the others, which keep the round-off of their form."""
        expansion, polynomials, written = self._expansion, [], ZERO
        for factor, term in expansion.terms(energy):
            polynomial = expansion.polynomial(term)
            rewritten = expansion.by_parts(polynomial)
            quadratic = [monomial for monomial in polynomial if self._is_quadratic(monomial)]
            has_filter = any(is_filtered(expansion.form(each)) for monomial in quadratic for each in monomial)
            is_plain = len(quadratic) == len(polynomial) or all(map(self._is_derivative, polynomial))
            if has_filter or is_plain or rewritten is not polynomial or self._has_gradients(polynomial):
                polynomials.append(scaled(rewritten, factor))
            else:
                written = written + factor * term
        return expansion.by_parts(added(*polynomials)), written

    def _has_gradients(self, polynomial: Polynomial) -> bool:
        """Whether it is one monomial with a filter, such as u²·(∂u/∂x)², which other terms may complete."""
        return len(polynomial) == 1 and any(is_filtered(self._expansion.form(each)) for each in next(iter(polynomial)))

    def _is_quadratic(self, monomial: Monomial) -> bool:
        return len(monomial) == 2 and all(map(self._expansion.form, monomial))

    def _is_derivative(self, monomial: Monomial) -> bool:
        form = self._expansion.form(monomial[0]) if len(monomial) == 1 else {}
        return bool(form) and all(set(operand.filters) & set(DERIVATIVES) for operand in form)

    def _stays(self, monomial: Monomial, rows: list[Form]) -> bool:
        """Whether a quadratic monomial is better left in a density that has these rows.

        That is so for the τφ²/2 of one field, as in the built-in models. It is also so for τ·K(φ)²/2 beside K(φ)⁴,
        since a D that dips below zero would need φ as a further row. Stiffness at short waves always goes to D.
        """
        forms = [self._expansion.form(factor) for factor in monomial]
        if not all(form in rows for form in forms):
            return False
        if not any(map(is_filtered, forms)):
            return self._fields == 1
        operands = [operand for form in forms for operand in form]
        return all(
            {Operand(field): ONE} not in rows
            and all(name not in DERIVATIVES and self._is_bounded(name) for name in names)
            for field, names in operands
        )

    def _rows(self, density: Expression, unfiltered: Collection[int]) -> dict[Expression, Form]:
        """Each costs two transforms. A linear sum gets one of its own, unless its operands are fewer than the sums."""
        forms = [self._expansion.form(node) for node in self._linear_parts(density)]
        single = {Operand(field) for field in unfiltered} | {each for form in forms if len(form) == 1 for each in form}
        sums = {self._operands.sum(form): form for form in forms if not single.issuperset(form)}
        if len(others := {operand for form in sums.values() for operand in form} - single) < len(sums):
            single, sums = single | others, {}
        if not sums and not any(operand.filters for operand in single):
            single = {Operand(field) for field in range(self._fields)}
        ordered = sorted(single, key=lambda operand: (bool(operand.filters), operand))
        return {self._operands.symbol(operand): {operand: ONE} for operand in ordered} | sums

    def _linear_parts(self, density: Expression) -> list[Expression]:
        """The operands and the filtered sums that are no part of a larger sum."""
        found, seen, waiting = [], set(), [density]
        while waiting:
            node = waiting.pop()
            if node in seen:
                continue
            seen.add(node)
            if self._operands.is_sum(node) or (node.name and self._expansion.form(node)):
                found.append(node)
            else:
                waiting += node.arguments
        return found

    def _in_rows(self, density: Expression, rows: list[Expression]) -> Expression:
        variables = {row: variable(index) for index, row in enumerate(rows)}
        known: dict[Expression, Expression] = {}
        for node in nodes([density]):
            affine = self._operands.affine(node) if self._operands.is_sum(node) else None
            if affine is not None and (row := self._operands.sum(affine.form)) in variables:
                known[node] = variables[row] + affine.offset
            elif node.function is None:
                known[node] = variables.get(node, node)
            else:
                known[node] = node.function(*(known[argument] for argument in node.arguments))
        return known[density]

    def _horner(self, density: Expression, rows: list[Expression]) -> tuple[Expression, dict[str, Expression]] | None:
        """For a polynomial in one row. One with a factor such as (φ − a)⁴ would lose digits if a were large."""
        polynomial = self._expansion.polynomial(density)
        if len(rows) > 1 or any(factor is not rows[0] for monomial in polynomial for factor in monomial):
            return None
        products = [node for node in nodes([density]) if node.function in (MULTIPLY, POWER)]
        if any(
            self._is_shifted(each) for node in products if not self._operands.affine(node) for each in node.arguments
        ):
            return None
        powers = range(max([_LEAST_DEGREE, *map(len, polynomial)]) + 1)
        form = polynomial_density({(power,): 0.0 for power in powers})
        values = [polynomial.get((rows[0],) * power, ZERO) for power in powers]
        return form.expression, dict(zip(form.constants, values, strict=True))

    def _is_shifted(self, node: Expression) -> bool:
        affine = self._operands.affine(node)
        return affine is not None and bool(affine.form) and affine.offset is not ZERO
