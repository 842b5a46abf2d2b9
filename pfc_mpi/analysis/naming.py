"""Which phase of the catalogue a pattern is."""

from functools import cache

import numpy as np

from ..crystal import catalogue, lattices
from ..crystal.groups import group_number
from ..crystal.terms import Terms
from .morphology import Morphology
from .pattern import Pattern

# Each entry of the metric may differ so much from the catalogue's: the proportions, by about 30%.
_MOST_DISTORTION = 0.3
_LEAST_OVERLAP, _LEAST_STRAINED_OVERLAP = 0.75, 0.9
# A leading wave weaker than this, against its share in the reference, has died out.
_LEAST_PRESENCE = 0.1
# Of the pattern's strongest wave. Any long cell has a first harmonic, but that does not make it lamellar.
_LEAST_SHARE = 0.5


def crystal_name(pattern: Pattern, number: int, shape: Morphology, held: bool, anisotropic: bool = False) -> str | None:
    """It needs the phase's group, kind and number of spheres, about its cell, and its strongest waves.

    A cell that was `held` fixed may lack the symmetry of the phase that is strained to fit it. So may any cell
    of an `anisotropic` energy, which strains the phase by itself.
    """
    numbers = _numbers(pattern.dimension, shape.kind)
    for name in sorted(numbers, key=lambda name: numbers[name] != number):
        strained = numbers[name] != number
        if (not strained or held or anisotropic) and _is(pattern, shape, name, strained, anisotropic):
            return name
    return None


def resemblance(sizes: np.ndarray, power: float, expected: np.ndarray, leading: np.ndarray) -> np.ndarray:
    """The overlap of |Φ| with a reference's, or 0 if a leading wave has died out. `sizes` may be a stack."""
    overlap = sizes @ expected
    alive = sizes[..., leading] >= _LEAST_PRESENCE * np.multiply.outer(overlap, expected[leading]) / (
        expected @ expected
    )
    return alive.all(axis=-1) * overlap / np.sqrt(power * (expected @ expected) + 1e-300)


def resembles(pattern: Pattern, reference: Terms, rings: np.ndarray, wavevectors: np.ndarray) -> bool:
    """Whether it has the strongest waves of a reference that is given in the run's own indices."""
    reference = reference.merged()
    k, expected = np.linalg.norm(reference.modes @ wavevectors.T, axis=1), np.abs(reference.values)
    modes, inside = lattices.coordinates(reference.modes, pattern.basis)
    # Harmonics sharpen a structure without changing it, so only the first shells count.
    near, power = k < 1.35 * rings.max(), np.sum(pattern.sizes[pattern.k < 1.35 * rings.max()] ** 2)
    leading = (expected >= 0.5 * expected.max()) & (np.abs(k[:, None] / rings - 1) < 0.08).any(axis=1)
    sizes = np.abs(pattern.waves.at(modes)) * inside
    return near.any() and bool(resemblance(sizes[near], power, expected[near], leading[near]) > _LEAST_OVERLAP)


def quasicrystal_name(pattern: Pattern) -> str | None:
    """The phase with the same number of indices, whose first ring of waves stands whole among the strong ones."""
    strong = pattern.sizes > 0.1 * pattern.sizes.max()
    k, sizes = pattern.k[strong], pattern.sizes[strong]
    directions = pattern.waves.modes[strong] @ pattern.wavevectors.T / k[:, None]
    radii = k / k.max()
    rings = [np.abs(radii / radius - 1) < 1e-5 for radius in np.unique(radii.round(7))]
    for name, rank, angles in _first_rings(pattern.dimension):
        for ring in rings:
            even = ring.sum() == len(angles) and sizes[ring].min() > 0.7 * sizes[ring].max()
            if even and rank == len(pattern.basis) and np.allclose(_angles(directions[ring]), angles, atol=1e-4):
                return name
    return None


@cache
def _numbers(dimension: int, kind: str) -> dict[str, int]:
    return {
        name: group_number(entry["space_group"], dimension)
        for name, entry in catalogue.entries().items()
        if len(entry.get("squared_periods", ())) == dimension and entry["kind"] == kind
    }


@cache
def _template(name: str) -> tuple[Pattern, np.ndarray, int, int]:
    """Its pattern, its metric at unit volume, its lattice's rotations, and its spheres in a primitive cell."""
    phase = catalogue.phase(name)
    waves = phase.seed.merged()
    pattern = Pattern.of(waves.where(np.abs(waves.values) > 0.02 * np.abs(waves.values).max()), phase.cell, 1e-3)
    spheres = sum(map(len, phase.orbits)) // len(phase.group.centrings) or 1
    return pattern, _unit(pattern.metric), len(phase.group.laue_operations[0]) * 2, spheres


def _unit(metric: np.ndarray) -> np.ndarray:
    return metric / np.linalg.det(metric) ** (1 / len(metric))


def _is(pattern: Pattern, shape: Morphology, name: str, strained: bool, anisotropic: bool) -> bool:
    template, metric, rotations, spheres = _template(name)
    if shape.peaks not in (None, spheres) or (shape.peaks is None and pattern.dimension == 2):
        return False
    changes = lattices.likenesses(_unit(pattern.metric), metric, _MOST_DISTORTION)
    if strained and not anisotropic:
        # In a cell that could have the phase's symmetry, a field that lacks it is another phase.
        own = len(lattices.likenesses(pattern.metric, pattern.metric, pattern.blur / 4))
        if own >= rotations:
            return False
    reach = 1.35 * template.leading_k * (template.volume / pattern.volume) ** (1 / pattern.dimension)
    values = pattern.waves.at(template.waves.modes @ changes)
    sizes = np.abs(values)
    power = np.maximum(np.sum(pattern.sizes[pattern.k < reach] ** 2), (sizes * sizes).sum(axis=1))
    likeness = resemblance(sizes, power, template.sizes, template.sizes >= 0.6 * template.sizes.max())
    if not likeness.max(initial=0) > (_LEAST_STRAINED_OVERLAP if strained else _LEAST_OVERLAP):
        return False
    if sizes[likeness.argmax()].max() < _LEAST_SHARE * pattern.sizes.max():
        return False
    # The same waves with the other sign are another structure: the gyroid's then make rods through its holes.
    own_sign = skew_sign(Terms(template.waves.modes, values[likeness.argmax()]))
    return own_sign * shape.sign * _template_sign(name) >= 0


def skew_sign(waves: Terms) -> int:
    """That of the third moment, from the triangles of the strongest of some merged waves."""
    strong = waves.where(np.argsort(-np.abs(waves.values))[:40])
    modes, values = np.vstack([strong.modes, -strong.modes]), np.hstack([strong.values, strong.values.conj()])
    third = (values @ waves.at(-(modes[:, None] + modes)) @ values).real
    return int(np.sign(third)) * bool(abs(third) > 0.02 * np.sum(np.abs(values) ** 2) ** 1.5)


@cache
def _template_sign(name: str) -> int:
    return skew_sign(_template(name)[0].waves)


@cache
def _first_rings(dimension: int) -> list[tuple[str, int, np.ndarray]]:
    """With the fewest waves first, since a phase with a small ring has the larger one too."""
    found = []
    for name, entry in catalogue.entries().items():
        if len(entry.get("projection", ())) == dimension:
            phase = catalogue.phase(name)
            star = phase.group.symmetrised(Terms(np.array(entry["families"])[:1, :-1], np.ones(1)))
            k = star.modes @ phase.cell.wavevectors.T
            found.append((name, phase.cell.dimension, _angles(k / np.linalg.norm(k, axis=1, keepdims=True))))
    return sorted(found, key=lambda entry: len(entry[2]))


def _angles(directions: np.ndarray) -> np.ndarray:
    return np.sort(np.abs(directions @ directions[0]))
