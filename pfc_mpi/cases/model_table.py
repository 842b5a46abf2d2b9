"""The [model] table: from its keys to a model, and back."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..crystal import catalogue
from ..errors import InputError, suggest
from ..models.builtin import MODELS, name_of
from ..models.formula.arguments import interval
from ..models.formula.model import Formula
from ..models.model import Model, field_count
from ..models.parameters import START, attributes, choices, is_start, parameters, with_parameters
from . import formula_table, schema

KINDS = MODELS | {"formula": Formula}
# TOML has no None, which a list of chemical potentials holds for a fixed mean.
_NONE = "none"
_MODEL_ALIASES = {
    "cahnhilliard": "ch",
    "landaubrazovskii": "lb",
    "lifshitzpetrich": "lp",
    "ohtakawasaki": "ok",
    "phasefieldcrystal": "pfc",
    "swifthohenberg": "sh",
}


class AbsentModel(Model):
    """Stands for a user's Python model in a saved run: its name and numbers are known, but not its code."""

    def __init__(self, table: dict[str, Any]) -> None:
        self._table, self.mean = table, table.get("mean", 0.0)
        self.chemical_potential, self.fields = (
            _swapped(table.get("chemical_potential"), _NONE, None),
            table.get("fields", 1),
        )

    def refusal(self) -> InputError:
        if "formula" in self._table:
            return InputError(
                "This run's formula has a parameter that is a Python function, or over 2 MiB of arrays, and those are "
                "not stored. Use it from Python, and pass the model to pfc_mpi.load or pfc_mpi.solve."
            )
        return InputError(
            f"This run's model is the Python class {self._table.get('class')}, which is not stored. Use it from "
            "Python, and pass the model to pfc_mpi.load or pfc_mpi.solve."
        )

    def symbol(self, k2: np.ndarray) -> np.ndarray:
        raise self.refusal()

    bulk = symbol  # type: ignore[assignment]


def model_class(name: Any) -> Any:
    plain = catalogue.plain(str(name))
    plain = _MODEL_ALIASES.get(plain, plain)
    if plain not in KINDS:
        raise InputError(f"Unknown model.name '{name}'. {suggest(plain, KINDS)}")
    return KINDS[plain]


def to_model(table: Any, swept: dict[str, float]) -> Model:
    """A parameter that a diagram sweeps need not be in the table."""
    if not isinstance(table, dict) or "name" not in table:
        raise InputError(f"The case needs a [model] table with a name: one of {', '.join(KINDS)}.")
    if table["name"] == "python":
        return AbsentModel(table)
    kind = model_class(table["name"])
    if kind is Formula:
        return formula_table.to_formula(table, swept)
    fields = kind.__dataclass_fields__
    values = {key: value for key, value in swept.items() if key in fields and fields[key].type in (float, float | None)}
    values |= {key: value for key, value in table.items() if key != "name"}
    # These two hold what is no finite number, which the schema would refuse.
    later = {"domain": _domain(values.pop("domain"))} if "domain" in values else {}
    later |= {"mean": START} if is_start(values.get("mean")) else {}
    model = schema.convert(values | ({"mean": 0.0} if "mean" in later else {}), kind, "model")
    return dataclasses.replace(model, **later) if later else model


def _domain(value: Any) -> Any:
    """One interval, or one for each field."""
    is_by_field = isinstance(value, list) and any(isinstance(each, list) for each in value)
    return [interval(each, "model.domain") for each in value] if is_by_field else interval(value, "model.domain")


def to_table(model: Model) -> dict[str, Any]:
    if isinstance(model, AbsentModel):
        return model._table
    if isinstance(model, Formula):
        return formula_table.from_formula(model)
    name = name_of(model)
    several = {"fields": field_count(model)} if field_count(model) > 1 else {}
    head = {"name": name} | choices(model) if name else {"name": "python", "class": type(model).__name__} | several
    # A bound that follows from the other keys is not written.
    given = np.array(getattr(model.domain, "given", model.domain) or (), float) if name else np.zeros(0)
    numbers = {key: _swapped(value, None, _NONE) for key, value in attributes(model).items()}
    return head | numbers | ({"domain": given.tolist()} if np.isfinite(given).any() else {})


def _swapped(value: Any, old: Any, new: Any) -> Any:
    if not isinstance(value, list):
        return value
    return [new if entry == old else _swapped(entry, old, new) for entry in value]


def with_table(model: Model, table: dict[str, Any]) -> Model:
    """A model from Python, with the keys of [model] that the call's settings give."""
    if isinstance(model, Formula):
        # The keys have been put in lower case, so one that named a parameter might set another.
        formula_table.check_keys(table, [key for key in formula_table.NAMED if key != "filters"])
        return with_parameters(model, table)
    known = parameters(model)
    return with_parameters(model, {_own_spelling(key, known): value for key, value in table.items()})


def _own_spelling(key: str, known: Iterable[str]) -> str:
    """A setting's key has been put in lower case, but a user's class may have capitals."""
    names = [name for name in known if schema.key_name(name) == key]
    if len(names) > 1:
        raise InputError(
            f"Settings ignore capitals, so model.{key} could be {' or '.join(names)}. Set it on the model instead."
        )
    return names[0] if names else key


def plain_parameter(name: str, model: Model | None) -> str:
    """A parameter may be named as `Gamma` or `model.gamma`. A user's own names keep their capitals."""
    if isinstance(model, Formula):
        return model._axis(name.removeprefix("model."))
    is_own = model is not None and name_of(model) is None
    return (name if is_own else schema.key_name(name)).removeprefix("model.")
