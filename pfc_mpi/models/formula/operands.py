"""Filtered fields as symbols, and the sums that are linear in them.

Filters are linear and commute, so any filter of a linear sum is itself a sum of operands, each of which is one field
under some filters.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from ... import limits
from ...algebra.expression import ADD, DIVIDE, MULTIPLY, ONE, SUBTRACT, ZERO, Expression, as_expression, symbol
from ...errors import InputError

#: Our own filters, under names that no user's can have.
LAPLACIAN, PARTIALS = "∇²", ("∂x", "∂y", "∂z")
DERIVATIVES = (LAPLACIAN, *PARTIALS)


class Operand(NamedTuple):
    field: int
    #: Their names, in order.
    filters: tuple[str, ...] = ()


#: The coefficient of each operand.
Form = dict[Operand, Expression]


class Affine(NamedTuple):
    form: Form
    offset: Expression


def at_zero(name: str) -> Expression:
    """What a filter does to a constant."""
    return ZERO if name in DERIVATIVES else symbol(f"{name}(0)")


def is_filtered(form: Form) -> bool:
    return any(operand.filters for operand in form)


class Operands:
    """Of one energy. `varying` names the symbols that are not constant, though they are no fields."""

    def __init__(self, fields: Sequence[str], varying: Collection[str]) -> None:
        self._fields, self._varying = fields, varying
        self._known: dict[Expression, Affine | None] = {}
        self._count = 0

    def symbol(self, operand: Operand) -> Expression:
        made = symbol(" ".join((*operand.filters, f"({self._fields[operand.field]})")))
        self._count += made not in self._known
        self._known[made] = Affine({operand: ONE}, ZERO)
        return made

    def sum(self, form: Form) -> Expression:
        """The same expression for the same form."""
        return sum((form[operand] * self.symbol(operand) for operand in sorted(form)), ZERO)

    def affine(self, expression: Expression) -> Affine | None:
        """None unless it is written as a linear sum with constant coefficients, plus a constant."""
        waiting = [expression]
        while waiting:
            node = waiting[-1]
            if unknown := [each for each in node.arguments if each not in self._known]:
                waiting += unknown
                continue
            if waiting.pop() not in self._known:
                self._known[node] = self._combined(node)
        return self._known[expression]

    def is_constant(self, expression: Expression) -> bool:
        found = self.affine(expression)
        return found is not None and not found.form

    def is_sum(self, node: Expression) -> bool:
        """Whether it adds two linear parts, and has a filter."""
        found = self.affine(node) if node.function in (ADD, SUBTRACT) else None
        return found is not None and is_filtered(found.form) and not any(map(self.is_constant, node.arguments))

    def filtered(self, name: str, argument: Expression | float) -> Expression:
        found = self.affine(as_expression(argument))
        if found is None:
            raise InputError(
                "has a filter of a product, of a function or of something that varies in space. A filter takes only a "
                "linear sum of fields and of their filters, with constant coefficients. Move it onto the other "
                "factor, since u*G(v^2) has the same mean as G(u)*v^2 for an even filter; or use the chain rule, as in "
                "grad2(u^2) = 4*u^2*grad2(u)."
            )
        result = self.sum(with_filter(found.form, name)) + at_zero(name) * found.offset
        if self._count > limits.FILTERED_FIELDS:
            raise InputError(f"has more than {limits.FILTERED_FIELDS} different filtered fields, which is the limit.")
        return result

    def _combined(self, node: Expression) -> Affine | None:
        parts = [part for argument in node.arguments if (part := self._known[argument]) is not None]
        if len(parts) < len(node.arguments) or node.name in self._varying:
            return None
        if not any(part.form for part in parts):
            return Affine({}, node)
        function, left, right = node.function, parts[0], parts[-1]
        if function is ADD or function is SUBTRACT:
            changed = {operand: function(left.form.get(operand, ZERO), each) for operand, each in right.form.items()}
            return Affine(left.form | changed, function(left.offset, right.offset))
        if function is MULTIPLY and not left.form:
            left, right = right, left
        if (function is MULTIPLY or function is DIVIDE) and not right.form:
            scaled = {operand: function(each, right.offset) for operand, each in left.form.items()}
            return Affine(scaled, function(left.offset, right.offset))
        return None


def with_filter(form: Form, name: str) -> Form:
    return {Operand(field, tuple(sorted((*filters, name)))): each for (field, filters), each in form.items()}


def without_filter(form: Form, name: str) -> Form | None:
    """None unless every operand has it."""
    if not all(name in operand.filters for operand in form):
        return None
    places = [operand.filters.index(name) for operand in form]
    return {
        Operand(field, filters[:place] + filters[place + 1 :]): each
        for ((field, filters), each), place in zip(form.items(), places, strict=True)
    }
