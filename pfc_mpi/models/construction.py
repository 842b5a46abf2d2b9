"""Building a user's model again with a number changed, so that what its `__init__` derives from it follows.

The call that made the model is recorded. A changed number goes back in as the argument that it came from. One that is
no argument is held at its new value while `__init__` runs. What the user set after construction is then set again.
"""

import copy
import functools
import inspect
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from ..errors import InputError

_RECORD = "_construction"
#: Studies set these themselves, often to what they are already.
_OURS = {"mean", "chemical_potential"}
#: An argument with more entries than this is a table of data, and is not searched for a parameter.
_MOST_ENTRIES = 64
#: The relative change by which an argument is tried: far above round-off, and too small to leave its valid range.
_NUDGE = 1e-6

#: An argument's name, and perhaps the key of an entry in it.
_Place = tuple[Any, ...]


def is_users(kind: type) -> bool:
    return not kind.__module__.startswith(__name__.split(".")[0] + ".")


def record_calls(kind: type) -> None:
    """Make the `__init__` of a class leave a `Construction` on each instance."""
    owner: Any = next(each for each in kind.__mro__ if "__init__" in vars(each))
    initialise = owner.__init__
    if hasattr(initialise, _RECORD) or not inspect.isfunction(initialise):
        return

    @functools.wraps(initialise)
    def recording(self: Any, /, *args: Any, **kwargs: Any) -> None:
        given = _frozen(args), _frozen(kwargs)
        initialise(self, *args, **kwargs)
        if is_users(type(self)) and hasattr(self, "__dict__"):
            state = _state(self)
            vars(self)[_RECORD] = Construction(*given, state, _frozen(state))

    setattr(recording, _RECORD, True)
    owner.__init__ = recording


def changed(model: Any, changes: Mapping[str, Any]) -> Any:
    """A copy of the model in which these attributes have new values."""
    record = vars(model).get(_RECORD)
    if record is not None:
        is_new = not all(_same(getattr(model, name), value) for name, value in changes.items())
        return record.rebuilt(model, changes) if is_new or changes.keys() - _OURS else copy.copy(model)
    result = copy.copy(model)
    for name in vars(model).keys() - _state(model).keys():
        del vars(result)[name]
    assign(result, changes)
    return result


def assign(model: Any, values: Mapping[str, Any]) -> None:
    for name, value in values.items():
        try:
            object.__setattr__(model, name, value)
        except AttributeError:
            raise InputError(
                f"{type(model).__name__}.{name} is a property, so it cannot be given a value. Set the numbers that "
                "it is computed from."
            ) from None


@dataclass(eq=False)
class Construction:
    """The call that made a model, and the attributes that it left: the objects themselves, and copies of their data."""

    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    objects: dict[str, Any]
    values: dict[str, Any]
    #: What has been changed since through `rebuilt`.
    changes: dict[str, Any] = field(default_factory=dict)
    #: What trial constructions have shown. All models that descend from one call share it.
    known: dict[Any, Any] = field(default_factory=dict)

    def rebuilt(self, model: Any, changes: Mapping[str, Any]) -> Any:
        kind, edits = type(model), self._edits(model)
        edits = {name: value for name, value in edits.items() if name not in changes}
        changes = self.changes | dict(changes)
        original, unsteady = self._original(kind)
        places = {name: self._source(kind, name) for name in changes if name not in unsteady}
        arguments = {place: changes[name] for name, place in places.items() if place}
        result = self._build(kind, arguments, {name: changes[name] for name in changes if not places.get(name)})
        made = _state(result)
        for name, is_random in unsteady.items():
            if not is_random and name not in changes and not _same(made.get(name), getattr(original, name, None)):
                raise InputError(
                    f"{kind.__name__}.{name} depends on {', '.join(changes)}, and on something outside the model that "
                    f"has changed since it was made. Pass that to __init__, or make {name} a property."
                )
        assign(result, {name: getattr(model, name) for name in unsteady if name not in changes})
        # An argument may have been converted on its way in, as a list is to a tuple, but a number must arrive as given.
        numbers = {name: value for name, value in changes.items() if not isinstance(value, list)}
        assign(
            result, {name: value for name, value in numbers.items() if not _same(getattr(result, name, None), value)}
        )
        made = _state(result)
        vars(result)[_RECORD] = replace(self, objects=made, values=_frozen(made), changes=changes)
        assign(result, edits)
        return result

    def _edits(self, model: Any) -> dict[str, Any]:
        """The attributes that were set after construction. A private one that began empty is taken for a cache."""
        found = {}
        for name, value in _state(model).items():
            before = self.values.get(name)
            if name.startswith("_") and name in self.values and _is_empty(before):
                continue
            is_kept = _same(value, before) if _is_data(value) else value is self.objects.get(name)
            if name not in self.values or not is_kept:
                found[name] = value
        return found

    def _original(self, kind: type) -> tuple[Any, dict[str, bool]]:
        """The same call made again; and the attributes that it does not reproduce, with whether each is random."""
        if "original" not in self.known:
            try:
                original = self._build(kind, {}, {})
            except Exception as error:
                raise InputError(
                    f"To change a parameter, {kind.__name__}.__init__ is called again with the same arguments, and "
                    f"that failed ({error}). Give it arguments that can be used twice."
                ) from error
            data = {name: value for name, value in self.values.items() if _is_data(value)}
            unlike = [name for name, value in data.items() if not _same(value, getattr(original, name, None))]
            again = self._build(kind, {}, {}) if unlike else None
            random = {name: not _same(getattr(original, name, None), getattr(again, name, None)) for name in unlike}
            self.known["original"] = original, random
        return self.known["original"]

    def _source(self, kind: type, name: str) -> _Place:
        """The argument of which this attribute is a copy, or () if there is none."""
        if ("source", name) not in self.known:
            self.known["source", name] = self._find_source(kind, name)
        return self.known["source", name]

    def _find_source(self, kind: type, name: str) -> _Place:
        original, unsteady = self._original(kind)
        value, arguments = getattr(original, name, None), self._call(kind).arguments
        if name in arguments and not (isinstance(value, Real) and isinstance(arguments[name], Real)):
            return (name,)
        numbers = dict(_numbers_in(arguments))
        if named := [place for place, number in numbers.items() if place[-1] == name and _same(number, value)]:
            return named[0]
        if name not in _state(original):
            return ()
        shared = None
        for place, number in numbers.items():
            nudged = number + 1 if isinstance(number, int) else number * (1 + _NUDGE) or _NUDGE
            with suppress(Exception):
                moved = getattr(self._build(kind, {place: nudged}, {}), name)
                if _same(moved, nudged) and _same(value, number):
                    return place
                if not _same(moved, value):
                    for other, now in _state(self._build(kind, {place: nudged}, {name: value})).items():
                        is_derived = _is_data(now) and other not in unsteady and not _same(now, nudged)
                        if is_derived and not _same(now, getattr(original, other, None)):
                            shared = other, place[-1] if isinstance(place[-1], str) else place[0]
        if shared and name not in _OURS:
            raise InputError(
                f"{kind.__name__}.__init__ computes both {name} and {shared[0]} from its argument {shared[1]}, so it "
                f"is not known how {shared[0]} should follow {name}. Make {name} an argument of __init__, or "
                f"compute {shared[0]} from self.{name}."
            )
        return ()

    def _call(self, kind: Any) -> inspect.BoundArguments:
        call = inspect.signature(kind.__init__).bind(None, *_frozen(self.args), **_frozen(self.kwargs))
        call.apply_defaults()
        return call

    def _build(self, kind: Any, arguments: Mapping[_Place, Any], held: Mapping[str, Any]) -> Any:
        """Call `__init__` with some arguments replaced, while the attributes that are `held` ignore assignments."""
        call = self._call(kind)
        for (name, *key), value in arguments.items():
            call.arguments[name] = _with_entry(call.arguments[name], key[0], value) if key else value
        constants = {name: property(lambda _, v=value: v, lambda *_: None) for name, value in held.items()}  # type: ignore[misc]
        model = object.__new__(type(kind)(kind.__name__, (kind,), {"__slots__": (), **constants}) if held else kind)
        kind.__init__(model, *call.args[1:], **call.kwargs)
        object.__setattr__(model, "__class__", kind)
        vars(model).pop(_RECORD, None)
        assign(model, held)
        return model


def _state(model: Any) -> dict[str, Any]:
    """The instance's own attributes, less its cached properties."""
    kind = type(model)
    slots = [name for name in dir(kind) if inspect.ismemberdescriptor(getattr(kind, name, None))]
    own = vars(model) | {name: getattr(model, name) for name in slots if hasattr(model, name)}
    return {
        name: value
        for name, value in own.items()
        if name != _RECORD and not isinstance(getattr(kind, name, None), functools.cached_property)
    }


def _numbers_in(arguments: Mapping[str, Any]) -> Iterator[tuple[_Place, Any]]:
    """The arguments that are numbers, and the numbers inside the others."""
    for name, value in arguments.items():
        if isinstance(value, Real):
            entries: dict[_Place, Any] = {(name,): value}
        elif isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1):
            entries = {(name, index): entry for index, entry in enumerate(value)}
        else:
            table = value if isinstance(value, dict) else {} if callable(value) else getattr(value, "__dict__", {})
            entries = {(name, key): entry for key, entry in table.items()}
        if len(entries) <= _MOST_ENTRIES:
            yield from (pair for pair in entries.items() if isinstance(pair[1], Real) and type(pair[1]) is not bool)


def _with_entry(holder: Any, key: Any, value: Any) -> Any:
    if isinstance(holder, tuple):
        return getattr(holder, "_make", tuple)([*holder[:key], value, *holder[key + 1 :]])
    holder = holder.astype(float) if isinstance(holder, np.ndarray) else copy.copy(holder)
    if isinstance(holder, list | dict | np.ndarray):
        holder[key] = value
    else:
        object.__setattr__(holder, key, value)
    return holder


def _frozen(value: Any) -> Any:
    """A copy that later changes to lists, dictionaries and arrays do not reach. Other objects are shared."""
    if type(value) in (list, tuple):
        return type(value)(map(_frozen, value))
    if type(value) is dict:
        return {key: _frozen(entry) for key, entry in value.items()}
    return value.copy() if type(value) is np.ndarray else value


def _is_data(value: Any) -> bool:
    if isinstance(value, list | tuple | dict):
        return all(map(_is_data, value.values() if isinstance(value, dict) else value))
    return value is None or isinstance(value, Real | complex | str | np.ndarray | np.generic)


def _is_empty(value: Any) -> bool:
    return value is None or (isinstance(value, list | dict) and not value)


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(_same(a[key], b[key]) for key in a)
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(_same, a, b))
    if not (_is_data(a) and _is_data(b)):
        return a is b
    return np.shape(a) == np.shape(b) and bool(np.all((a == b) | ((a != a) & (b != b))))
