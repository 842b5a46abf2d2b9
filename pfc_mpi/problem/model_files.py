"""A tabulated symbol's file. Its numbers go into the case, so that a saved run no longer needs it."""

from pathlib import Path

import numpy as np

from .. import limits
from ..cases.case_file import Tables
from ..errors import InputError
from ..text import normalise, read_text


def with_table(tables: Tables) -> Tables:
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
