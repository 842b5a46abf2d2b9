"""The [model] table of a formula. The names that the user defines keep their letter case."""

import base64
import binascii
import dataclasses
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .. import limits
from ..algebra.tokens import plain_name, tokens
from ..errors import InputError, suggest
from ..models.formula.arguments import field_names
from ..models.formula.model import Formula, fingerprint
from ..text import normalise

#: The keys whose own keys are the user's names.
NAMED = ("parameters", "filters", "mean", "chemical_potential", "domain")
KEYS = [field.name for field in dataclasses.fields(Formula)]
_OF_THE_MEANS = re.compile(r"(mean|chemical_potential)\b.*")


def is_formula(table: Any) -> bool:
    return isinstance(table, dict) and str(table.get("name")).strip().lower() == "formula"


def check_keys(table: Mapping[str, Any], known: list[str]) -> None:
    for key in table.keys() - set(known):
        raise InputError(
            f"Unknown key 'model.{key}'. {suggest(key, known)} A formula's parameter is named model.parameters.NAME."
        )


def to_formula(table: dict[str, Any], swept: Mapping[str, float]) -> Formula:
    """A parameter that a diagram sweeps need not be in the table."""
    check_keys(table, ["name", *KEYS])
    if "energy" not in table:
        raise InputError('model.energy is missing. Give the energy density, such as "grad2(phi)/2 + phi^4/4".')
    given = {key: value for key, value in table.items() if key != "name"}
    if isinstance(parameters := given.get("parameters", {}), dict):
        absent = {name: value for name, value in swept.items() if is_mentioned(name, table)}
        absent = {name: value for name, value in absent.items() if name not in map(plain_name, parameters)}
        given["parameters"] = absent | {name: _unpacked(name, value) for name, value in parameters.items()}
    return Formula(**given)


def from_formula(model: Formula) -> dict[str, Any]:
    """A function, or more of arrays than a case file holds, leaves only a record of a model from Python."""
    table, profiles = _listed(model._arguments()), model._given_profiles
    sizes = [math.inf if callable(each) else each.nbytes for each in profiles.values()]
    # Base64 takes a third more.
    if sum(sizes) <= limits.CASE_FILE_BYTES / 2:
        packed = {name: _packed(array) for name, array in profiles.items()}
        return {"name": "formula"} | table | ({"parameters": table["parameters"] | packed} if packed else {})
    marks = {name: "a function" if callable(each) else fingerprint(each) for name, each in profiles.items()}
    head = {"name": "python", "class": "Formula", "fields": model._field_count(), "mean": _listed(model.mean)}
    if model.chemical_potential is not None:
        head["chemical_potential"] = [each if each is not None else "none" for each in model._row("chemical_potential")]
    return head | {"formula": table | {"parameters": table["parameters"] | marks}}


def is_mentioned(name: str, holder: Any) -> bool:
    """Whether any text within has this name."""
    if _OF_THE_MEANS.fullmatch(name):
        return False
    texts = (normalise(text) for text in _texts(holder) if len(text) <= limits.FORMULA_CHARACTERS)
    return any(token.text == plain_name(name) for text in texts for token in tokens(text))


def by_field(table: dict[str, Any], key: str) -> None:
    """Turn a key that has one value for all the fields into a table, so that one of them can be set."""
    if key in ("mean", "chemical_potential", "domain") and not isinstance(value := table.get(key, {}), dict):
        fields = field_names(table.get("fields", "phi"))
        is_listed = isinstance(value, list) and key != "domain" and len(value) == len(fields)
        table[key] = dict(zip(fields, value, strict=True)) if is_listed else dict.fromkeys(fields, value)


def _texts(holder: Any) -> Iterator[str]:
    if isinstance(holder, dict | list):
        for value in holder.values() if isinstance(holder, dict) else holder:
            yield from _texts(value)
    elif isinstance(holder, str):
        yield holder


def _listed(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _listed(entry) for key, entry in value.items()}
    return [_listed(entry) for entry in value] if isinstance(value, tuple | list) else value


def _packed(array: np.ndarray) -> dict[str, Any]:
    return {"shape": list(array.shape), "base64": base64.b64encode(array.astype("<f8").tobytes()).decode()}


def _unpacked(name: str, value: Any) -> Any:
    if not (isinstance(value, dict) and value.keys() == {"shape", "base64"}):
        return value
    try:
        return np.frombuffer(base64.b64decode(value["base64"], validate=True), "<f8").reshape(value["shape"])
    except (binascii.Error, ValueError, TypeError):
        raise InputError(f"The array in model.parameters.{name} is damaged. Copy the run's case again.") from None
