"""The formula of a start or of a potential, in the position and in the parameters of any model."""

from ...algebra.expression import as_expression, symbols_in
from ...algebra.parsing import parse
from ...algebra.tokens import is_name
from ...errors import InputError
from ..model import Component, Model
from .definitions import Names, definitions
from .model import Formula
from .profiles import PositionFormula


def position_formula(text: str | float, model: Model, subject: str) -> PositionFormula:
    while isinstance(model, Component):
        model = model._whole
    numbers = {name: value for name, value in model._parameters().items() if is_name(name)}
    names = model._names if isinstance(model, Formula) else Names()
    known = definitions(names._replace(numbers=tuple(name for name in numbers if name not in dict(names.formulas))))
    expression = as_expression(parse(str(text), known.vocabulary(known.parameters, "it"), subject))
    for name in set(symbols_in(expression)) & set(names.given_profiles):
        raise InputError(f"{subject} has '{name}', which is an array or a function. Give the whole as one in Python.")
    return PositionFormula(expression, numbers, subject)
