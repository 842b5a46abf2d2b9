"""The table of long studies. Each has a folder here, a command and a table in a case, all of its name.

Nothing heavy is imported, since --help reads this.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from ..cases.case import Case
    from ..models.model import Model


class Entry(NamedTuple):
    #: The heading under which --help lists it, and its line there.
    heading: str
    help: str
    #: What it writes, beside its own NAME.json, NAME.png and NAME.pdf and the files of a run.
    files: tuple[str, ...] = ()
    #: The help for a second folder, if the command can take two runs in place of a case.
    second: str | None = None


_STABLE, _COSTS = "Find which phase is stable", "Find what defects and transitions cost"

STUDIES = {
    "diagram": Entry(
        _STABLE,
        "Compare phases along one or two parameters.",
        (
            "energies.csv",
            "boundaries.csv",
            "triple_points.csv",
            "coexistence.csv",
            "critical_points.csv",
            "stability_limits.csv",
            "searches",
        ),
    ),
    "interface": Entry(
        _COSTS, "Find the excess energy of a tilt boundary, or of an interface between phases.", ("interface.csv",)
    ),
    "nucleus": Entry(_COSTS, "Find the critical nucleus of one phase in another, and its barrier.", ("path.csv",)),
    "transition": Entry(
        _COSTS,
        "Find the least-energy path between two states of one cell.",
        ("path.csv",),
        second="the last state's folder, with the first's as CASE",
    ),
    "branch": Entry(
        _STABLE,
        "Follow a state along a parameter, round its folds, stable or not.",
        ("points.csv", "folds.csv", "bifurcations.csv"),
    ),
    "search": Entry(_STABLE, "Find the stable phase without being told the candidates.", ("states.csv",)),
    "evolve": Entry(
        "Follow a field in time", "Grow, coarsen or deform it, with a known error.", ("frames", "frames.csv")
    ),
}

#: What --overwrite removes of any study.
STUDY_FILES = tuple(
    dict.fromkeys(
        file for name, entry in STUDIES.items() for file in (f"{name}.json", f"{name}.png", f"{name}.pdf", *entry.files)
    )
)


def study_named(name: str) -> Any:
    return import_module(f".{name}.study", __package__).STUDY


def table_named(name: str) -> Any:
    return import_module(f".{name}.keys", __package__).TABLE


def to_case(tables: dict[str, Any], model: "Model | None" = None) -> "Case":
    """Of tables that may include any study's."""
    from ..cases import case_file

    # An unknown name needs them all, for its advice. Otherwise a plain run imports none.
    known = set(tables) <= {*case_file.TABLES, *STUDIES}
    return case_file.to_case(
        tables, model, {name: table_named(name) for name in STUDIES if name in tables or not known}
    )
