"""The source that each key of [structure] names."""

from collections.abc import Callable

from ...cases.case import Case
from ...errors import InputError
from ...parallel.communicator import Communicator
from .file import from_file
from .given import Given, GivenField
from .modes import Modes
from .noise import Noise
from .sites import Sites
from .source import Source

SOURCES: dict[str, Callable[[Case, Communicator], Source]] = {
    "modes": Modes,
    "sites": Sites,
    "file": from_file,
    "random": Noise,
}


def source_of(case: Case, comm: Communicator, start: Given | None = None) -> Source:
    """`start` is an earlier result, which replaces the structure's own seed."""
    structure = case.structure
    keys = [key for key in SOURCES if getattr(structure, key)]
    if len(keys) > 1:
        raise InputError(f"[structure] has both {keys[0]} and {keys[1]}. Keep one of them.")
    for extra, key in (("coefficients", "modes"), ("weights", "sites")):
        values, rows = getattr(structure, extra), getattr(structure, key) or []
        if values is not None and len(values) != len(rows):
            raise InputError(f"structure.{extra} has {len(values)} entries, but structure.{key} has {len(rows)}.")
    if start is not None:
        described = SOURCES[keys[0]](case, comm) if keys and not structure.file else None
        return GivenField(case, comm, start, described)
    if not (keys or structure.phase):
        raise InputError(
            f'The case has no structure. In [structure] give phase (such as "bcc"), or one of: {", ".join(SOURCES)}.'
        )
    return (SOURCES[keys[0]] if keys else Source)(case, comm)
