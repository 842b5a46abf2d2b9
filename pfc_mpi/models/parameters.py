"""A model's parameters by name. An entry of a list is named like `q[1]`, and one of a table like `peaks[0].width`."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from .model import Model, field_count

#: In place of a mean: that of the starting field.
START = "start"


def attributes(model: Model) -> dict[str, Any]:
    """The model's public numbers, and its lists of numbers or of tables."""
    return model._attributes()


def choices(model: Model) -> dict[str, str]:
    """The keys of a named model that are words, where they are not left at their defaults."""
    fields: tuple[Any, ...] = dataclasses.fields(model) if dataclasses.is_dataclass(model) else ()
    values = {field.name: value for field in fields if (value := getattr(model, field.name)) != field.default}
    return {name: value for name, value in values.items() if isinstance(value, str)}


def parameters(model: Model) -> dict[str, float]:
    return model._parameters()


def is_start(mean: Any) -> bool:
    return isinstance(mean, str) and mean.strip().lower() == START


def given_means(model: Model) -> list[Any]:
    """One for each field: a number, or "start" until the start is known."""
    return list(model.mean) if isinstance(model.mean, list | tuple) else [model.mean] * field_count(model)


def takes_start_mean(model: object) -> bool:
    return isinstance(model, Model) and any(map(is_start, given_means(model)))


def with_parameters(model: Model, values: Mapping[str, Any]) -> Model:
    """A copy of the model with some parameters changed. Whatever it derives from them follows."""
    return model._with_parameters(values)
