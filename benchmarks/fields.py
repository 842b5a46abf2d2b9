"""An iteration with several coupled fields, against one with a single field."""

import time
from itertools import combinations

import numpy as np

import pfc_mpi as pfc

from .harness import Targets, apart, table

_METHODS = ("apg", "lbfgs")


def measure(count: int, method: str) -> float:
    """Each field has its own quartic, and each pair a cubic and a quartic coupling."""
    unit = np.eye(count, dtype=int)
    terms = {tuple(n * e): c for e in unit for n, c in ((2, -0.1), (3, -0.1), (4, 0.25))}
    terms |= {tuple(2 * a + n * b): c for a, b in combinations(unit, 2) for n, c in ((1, -0.1), (2, 0.1))}
    model = pfc.Coupled(c=[1] * count, q=np.linspace(1, 1.5, count).tolist(), terms=terms)
    marks: list[tuple[float, int]] = []
    pfc.solve(
        model, {"random": True}, cell=[60] * 3, shape=96, method=method, max_iterations=40, threads=1,
        callback=lambda record: marks.append((time.perf_counter(), record.transforms)),
    )  # fmt: skip
    seconds, transforms = np.diff(marks[12:], axis=0).T
    return float(np.median(seconds[transforms == transforms.min()]))


def run(targets: Targets) -> None:
    rows = []
    for method in _METHODS:
        times = {count: min(apart(measure, count=count, method=method) for _ in range(2)) for count in (1, 2, 3, 5)}
        shares = {count: seconds / count / times[1] for count, seconds in times.items() if count > 1}
        rows.append((method, 1e3 * times[1], *shares.values()))
        targets.at_most(f"{method}: an iteration of s fields over s times one field's", max(shares.values()), 1.3)
    table("Several fields on 96³, over s times one", ("method", "ms for one", "s = 2", "s = 3", "s = 5"), rows)
