"""A formula's energy. All the symbolic work is done once for a text, and the numbers are put in afterwards."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ...algebra.calculus import degree, derivative
from ...algebra.expression import (
    ADD,
    DIVIDE,
    MULTIPLY,
    ONE,
    SUBTRACT,
    ZERO,
    Evaluator,
    Expression,
    as_expression,
    nodes,
    symbol,
    symbols_in,
)
from ...algebra.parsing import parse
from ...algebra.vocabulary import Operation, Vocabulary
from ...errors import InputError
from ..density import SymbolicDensity, variable
from ..filters import IDENTITY
from ..free_energy import Profile
from .definitions import WAVEVECTOR, Definitions, Names, definitions
from .multipliers import Composer, NamedFilter, Numbers
from .operands import LAPLACIAN, PARTIALS, Operand, Operands, at_zero, is_filtered
from .profiles import PositionFormula, formula_profile, given_profile
from .splitting import Splitter

# So many constants are taken off a part that varies, as in (a + b·w(x))/2. It only bounds the recursion.
_PEELED = 8
# A quartic holds the field against any lower power.
_HIGHEST_LINEAR = 3


def energy_vocabulary(
    known: Definitions, values: Mapping[str, Any], apply: Callable[[str, Any], Any], dot: Callable[[Any, Any], Any]
) -> Vocabulary:
    """With these `values` for the fields and the parameters, and these ways to apply a filter and to take ∇u·∇v."""
    own = {"lap": LAPLACIAN, LAPLACIAN: LAPLACIAN, "dx": PARTIALS[0], "dy": PARTIALS[1], "dz": PARTIALS[2]}
    standard = {name: Operation(partial(apply, each)) for name, each in own.items()}
    standard |= {"grad2": Operation(lambda u: dot(u, u)), "graddot": Operation(dot, 2), "∇·∇": Operation(dot, 2)}
    fields = known.names.fields
    return Vocabulary(
        {**values, **{name: Operation(partial(apply, name)) for name, _ in known.names.filters}},
        {**known.vocabulary({}, "").standard, **standard},
        {
            name: f"has '{name}', which only a filter may have. Define one in model.filters, and call it on a field; "
            f"or, if '{name}' is a number, give it in model.parameters."
            for name in WAVEVECTOR
        },
        f"Define it in model.parameters, model.filters or model.fields, which has {', '.join(fields)}.",
    )


class SymbolicEnergy:
    """`bounded` has the fields that have a domain, which the density must take unfiltered."""

    def __init__(self, text: str, names: Names, bounded: tuple[int, ...]) -> None:
        self._definitions = known = definitions(names)
        self._named = {name: NamedFilter(name, expression) for name, expression in known.filters.items()}
        operands = Operands(names.fields, known.varying)
        energy = self._parsed(text, operands)
        split = Splitter(operands, len(names.fields), lambda name: self._named[name].is_bounded).split(energy, bounded)
        composer = Composer(self._named)
        self._quadratic, self._size = composer.matrix(split.quadratic), len(split.rows)
        self._filters = {
            (a, j): None if form == {Operand(j): ONE} else multiplier
            for a, form in enumerate(split.rows)
            for j, multiplier in composer.row(form).items()
        }
        self._density, constants = split.density, split.coefficients
        self._profiles: list[Expression] = []
        if constants is None:
            self._density, constants, self._profiles = self._hoisted(split.density)
        self._constants = list(constants)
        unfiltered = [a for a, form in enumerate(split.rows) if not is_filtered(form)]
        self._linear = [self._is_linear(self._size + p, unfiltered) for p in range(len(self._profiles))]
        self._coefficients = Evaluator([*constants.values(), *(term[0] for term in split.quadratic)])

    def _parsed(self, text: str, operands: Operands) -> Expression:
        def dot(u: Any, v: Any) -> Expression:
            return sum((operands.filtered(name, u) * operands.filtered(name, v) for name in PARTIALS), ZERO)

        known = self._definitions
        fields = {name: operands.symbol(Operand(j)) for j, name in enumerate(known.names.fields)}
        vocabulary = energy_vocabulary(known, known.parameters | fields, operands.filtered, dot)
        energy = as_expression(parse(text, vocabulary, "model.energy"))
        forms = [found.form for name in symbols_in(energy) if (found := operands.affine(symbol(name)))]
        present = {operand.field for form in forms for operand in form}
        if absent := [name for j, name in enumerate(fields) if j not in present]:
            raise InputError(f"model.energy does not have the field '{absent[0]}'. Use it, or correct model.fields.")
        return energy

    def _hoisted(self, density: Expression) -> tuple[Expression, dict[str, Expression], list[Expression]]:
        """With a constant, or a further row, for each largest part that has no field. An array is a row by itself."""
        rows, known = {variable(a) for a in range(self._size)}, self._definitions
        inner: dict[Expression, Expression] = {}
        varying: set[Expression] = set()
        constants: dict[Expression, Expression] = {}
        profiles: dict[Expression, Expression] = {}

        def hoist(part: Expression, depth: int = 0) -> Expression:
            if part in inner or part.value is not None:
                return inner.get(part, part)
            if part in varying and depth < _PEELED and _is_rescaled(part, varying):
                assert part.function is not None
                return part.function(*(hoist(argument, depth + 1) for argument in part.arguments))
            if part in varying:
                return profiles.setdefault(part, variable(self._size + len(profiles)))
            return constants.setdefault(part, symbol(f"c{len(constants)}"))

        for node in nodes([density]):
            if node.name in known.varying or not varying.isdisjoint(node.arguments):
                varying.add(node)
            if node in rows:
                inner[node] = node
            elif node.name in known.names.given_profiles:
                inner[node] = hoist(node)
            elif node.function and any(argument in inner for argument in node.arguments):
                inner[node] = node.function(*map(hoist, node.arguments))
        return hoist(density), {str(name.name): part for part, name in constants.items()}, list(profiles)

    def _is_linear(self, row: int, unfiltered: Sequence[int]) -> bool:
        """Whether a profile only multiplies a low power of unfiltered fields, which its ripples cannot destabilise."""
        slope = derivative(self._density, str(variable(row).name))
        allowed = {str(variable(a).name) for a in unfiltered}
        found = degree(slope, allowed)
        return found is not None and found <= _HIGHEST_LINEAR and set(symbols_in(slope)) <= {*allowed, *self._constants}

    def parts(self, numbers: Numbers, given: Mapping[str, Any], lengths: Sequence[float] | None) -> dict[str, Any]:
        """The arguments of a `FreeEnergy` that the text decides. `lengths` are the cell's, if they are known."""
        numbers = {**numbers, **{str(at_zero(name).name): each.limit(numbers) for name, each in self._named.items()}}
        with np.errstate(all="ignore"):
            values = [float(each) for each in self._coefficients(numbers)]
        if not np.isfinite(values).all():
            shown = ", ".join(f"{name} = {numbers[name]:g}" for name in self._definitions.names.numbers[:12])
            raise InputError(
                f"A coefficient of model.energy has no finite value at {shown}. Check its divisions, roots and "
                "logarithms, and those of model.parameters."
            )
        return {
            "quadratic": {place: each.filter(numbers) for place, each in self._quadratic.items()},
            "filters": {place: each.filter(numbers) if each else IDENTITY for place, each in self._filters.items()},
            "density": SymbolicDensity(self._size, self._density, dict(zip(self._constants, values, strict=False))),
            "profiles": tuple(
                replace(self._profile(each, numbers, given, lengths), is_linear=is_linear)
                for each, is_linear in zip(self._profiles, self._linear, strict=True)
            ),
        }

    def _profile(
        self, part: Expression, numbers: Numbers, given: Mapping[str, Any], lengths: Sequence[float] | None
    ) -> Profile:
        if part.name is not None and part.name in given:
            return given_profile(part.name, given[part.name], lengths)
        return formula_profile(PositionFormula(part, numbers, "The model"), lengths)


def _is_rescaled(part: Expression, varying: set[Expression]) -> bool:
    """Whether it is a constant plus, or times, what varies. A sweep of that constant then samples nothing again."""
    constant = [argument not in varying for argument in part.arguments]
    return any(constant) and (part.function in (ADD, SUBTRACT, MULTIPLY) or (part.function is DIVIDE and constant[1]))


symbolic_energy = lru_cache(maxsize=64)(SymbolicEnergy)
