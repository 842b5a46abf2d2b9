"""The arguments of a formula, checked and put in one form each."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np

from ... import limits
from ...algebra.parsing import parse
from ...algebra.tokens import is_name, plain_name
from ...algebra.vocabulary import Vocabulary
from ...errors import InputError, suggest
from ...text import normalise, parse_number, quoted
from ..parameters import START, is_start
from .definitions import Table

_KEYS = ("mean", "chemical_potential")
UNBOUNDED = (-math.inf, math.inf)


def field_names(fields: Any) -> tuple[str, ...]:
    listed = re.split(r"\s*,\s*", fields.strip()) if isinstance(fields, str) else fields
    if not isinstance(listed, Sequence) or not 1 <= len(listed) <= limits.FORMULA_FIELDS:
        raise InputError(f"model.fields must be a name, or a list of 1 to {limits.FORMULA_FIELDS} names.")
    return tuple(_name(each, "fields") for each in listed)


def named(table: Any, key: str, read: Callable[[Any, str], Any]) -> dict[str, Any]:
    """A table by the user's names, with each value read."""
    if not isinstance(table, Mapping | None):
        raise InputError(f"model.{key} must be a table by name, not {quoted(str(table))}.")
    found = {_name(name, key): read(value, f"model.{key}.{name}") for name, value in (table or {}).items()}
    if len(found) < len(table or {}):
        raise InputError(f"model.{key} has one name twice, in two forms of a letter. Keep one.")
    return found


def check_names(fields: Sequence[str], filters: Mapping[str, Any], parameters: Mapping[str, Any]) -> None:
    seen: dict[str, str] = {}
    for key, names in (("fields", fields), ("filters", filters), ("parameters", parameters)):
        for name in names:
            if name in seen:
                raise InputError(f"'{name}' is in model.{seen[name]}, and again in model.{key}. Rename one of them.")
            seen[name] = key
    for name in set(_KEYS) & set(parameters):
        raise InputError(f"model.parameters has '{name}', which as an axis would mean model.{name}. Rename it.")


def check_length(*texts: Any) -> None:
    if (length := sum(len(each) for each in texts if isinstance(each, str))) > limits.MODEL_CHARACTERS:
        raise InputError(
            f"The model's formulas have {length:,} characters in all, past the limit of {limits.MODEL_CHARACTERS:,}."
        )


def parameter(value: Any, path: str) -> Any:
    """A float, the text of a formula, a function, or an array that cannot be changed."""
    if isinstance(value, str):
        with suppress(ValueError):
            return parse_number(value)
        return value
    if callable(value):
        return value
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "biuf" or array.ndim > 3 or not array.size:
        raise InputError(
            f"{path} is {quoted(str(value))}, but it must be a real number, a formula, or an array on the cell."
        )
    if not array.ndim:
        return number(array.item(), path)
    if array.dtype == float and array.base is None and not array.flags.writeable:
        return array
    if not np.isfinite(array).all():
        raise InputError(f"{path} holds a value that is not a finite number, such as NaN. Correct it.")
    array = np.array(array, float, order="C")
    array.flags.writeable = False
    return array


def filter_of(value: Any, path: str) -> str | Table:
    if isinstance(value, str | Table):
        return value
    if isinstance(value, Real):
        return repr(number(value, path))
    if isinstance(value, Mapping):
        for key in value.keys() - Table._fields:
            raise InputError(f"Unknown key '{path}.{key}'. {suggest(str(key), Table._fields)}")
        value = [value.get(key) for key in Table._fields]
    if not (isinstance(value, Sequence | np.ndarray) and len(value) == 2 and all(map(_is_list, value))):
        raise InputError(f"{path} must be a formula in k, or a table with the lists k and values.")
    k, values = (tuple(number(entry, path) for entry in column) for column in value)
    if len(k) != len(values) or len(k) < 5 or k[0] < 0 or np.any(np.diff(k) <= 0):
        raise InputError(f"{path} needs as many values as k, at least 5, with k rising from 0 or more.")
    return Table(k, values)


def number(value: Any, path: str) -> float:
    value = _constant(value, path) if isinstance(value, str) else value
    with suppress(OverflowError):
        if isinstance(value, Real) and math.isfinite(value):
            return float(value)
    raise InputError(f"{path} is {str(value)[:60]}, but it must be a finite number.")


def means(value: Any, fields: Sequence[str]) -> tuple[float | str, ...]:
    def read(entry: Any, path: str) -> float | str:
        return START if is_start(entry) else 0.0 if entry is None else number(entry, path)

    return _by_field(value, fields, "mean", read)


def chemical_potentials(value: Any, fields: Sequence[str]) -> tuple[float | None, ...]:
    def read(entry: Any, path: str) -> float | None:
        return None if entry is None or _word(entry) == "none" else number(entry, path)

    return _by_field(value, fields, "chemical_potential", read)


def domains(value: Any, fields: Sequence[str]) -> tuple[tuple[float, float], ...]:
    is_pair = _is_list(value) and not any(each is None or _is_list(each) for each in value)
    return _by_field([value] * len(fields) if is_pair else value, fields, "domain", interval)


def interval(value: Any, path: str) -> tuple[float, float]:
    """[low, high], either of which may be infinite."""
    if value is None or _word(value) == "none":
        return UNBOUNDED
    if _is_list(value) and len(value) == 2:
        low, high = (
            float(_word(end)) if re.fullmatch(r"[+-]?inf(inity)?", _word(end)) else number(end, path) for end in value
        )
        if low < high:
            return low, high
    raise InputError(f"{path} is {quoted(str(value))}, but it must be two rising numbers, such as [-1, inf].")


def _by_field(value: Any, fields: Sequence[str], key: str, read: Callable[[Any, str], Any]) -> tuple[Any, ...]:
    if isinstance(value, Mapping):
        value = {plain_name(str(name)): entry for name, entry in value.items()}
        for name in value.keys() - set(fields):
            raise InputError(f"model.{key} has '{name}', which is no field. {suggest(name, fields)}")
        return tuple(read(value.get(name), f"model.{key}.{name}") for name in fields)
    entries = list(value) if _is_list(value) else [value] * len(fields)
    if len(entries) != len(fields):
        raise InputError(
            f"model.{key} has {len(entries)} entries, but the fields are {', '.join(fields)}. Give them by name."
        )
    return tuple(read(entry, f"model.{key}") for entry in entries)


@lru_cache(maxsize=256)
def _constant(text: str, path: str) -> float:
    return parse(text, Vocabulary(advice="It must be a number."), path)


def _name(name: Any, key: str) -> str:
    if not isinstance(name, str) or not is_name(name):
        raise InputError(
            f"model.{key} has {quoted(str(name))}, which is no name. Start it with a letter, and use only "
            "letters, digits and underscores."
        )
    return plain_name(name)


def _word(value: Any) -> str:
    return normalise(str(value)).strip().lower() if isinstance(value, str | float) else ""


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)
