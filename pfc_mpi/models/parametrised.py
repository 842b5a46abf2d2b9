"""A model's numbers by name. An entry of a list is named like `q[1]`, and one of a table like `peaks[0].width`."""

import dataclasses
import inspect
import re
from collections.abc import Iterator, Mapping
from functools import cached_property
from numbers import Real
from typing import Any, Self

from ..errors import InputError, suggest
from . import construction

#: These describe the model's form, and are no axes.
_NOT_PARAMETERS = ("domain", "wavenumbers", "fields")


class Parametrised:
    """Gives a model a constructor that sets its class attributes by keyword, a repr, and copies with other numbers."""

    def __new__(cls, /, *args: Any, **kwargs: Any) -> Self:
        if construction.is_users(cls):
            construction.record_calls(cls)
        return super().__new__(cls)

    def __init__(self, /, *args: Any, **values: Any) -> None:
        kind = type(self)
        later = kind.__mro__[kind.__mro__.index(Parametrised) + 1 : -1]
        if any(inspect.isfunction(vars(base).get("__init__")) and not _is_protocol(base) for base in later):
            super().__init__(*args, **values)
            return
        declared = [name for base in kind.__mro__ for name in inspect.get_annotations(base)]
        known = sorted({name for name in (*declared, *dir(kind)) if _is_keyword(kind, name)})
        if args:
            raise InputError(f"{kind.__name__} takes its numbers as keywords: {', '.join(known)}.")
        for name in values:
            if name not in known:
                raise InputError(f"{kind.__name__} has no parameter '{name}'. {suggest(name, known)}")
        construction.assign(self, values)

    def __repr__(self) -> str:
        kind = type(self)
        names = [name for name in self._attributes() if not _is_computed(kind, name)]
        names += [name for name in _NOT_PARAMETERS if name in vars(self)]
        return f"{kind.__name__}({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"

    def _attributes(self) -> dict[str, Any]:
        """The public numbers, and the lists of numbers or of tables, as a run's files store them."""
        fields: list[str] = [each.name for each in dataclasses.fields(self)] if dataclasses.is_dataclass(self) else []
        names = (*sorted(fields, key="chemical_potential".__eq__), *dir(self))
        public = [name for name in names if not name.startswith("_") and name not in _NOT_PARAMETERS]
        found = {name: _plain(getattr(self, name)) for name in public}
        return {name: value for name, value in found.items() if value is not None}

    def _parameters(self) -> dict[str, float]:
        """Each number under the name that an axis gives it."""
        return dict(pair for name, value in self._attributes().items() for pair in flattened(name, value))

    def _with_parameters(self, values: Mapping[str, Any]) -> Self:
        """A copy with some parameters changed. `mean` and `chemical_potential` may also be given whole."""
        current = self._attributes()
        changes: dict[str, Any] = {}
        for name, value in values.items():
            stem, *path = (int(part) if part.isdigit() else part for part in re.findall(r"\w+", name) or [name])
            if stem == "chemical_potential" and len(path) == 1:
                changes[stem] = self._with_potential(changes.get(stem, current.get(stem)), path[0], value)
            elif name == "chemical_potential" or (name == "mean" and isinstance(value, list | tuple)):
                changes[name] = _by_field(value)
            elif name not in (known := self._parameters()):
                raise InputError(f"The model has no parameter '{name}'. {suggest(name, list(known)[:30])}")
            elif name in current:
                changes[name] = value
            else:
                holder = changes.setdefault(str(stem), current[str(stem)])
                for step in path[:-1]:
                    holder = holder[step]
                holder[path[-1]] = value
        return self._with_attributes(changes)

    def _with_attributes(self, changes: Mapping[str, Any]) -> Self:
        """A copy with whole attributes replaced."""
        is_ours = dataclasses.is_dataclass(self) and not construction.is_users(type(self))
        if is_ours and changes.keys() <= {field.name for field in dataclasses.fields(self)}:  # type: ignore[arg-type]
            return dataclasses.replace(self, **changes)  # type: ignore[type-var]
        return construction.changed(self, changes)

    def _with_potential(self, potentials: Any, index: int | str, value: float | None) -> list[float | None]:
        """The list of chemical potentials with one entry set. It may be that of a field which had none."""
        count = getattr(self, "fields", 1)
        if type(count) is not int or count == 1 or index not in range(count):
            raise InputError(
                f"The model has no parameter 'chemical_potential[{index}]'. One field has 'chemical_potential', and "
                "several are counted from 0."
            )
        entries = potentials if isinstance(potentials, list) else [potentials] * count
        return [value if place == index else entry for place, entry in enumerate(entries)]


def flattened(name: str, value: Any) -> Iterator[tuple[str, float]]:
    """The numbers in an attribute, each with its name."""
    if isinstance(value, list | dict):
        for key, entry in value.items() if isinstance(value, dict) else enumerate(value):
            yield from flattened(f"{name}.{key}" if isinstance(key, str) else f"{name}[{key}]", entry)
    elif isinstance(value, float):
        yield name, value


def _plain(value: Any, inside: bool = False) -> Any:
    """A number, or a list of numbers or tables in which some places may be None. Anything else gives None."""
    if isinstance(value, tuple | list):
        entries = [_plain(entry, inside=True) for entry in value]
        gaps = entries.count(None)
        return None if gaps > sum(entry is None for entry in value) or 0 < gaps == len(entries) else entries
    if inside and not construction.is_users(type(value)) and dataclasses.is_dataclass(value):
        return {key: list(entry) if isinstance(entry, tuple) else entry for key, entry in vars(value).items()}
    return float(value) if isinstance(value, Real) else None


def _by_field(value: Any) -> Any:
    """A list with an entry for each field, as a model holds it: bare for one field, and None if all are None."""
    if not isinstance(value, list | tuple):
        return value
    return value[0] if len(value) == 1 or all(entry is None for entry in value) else list(value)


def _is_protocol(kind: type) -> bool:
    return bool(vars(kind).get("_is_protocol"))


def _is_keyword(kind: type, name: str) -> bool:
    return not name.startswith("_") and not inspect.isfunction(getattr(kind, name, None))


def _is_computed(kind: type, name: str) -> bool:
    member = getattr(kind, name, None)
    return isinstance(member, cached_property) or (isinstance(member, property) and member.fset is None)
