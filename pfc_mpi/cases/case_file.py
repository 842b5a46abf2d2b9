"""Case files, bundled cases and `--set`: from text to a `Case`, and back."""

import copy
import dataclasses
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import msgspec
import tomli_w
from msgspec.structs import replace

from .. import limits
from ..algebra.tokens import plain_name
from ..crystal import catalogue
from ..errors import InputError, suggest
from ..models.formula.model import Formula
from ..models.model import Model
from ..text import read_text
from . import bundled, durations, formula_table, schema, toml
from .case import SEED_KEYS, Case, Structure, StudyTable
from .model_table import KINDS, AbsentModel, model_class, to_model, to_table

Tables = dict[str, Any]
Keys = tuple[str, ...]

#: The tables of one solve. Any other is a study's.
TABLES = {field.name: field.type for field in msgspec.structs.fields(Case) if field.name != "studies"}
# Setting one of these drops the others that say the same thing another way.
_RIVALS = {
    "cell.reciprocal": ("lengths", "angles"),
    "cell.lengths": ("reciprocal",),
    "model.mean": ("chemical_potential",),
    "model.chemical_potential": ("mean",),
    "model.file": ("k", "values"),
    "potential.file": ("formula",),
    "potential.formula": ("file", "dataset", "column"),
    **{f"structure.{key}": (*SEED_KEYS, "coefficients", "weights") for key in SEED_KEYS},
}
# In a quoted Windows path, TOML has taken the backslash before some letters for an escape.
_FROM_WINDOWS = str.maketrans({"\\": "/", "\b": "/b", "\f": "/f", "\n": "/n", "\r": "/r", "\t": "/t"})
_FREE_TEXT = ("file", "dataset", "column", "space_group", "block", "energy")


def read_tables(name: str | os.PathLike) -> Tables:
    """A TOML file, or else a bundled case. Paths in a file are relative to it."""
    path = Path(os.path.expanduser(name))
    if not os.path.isfile(path):
        if (text := bundled.text(str(name))) is not None:
            return toml.loads(text, str(name))
        if os.path.isdir(path):
            raise InputError(f"{path} is a folder, not a case. Name a TOML file, or continue a run with 'resume'.")
        if path.suffix or len(path.parts) > 1:
            raise InputError(f"There is no case file {path}. Check the path, or write one with 'pfc-mpi init'.")
        raise InputError(f"'{name}' is neither a file nor a bundled case. {suggest(str(name), bundled.descriptions())}")
    tables = lowered(toml.loads(read_text(path, limits.CASE_FILE_BYTES), str(path)), str(path))

    def anchored(phase: Any) -> Any:
        return os.path.abspath(path.parent / os.path.expanduser(phase)) if is_phase_file(phase) else phase

    for table in _inner_tables(tables):
        _anchor(table, path.parent)
        if "phase" in table:
            table["phase"] = anchored(table["phase"])
        if isinstance(table.get("phases"), list):
            table["phases"] = [anchored(phase) for phase in table["phases"]]
    return tables


def is_phase_file(name: Any) -> bool:
    return isinstance(name, str | os.PathLike) and str(name).lower().endswith(".toml")


def lowered(value: Any, source: str, path: Keys = ()) -> Any:
    """A copy with every key in its plain spelling. `path` is where the value lies in a case."""
    if isinstance(value, list | tuple):
        return [lowered(entry, source, path) for entry in value]
    if not isinstance(value, Mapping):
        return value
    names = [_spelled(key, path) for key in value]
    if len(set(names)) < len(names):
        raise InputError(f"{source} gives '{max(names, key=names.count)}' twice, in two spellings. Keep one.")
    return {name: lowered(entry, source, (*path, name)) for name, entry in zip(names, value.values(), strict=True)}


def _holds_names(path: Keys) -> bool:
    """Whether the keys of the table there are names that the user chose."""
    return len(path) == 2 and path[0] == "model" and path[1] in formula_table.NAMED


def _spelled(key: object, path: Keys) -> str:
    return plain_name(str(key).strip()) if _holds_names(path) else schema.key_name(key)


def _path(dotted: str) -> Keys:
    path: Keys = ()
    for key in str(dotted).split("."):
        path += (_spelled(key, path),)
    return path


def parse_settings(settings: list[str]) -> Tables:
    """Values by dotted key, from the arguments of --set."""
    values = {}
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals or not text:
            raise InputError(f"--set {setting}: write it as KEY=VALUE, such as --set model.tau=-0.3.")
        plain = text[0] not in "[{\"'" or (schema.key_name(key).rpartition(".")[2] in _FREE_TEXT and text[0] in "[{")
        values[key] = text if plain else toml.loads(f"value = {text}", f"--set {key}")["value"]
    return values


def override(tables: Tables, values: Mapping[str, Any]) -> Tables:
    original, tables = tables, copy.deepcopy(tables)
    values = {".".join(_path(key)): lowered(value, key, _path(key)) for key, value in values.items()}
    for key, value in values.items():
        *parents, name = key.split(".")
        if _holds_names(tuple(parents)) and formula_table.is_formula(tables.get("model")):
            _make_room(tables, parents[1], name, values)
        table = tables
        for parent in parents:
            table = table.setdefault(parent, {})
            if not isinstance(table, dict):
                raise InputError(f"Cannot set {key}: '{parent}' is not a table. Give '{parent}' its whole value.")
        for rival in _RIVALS.get(key, ()):
            if f"{parents[0]}.{rival}" not in values:
                table.pop(rival, None)
        table[name] = value
    if "model.name" in values and isinstance(original.get("model"), dict):
        # The old model's parameters go with it, but for those that the new one shares.
        kept = {"name", "file", *(field.name for field in dataclasses.fields(model_class(values["model.name"])))}
        tables["model"] = {
            key: value for key, value in tables["model"].items() if key in kept or f"model.{key}" in values
        }
    return tables


def _make_room(tables: Tables, key: str, name: str, values: Mapping[str, Any]) -> None:
    """Prepare a formula's table for one entry of `key` to be set."""
    model = tables["model"]
    formula_table.by_field(model, key)
    if key == "mean" and "chemical_potential" in model and f"model.chemical_potential.{name}" not in values:
        formula_table.by_field(model, "chemical_potential")
        model["chemical_potential"].pop(name, None)
    known = model.get(key, {})
    is_new = key in ("parameters", "filters") and isinstance(known, dict) and name not in known
    if is_new and not formula_table.is_mentioned(name, [tables, dict(values)]):
        raise InputError(f"Cannot set model.{key}.{name}: no formula has '{name}'. {suggest(name, known or ['none'])}")


def to_case(tables: Tables, model: Model | None = None, studies: Mapping[str, type[StudyTable]] | None = None) -> Case:
    """A `model` that was made in Python takes the place of the [model] table. `studies` may have tables too."""
    kinds = {**TABLES, **(studies or {})}
    for name in tables:
        if name not in kinds:
            raise InputError(f"Unknown table or key '{name}'. {suggest(name, _dotted_keys(kinds, name))}")
    for table in _inner_tables(tables):
        _anchor(table, Path())
    parts = {name: schema.convert(table, kinds[name], name) for name, table in tables.items() if name != "model"}
    own = [parts.pop(name) for name in studies or () if name in parts]
    if model is None:
        # A formula is not made yet, but like a user's class it keeps the capitals of its names.
        like = AbsentModel({}) if formula_table.is_formula(tables.get("model")) else None
        swept = {name: value for table in own for name, value in table.spelled_for(like).swept().items()}
        model = to_model(tables.get("model"), {key.removeprefix("parameters."): each for key, each in swept.items()})
    if isinstance(model, Formula) and "cell" in parts and parts["cell"].lengths is not None:
        model = model._in_cell(parts["cell"].lengths)
    case = Case(model, studies=tuple(table.spelled_for(model) for table in own), **parts)
    if case.solver.max_time is not None:
        durations.seconds(case.solver.max_time, "solver.max_time")
    if isinstance(case.output.checkpoint_every, str):
        durations.seconds(case.output.checkpoint_every, "output.checkpoint_every")
    return replace(case, structure=_with_canonical_phase(case.structure))


def to_tables(case: Case) -> Tables:
    """Every key that has a value, defaults included."""
    tables = {name: getattr(case, name) for name in TABLES if name != "model"}
    tables |= {table.name: table for table in case.studies}
    return {"model": to_table(case.model)} | _without_none(msgspec.to_builtins(tables))


def dumps(case: Case) -> str:
    return tomli_w.dumps(to_tables(case))


def _without_none(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_none(entry) for key, entry in value.items() if entry is not None}
    return [_without_none(entry) for entry in value] if isinstance(value, list | tuple) else value


def _dotted_keys(kinds: Mapping[str, Any], name: str) -> list[str]:
    """Where a key that came without its table may belong; failing that, the tables."""
    homes = [table for table, kind in kinds.items() if name in getattr(kind, "__struct_fields__", ())]
    homes += ["model"] * any(name in kind.__dataclass_fields__ for kind in KINDS.values())
    return [f"{home}.{name}" for home in homes] or list(kinds)


def _inner_tables(holder: Tables | list, path: Keys = ()) -> Iterator[Tables]:
    """Every table of our keys within, however deep."""
    for key, value in holder.items() if isinstance(holder, dict) else enumerate(holder):
        if isinstance(value, dict) and not _holds_names((*path, str(key))):
            yield value
        if isinstance(value, dict | list):
            yield from _inner_tables(value, (*path, str(key)))


def _anchor(structure: Tables, folder: Path) -> None:
    file = structure.get("file")
    if isinstance(file, str | os.PathLike) and str(file).lower() not in ("", "none"):
        path = os.path.abspath(folder / os.path.expanduser(file))
        forward = os.path.abspath(path.translate(_FROM_WINDOWS))
        structure["file"] = forward if not os.path.exists(path) and os.path.exists(forward) else path


def _with_canonical_phase(structure: Structure) -> Structure:
    return replace(structure, phase=catalogue.phase_or_uniform(structure.phase)) if structure.phase else structure
