"""The source that each key of [structure] names."""

from collections.abc import Callable

import numpy as np

from ...cases.case import Case
from ...errors import InputError
from ...parallel.communicator import Communicator
from ..sampling import Function, from_array
from .composite import Composite, PieceMaker
from .file import from_file
from .function import Drawn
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


#: An earlier result; or in Python, an array of values or a function of position.
Start = Given | np.ndarray | Function | None


def source_of(case: Case, comm: Communicator, start: Start = None, make: PieceMaker | None = None) -> Source:
    """`start` replaces the structure's own seed. A large cell needs the means to `make` its pieces."""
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
    if (structure.repeat or structure.composite) and not structure.file:
        if keys or make is None:
            raise InputError(f"A large cell is built from named phases, so it cannot take structure.{keys[0]}.")
        return Composite(case, comm, make)
    if not (keys or structure.phase):
        raise InputError(
            f'The case has no structure. In [structure] give phase (such as "bcc"), or one of: {", ".join(SOURCES)}.'
        )
    return (SOURCES[keys[0]] if keys else Source)(case, comm)
