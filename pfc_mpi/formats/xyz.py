"""Extended XYZ, as ASE and OVITO read it: the sites, with the cell on the second line."""

import math
import re
from pathlib import Path

import numpy as np

from ..analysis.sites import check_kind, sites_of
from ..crystal.cell import Cell
from ..errors import InputError
from ..text import parse_number, quoted
from .columns.rows import lines_of
from .format import Export, Format, ImportedSites, Wanted

_LATTICE = re.compile(r"""lattice\s*=\s*["'“”{]([^"'“”}]*)""", re.IGNORECASE)


def species_names(count: int) -> list[str]:
    """One field's sites get the symbol of no element. Several fields' get the first elements, for their colours."""
    return (
        ["X"]
        if count == 1
        else ["H", "He", "Li", "Be", "B", "C", "N", "O", "F", "Ne", "Na", "Mg", "Al", "Si", "P", "S"][:count]
    )


def own_sites(wanted: Wanted, species: list[str], sites: list[tuple[float, ...]]) -> list[tuple[float, ...]]:
    """A model of several fields takes one species for each, in the order in which they first appear."""
    kinds = list(dict.fromkeys(species))
    place = wanted.share(len(kinds), "species")
    return sites if place is None else [site for site, own in zip(sites, species, strict=True) if own == kinds[place]]


def in_space(vectors: np.ndarray, thickness: float) -> np.ndarray:
    """A cell of fewer dimensions, given three."""
    whole = thickness * np.eye(3)
    whole[: len(vectors), : len(vectors)] = vectors
    return whole


def _read(wanted: Wanted) -> ImportedSites:
    path, lines = wanted.path, wanted.text.strip().split("\n")
    starts = [0]
    while starts[-1] < len(lines) and re.fullmatch(r"\d{1,9}", lines[starts[-1]].strip()):
        starts.append(starts[-1] + 2 + int(lines[starts[-1]]))
    if len(starts) == 1 or starts[-1] > len(lines):
        raise InputError(f"{path} does not hold the number of atoms that its first line gives. Check that it is whole.")
    if len(starts) > 2 and wanted.frame is None:
        raise InputError(f'{path} holds {len(starts) - 1} frames. Choose one with structure.frame, such as "last".')
    frame = wanted.frame_of(len(starts) - 1, [])
    first, title = starts[frame], lines[starts[frame] + 1]

    def numbers(words: list[str], count: int, line: int) -> list[float]:
        try:
            if len(words) == count:
                return [parse_number(word) for word in words]
        except ValueError:
            pass
        raise InputError(f"{path}, line {line + 1}: {quoted(' '.join(words))} should be {count} numbers. Correct it.")

    if not (lattice := _LATTICE.search(title)):
        raise InputError(
            f'{path} lists atoms without a periodic cell. Give it as Lattice="…" on the second line. '
            "For a quasicrystal, start from its .csv, .mat or .vti export."
        )
    vectors = np.reshape(numbers(lattice[1].replace(",", " ").split(), 9, first + 1), (3, 3)).T
    rows = {at: lines[at].split() or [""] for at in range(first + 2, starts[frame + 1])}
    places = np.array([numbers(words[1:4], 3, at) for at, words in rows.items()]).reshape(-1, 3)
    repeats = re.search(r"pbc\s*=\W*T((?: T)*)(?: F)+", title)
    n = 1 + repeats[1].count("T") if repeats else 3
    if not len(places) or np.linalg.matrix_rank(vectors[:n, :n]) < n or np.ptp(places[:, n:], axis=0).any():
        raise InputError(f'{path} needs atoms in a cell with volume, or in the xy plane if its pbc is "T T F".')
    cell = Cell.from_reciprocal(2 * np.pi * np.linalg.inv(vectors[:n, :n]).T)
    sites = [(*place, 1.0) for place in np.linalg.solve(vectors[:n, :n], places[:, :n].T).T.tolist()]
    own = own_sites(wanted, [words[0] for words in rows.values()], sites)
    return ImportedSites(tuple(cell.lengths), tuple(cell.angles), "P 1", own, native="energy_density=" in title)


def _recognises(wanted: Wanted) -> bool:
    """Tables of x, y and z are often named .xyz too."""
    lines = [line for _, (_, line) in zip(range(3), lines_of(wanted.text[:9999].lstrip()), strict=False)]
    return (
        len(lines) == 3 and lines[0].strip().isdigit() and bool(re.match(r"\s*[A-Za-z]\w*(\s+[-+.\d]\S*){3}", lines[2]))
    )


def exported_sites(export: Export) -> list[np.ndarray]:
    """Those of each field."""
    of = check_kind(export.options.get("sites", "auto"), "sites")
    return [sites_of(part, of) for part in export.field.parts]


def _write(export: Export, path: Path) -> None:
    cell, fields = export.field.cell, exported_sites(export)
    d = fields[0].shape[1]
    keys = {"Properties": "species:S:1:pos:R:3", "energy_density": repr(export.energy)}
    keys["pbc"] = '"' + " ".join("T" if cell.periodic and axis < d else "F" for axis in range(3)) + '"'
    if cell.periodic:
        keys = {"Lattice": '"' + " ".join(map(repr, in_space(cell.vectors, 1.0).T.ravel().tolist())) + '"'} | keys

    def write() -> None:
        # Eight decimals, and more where the unit of length is large.
        size = max(np.abs(sites).max(initial=0) for sites in fields) or 1.0
        number = f" %.{max(8, 8 - math.floor(math.log10(size)))}f"
        with path.open("w", encoding="ascii") as file:
            file.write(f"{sum(map(len, fields))}\n" + " ".join(f"{key}={value}" for key, value in keys.items()) + "\n")
            for name, sites in zip(species_names(len(fields)), fields, strict=True):
                np.savetxt(file, np.pad(sites, ((0, 0), (0, 3 - d))), name + 3 * number)

    export.field.comm.on_root(write)


FORMAT = Format("an XYZ file", _recognises, _read, ("frame",), _write, (".xyz",), ("sites",), unpacks=True)
