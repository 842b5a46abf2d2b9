"""The files of tables and of phases. What they hold goes into the case, so a saved run needs none."""

import copy
from pathlib import Path
from typing import Any

from ..cases.case_file import Tables, is_phase_file, read_tables
from ..cases.formula_table import is_formula
from ..errors import InputError


def inlined(tables: Tables) -> Tables:
    tables = _with_tables(copy.deepcopy(tables))
    structure = tables.get("structure")
    if isinstance(structure, dict) and is_phase_file(structure.get("phase")):
        found = _phase(structure.pop("phase"))
        own = {key: value for key, value in tables.get("cell", {}).items() if value is not None}
        tables["structure"] = found["structure"] | structure
        tables["cell"] = own if {"lengths", "reciprocal"} & set(own) else found["cell"] | own
    for table in tables.values():
        if isinstance(table, dict) and isinstance(table.get("phases"), list):
            table["phases"] = [_phase(each) if is_phase_file(each) else each for each in table["phases"]]
    return tables


def _phase(name: Any) -> Tables:
    path = Path(name).expanduser()
    if not path.is_file():
        raise InputError(f"There is no phase file {path}. Check the path; a search writes them under states/.")
    found = read_tables(path)
    if not isinstance(found.get("structure"), dict):
        raise InputError(f"{path} is no phase file: it has no [structure].")
    return {"name": found.get("name", path.stem), "structure": found["structure"], "cell": found.get("cell", {})}


def _with_tables(tables: Tables) -> Tables:
    model = tables.get("model")
    if isinstance(model, dict) and str(model.get("name")).strip().lower() == "tabulated":
        _read_table(model)
    if is_formula(model) and isinstance(filters := tables["model"].get("filters"), dict):
        for table in filters.values():
            _read_table(table)
    return tables


def _read_table(table: Any) -> None:
    """Put the columns of its file in the file's place."""
    if isinstance(table, dict) and "file" in table:
        from ..formats.columns.symbol import read_symbol

        table["k"], table["values"] = read_symbol(Path(str(table.pop("file"))).expanduser())
