"""What a release promised: its public names, signatures, flags, case keys and JSON keys. Adding to them is free.

At a release, record the promises again with `python -m tests.test_released > tests/data/released.json`.
"""

import contextlib
import inspect
import json
import re
import tempfile
from pathlib import Path

import msgspec

import pfc_mpi as pfc
from pfc_mpi.cases.case_file import TABLES
from pfc_mpi.models.builtin import MODELS
from pfc_mpi.studies.registry import STUDIES, table_named

from .support import MILD_LB, ROOT, cli, printed


def parameters(name, function):
    """With the place of each that may be given by position, and its default."""
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        default = "" if each.default is each.empty else f" = {each.default!r}"
        kind = each.kind.description + f" {place}" * (each.kind < each.VAR_POSITIONAL)
        # An argument that was required may gain a default.
        yield from {f"{name}({each.name}{default}) {kind}", f"{name}({each.name}) {kind}"}


def members(name, thing):
    for member in (member for member in dir(thing) if not member.startswith("_")):
        yield f"{name}.{member}"
        if inspect.isfunction(function := getattr(type(thing), member, None)):
            yield from parameters(f"{name}.{member}", function)


def case_keys(kind, path):
    for each in getattr(kind, "types", [kind]):
        if isinstance(each, msgspec.inspect.LiteralType):
            yield from (f"{path} may be {value}" for value in each.values)
        for field in getattr(each, "fields", ()) if not path.endswith(".fields") else ():
            plain = isinstance(field.default, str | int | float)
            yield f"{path}.{field.name}"
            yield f"{path}.{field.name}" + f" = {field.default!r}" * plain
            yield from case_keys(field.type, f"{path}.{field.name}")
        if hasattr(each, "item_type"):
            yield from case_keys(each.item_type, path)


def json_keys(value, path):
    for key, entry in value.items() if isinstance(value, dict) and not path.endswith("versions") else ():
        yield f"{path}: {key}"
        yield from json_keys(entry, f"{path}: {key}")


def helped(*words):
    out = tempfile.TemporaryFile("w+")  # noqa: SIM115
    with out, contextlib.redirect_stdout(out):
        with contextlib.suppress(SystemExit):
            pfc.cli.main.main([*words, "--help"])
        out.seek(0)
        return out.read()


def promises():
    """Is run in an empty folder."""
    for name in pfc.__all__:
        yield name
        thing = getattr(pfc, name)
        if inspect.isfunction(thing) or thing in (*MODELS.values(), pfc.Formula, pfc.Functional):
            yield from parameters(name, thing)
    result = pfc.solve(MILD_LB, "hexagonal", output="run")
    scan = pfc.diagram(pfc.PhaseFieldCrystal(epsilon=0.1), ["lamellar"], ("mean", -0.1, 0, 2), output="scan")
    for name, thing in (
        ("Result", result),
        ("Stability", pfc.stability(result)),
        ("Diagram", scan),
        ("Model", MILD_LB),
        ("Functional", result.functional()),
        ("Branch", pfc.branch(MILD_LB, "lamellar", ("tau", -0.4, -0.2), steps=2)),
        ("Evolution", pfc.evolve(MILD_LB, "lamellar", time=0.1, frames=1)),
    ):
        yield from members(name, thing)
    yield from (
        f"Cell.{name}"
        for name in ("lengths", "angles", "vectors", "reciprocal", "projection", "wavevectors")
        if hasattr(result.cell, name)
    )
    for command in re.findall(r"^ {2,4}([a-z]+)(?:  |$)", helped(), re.M):
        yield from (f"pfc-mpi {command} {flag}" for flag in re.findall(r"(?<![\w-])--[a-z-]+", helped(command)))
    yield from (f"bundled {name}" for name in re.findall(r"^ *([a-z][\w-]*)  ", cli("list").stdout, re.M))
    for name, table in (TABLES | {name: table_named(name) for name in STUDIES}).items():
        yield from case_keys(msgspec.inspect.type_info(table), name) if name != "model" else ()
    yield from (f"model {name}" for name in MODELS)
    for words in (("info", "run"), ("info", "scan"), ("stability", "run")):
        yield from json_keys(printed(cli(*words, "--json")), " ".join(words))
    for file in sorted(Path().glob("*/*.csv")):
        yield from (f"{file}: {column}" for column in file.read_text().splitlines()[0].split(","))


def test_every_released_promise_is_kept(scratch):
    released = json.loads((ROOT / "tests/data/released.json").read_text())
    assert len(released) > 300 and sorted(set(released) - set(promises())) == []


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        print(json.dumps(sorted(set(promises())), indent=0, ensure_ascii=False))
