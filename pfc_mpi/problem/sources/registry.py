"""The source that each key of [structure] names."""

from collections.abc import Callable
from dataclasses import replace as changed

import numpy as np
from msgspec.structs import replace

from ...cases.case import Case, Structure
from ...errors import InputError
from ...models.model import chemical_potentials, field_count
from ...parallel.communicator import Communicator
from ...spectral.oversampling import Function
from ...text import counted
from ..sampling import from_array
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
    "formula": Drawn,
}


#: An earlier result; or in Python, an array of values or a function of position.
Start = Given | np.ndarray | Function | None


def source_of(case: Case, comm: Communicator, start: Start = None, make: PieceMaker | None = None) -> Source:
    """`start` replaces the structure's own seed. A large cell needs the means to `make` its pieces."""
    if start is None and (case.structure.repeat or case.structure.composite) and not case.structure.file:
        return Composite(case, comm, make)
    case = replace(case, structure=formula_by_field(case.structure, count := field_count(case.model)))
    if count > 1:
        potentials = chemical_potentials(case.model)
        return Several(
            case,
            comm,
            lambda own, j: _own_source(
                own,
                comm,
                part_of(start, j, count),
                None if case.structure.fields else (j, count),
                potentials[j] is not None,
            ),
        )
    if (fields := case.structure.fields) is not None:
        if len(fields) != 1:
            raise InputError(f"structure.fields has {len(fields)} entries, but the model has one field.")
        return source_of(replace(case, structure=fields[0]), comm, start, make)
    if isinstance(start, Given) and start.terms.fields is not None:
        raise InputError("The starting state has several fields, but the model has one.")
    return _one_source(case, comm, start)


def formula_by_field(structure: Structure, count: int) -> Structure:
    """With a list of formulas as a structure for each field."""
    formulas = structure.formula
    if any(isinstance(each.formula, list) for each in structure.fields or ()):
        raise InputError("An entry of structure.fields is for one field, so its formula cannot be a list.")
    if formulas is not None and structure.fields:
        raise InputError("[structure] has both formula and fields. Keep one of them.")
    if not isinstance(formulas, list):
        return structure
    if len(formulas) != count:
        raise InputError(f"structure.formula has {len(formulas)} entries, but the model has {counted(count, 'field')}.")
    return replace(structure, formula=None, fields=[replace(structure, formula=each) for each in formulas])


def _own_source(case: Case, comm: Communicator, start: Start, field: tuple[int, int] | None, is_free: bool) -> Source:
    """`field` is which one of how many to take from a file that seeds them all."""
    return (
        from_file(case, comm, field, is_free)
        if case.structure.file and start is None
        else _one_source(case, comm, start)
    )


def part_of(start: Start, index: int, count: int) -> Start:
    if isinstance(start, Given):
        return changed(start, terms=start.terms.of_field(index))
    if isinstance(start, np.ndarray) and (start.ndim < 2 or len(start) != count):
        raise InputError(
            f"The starting array has the shape {start.shape}, but its first axis must be the model's {count} fields."
        )
    return (lambda *places: start(*places)[index]) if callable(start) else None if start is None else start[index]


def _one_source(case: Case, comm: Communicator, start: Start) -> Source:
    structure = case.structure
    keys = [key for key in SOURCES if getattr(structure, key) or (key == "formula" and structure.formula == 0)]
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
        described = SOURCES[keys[0]](case, comm) if keys and not structure.file and keys != ["formula"] else None
        return GivenField(case, comm, start, described)
    if not (keys or structure.phase):
        raise InputError(
            f'The case has no structure. In [structure] give phase (such as "bcc"), or one of: {", ".join(SOURCES)}.'
        )
    return (SOURCES[keys[0]] if keys else Source)(case, comm)
