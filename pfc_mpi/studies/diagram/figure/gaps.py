"""The outlines of the regions of coexistence in the plane, from their gaps on lines along the mean."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from ..records import Coexistence, PhaseMap

_PIECES = 16


class _Gap(NamedTuple):
    phases: tuple[str, str]
    height: float
    start: float
    stop: float
    #: At a triple or a critical point, whether its region ends or begins there.
    role: Literal["passes", "ends", "begins"] = "passes"


def outlines(found: PhaseMap) -> Iterator[np.ndarray]:
    """Up one side and down the other of each run of gaps that no line of the mesh interrupts."""
    if (along := found.mean_axis) is None:
        return
    lines = np.array(found.axes[1 - along])
    for run in _runs(_gaps(found, along), lines):
        rows = np.array([(gap.height, gap.start, gap.stop) for gap in run])
        if len(run) < 2:
            continue
        if run[0].role == "passes" and run[0].start < run[0].stop:
            rows = _closed(rows[::-1], lines)[::-1]
        if run[-1].role == "passes" and run[-1].start < run[-1].stop:
            rows = _closed(rows, lines)
        heights, first, second = _sides(rows, [gap.height for gap in (run[0], run[-1]) if gap.start == gap.stop])
        outline = np.column_stack([[*first, *second[::-1]], [*heights, *heights[::-1]]])
        yield outline[:, ::-1] if along else outline


def _gaps(found: PhaseMap, along: int) -> set[_Gap]:
    def gap(left: Coexistence, right: Coexistence) -> _Gap:
        return _Gap((left.phase_a, right.phase_b), left.at_a[1 - along], left.at_a[along], right.at_b[along])

    gaps = {gap(tie, tie) for tie in (*found.mixtures, *found.coexistence_ends)}
    for point in found.three_phases:
        is_above = point.middle == "above"
        gaps |= {gap(tie, tie)._replace(role="begins" if is_above else "ends") for tie in (point.left, point.right)}
        gaps.add(gap(point.left, point.right)._replace(role="ends" if is_above else "begins"))
    return gaps | {_Gap((p.phase,) * 2, p.at[1 - along], p.at[along], p.at[along]) for p in found.critical_points}


def _runs(gaps: set[_Gap], lines: np.ndarray) -> list[list[_Gap]]:
    """Each gap joins the nearest run below it that has the same two phases."""
    levels, runs = defaultdict(list), list[list[_Gap]]()
    for gap in sorted(gaps):
        levels[gap.height].append(gap)

    def is_open(run: list[_Gap], height: float) -> bool:
        last = run[-1]
        is_closed = last.role == "ends" or (len(run) > 1 and last.start == last.stop)
        return last.height < height and not is_closed and not np.any((last.height < lines) & (lines < height))

    for height, level in sorted(levels.items()):
        links = sorted(
            (abs(gap.start - run[-1].start) + abs(gap.stop - run[-1].stop), index, gap)
            for index, run in enumerate(runs)
            for gap in level
            if gap.role != "begins" and gap.phases == run[-1].phases and is_open(run, height)
        )
        for _, index, gap in links:
            if gap in level and runs[index][-1].height < height:
                runs[index].append(gap)
                level.remove(gap)
        runs += [[gap] for gap in level]
    return runs


def _sides(rows: np.ndarray, critical: list[float]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The centre is smooth in the height. So is the width, or next to a critical point its square."""
    fractions = (1 - np.cos(np.linspace(0, np.pi, _PIECES)))[:, None] / 2
    heights = (rows[:-1, 0] + fractions * np.diff(rows[:, 0])).T.ravel()
    power = 2 if critical else 1
    shape = np.column_stack([rows[:, 1:].mean(axis=1), ((rows[:, 2] - rows[:, 1]) / 2) ** power])
    centres, halves = PchipInterpolator(rows[:, 0], shape)(heights).T
    halves = halves.clip(0) ** (1 / power)
    return heights, centres - halves, centres + halves


def _closed(run: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """A run that narrows to a point, carried on to where its two sides meet."""
    before, last = run[-2:]
    width, narrowing = last[2] - last[1], before[2] - before[1] - last[2] + last[1]
    if not width < 2 * narrowing:
        return run
    tip = last + (last - before) * width / narrowing
    tip[0] = tip[0].clip(lines[0], lines[-1])
    return np.vstack([run, tip]) if tip[0] != last[0] else run
