"""Whether two cases compute the same thing, which decides if one may resume the other."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from msgspec.structs import replace

from ..crystal import catalogue
from ..models.parameters import with_parameters
from .case import Case
from .case_file import Tables, to_tables

_FREE = (
    "output.",
    "parallel.",
    "solver.tolerance",
    "solver.precision",
    "solver.max_",
    "grid.max_points",
    "potential.file",
)
# These defaults were once plain numbers, which a run of that time has stored as if the user had given them.
_FORMER_DEFAULTS = {
    "grid": {"tolerance": 1e-10},
    "solver": {"tolerance": 1e-8, "step": 0.1, "delta": 1e-10, "min_step": 1e-6},
}


def as_begun(saved: Case, asked: Case) -> Case:
    """The case that was asked for, with the defaults that held when the saved one was begun."""
    for name, defaults in _FORMER_DEFAULTS.items():
        then, now = getattr(saved, name), getattr(asked, name)
        kept = {key: value for key, value in defaults.items() if getattr(then, key) == value}
        kept = {key: value for key, value in kept.items() if getattr(now, key) == "auto"}
        asked = replace(asked, **{name: replace(now, **kept)})
    # A mean that was taken from the start has the round-off of the ranks that summed it.
    old, new = (np.ravel(case.model.mean) for case in (saved, asked))
    if old.shape == new.shape and np.any(old != new) and np.allclose(old, new, rtol=1e-12, atol=0):
        asked = replace(asked, model=with_parameters(asked.model, {"mean": old.tolist()}))
    # The bundled case of a quasicrystal once said `false`, which "auto" means there too.
    if saved.cell.relax is False and asked.cell.relax == "auto" and catalogue.is_quasicrystal(asked.structure.phase):
        asked = replace(asked, cell=replace(asked.cell, relax=False))
    return asked


def difference(saved: Case, asked: Case) -> str | None:
    """How two cases differ in what they compute, leaving aside when to stop and where to run."""
    own = [f"{table.name}.{key}" for table in asked.studies for key in table.free]
    free = (*_FREE, *own)
    flat = [dict(_flattened(to_tables(case))) for case in (saved, asked)]
    for table, case in zip(flat, (saved, asked), strict=True):
        table["potential"] = case.potential and "given"
        shape = table["grid.shape"]
        table["grid.shape"] = shape[0] if isinstance(shape, list | tuple) and len(set(shape)) == 1 else shape
    found = [
        f"{key} is {_shown(flat[0].get(key))} there and {_shown(flat[1].get(key))} here"
        for key in flat[0] | flat[1]
        if (key == "solver.max_step" or not key.startswith(free))
        and not key.endswith("ranks_per_solve")
        and flat[0].get(key) != flat[1].get(key)
    ]
    return "; ".join(found[:5]) or None


def _shown(value: Any) -> str:
    return "not set" if value is None else str(value)[:100]


def _flattened(tables: Tables, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tables.items():
        yield from (_flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)])
