"""Symmetry groups. An operation x → R·x + t of φ means Φ(h·R) = Φ(h)·exp(2πi h·t)."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from ..errors import InputError
from .terms import Terms, keys

# Translations are whole multiples of 1/DENOMINATOR, as in gemmi.
DENOMINATOR = 24

# In the order of their numbers: each plane group, its short name, and the space group that acts on (x, y) as
# it does while leaving z alone.
PLANE_GROUPS = (
    ("p1", "p1", "P 1"), ("p2", "p211", "P 1 1 2"), ("pm", "p1m1", "P m 1 1"), ("pg", "p1g1", "P b 1 1"),
    ("cm", "c1m1", "C m 1 1"), ("p2mm", "pmm", "P m m 2"), ("p2mg", "pmg", "P m a 2"),
    ("p2gg", "pgg", "P b a 2"), ("c2mm", "cmm", "C m m 2"), ("p4", "p4", "P 4"), ("p4mm", "p4m", "P 4 m m"),
    ("p4gm", "p4g", "P 4 b m"), ("p3", "p3", "P 3"), ("p3m1", "p3m1", "P 3 m 1"), ("p31m", "p31m", "P 3 1 m"),
    ("p6", "p6", "P 6"), ("p6mm", "p6m", "P 6 m m"),
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Group:
    """Every operation, centring included: integer `rotations` R, and `translations` t·DENOMINATOR."""

    name: str
    rotations: np.ndarray
    translations: np.ndarray

    def __eq__(self, other: object) -> bool:
        """By value, since a group that one rank sent to the others must find their tables."""
        return isinstance(other, Group) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple[type["Group"], tuple[str, np.ndarray, np.ndarray]]:
        return Group, (self.name, self.rotations, self.translations)

    @cached_property
    def _key(self) -> tuple[str, bytes, bytes]:
        return self.name, self.rotations.astype(np.int8).tobytes(), self.translations.astype(np.int8).tobytes()

    @property
    def dimension(self) -> int:
        return self.rotations.shape[1]

    @cached_property
    def centrings(self) -> np.ndarray:
        return self.translations[(self.rotations == np.eye(self.dimension)).all(axis=(1, 2))]

    @cached_property
    def point_operations(self) -> tuple[np.ndarray, np.ndarray]:
        """One operation for each distinct R."""
        first = np.sort(np.unique(self.rotations, axis=0, return_index=True)[1])
        return self.rotations[first], self.translations[first]

    @cached_property
    def laue_operations(self) -> tuple[np.ndarray, np.ndarray]:
        """One operation for each distinct ±R: a real field's −h follows from its h."""
        rotations, translations = self.point_operations
        flat = rotations.reshape(len(rotations), -1)
        signs = np.sign(flat[np.arange(len(flat)), (flat != 0).argmax(axis=1)])
        first = np.unique(flat * signs[:, None], axis=0, return_index=True)[1]
        return rotations[first], translations[first]

    @cached_property
    def index_forms(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct axes j and columns c for which h·c is index j of some image of h."""
        forms = {(axis, *column) for rotation in self.laue_operations[0] for axis, column in enumerate(rotation.T)}
        table = np.array(sorted(forms))
        return table[:, 0], table[:, 1:].copy()

    def subgroup(self, keep: np.ndarray) -> "Group":
        if keep.all():
            return self
        return Group(f"a subgroup of {self.name}", self.rotations[keep], self.translations[keep])

    def keeps(self, metric: np.ndarray, tolerance: float = 1e-12) -> np.ndarray:
        """Which operations leave a metric Q unchanged."""
        images = self.rotations @ metric @ self.rotations.transpose(0, 2, 1)
        return np.abs(images - metric).max(axis=(1, 2)) <= tolerance * np.abs(metric).max()

    def spread(self, terms: Terms) -> Terms:
        """Share each term out over its star. Its mode must be allowed, with an allowed phase."""
        rotations, translations = self.laue_operations
        modes = terms.modes.astype(np.float32)
        roots = np.exp(2j * np.pi * np.arange(DENOMINATOR) / DENOMINATOR) / len(rotations)
        images = np.empty((len(rotations), *modes.shape), np.int16)
        values = np.empty((len(rotations), len(modes)), complex)
        for i, (rotation, translation) in enumerate(zip(rotations, translations, strict=True)):
            images[i] = modes @ rotation.astype(np.float32)
            values[i] = terms.values * roots[(terms.modes @ translation) % DENOMINATOR]
        return Terms(images.reshape(-1, self.dimension), values.ravel())

    def symmetrised(self, terms: Terms) -> Terms:
        """The mean of a field over the group."""
        modes = (terms.modes @ self.rotations).reshape(-1, self.dimension)
        phases = np.exp(2j * np.pi * (self.translations @ terms.modes.T) / DENOMINATOR)
        return Terms(modes, (phases * terms.values).ravel() / len(self.rotations)).merged()

    def orbit(self, site: np.ndarray) -> np.ndarray:
        """The distinct images of a site. One typed as 0.333 is taken to lie on its special position."""
        images = self.rotations @ site + self.translations / DENOMINATOR
        offsets = (images - site + 0.5) % 1 - 0.5
        site = site + offsets[np.abs(offsets).max(axis=1) < 2e-3].mean(axis=0)
        images = (self.rotations @ site + self.translations / DENOMINATOR) % 1
        gaps = np.abs((images[:, None] - images + 0.5) % 1 - 0.5).max(axis=2)
        return images[~np.tril(gaps < 1e-7, -1).any(axis=1)]

    def moved(self, origin: np.ndarray) -> "Group":
        """The same group with its origin at this point, a multiple of 1/DENOMINATOR."""
        shift = np.rint(origin * DENOMINATOR).astype(np.int64)
        return Group(self.name, self.rotations, (self.translations + shift - self.rotations @ shift) % DENOMINATOR)

    def fitted(self, peaks: Terms) -> "Group":
        """The group moved to the origin about which a field with these peaks is most nearly symmetric."""
        if self.dimension > 3:
            return self
        peaks = peaks.merged()
        modes, values = (
            np.vstack([-peaks.modes[::-1], peaks.modes]),
            np.hstack([peaks.values[::-1].conj(), peaks.values]),
        )
        known = keys(modes)
        # The overlap of the field with its images is a Fourier series in the origin.
        series = np.zeros((DENOMINATOR,) * self.dimension, complex)
        for rotation, translation in zip(self.rotations, self.translations, strict=True):
            images = modes @ rotation
            at = np.searchsorted(known, keys(images)).clip(max=len(known) - 1)
            overlap = values * np.exp(2j * np.pi * (modes @ translation) / DENOMINATOR) * values[at].conj()
            np.add.at(series, tuple(((modes - images) % DENOMINATOR).T), overlap * (known[at] == keys(images)))
        overlaps = np.fft.ifftn(series).real
        best = np.argwhere(overlaps >= overlaps.max() - 1e-9 * abs(overlaps.max()))[0]
        return self.moved(best / DENOMINATOR)

    def invariant(self, metric: np.ndarray) -> np.ndarray:
        """The part of a metric Q, or of each of a stack, that the group leaves unchanged."""
        return (metric.reshape(-1, self.dimension**2) @ self._average).reshape(metric.shape)

    @cached_property
    def _average(self) -> np.ndarray:
        rotations = self.point_operations[0]
        return np.einsum("gik,gjl->klij", rotations, rotations).reshape(self.dimension**2, -1) / len(rotations)

    @cached_property
    def grid_multiples(self) -> tuple[int, ...]:
        """For each axis, what the number of points should be a multiple of for the fullest reduction."""
        return tuple(int(2 * DENOMINATOR // np.gcd.reduce([DENOMINATOR, *t])) for t in self.translations.T)


def point_group(name: str, generators: Iterable[np.ndarray], centring: Iterable[float] = ()) -> Group:
    """The group of these integer matrices, and perhaps of a translation by halves that all of them keep."""
    generators = [np.array(generator, np.int64) for generator in generators]
    elements = [np.eye(len(generators[0]), dtype=np.int64)]
    seen = {elements[0].tobytes()}
    for element in elements:
        for product in (element @ generator for generator in generators):
            if product.tobytes() not in seen:
                seen.add(product.tobytes())
                elements.append(product)
    shifts = [[0] * len(elements[0]), *filter(None, [[round(part * DENOMINATOR) for part in centring]])]
    return Group(name, np.array(elements * len(shifts)), np.repeat(shifts, len(elements), axis=0))


@cache
def no_symmetry(dimension: int) -> Group:
    return point_group("P 1", [np.eye(dimension, dtype=int)])


@cache
def inversion(dimension: int) -> Group:
    return point_group("inversion", [-np.eye(dimension, dtype=int)])


@cache
def space_group(name: str | int, dimension: int) -> Group:
    """By symbol or number: a space group in three dimensions, a plane group in two, p1 or pm in one.

    Where there are two origins, the centre of inversion is meant unless the symbol ends in ":1".
    """
    number, label, found = _looked_up(name, dimension)
    if dimension == 1:
        return point_group(label, [np.eye(1) * (1 if number == 1 else -1)])
    operations = list(found.operations())
    rotations = np.array([operation.rot for operation in operations]) // DENOMINATOR
    translations = np.array([operation.tran for operation in operations]) % DENOMINATOR
    return Group(label, rotations[:, :dimension, :dimension].copy(), translations[:, :dimension].copy())


def group_number(name: str | int, dimension: int) -> int:
    return _looked_up(name, dimension)[0]


def _looked_up(name: str | int, dimension: int) -> tuple[int, str, Any]:
    """The number, the symbol, and gemmi's group."""
    import gemmi

    text = re.sub(r"[‐-―−]", "-", str(name)).translate(str.maketrans("₁₂₃₄₅₆", "123456")).strip()
    text = re.sub(r"(\d)[\u0304\u0305]", r"-\1", text)
    plain = re.sub(r"[\s_]", "", text).lower()
    if dimension == 1 and plain in ("p1", "1", "pm", "p-1", "2"):
        return (1, "p1", None) if plain in ("p1", "1") else (2, "pm", None)
    if dimension == 2:
        for number, (full, short, parent) in enumerate(PLANE_GROUPS, 1):
            if plain in (full, short, str(number)):
                return number, full, gemmi.find_spacegroup_by_name(parent)
    elif dimension == 3 and plain.isascii():
        digits, colon, setting = plain.partition(":")
        if re.fullmatch(r"[0-9]{1,3}", digits) and 1 <= int(digits) <= 230:
            text = gemmi.find_spacegroup_by_number(int(digits)).hm + colon + setting
        if not text[:1].isdigit() and (found := gemmi.find_spacegroup_by_name(text, prefer="2")):
            return found.number, found.xhm(), found
    kinds = {1: "p1 or pm", 2: "a plane group such as p6mm, or 1 to 17", 3: "a symbol such as Ia-3d, or 1 to 230"}
    advice = f"Give {kinds[dimension]}." if dimension in kinds else "Groups exist for 1 to 3 dimensions."
    raise InputError(f"Unknown structure.space_group '{name}' for a cell of {dimension} dimensions. {advice}")
