"""A crystal structure from a CIF file: its cell, its exact space group and its asymmetric unit."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from .. import limits
from ..analysis.pattern import pattern_of
from ..analysis.sites import sites_of
from ..analysis.symmetry import setting_of
from ..crystal.cell import Cell
from ..crystal.groups import DENOMINATOR, Group
from ..errors import InputError
from ..text import normalise, parse_number, quoted, read_text
from .format import Export, Format, ImportedSites, Writer
from .xyz import ELEMENT, in_space

_ANGLES = ("alpha", "beta", "gamma")
# Each item has a present and a former tag.
_OPERATIONS = ("_space_group_symop_operation_xyz", "_symmetry_equiv_pos_as_xyz")
_HALL = ("_space_group_name_hall", "_symmetry_space_group_name_hall")
_NAME = ("_space_group_name_h-m_alt", "_symmetry_space_group_name_h-m")
_NUMBER = ("_space_group_it_number", "_symmetry_int_tables_number")
_SETTING = "_space_group_it_coordinate_system_code"


class _Block:
    """A data block's values by tag, in lower case and with the dot of newer dictionaries as an underscore."""

    def __init__(self, path: Path, block: Any) -> None:
        self.path, self.name = path, block.name
        self.items: dict[str, tuple[int, list[str]]] = {}
        for item in block:
            for tag in item.pair[:1] if item.pair else item.loop.tags if item.loop else ():
                self.items[tag.lower().replace(".", "_")] = (item.line_number, list(block.find_values(tag)))

    def texts(self, tag: str) -> list[str]:
        """Unquoted, and empty where the file has ? or a dot."""
        import gemmi

        return [gemmi.cif.as_string(value).strip() for value in self.items.get(tag, (0, []))[1]]

    def given(self, tags: tuple[str, ...]) -> str | None:
        return next((tag for tag in tags if any(text not in ("", "?") for text in self.texts(tag))), None)

    def error(self, tag: str, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.items[tag][0]}: {tag} {message}")

    def numbers(self, tag: str, default: float | None = None) -> list[float]:
        texts = self.texts(tag)
        if not texts and default is None:
            raise InputError(f"{self.path} has no {tag}. A structure needs its cell and fractional coordinates.")
        return [self._number(tag, text, default) for text in texts or [""]]

    def _number(self, tag: str, text: str, default: float | None) -> float:
        if not text and default is not None:
            return default
        # A standard uncertainty may follow in brackets, and special positions are often typed as fractions.
        top, slash, bottom = re.sub(r"\(\d+\)$", "", text).partition("/")
        try:
            value = parse_number(top) / (parse_number(bottom) if slash else 1)
        except (ValueError, ZeroDivisionError):
            value = math.nan
        if not math.isfinite(value):
            raise self.error(tag, f"has {quoted(text or '?')}. Give a number, with a decimal point.")
        return value


def read_cif(path: Path) -> ImportedSites:
    import gemmi

    block = _read_block(path)
    lengths = tuple(block.numbers(f"_cell_length_{axis}")[0] for axis in "abc")
    angles = tuple(block.numbers(f"_cell_angle_{angle}", 90.0)[0] for angle in _ANGLES)
    closes = 2 * max(angles) + 1e-6 < sum(angles) < 360 - 1e-6
    if not closes or not all(1e-30 < length < 1e30 for length in lengths):
        raise InputError(f"{path}: the cell {lengths}, {angles} has no volume. Check its lengths and angles.")
    group = _space_group(block, angles)
    scale = 10 / max(lengths)
    if not gemmi.UnitCell(*(scale * a for a in lengths), *angles).is_compatible_with_spacegroup(group, 0.2):
        raise InputError(
            f"{path}: the cell {lengths}, {angles} lacks the symmetry of {group.xhm()}. "
            "Correct the cell, or give the group's full symbol or its operations."
        )
    return ImportedSites(lengths, angles, group.xhm(), _sites(block))


def _read_block(path: Path) -> _Block:
    import gemmi

    text = normalise(read_text(path, limits.CIF_FILE_BYTES))
    # CIF 1 is ASCII, and whatever else remains stands in names and remarks.
    text = re.sub("[“”]", '"', re.sub("[‘’]", "'", text)).encode("ascii", "replace").decode()
    start = re.search(r"(?im)^[ \t]*data_", text)
    if start is None:
        raise InputError(f"{path} has no line that starts with data_, so it is not a CIF file.")
    try:
        # A title above the first block is left out, but its lines still count.
        document = gemmi.cif.read_string("\n" * text.count("\n", 0, start.start()) + text[start.start() :] + "\n")
    except (ValueError, RuntimeError) as error:
        place = re.match(r"\w+:(\d+)\S*\s*(.*)", str(error), re.DOTALL)
        where, cause = (f"{path}, line {place[1]}", place[2]) if place else (path, error)
        raise InputError(f"{where}: this is not valid CIF ({cause}). Quote values that hold spaces.") from None
    blocks = [block for item in document if "_atom_site_fract_x" in (block := _Block(path, item)).items]
    if not blocks:
        raise InputError(f"{path} has no _atom_site_fract_x. Give the sites in fractional coordinates.")
    if len(blocks) > 1:
        names = ", ".join(block.name for block in blocks[:10])
        raise InputError(f"{path} holds {len(blocks)} structures ({names}). Keep one data block.")
    return blocks[0]


def _sites(block: _Block) -> list[tuple[float, float, float, float]]:
    x, y, z = (block.numbers(f"_atom_site_fract_{axis}") for axis in "xyz")
    tag = "_atom_site_occupancy"
    occupancies = block.numbers(tag, 1.0) if tag in block.items else [1.0] * len(x)
    if not len(x) == len(y) == len(z) == len(occupancies):
        raise block.error("_atom_site_fract_x", "must be in one loop with the other coordinates and the occupancy.")
    if min(occupancies) < 0:
        raise block.error(tag, f"has {min(occupancies):g}. An occupancy cannot be negative.")
    return list(zip(x, y, z, occupancies, strict=True))


def _space_group(block: _Block, angles: tuple[float, ...]) -> Any:
    label = block.given(_NAME) or block.given(_NUMBER)
    named, settled = _named_group(block, angles)
    if tag := block.given(_OPERATIONS) or block.given(_HALL):
        group = _operated_group(block, tag)
        if named and named.number != group.number:
            raise block.error(tag, f"gives the group {group.xhm()}, but the file names {named.hm}. Correct one.")
        return group
    if label is None:
        raise InputError(f"{block.path} gives no space group. Add {_NAME[0]}, with 'P 1' if every site is listed.")
    if named is None:
        text = quoted(block.texts(label)[0])
        raise block.error(label, f"{text} is unknown. Give a symbol such as 'I a -3 d', or list the operations.")
    if not settled:
        raise block.error(
            label,
            f"does not say which origin of {named.hm} is meant. Name the group '{named.hm}:1', "
            f"or '{named.hm}:2' for the origin at a centre of inversion, or list the operations.",
        )
    return named


def _operated_group(block: _Block, tag: str) -> Any:
    import gemmi

    try:
        if tag in _HALL:
            operations = gemmi.symops_from_hall(block.texts(tag)[0])
        else:
            operations = gemmi.GroupOps([gemmi.Op(text.lower()).wrap() for text in block.texts(tag)])
        group = gemmi.find_spacegroup_by_ops(operations)
    except (ValueError, RuntimeError) as error:
        raise block.error(tag, f"cannot be read ({error}). Correct it.") from None
    if group is None:
        raise block.error(
            tag,
            "is not a whole space group in a tabulated setting. "
            "List every operation, or convert the structure to a standard setting or to P 1.",
        )
    return group


def _named_group(block: _Block, angles: tuple[float, ...]) -> tuple[Any, bool]:
    """The group of the symbol, or else of the number, and whether its origin is beyond doubt."""
    import gemmi

    tag = block.given(_NAME) or block.given(_NUMBER)
    if tag is None:
        return None, False
    text = block.texts(tag)[0].upper()
    # Some databases mark the first origin with S and the second with Z.
    text = re.sub(r"\s+Z$", ":2", re.sub(r"\s+S$", ":1", text))
    text = re.sub(r"\(?ORIGIN(?: CHOICE)? *([12])\)?", r":\1", text)
    symbol, _, setting = (part.strip() for part in re.sub(r"[_()]", "", text).partition(":"))
    code = "".join(block.texts(_SETTING)).upper()[:1]
    if re.fullmatch(r"\d+", symbol):
        if len(symbol) > 3 or not 1 <= int(symbol) <= 230:
            return None, False
        symbol = gemmi.find_spacegroup_by_number(int(symbol)).hm
    # gemmi knows only short symbols, which leave out the axes before the planes, or all but the first.
    lattice, *parts = symbol.split() or [""]
    planes = [part.rpartition("/")[2] for part in parts]
    for words in (parts, parts[:1] + planes[1:], planes):
        name = " ".join([lattice, *words])
        group = gemmi.find_spacegroup_by_name(name, angles[0], angles[2]) if lattice[:1].isalpha() else None
        if group is None:
            continue
        two_origins = group.ext in "12"
        setting = setting or (code if two_origins and code in ("1", "2") else "")
        if setting:
            return gemmi.find_spacegroup_by_name(f"{group.hm}:{setting}" if group.ext != "\0" else group.hm), True
        return group, not two_origins
    return None, False


def _gather(export: Export) -> Writer:
    """The conventional cell, the field's own group, and one site of each kind. A plane crystal gets a third axis."""
    field = export.field
    if not field.cell.periodic:
        raise InputError("A CIF file holds a crystal, and this is a quasicrystal. Export its sites to .xyz.")
    sites = sites_of(field)
    if not len(sites):
        raise InputError("The state is uniform, so it has no sites to export.")
    pattern = pattern_of(field, export.error)

    def write(path: Path) -> None:
        setting = setting_of(pattern)
        group, places = setting.group, sites @ setting.frame.T + setting.origin
        path.write_text(_text(group, setting.cell, _unrelated(places, group, setting.cell)), encoding="ascii")

    return write


def _unrelated(places: np.ndarray, group: Group, cell: Cell) -> list[np.ndarray]:
    """One of each orbit, moved onto the special position that it lies on."""
    kept, reach = (
        [],
        0.2 * (abs(np.linalg.det(cell.vectors)) / len(places) / len(group.rotations)) ** (1 / cell.dimension),
    )
    while len(places):
        images = group.rotations @ places[0] + group.translations / DENOMINATOR
        offsets = (images[:, None] - places + 0.5) % 1 - 0.5
        near = np.linalg.norm(offsets @ cell.vectors.T, axis=2) < max(reach, 0.01 * min(cell.lengths))
        kept.append((places[0] + offsets[near[:, 0], 0].mean(axis=0)).round(9) % 1)
        places = places[~near.any(axis=0)]
    return kept


def _text(group: Group, cell: Cell, sites: list[np.ndarray]) -> str:
    import gemmi

    n, operations = cell.dimension, []
    for rotation, translation in zip(group.rotations, group.translations, strict=True):
        operation = gemmi.Op()
        operation.rot = (DENOMINATOR * in_space(rotation, 1)).astype(int).tolist()
        operation.tran = np.pad(translation, (0, 3 - n)).tolist()
        operations.append(operation)
    named = gemmi.find_spacegroup_by_ops(gemmi.GroupOps(operations))
    solid = Cell.from_reciprocal(in_space(cell.reciprocal, 2 * np.pi / min(cell.lengths)))
    lines = [
        "data_pfc_mpi",
        f"{_NAME[0].replace('h-m', 'H-M')} '{named.hm}'",
        f"{_NUMBER[0].replace('it', 'IT')} {named.number}",
    ]
    lines += [f"_cell_length_{axis} {length:.8f}" for axis, length in zip("abc", solid.lengths, strict=True)]
    lines += [f"_cell_angle_{name} {angle:.8f}" for name, angle in zip(_ANGLES, solid.angles, strict=True)]
    lines += ["loop_", _OPERATIONS[0], *(f"'{operation.triplet()}'" for operation in operations)]
    lines += ["loop_", *(f"_atom_site_{key}" for key in ("label", "type_symbol", "fract_x", "fract_y", "fract_z"))]
    for number, site in enumerate(sites, 1):
        lines.append(f"{ELEMENT}{number} {ELEMENT} " + " ".join(f"{x:.8f}" for x in np.pad(site, (0, 3 - n))))
    return "\n".join(lines) + "\n"


FORMAT = Format(
    "a CIF file",
    lambda wanted: wanted.path.suffix.lower() == ".cif",
    lambda wanted: read_cif(wanted.path),
    gather=_gather,
    suffixes=(".cif",),
)
