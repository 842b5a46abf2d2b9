"""Whether two cases compute the same thing, which decides if one may resume the other."""

from collections.abc import Iterator
from typing import Any

from .case import Case
from .case_file import Tables, to_tables


def difference(saved: Case, asked: Case) -> str | None:
    """How two cases differ in what they compute, leaving aside when to stop and where to run."""
    free = (
        "output.",
        "parallel.",
        "solver.tolerance",
        "solver.max_",
        "grid.max_points",
        "potential.file",
        "search.trials",
        "search.leaders",
    )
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
