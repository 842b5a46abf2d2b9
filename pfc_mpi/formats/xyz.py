"""Extended XYZ, as ASE and OVITO read it: the sites, with the cell on the second line."""

from pathlib import Path

import numpy as np

from ..analysis.sites import sites_of
from .format import Export, Format, Writer

# The symbol of no element.
ELEMENT = "X"


def in_space(vectors: np.ndarray, thickness: float) -> np.ndarray:
    """A cell of fewer dimensions, given three."""
    whole = thickness * np.eye(3)
    whole[: len(vectors), : len(vectors)] = vectors
    return whole


def _gather(export: Export) -> Writer:
    cell, sites = export.field.cell, sites_of(export.field)
    d = sites.shape[1]
    keys = {"Properties": "species:S:1:pos:R:3", "energy_density": repr(export.energy)}
    keys["pbc"] = '"' + " ".join("T" if cell.periodic and axis < d else "F" for axis in range(3)) + '"'
    if cell.periodic:
        keys = {"Lattice": '"' + " ".join(map(repr, in_space(cell.vectors, 1.0).T.ravel().tolist())) + '"'} | keys

    def write(path: Path) -> None:
        head = f"{len(sites)}\n" + " ".join(f"{key}={value}" for key, value in keys.items())
        np.savetxt(path, np.pad(sites, ((0, 0), (0, 3 - d))), f"{ELEMENT} %.8f %.8f %.8f", header=head, comments="")

    return write


FORMAT = Format("an extended XYZ file", gather=_gather, suffixes=(".xyz",))
