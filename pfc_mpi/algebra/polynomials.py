"""A polynomial multiplied out, as the coefficient of each set of powers."""

from collections import defaultdict
from collections.abc import Sequence

from .calculus import Powers
from .expression import DIVIDE, MULTIPLY, POWER, SUBTRACT, Expression, nodes

Polynomial = dict[Powers, float]


def expanded(expression: Expression, names: Sequence[str], most: int) -> Polynomial | None:
    """Of a polynomial that has no other symbols than these. None if a part of it has more than `most` terms."""
    constant, found = (0,) * len(names), dict[Expression, Polynomial]()
    for node in nodes([expression]):
        inner = [found[argument] for argument in node.arguments]
        if node.name is not None:
            terms = {tuple(int(name == node.name) for name in names): 1.0}
        elif node.function is None:
            terms = {constant: node.value}
        elif node.function is MULTIPLY:
            terms = _product(*inner)
        elif node.function is DIVIDE:
            terms = {powers: value / inner[1][constant] for powers, value in inner[0].items()}
        elif node.function is POWER:
            terms = inner[0]
            for _ in range(int(inner[1][constant]) - 1):
                terms = _product(terms, inner[0]) if len(terms) <= most else terms
        else:
            sign = -1 if node.function is SUBTRACT else 1
            terms = inner[0] | {powers: inner[0].get(powers, 0.0) + sign * value for powers, value in inner[1].items()}
        if len(terms) > most:
            return None
        found[node] = terms
    return found[expression]


def differentiated(terms: Polynomial, index: int) -> Polynomial:
    return {
        (*powers[:index], powers[index] - 1, *powers[index + 1 :]): powers[index] * value
        for powers, value in terms.items()
        if powers[index]
    }


def _product(one: Polynomial, other: Polynomial) -> Polynomial:
    terms: Polynomial = defaultdict(float)
    for left, a in one.items():
        for right, b in other.items():
            terms[tuple(map(sum, zip(left, right, strict=True)))] += a * b
    return dict(terms)
