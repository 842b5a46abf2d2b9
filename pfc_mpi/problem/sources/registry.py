"""The source that each key of [structure] names."""

from collections.abc import Callable
from dataclasses import replace as changed

import numpy as np
from msgspec.structs import replace

from ...cases.case import Case
from ...errors import InputError
from ...models.model import field_count
from ...parallel.communicator import Communicator
from ..sampling import Function, from_array
from .composite import Composite, PieceMaker
from .file import from_file
from .function import Drawn
from .given import Given, GivenField
from .modes import ListedModes
from .noise import Noise
from .several import Several
from .sites import Sites
from .source import Source

SOURCES: dict[str, Callable[[Case, Communicator], Source]] = {
    "modes": ListedModes,
    "sites": Sites,
    "file": from_file,
    "random": Noise,
}


#: An earlier result; or in Python, an array of values or a function of position.
Start = Given | np.ndarray | Function | None


def source_of(case: Case, comm: Communicator, start: Start = None, make: PieceMaker | None = None) -> Source:
    """`start` replaces the structure's own seed. A large cell needs the means to `make` its pieces."""
    if start is None and (case.structure.repeat or case.structure.composite) and not case.structure.file:
        return Composite(case, comm, make)
    if (count := field_count(case.model)) > 1:
        return Several(
            case,
            comm,
            lambda own, j: _own_source(
                own, comm, _part(start, j, count), None if case.structure.fields else (j, count)
            ),
        )
    if (fields := case.structure.fields) is not None:
        if len(fields) != 1:
            raise InputError(f"structure.fields has {len(fields)} entries, but the model has one field.")
        case = replace(case, structure=fields[0])
    if isinstance(start, Given) and start.terms.fields is not None:
        raise InputError("The starting state has several fields, but the model has one.")
    return _one_source(case, comm, start)


def _own_source(case: Case, comm: Communicator, start: Start, field: tuple[int, int] | None) -> Source:
    """`field` is which one of how many to take from a file that seeds them all."""
    return from_file(case, comm, field) if case.structure.file and start is None else _one_source(case, comm, start)


def _part(start: Start, index: int, count: int) -> Start:
    if isinstance(start, Given):
        return changed(start, terms=start.terms.of_field(index))
    if isinstance(start, np.ndarray) and (start.ndim < 2 or len(start) != count):
        raise InputError(
            f"The starting array has the shape {start.shape}, but its first axis must be the model's {count} fields."
        )
    return (lambda *places: start(*places)[index]) if callable(start) else None if start is None else start[index]


def _one_source(case: Case, comm: Communicator, start: Start) -> Source:
    structure = case.structure
    keys = [key for key in SOURCES if getattr(structure, key)]
    if len(keys) > 1:
        raise InputError(f"[structure] has both {keys[0]} and {keys[1]}. Keep one of them.")
    for extra, key in (("coefficients", "modes"), ("weights", "sites")):
        values, rows = getattr(structure, extra), getattr(structure, key) or []
        if values is not None and len(values) != len(rows):
            raise InputError(f"structure.{extra} has {len(values)} entries, but structure.{key} has {len(rows)}.")
    if callable(start):
        return Drawn(case, comm, start)
    if isinstance(start, np.ndarray):
        basis, x = from_array(start, comm, "The starting field")
        start = Given(basis.terms(x), basis.shape, foreign=structure.rescale is True)
    if start is not None:
        described = SOURCES[keys[0]](case, comm) if keys and not structure.file else None
        return GivenField(case, comm, start, described)
    if not (keys or structure.phase):
        raise InputError(
            f'The case has no structure. In [structure] give phase (such as "bcc"), or one of: {", ".join(SOURCES)}.'
        )
    return (SOURCES[keys[0]] if keys else Source)(case, comm)
