"""An iteration with several coupled fields, against one with a single field."""

import time
from itertools import combinations, pairwise

import numpy as np

import pfc_mpi as pfc

from .harness import Targets, apart, table

# On the smaller grid one field stays in a cache of 32 MB, and several do not.
_RUNS = (("apg", 128), ("lbfgs", 128), ("apg", 96))
_MODELS = {"1": (1, True), "2": (2, True), "3": (3, True), "5, neighbours": (5, False), "5, every pair": (5, True)}


def measure(count: int, every_pair: bool, method: str, size: int) -> float:
    """Each field has its own quartic. Neighbours, or every pair, have a cubic and a quartic coupling."""
    unit = np.eye(count, dtype=int)
    terms = {tuple(n * e): c for e in unit for n, c in ((2, -0.1), (3, -0.1), (4, 0.25))}
    pairs = combinations(unit, 2) if every_pair else pairwise(unit)
    terms |= {tuple(2 * a + n * b): c for a, b in pairs for n, c in ((1, -0.1), (2, 0.1))}
    model = pfc.Coupled(c=[1] * count, q=np.linspace(1, 1.5, count).tolist(), terms=terms)
    marks: list[tuple[float, int]] = []
    pfc.solve(
        model, {"random": True}, cell=[size / 1.6] * 3, shape=size, method=method, max_iterations=40, threads=1,
        callback=lambda record: marks.append((time.perf_counter(), record.transforms)),
    )  # fmt: skip
    seconds, transforms = np.diff(marks[12:], axis=0).T
    return float(np.median(seconds[transforms == transforms.min()]))


def run(targets: Targets) -> None:
    rows = []
    for method, size in _RUNS:
        # In turn, and the least of each, so that a slow minute of the host falls on all alike.
        rounds = [
            [apart(measure, count=s, every_pair=every, method=method, size=size) / s for s, every in _MODELS.values()]
            for _ in range(2)
        ]
        one, *several = np.min(rounds, axis=0).tolist()
        rows.append((method, size, 1e3 * one, *(seconds / one for seconds in several)))
        for name, seconds in zip(list(_MODELS)[1:], several, strict=True):
            targets.at_most(f"{method}, {size}³: an iteration over s times one field's, s = {name}", seconds / one, 1.3)
    columns = ("method", "grid", "ms for one", *(f"s = {name}" for name in list(_MODELS)[1:]))
    table("Several fields, over s times one", columns, rows)
