"""A model's parameters by name. An entry of a list is named like `q[1]`."""

import copy
import dataclasses
from numbers import Real
from typing import Any

from ..errors import InputError, suggest
from .model import Model


def attributes(model: Model) -> dict[str, Any]:
    """The model's public numbers and lists of numbers."""
    found: dict[str, Any] = {}
    fields: list[str] = [field.name for field in dataclasses.fields(model)] if dataclasses.is_dataclass(model) else []
    for name in (*fields, *dir(model)):
        if name.startswith("_") or name in ("domain", "wavenumbers"):
            continue
        value: Any = getattr(model, name)
        if isinstance(value, Real):
            found[name] = float(value)
        elif isinstance(value, tuple | list) and all(isinstance(entry, Real) for entry in value):
            found[name] = [float(entry) for entry in value]
    return found


def parameters(model: Model) -> dict[str, float]:
    flat: dict[str, float] = {}
    for name, value in attributes(model).items():
        flat |= {f"{name}[{i}]": entry for i, entry in enumerate(value)} if isinstance(value, list) else {name: value}
    return flat


def with_parameters(model: Model, values: dict[str, float]) -> Model:
    """A copy of the model with some parameters changed."""
    known, current = parameters(model), attributes(model)
    changes: dict[str, Any] = {}
    for name, value in values.items():
        if name not in known:
            raise InputError(f"The model has no parameter '{name}'. {suggest(name, known)}")
        stem, _, index = name.rstrip("]").partition("[")
        if index:
            changes.setdefault(stem, current[stem])[int(index)] = value
        else:
            changes[name] = value
    if dataclasses.is_dataclass(model) and set(changes) <= {field.name for field in dataclasses.fields(model)}:
        return dataclasses.replace(model, **changes)
    changed = copy.copy(model)
    for name, value in changes.items():
        object.__setattr__(changed, name, value)
    return changed
