"""The terms of an energy, multiplied out into monomials.

A factor of a monomial is an operand, a linear sum of operands that was written as one, or anything that is no
polynomial. A coefficient is an expression in the parameters.
"""

import math
from collections import Counter
from collections.abc import Iterator

from ...algebra.calculus import whole_exponent
from ...algebra.expression import ADD, DIVIDE, MULTIPLY, ONE, POWER, SUBTRACT, ZERO, Expression, nodes
from .operands import LAPLACIAN, PARTIALS, Form, Operands, with_filter, without_filter

Monomial = tuple[Expression, ...]
Polynomial = dict[Monomial, Expression]

# A part that would give more monomials, or a higher degree, stays as it was written. That is always right, and it
# bounds the work. A sum of the squared gradients of all the fields must fit.
_MOST_MONOMIALS, _HIGHEST_DEGREE = 256, 12


def added(*polynomials: Polynomial) -> Polynomial:
    total: Polynomial = {}
    for polynomial in polynomials:
        for monomial, coefficient in polynomial.items():
            total[monomial] = total.get(monomial, ZERO) + coefficient
    return {monomial: coefficient for monomial, coefficient in total.items() if coefficient is not ZERO}


def scaled(polynomial: Polynomial, factor: Expression) -> Polynomial:
    return {monomial: factor * coefficient for monomial, coefficient in polynomial.items()}


def written_out(polynomial: Polynomial) -> Expression:
    terms = (
        math.prod((factor**power for factor, power in Counter(monomial).items()), start=coefficient)
        for monomial, coefficient in polynomial.items()
    )
    return sum(terms, ZERO)


class Expansion:
    def __init__(self, operands: Operands) -> None:
        self._operands = operands
        self._known: dict[Expression, Polynomial] = {}
        #: The order of factors within a monomial.
        self._ranks: dict[Expression, int] = {}
        self._with_fields: set[Expression] = set()

    def terms(self, energy: Expression) -> Iterator[tuple[Expression, Expression]]:
        """The constant factor and the rest of each term of a sum."""
        is_constant, waiting = self._operands.is_constant, [(ONE, energy)]
        self.polynomial(energy)
        while waiting:
            factor, node = waiting.pop()
            first, last = (node.arguments[0], node.arguments[-1]) if node.arguments else (node, node)
            if node not in self._with_fields:
                yield factor, node
            elif node.function in (ADD, SUBTRACT):
                waiting += [(factor if node.function is ADD else -factor, last), (factor, first)]
            elif node.function in (MULTIPLY, DIVIDE) and is_constant(last):
                waiting.append((node.function(factor, last), first))
            elif node.function is MULTIPLY and is_constant(first):
                waiting.append((factor * first, last))
            else:
                yield factor, node

    def polynomial(self, expression: Expression) -> Polynomial:
        if expression not in self._known:
            for node in nodes([expression]):
                if node not in self._known:
                    self._known[node] = self._expanded(node)
        return self._known[expression]

    def form(self, factor: Expression) -> Form:
        """It is empty unless the factor is linear."""
        found = self._operands.affine(factor)
        return found.form if found else {}

    def by_parts(self, polynomial: Polynomial) -> Polynomial:
        """With uᵖ·∇u·∇v as −uᵖ⁺¹·∇²v/(p + 1), which has the same mean and only filters that depend on |k|."""
        left, rewritten = dict(polynomial), []
        for monomial, coefficient in polynomial.items():
            for u, v, power in self._gradient_products(monomial):
                rest = (self._operands.sum(u),) * power
                three = [
                    self._monomial(*rest, *(self._operands.sum(with_filter(form, name)) for form in (u, v)))
                    for name in PARTIALS
                ]
                if monomial == three[0] and all(left.get(each) is coefficient for each in three):
                    for each in three:
                        del left[each]
                    factors = (*rest, self._operands.sum(u), self._operands.sum(with_filter(v, LAPLACIAN)))
                    rewritten.append({self._monomial(*factors): -coefficient / (power + 1)})
        return added(left, *rewritten) if rewritten else polynomial

    def _gradient_products(self, monomial: Monomial) -> Iterator[tuple[Form, Form, int]]:
        """The u, v and p for which it may be uᵖ·∂u/∂x·∂v/∂x."""
        inner = [form for factor in monomial if (form := without_filter(self.form(factor), PARTIALS[0]))]
        if len(inner) == 2:
            yield inner[0], inner[1], len(monomial) - 2
            yield inner[1], inner[0], len(monomial) - 2

    def _monomial(self, *factors: Expression) -> Monomial:
        for factor in factors:
            self._ranks.setdefault(factor, len(self._ranks))
        return tuple(sorted(factors, key=self._ranks.__getitem__))

    def _expanded(self, node: Expression) -> Polynomial:
        affine = self._operands.affine(node)
        if affine is not None and not affine.form:
            return {(): node}
        if affine is not None or not self._with_fields.isdisjoint(node.arguments):
            self._with_fields.add(node)
        if affine is not None and self._operands.is_sum(node):
            return added({self._monomial(self._operands.sum(affine.form)): ONE}, {(): affine.offset})
        found = self._combined(node) if node in self._with_fields else None
        return {self._monomial(node): ONE} if found is None or len(found) > _MOST_MONOMIALS else found

    def _combined(self, node: Expression) -> Polynomial | None:
        parts = [self._known[argument] for argument in node.arguments]
        if node.function in (ADD, SUBTRACT):
            return added(parts[0], parts[1] if node.function is ADD else scaled(parts[1], -ONE))
        if node.function is DIVIDE and self._operands.is_constant(node.arguments[1]):
            return {monomial: coefficient / node.arguments[1] for monomial, coefficient in parts[0].items()}
        if node.function is MULTIPLY:
            return self._product(*parts)
        if node.function is not POWER or not 0 < (power := whole_exponent(node) or 0) <= _HIGHEST_DEGREE:
            return None
        product: Polynomial | None = parts[0]
        for _ in range(power - 1):
            product = product and self._product(product, parts[0])
        return product

    def _product(self, one: Polynomial, other: Polynomial) -> Polynomial | None:
        degree = sum(max(map(len, each), default=0) for each in (one, other))
        if len(one) * len(other) > _MOST_MONOMIALS or degree > _HIGHEST_DEGREE:
            return None
        return added(*({self._monomial(*a, *b): x * y} for a, x in one.items() for b, y in other.items()))
