"""The header of a PSCF field file: its keywords, its cell and its group."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...crystal.groups import Group, space_group
from ...errors import InputError, suggest
from ...text import parse_number, quoted
from ..columns.rows import COMMENT, lines_of

# The header ends with the value of "mesh" in the r-grid format, and of "n_basis" in the basis format.
_KEYWORDS = (
    "format",
    "dim",
    "crystal_system",
    "n_cell_param",
    "cell_param",
    "group_name",
    "n_monomer",
    "mesh",
    "n_basis",
)
_FORMER = {"ngrid": "mesh", "n_star": "n_basis"}
_HEADER_CHARACTERS = 2**16
_HEXAGONAL = 2 * math.pi / 3


def _plane(a: float, b: float, gamma: float = math.pi / 2) -> list[list[float]]:
    return [[a, 0], [b * math.cos(gamma), b * math.sin(gamma)]]


def _solid(
    a: float, b: float, c: float, phi: float = 0, theta: float = 0, gamma: float = math.pi / 2
) -> list[list[float]]:
    """PSCF's triclinic angles are not α, β, γ: the third edge has the azimuth φ and the polar angle θ."""
    third = [c * math.sin(theta) * math.cos(phi), c * math.sin(theta) * math.sin(phi), c * math.cos(theta)]
    return [*([*edge, 0] for edge in _plane(a, b, gamma)), third]


def _rhombohedral(a: float, beta: float) -> list[list[float]]:
    return _solid(a, a, a, beta / 2, math.asin(np.clip(math.cos(beta) / math.cos(beta / 2), -1, 1)), beta)


class _System(NamedTuple):
    """How many lengths and then angles cell_param has, and the edges that they give, as rows."""

    lengths: int
    angles: int
    edges: Callable[..., list[list[float]]]


_SYSTEMS: dict[int, dict[str, _System]] = {
    1: {"lamellar": _System(1, 0, lambda a: [[a]])},
    2: {
        "square": _System(1, 0, lambda a: _plane(a, a)),
        "rectangular": _System(2, 0, _plane),
        "hexagonal": _System(1, 0, lambda a: _plane(a, a, _HEXAGONAL)),
        "rhombic": _System(1, 1, lambda a, gamma: _plane(a, a, gamma)),
        "oblique": _System(2, 1, _plane),
    },
    3: {
        "cubic": _System(1, 0, lambda a: _solid(a, a, a)),
        "tetragonal": _System(2, 0, lambda a, c: _solid(a, a, c)),
        "orthorhombic": _System(3, 0, _solid),
        "hexagonal": _System(2, 0, lambda a, c: _solid(a, a, c, gamma=_HEXAGONAL)),
        "rhombohedral": _System(1, 1, _rhombohedral),
        "trigonal": _System(1, 1, _rhombohedral),
        "monoclinic": _System(3, 1, lambda a, b, c, beta: _solid(a, b, c, theta=math.pi / 2 - beta)),
        "triclinic": _System(3, 3, _solid),
    },
}


@dataclass
class Header:
    """For each keyword, its line and the words that follow it."""

    path: Path
    entries: dict[str, tuple[int, list[str]]]

    def words(self, key: str) -> list[str]:
        if key not in self.entries:
            raise InputError(f"{self.path}: the PSCF header has no '{key}' above its rows. Add it.")
        return self.entries[key][1]

    def error(self, key: str, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.entries[key][0]}: {key} {message}")

    def numbers(self, key: str, count: int) -> list[float]:
        words = self.words(key)
        try:
            numbers = [parse_number(word) for word in words]
        except ValueError as error:
            raise self.error(key, f"takes numbers, and {error}. Correct it.") from None
        if len(numbers) != count:
            raise self.error(key, f"takes {count} here, not {len(numbers)} numbers. Write decimals with a point.")
        return numbers

    def counts(self, key: str, count: int) -> list[int]:
        numbers = self.numbers(key, count)
        if not all(1 <= number < 2**31 and number.is_integer() for number in numbers):
            raise self.error(key, f"takes positive integers, not {quoted(' '.join(self.words(key)))}.")
        return [int(number) for number in numbers]


def is_pscf(text: str) -> bool:
    keywords = r"(?im)^[ \t\"']*(crystal_system|cell_param|n_monomer)\b"
    return bool(re.search(keywords, text[:_HEADER_CHARACTERS]))


def read_header(path: Path, text: str) -> tuple[Header, int]:
    """The header, and the offset at which it ends. A keyword's values stand beside it or below it."""
    header, key = Header(path, {}), ""
    for number, (offset, line) in enumerate(lines_of(text[:_HEADER_CHARACTERS]), 1):
        words = re.findall(r"[^\s,;=\"']+", COMMENT.sub("", line))
        first = _FORMER.get(words[0].lower(), words[0].lower()) if words else ""
        if first == "i" and "=" in line:
            raise InputError(
                f"{path} seems to be a PSCF trajectory, with a field for each step. Keep the header and one step, "
                "from its 'mesh' to the next 'i =', or write the last field with PSCF's WRITE_W_RGRID."
            )
        if first in _KEYWORDS:
            if first in header.entries:
                raise InputError(f"{path}, line {number}: {words[0]} stands twice in the header. Remove one.")
            key, words = first, words[1:]
            header.entries[key] = (number, [])
        if key:
            header.words(key).extend(words)
        found = len(header.words(key)) if key in ("mesh", "n_basis") else 0
        if found and (key == "n_basis" or found >= header.counts("dim", 1)[0]):
            return header, offset + len(line) + 1
    raise InputError(
        f"{path}: the PSCF header has no whole 'mesh' or 'N_basis'. Name a field file, such as a .rf or a .bf."
    )


def reciprocal_of(header: Header, n: int) -> np.ndarray:
    system = " ".join(header.words("crystal_system")).lower()
    if system not in _SYSTEMS[n]:
        raise header.error("crystal_system", f"{quoted(system)} is unknown for dim {n}. {suggest(system, _SYSTEMS[n])}")
    lengths, angles, edges = _SYSTEMS[n][system]
    parameters = header.numbers("cell_param", lengths + angles)
    if any(abs(angle) > 2 * math.pi for angle in parameters[lengths:]):
        raise header.error("cell_param", "has an angle above 2π. Give angles in radians, as PSCF does.")
    vectors = np.array(edges(*parameters), float)
    sized = all(1e-30 < length < 1e30 for length in parameters[:lengths])
    if not sized or abs(np.linalg.det(vectors / np.linalg.norm(vectors, axis=1)[:, None])) < 1e-6:
        raise header.error("cell_param", "gives a cell without volume. Check its lengths and angles.")
    # The cosine of a right angle is not quite zero.
    vectors[np.abs(vectors) < 1e-15 * np.abs(vectors).max(axis=1, keepdims=True)] = 0
    return 2 * np.pi * np.linalg.inv(vectors)


def group_of(header: Header, n: int) -> Group:
    """PSCF writes I_41%a:1 for I 41/a with its first origin."""
    given = " ".join(header.words("group_name"))
    name = re.sub(r"\s*:\s*", ":", given.replace("_", " ").replace("%", "/"))
    try:
        group = space_group("p-1" if (n, name) == (1, "-1") else name, n)
    except InputError:
        raise header.error(
            "group_name", f"{quoted(given)} is unknown. Convert the field to the r-grid format."
        ) from None
    if group.name.endswith(":2") and ":" not in name:
        raise header.error("group_name", f"{quoted(given)} has two origins. End it in :1 or :2, as PSCF does.")
    return group
