"""The files of a tabulated symbol and of a phase. What they hold goes into the case, so a saved run needs none."""

import copy
from pathlib import Path
from typing import Any

import numpy as np

from .. import limits
from ..cases.case_file import Tables, is_phase_file, read_tables
from ..errors import InputError
from ..text import normalise, read_text


def inlined(tables: Tables) -> Tables:
    tables = _with_table(copy.deepcopy(tables))
    structure, diagram = tables.get("structure"), tables.get("diagram")
    if isinstance(structure, dict) and is_phase_file(structure.get("phase")):
        found = _phase(structure.pop("phase"))
        own = {key: value for key, value in tables.get("cell", {}).items() if value is not None}
        tables["structure"] = found["structure"] | structure
        tables["cell"] = own if {"lengths", "reciprocal"} & set(own) else found["cell"] | own
    if isinstance(diagram, dict) and isinstance(diagram.get("phases"), list):
        diagram["phases"] = [_phase(each) if is_phase_file(each) else each for each in diagram["phases"]]
    return tables


def _phase(name: Any) -> Tables:
    path = Path(name).expanduser()
    if not path.is_file():
        raise InputError(f"There is no phase file {path}. Check the path; a search writes them under states/.")
    found = read_tables(path)
    if not isinstance(found.get("structure"), dict):
        raise InputError(f"{path} is no phase file: it has no [structure].")
    return {"name": found.get("name", path.stem), "structure": found["structure"], "cell": found.get("cell", {})}


def _with_table(tables: Tables) -> Tables:
    model = tables.get("model")
    if not isinstance(model, dict) or "file" not in model or str(model.get("name")).strip().lower() != "tabulated":
        return tables
    from ..formats.columns.rows import read_rows

    path = Path(model["file"]).expanduser()
    rows = read_rows(path, normalise(read_text(path, limits.CASE_FILE_BYTES)))
    if rows.numbers.shape[1] != 2:
        raise InputError(f"{path} has {rows.numbers.shape[1]} columns. A tabulated symbol needs two: k and D(k).")
    k, values = np.unique(rows.numbers, axis=0).T.tolist()
    return tables | {
        "model": {key: value for key, value in model.items() if key != "file"} | {"k": k, "values": values}
    }
