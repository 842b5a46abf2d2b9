"""From nested dictionaries to typed tables. msgspec validates; this module first reads what people mean."""

import math
import os
import re
from collections.abc import Mapping
from functools import cache
from typing import Any, TypeVar, cast

import msgspec
from msgspec import inspect as types

from ..errors import InputError, suggest
from ..text import normalise
from .expressions import evaluate

T = TypeVar("T")

_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_SPELLINGS = {"stabilized": "stabilised", "stabilizer": "stabiliser", "l-bfgs": "lbfgs", "center": "centre"}
_WORDS = {
    "`float`": "a number", "`int`": "a whole number", "`str`": "text", "`bool`": "true or false",
    "`array`": "a list", "`object`": "a table", "`null`": "nothing",
}  # fmt: skip

# Inspecting a table's type takes longer than a small solve's set-up.
_type_info = cache(types.type_info)


def key_name(key: object) -> str:
    name = normalise(str(key)).strip().lower().replace("-", "_").replace(" ", "_")
    return _SPELLINGS.get(name, name)


def convert(value: Any, kind: type[T], path: str) -> T:
    try:
        return msgspec.convert(_coerce(value, _type_info(cast(Any, kind)), path), kind)
    except msgspec.ValidationError as error:
        cause, _, where = str(error).partition(" - at `$")
        if isinstance(error.__cause__, InputError):
            raise error.__cause__ from None
        where = (path + where.rstrip("`")).lstrip(".")
        if missing := re.search(r"missing required field `(\w+)`", cause):
            raise InputError(f"{where}.{missing[1]} is missing. Give it a value.") from None
        cause = re.sub(
            r"`([\w |]+)`", lambda m: " or ".join(_WORDS.get(f"`{w}`", f"a {w}") for w in m[1].split(" | ")), cause
        )
        raise InputError(f"{where}: {cause[0].lower()}{cause[1:].replace(' or nothing', '')}.") from None


def _coerce(value: Any, kind: Any, path: str) -> Any:
    kinds: dict[type, Any] = {
        type(each): each for each in (kind.types if isinstance(kind, types.UnionType) else [kind])
    }
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    elif hasattr(value, "tolist"):
        value = value.tolist()
    table = kinds.get(types.StructType) or kinds.get(types.DataclassType)
    sequence = kinds.get(types.ListType) or kinds.get(types.CollectionType) or kinds.get(types.VarTupleType)
    if isinstance(value, Mapping) and table:
        return _table(value, {field.name: field.type for field in table.fields}, path)
    if isinstance(value, complex) and types.TupleType in kinds:
        value = [value.real, value.imag]
    if isinstance(value, list | tuple) and (sequence or types.TupleType in kinds):
        item = sequence.item_type if sequence else types.FloatType()
        return [_coerce(entry, item, f"{path}[{i}]") for i, entry in enumerate(value)]
    if isinstance(value, str):
        return _text(value, kinds, sequence, path)
    if isinstance(value, bool) or not isinstance(value, int | float):
        return value
    if not abs(value) < 1e300:
        raise InputError(f"{path} is {str(value)[:30]}, but it must be a finite number.")
    if types.FloatType in kinds:
        return float(value)
    if types.IntType in kinds and value == math.floor(value):
        return int(value)
    return [_coerce(value, sequence.item_type, path)] if sequence and types.IntType not in kinds else value


def _table(table: Mapping, fields: dict[str, Any], path: str) -> dict[str, Any]:
    coerced = {}
    for key, value in table.items():
        name = key_name(key)
        if name not in fields:
            raise InputError(f"Unknown key '{path}.{key}'. {suggest(name, fields)}")
        if name in coerced:
            raise InputError(f"{path}.{name} is given twice. Keep one.")
        coerced[name] = _coerce(value, fields[name], f"{path}.{name}")
    return coerced


def _text(text: str, kinds: dict[type, Any], sequence: Any, path: str) -> Any:
    word = normalise(text).strip().lower()
    choices = kinds[types.LiteralType].values if types.LiteralType in kinds else ()
    choice = re.sub(r"[_ ]", "-", _SPELLINGS.get(word, word))
    if choice in choices:
        return choice
    if word in ("none", "") and types.NoneType in kinds:
        return None
    if word in _TRUTH and types.BoolType in kinds:
        return _TRUTH[word]
    if types.StrType in kinds:
        return int(word) if types.IntType in kinds and re.fullmatch(r"[0-9]{1,18}", word) else text
    numeric = types.FloatType in kinds or types.IntType in kinds
    if sequence and (
        entries := _entries(text, sequence.item_type, always=not numeric and (not choices or _takes_names(sequence)))
    ):
        return [_coerce(entry, sequence.item_type, path) for entry in entries]
    if choices and (not numeric or word.isalpha()):
        others = ["true", "false"] if types.BoolType in kinds else []
        advice = f"Give a number, or '{choices[0]}'." if numeric else suggest(word, [*choices, *others])
        raise InputError(f"{path} cannot be '{text}'. {advice}")
    if not numeric:
        return text
    try:
        number = evaluate(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return int(number) if types.FloatType not in kinds and number.is_integer() else number


def _takes_names(sequence: Any) -> bool:
    return any(isinstance(each, types.StrType) for each in getattr(sequence.item_type, "types", ()))


def _entries(text: str, item: Any, always: bool) -> list[str]:
    """A list typed without brackets: 64x64x32, or lamellar,hexagonal. With reals a comma could be a decimal one."""
    if isinstance(item, types.FloatType):
        return [text] if always else []
    entries = re.split(r"\s*[,;xX×]\s*" if isinstance(item, types.IntType) else r"\s*[,;]\s*", text.strip())
    return entries if always or len(entries) > 1 else []
