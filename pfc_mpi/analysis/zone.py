"""Wavevectors worth testing: the special points of the irreducible zone, a point's neighbours, and the usual path."""

import math
from itertools import product

import numpy as np

from ..crystal.cell import Cell
from ..crystal.groups import DENOMINATOR, Group, no_symmetry
from .spectra import Wave, folded

# A zone narrower than this share of the wavenumber is tested only at its centre and its edge.
_NARROW = 0.3
_CORNERS = {
    "I": {"H": (1, 0, 0), "N": (0.5, 0.5, 0), "P": (0.5, 0.5, 0.5)},
    "F": {"X": (1, 0, 0), "W": (1, 0.5, 0), "K": (0.75, 0.75, 0), "L": (0.5, 0.5, 0.5)},
    "cubic": {"X": (0.5, 0, 0), "M": (0.5, 0.5, 0), "R": (0.5, 0.5, 0.5)},
    "hexagonal": {"M": (0.5, 0, 0), "K": (1 / 3, 1 / 3, 0), "A": (0, 0, 0.5)},
    "other": {"X": (0.5, 0, 0), "M": (0.5, 0.5, 0), "Y": (0, 0.5, 0), "Z": (0, 0, 0.5)},
}
_PATHS = {"I": "ΓHNΓPH", "F": "ΓXWKΓL", "cubic": "ΓXMΓRX", "hexagonal": "ΓMKΓA", "other": "ΓXMYΓZ"}


class Zone:
    """`wavenumber` is the model's largest. With `across`, there is a direction in which the state is uniform."""

    def __init__(self, cell: Cell, group: Group | None, wavenumber: float, across: bool) -> None:
        self._cell, self._wavenumber, self._across = cell, wavenumber, across
        self._group = group if group and cell.periodic else no_symmetry(len(cell.projection))

    def special_points(self) -> list[Wave]:
        cell, k0 = self._cell, self._wavenumber
        if not cell.periodic:
            d = len(cell.projection)
            directions = np.eye(d)[0], np.arange(d, 0, -1) / np.linalg.norm(np.arange(d, 0, -1))
            return self.distinct([Wave(tuple(size * k0 * n)) for n in directions for size in (0.05, 0.15)])
        widths = np.linalg.norm(cell.wavevectors, axis=0) / k0
        points = list(product(*[(0, 0.5) if width < _NARROW else (0, 0.25, 0.5, -0.25) for width in widths]))
        if cell.dimension > 1 and abs(abs(cell.angles[-1] - 90) - 30) < 2:
            corner = (1 / 3, 1 / 3 if cell.angles[-1] > 90 else -1 / 3)
            points += [(*corner, *rest) for rest in product((0, 0.5), repeat=cell.dimension - 2)]
        beyond = [share * k0 for share in (0.15, 0.4, 0.55, 0.7, 0.85, 1.0)] if self._across else []
        return self.distinct([Wave(q, across) for across in (0.0, *beyond) for q in points])

    def spacing(self) -> float:
        """The widest gap between the special points."""
        if not self._cell.periodic:
            return self._wavenumber
        widths = np.linalg.norm(self._cell.wavevectors, axis=0) / self._wavenumber
        return self._wavenumber * max(*(widths / np.where(widths < _NARROW, 2, 4)), 0.25 * self._across)

    def mesh(self, spacing: float, most: int) -> list[Wave] | None:
        """Distinct waves no further apart than this, or None if they are more than `most` or the zone has no edge."""
        if not self._cell.periodic:
            return None
        counts = 2 * np.ceil(np.linalg.norm(self._cell.wavevectors, axis=0) / spacing / 2).astype(int)
        heights = np.linspace(0, self._wavenumber, 1 + self._across * math.ceil(self._wavenumber / spacing))
        if counts.prod() * len(heights) > 2 * most * len(self._group.laue_operations[0]):
            return None
        points = list(product(*(folded(np.arange(count) / count).tolist() for count in counts)))
        waves = self.distinct([Wave(q, across) for across in heights.tolist() for q in points])
        return waves if len(waves) <= most else None

    def around(self, wave: Wave, step: float) -> list[Wave]:
        steps = step * np.eye(len(wave.q)) * (1 if self._cell.periodic else 0.3 * self._wavenumber)
        near = [Wave(tuple(wave.q + sign * each), wave.across) for each in steps for sign in (1, -1)]
        further = [wave.across + sign * 0.6 * step * self._wavenumber for sign in (1, -1)] * self._across
        return self.distinct(near + [Wave(wave.q, across) for across in further if across > 0])

    def beside(self, wave: Wave, distance: float) -> Wave:
        """A crystal's wave that lies so far from this one, in a direction that has no symmetry."""
        direction = np.array([0.83, 0.47, 0.3])[: len(wave.q) + self._across]
        step = np.append(distance * direction / np.linalg.norm(direction), 0)
        q = wave.q + np.linalg.solve(self._cell.wavevectors, step[: len(wave.q)])
        return Wave(tuple(folded(q).tolist()), wave.across + float(step[len(wave.q)]))

    def distinct(self, waves: list[Wave]) -> list[Wave]:
        """One of each set that symmetry relates, without q = 0."""
        found: dict[tuple[float, ...], Wave] = {}
        unit = 1 if self._cell.periodic else self._wavenumber
        for wave in waves:
            images = np.array(wave.q, float) @ self._group.laue_operations[0] / unit
            images = np.concatenate([images, -images])
            images = (folded(images) if self._cell.periodic else images) + 0.0
            # The image that is listed has no negative part if it can, and then the largest first parts.
            best = images[np.lexsort((*images.round(9).T[::-1], images.min(axis=1) >= 0))[-1]]
            key = (*best.round(9).tolist(), round(wave.across / self._wavenumber, 9))
            if any(key):
                found.setdefault(key, Wave(tuple((unit * best).tolist()), wave.across))
        return list(found.values())

    def softness(self, wave: Wave, value: float) -> float:
        """Every crystal's lowest band falls to zero as |q|², so waves are ranked by their eigenvalue over that."""
        return value if value < 0 else value / (self.squared_length(wave) + 1e-300)

    def squared_length(self, wave: Wave) -> float:
        q = self._cell.wavevectors @ wave.q if self._cell.periodic else np.array(wave.q)
        return float(q @ q) + wave.across**2

    def distance(self, one: Wave, other: Wave) -> float:
        """Between two nearby waves of a crystal."""
        apart = Wave(tuple(folded(np.subtract(one.q, other.q))), one.across - other.across)
        return self.squared_length(apart) ** 0.5

    def along(self, direction: np.ndarray) -> Wave:
        """A long wave in about this physical direction, that a supercell can hold."""
        if not self._cell.periodic:
            return Wave(tuple(0.02 * self._wavenumber * direction))
        q = np.linalg.solve(self._cell.wavevectors, direction)
        return Wave(tuple(np.rint(q / np.abs(q).max()) / 8 + 0.0))

    def path(self) -> tuple[list[tuple[str, Wave]], bool]:
        """The named corners of the usual path, and whether it runs through the zone of the primitive cell."""
        cell, d = self._cell, len(self._cell.projection)
        if not cell.periodic:
            ends = [("Γ", Wave((0.0,) * d)), ("$q_x$", Wave((0.4 * self._wavenumber, *(0.0,) * (d - 1))))]
            return ends, False
        centrings = self._group.centrings
        cubic = d == 3 and len(self._group.laue_operations[0]) in (12, 24) and set(cell.angles) == {90}
        kind = "hexagonal" if d > 1 and abs(cell.angles[-1] - 120) < 2 else "other"
        if cubic and not (2 * centrings % DENOMINATOR).any():
            kind = {1: "cubic", 2: "I", 4: "F"}[len(centrings)]
        corners = {"Γ": (0, 0, 0)} | _CORNERS[kind]
        names = "ΓX" if d == 1 else [name for name in _PATHS[kind] if not any(corners[name][d:])]
        path = [(name, Wave((*corners[name], *(0,) * d)[:d])) for name in names]
        return [("across", Wave((0.0,) * d, 1.2 * self._wavenumber))] * self._across + path, kind in "IF"
