"""What a format has to provide, and what its reader hands back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .. import limits
from ..analysis.field import Field
from ..options import Options, counts
from ..text import normalise, read_bytes, read_text


@dataclass
class ImportedField:
    """A field as its file gives it: either `values`, or `modes` with `coefficients`."""

    # Real φ at the points j/N of one period, axis i along cell vector i. Anything with `.shape` that gives
    # an array when sliced, so that a large file can be read block by block.
    values: Any = None
    # Integer indices, (count, n), and their complex Φ(h). A mode's conjugate may be listed or left out.
    modes: np.ndarray | None = None
    coefficients: np.ndarray | None = None
    # B, with the reciprocal vectors as columns, and P, where the file gives them.
    reciprocal: np.ndarray | None = None
    projection: np.ndarray | None = None
    # The format belongs to another theory, so the mean, the amplitude and the unit of length mean nothing here.
    foreign: bool = False
    # What the reader decided on the user's behalf, in whole sentences.
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class ImportedSites:
    """Angles are in degrees, the group is gemmi's xhm(), and a site is (x, y, z, occupancy)."""

    lengths: tuple[float, ...]
    angles: tuple[float, ...]
    space_group: str
    sites: list[tuple[float, float, float, float]]


@dataclass
class Wanted:
    """A file, and the part of it that is asked for."""

    path: Path
    #: An HDF5 dataset or a MATLAB variable.
    dataset: str | None = None
    #: A PSCF monomer or one of a table's columns of values, counted from 1, or a name in the table's header.
    column: int | str | None = None
    #: The case's number of dimensions, if it has one.
    dimension: int | None = None

    @cached_property
    def head(self) -> bytes:
        return read_bytes(self.path, 4104)

    @cached_property
    def text(self) -> str:
        return normalise(read_text(self.path, limits.TEXT_FIELD_BYTES))

    def is_binary(self, *suffixes: str) -> bool:
        """For a format whose signature may be missing, or may lie further in."""
        return self.path.suffix.lower() in suffixes and b"\0" in self.head


@dataclass(frozen=True)
class Export:
    """A state, and how it is asked to be written."""

    field: Field
    energy: float
    #: The error of the field, as a share of it.
    error: float
    suffix: str
    options: Options


#: Fills a file, on one rank.
Writer = Callable[[Path], None]


@dataclass(frozen=True)
class Format:
    #: As in "… is a NumPy array".
    name: str
    recognises: Callable[[Wanted], bool] = lambda wanted: False
    read: Callable[[Wanted], ImportedField | ImportedSites] | None = None
    #: The keys of [structure] that pick a part of such a file.
    picks: tuple[str, ...] = ()
    #: Gathers what is to be written, on all ranks together.
    gather: Callable[[Export], Writer] | None = None
    #: The endings that ask for it in an export, and the options that it takes there.
    suffixes: tuple[str, ...] = ()
    options: tuple[str, ...] = ()


def exported_shape(export: Export) -> tuple[int, ...]:
    return counts(export.options, "shape", len(export.field.shape), 1, limits.AXIS_POINTS) or export.field.shape
