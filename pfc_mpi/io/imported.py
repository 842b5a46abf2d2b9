"""What a reader of other programs' fields hands back."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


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
