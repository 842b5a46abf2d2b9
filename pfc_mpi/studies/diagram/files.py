"""A finished diagram's files: its tables, and the map that its figure is drawn from."""

from typing import Any

from msgspec.structs import replace

from ...spectral.layout import shape_text
from ...storage.folder import Folder
from ...storage.records import FORMAT_VERSION, Sheet, Versioned, read_record, write_record, write_table
from .records import Coexistence, PhaseMap, Place, Sample, Site

MAP = "diagram.json"


class _MapFile(Versioned):
    map: PhaseMap


def tables(found: PhaseMap) -> dict[str, Sheet]:
    """The columns and rows of each table, by the name of its file."""
    names = found.parameters

    def energy_row(site: Site, sample: Sample) -> tuple[Any, ...]:
        numbers = (sample.energy, sample.error, *sample.slopes) if sample.exists else (None,) * (2 + len(names))
        grid = shape_text(sample.memory.shape) if sample.memory else None
        cell = (" ".join(f"{value:.10g}" for value in values) or None for values in (sample.lengths, sample.angles))
        return (
            *site.at,
            sample.phase,
            sample.status,
            int(sample.phase == site.winner and not site.is_in_doubt),
            *numbers,
            *cell,
            grid,
            sample.iterations,
        )

    result = {
        "energies": Sheet(
            [
                *names,
                "phase",
                "status",
                "stable",
                "energy",
                "error_estimate",
                *(f"dE_d{name}" for name in names),
                "lengths",
                "angles",
                "grid",
                "iterations",
            ],
            [energy_row(site, sample) for site in found.sites for sample in site.samples.values()],
        ),
        "boundaries": Sheet(
            [*names, "phase_a", "phase_b", "kind"],
            [(*b.at, b.phase_a, b.phase_b, b.kind) for b in found.transitions],
        ),
    }
    if found.checks:
        known = {(check.at, check.phase): check for check in found.checks}
        tests = [known.get((site.at, phase)) for site in found.sites for phase in site.samples]
        marks = [
            (test.verdict, " ".join(test.unstable_to), " ".join(test.unstable_if_infinite)) if test else (None,) * 3
            for test in tests
        ]
        columns, rows = result["energies"]
        result["energies"] = Sheet(
            [*columns, "verdict", "unstable_to", "unstable_if_infinite"],
            [a + b for a, b in zip(rows, marks, strict=True)],
        )
    if found.checks and (len(names) == 1 or found.stability_limits):
        result["stability_limits"] = Sheet(
            [*names, "phase", "stable", "unstable_to"],
            [(*s.at, s.phase, s.stable, " ".join(s.unstable_to) or "ceases") for s in found.stability_limits],
        )
    if len(names) == 2:
        result["triple_points"] = Sheet(
            [*names, "phase_a", "phase_b", "phase_c"], [(*t.at, *t.phases) for t in found.triple_points]
        )
    if found.mean_axis is not None:
        result = result | _coexistence_tables(found, found.mean_axis, result)
    return result


def _coexistence_tables(found: PhaseMap, axis: int, plain: dict[str, Sheet]) -> dict[str, Sheet]:
    names = found.parameters

    def others(values: Place | list[str]) -> list[Any]:
        return [value for i, value in enumerate(values) if i != axis]

    def pressure(tie: Coexistence) -> float | None:
        return None if tie.intercept is None else -tie.intercept

    def tie_row(tie: Coexistence) -> tuple[Any, ...]:
        line = others(tie.at_b if tie.on_axis == "b" else tie.at_a)
        row = (*line, tie.phase_a, tie.phase_b, tie.at_a[axis], tie.at_b[axis], tie.chemical_potential, pressure(tie))
        return (*row, tie.on_axis, *tie.means_a, *tie.means_b, *tie.potentials) if whole else row

    # One field's tie line is whole without these.
    patterns = ("mean[{}]_a", "mean[{}]_b", "chemical_potential[{}]")
    whole = ["on_axis", *(each.format(j) for each in patterns for j in range(found.fields))] * (found.fields > 1)
    parted = [int(is_parted) for site in found.sites for is_parted in [found.is_parted(site.at)] * len(site.samples)]
    columns, rows = plain["energies"]
    result = {
        "energies": Sheet([*columns, "coexisting"], [(*row, mark) for row, mark in zip(rows, parted, strict=True)]),
        "coexistence": Sheet(
            [*others(names), "phase_a", "phase_b", "mean_a", "mean_b", "chemical_potential", "pressure", *whole],
            [tie_row(tie) for tie in found.coexistence],
        ),
    }
    if len(names) == 2:
        columns, rows = plain["triple_points"]
        more = ["kind", "mean_a", "mean_b", "mean_c", "chemical_potential", "pressure"]
        coexisting = [
            (*a.at_b, a.phase_a, a.phase_b, b.phase_b, "coexistence", *means, a.chemical_potential, pressure(a))
            for a, b in ((point.left, point.right) for point in found.three_phases)
            for means in [(a.at_a[axis], a.at_b[axis], b.at_b[axis])]
        ]
        level = [(*row, "equal-energy", *[None] * (len(more) - 1)) for row in rows]
        result["triple_points"] = Sheet([*columns, *more], [*coexisting, *level])
        result["critical_points"] = Sheet(
            [*names, "phase", "chemical_potential", "pressure"],
            [(*p.at, p.phase, p.chemical_potential, -p.intercept) for p in found.critical_points],
        )
    return result


def write_map(folder: Folder, found: PhaseMap) -> None:
    for name, table in tables(found).items():
        write_table(folder, f"{name}.csv", table)

    def slim(sites: list[Site]) -> list[Site]:
        return [
            Site(site.at, {name: replace(sample, memory=None) for name, sample in site.samples.items()})
            for site in sites
        ]

    stored = replace(found, sites=slim(found.sites), extra_sites=slim(found.extra_sites))
    write_record(folder, MAP, _MapFile(FORMAT_VERSION, stored))


def read_map(folder: Folder) -> PhaseMap:
    return read_record(folder, MAP, _MapFile).map
