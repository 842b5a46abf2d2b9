"""Derivatives of expressions, and the Taylor coefficients of polynomials.

Both are automatic differentiation on the graph (Griewank and Walther, Evaluating Derivatives, SIAM 2008), so the result
is at most a few times as large as the expression, and nothing is expanded.
"""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from .expression import (
    ADD,
    DIVIDE,
    MULTIPLY,
    ONE,
    POWER,
    SUBTRACT,
    ZERO,
    Expression,
    as_expression,
    nodes,
)
from .functions import WHERE

Powers = tuple[int, ...]


def derivatives(roots: Sequence[Expression], name: str) -> list[Expression]:
    """Of each expression by one symbol, in forward mode."""
    found: dict[Expression, Expression] = {}
    for node in nodes(roots):
        inner = [found[argument] for argument in node.arguments]
        if node.function is None or all(each is ZERO for each in inner):
            found[node] = ONE if node.name == name else ZERO
        elif node.function is WHERE:
            # The branch that is not taken may have no value there.
            found[node] = as_expression(WHERE(node.arguments[0], *inner[1:]))
        else:
            partials = node.function.partials(*node.arguments)
            found[node] = sum((outer * each for outer, each in zip(partials, inner, strict=True)), ZERO)
    return [found[root] for root in roots]


def derivative(expression: Expression, name: str) -> Expression:
    return derivatives([expression], name)[0]


def degree(expression: Expression, names: Collection[str]) -> int | None:
    """As a polynomial in these symbols, or None if it is not written as one."""
    found: dict[Expression, int] = {}
    for node in nodes([expression]):
        inner = [found[argument] for argument in node.arguments]
        if not any(inner):
            found[node] = int(node.name in names)
        elif node.function in (ADD, SUBTRACT):
            found[node] = max(inner)
        elif node.function is MULTIPLY or (node.function is DIVIDE and not inner[1]):
            found[node] = sum(inner)
        elif node.function is POWER and (power := whole_exponent(node)) is not None and power > 0:
            found[node] = inner[0] * power
        else:
            return None
    return found[expression]


def whole_exponent(power: Expression) -> int | None:
    value = power.arguments[1].value
    return int(value) if isinstance(value, float) and value.is_integer() else None


def taylor_coefficients(roots: Sequence[Expression], moves: Mapping[str, Expression]) -> list[list[Expression]]:
    """For each polynomial, its coefficients of 1, t, t², … when each of these symbols moves by t times so much."""
    found: dict[Expression, list[Expression]] = {}
    for node in nodes(roots):
        inner = [found[argument] for argument in node.arguments]
        if all(len(each) == 1 for each in inner):
            found[node] = [node, moves[str(node.name)]] if node.name in moves else [node]
        elif node.function is MULTIPLY:
            found[node] = _product(*inner)
        elif node.function is DIVIDE:
            found[node] = [each / inner[1][0] for each in inner[0]]
        elif node.function is POWER:
            found[node] = inner[0]
            for _ in range(int(node.arguments[1].value) - 1):
                found[node] = _product(found[node], inner[0])
        else:
            assert node.function in (ADD, SUBTRACT)
            length = max(map(len, inner))
            found[node] = list(map(node.function, *([*each, *[ZERO] * (length - len(each))] for each in inner)))
    return [found[root] for root in roots]


def _product(one: list[Expression], other: list[Expression]) -> list[Expression]:
    product = [ZERO] * (len(one) + len(other) - 1)
    for i, left in enumerate(one):
        for j, right in enumerate(other):
            product[i + j] = product[i + j] + left * right
    return product


def horner_form(terms: Mapping[Powers, Any], variables: Sequence[Expression]) -> Expression:
    """Σ coefficient·Π variable^power, with the commonest variable taken out first (greedy multivariate Horner)."""
    total = as_expression(terms.get((0,) * len(variables), 0))
    left = {powers: value for powers, value in terms.items() if any(powers)}
    while left:
        [(common, _)] = Counter(j for powers in left for j, power in enumerate(powers) if power).most_common(1)
        inner = {
            (*powers[:common], powers[common] - 1, *powers[common + 1 :]): value
            for powers, value in left.items()
            if powers[common]
        }
        left = {powers: value for powers, value in left.items() if not powers[common]}
        total = total + variables[common] * horner_form(inner, variables)
    return total
