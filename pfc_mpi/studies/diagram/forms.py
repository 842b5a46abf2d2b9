"""A phase has a form on each of the model's rings. The forms compete as phases do, and the lowest is reported."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from .records import PhaseMap, Sample, Site, ThreePhases

R = TypeVar("R", bound=Struct)
# Of the model's scale of energy. A slope is only as exact as the field, whose error the energy has in second order.
_SAME_ENERGY, _SAME_SLOPE = 1e-10, 1e-5


class Form(NamedTuple):
    phase: str
    #: None unless the diagram chooses it.
    ring: int | None = None

    @property
    def label(self) -> str:
        """Stands for the phase in requests, in samples and in the journal."""
        return self.phase if self.ring in (None, 1) else f"{self.phase}@{self.ring}"


def without_twins(
    samples: Mapping[str, Sample], groups: Iterable[Iterable[str]], unit: float, spans: np.ndarray
) -> dict[str, Sample]:
    """Of two in a group that have ended in one state only the first is kept, so that round-off draws no boundary."""

    def are_twins(one: Sample, other: Sample) -> bool:
        rises = np.abs(np.subtract(one.slopes, other.slopes)) * spans
        is_level = abs(one.energy - other.energy) <= one.error + other.error + _SAME_ENERGY * unit
        return is_level and rises.max() <= _SAME_SLOPE * unit

    kept = dict(samples)
    for labels in groups:
        earlier: list[Sample] = []
        for sample in (samples[label] for label in labels if label in samples and samples[label].exists):
            if any(are_twins(sample, other) for other in earlier):
                kept[sample.phase] = Sample(sample.phase, sample.at, sample.origin, "changed")
            else:
                earlier.append(sample)
    return kept


def lowest_forms(site: Site, forms: Mapping[str, Form]) -> dict[str, Sample]:
    """By the phase's name. A form whose solve failed stands for it, unless another exists that may be lower."""
    groups: dict[str, list[Sample]] = {}
    for label, sample in site.samples.items():
        groups.setdefault(forms[label].phase if label in forms else label, []).append(sample)
    lowest = {}
    for phase, samples in groups.items():
        best = min(samples, key=lambda sample: (not sample.exists, not sample.has_failed, sample.energy))
        cut_short = [(sample.reached, index) for index, sample in enumerate(samples) if sample.reached is not None]
        reached, index = min(cut_short, default=(math.inf, 0))
        lowest[phase] = samples[index] if cut_short and (not best.exists or reached < best.energy) else best
    return lowest


def merged(found: PhaseMap, forms: Mapping[str, Form]) -> PhaseMap:
    """The map in terms of phases. Two forms of one phase keep a boundary only where their energies cross."""
    names = {label: form.phase for label, form in forms.items()}

    def named(records: list[R], *fields: str) -> list[R]:
        labels = [{field: getattr(record, field) for field in fields} for record in records]
        return [
            replace(record, **{field: names.get(label, label) for field, label in own.items()})
            for record, own in zip(records, labels, strict=True)
        ]

    def borders(records: list[Any], one: str, other: str) -> list[Any]:
        return [
            record
            for record in named(records, one, other)
            if getattr(record, one) != getattr(record, other) or record.kind == "first-order"
        ]

    def sites(given: list[Site]) -> list[Site]:
        return [
            Site(site.at, {name: replace(sample, phase=name) for name, sample in lowest_forms(site, forms).items()})
            for site in given
        ]

    return replace(
        found,
        sites=sites(found.sites),
        extra_sites=sites(found.extra_sites),
        boundaries=borders(found.boundaries, "phase_a", "phase_b"),
        curves=borders(found.curves, "left", "right"),
        triple_points=[
            replace(point, phases=tuple(names.get(label, label) for label in point.phases))
            for point in found.triple_points
        ],
        coexistence=named(found.coexistence, "phase_a", "phase_b"),
        coexistence_ends=named(found.coexistence_ends, "phase_a", "phase_b"),
        gaps=named(found.gaps, "phase_a", "phase_b"),
        three_phases=[
            ThreePhases(left, right, point.middle)
            for point in found.three_phases
            for left, right in [named([point.left, point.right], "phase_a", "phase_b")]
        ],
        critical_points=named(found.critical_points, "phase"),
        checks=named(found.checks, "phase"),
        stability_limits=named(found.stability_limits, "phase"),
    )
