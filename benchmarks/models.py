"""A user's own models against the built-in quartic: an iteration and a step in time on 128³, and the time to start."""

import math
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import pfc_mpi as pfc

from .harness import Targets, apart, command, table

_POINTS, _SPACING, _ROUNDS = 128, 0.75, 2
_EPSILON, _MEAN = 0.25, -0.27


class _Own(pfc.Model):
    mean = _MEAN

    def symbol(self, k2: np.ndarray) -> np.ndarray:
        return (1 - k2) ** 2


class Sextic(_Own):
    def bulk(self, phi: np.ndarray) -> np.ndarray:
        return -_EPSILON * phi**2 / 2 + phi**4 / 4 + 0.1 * phi**6


class Logarithm(_Own):
    """A mixture's entropy, which has two."""

    domain = (-2, 2)

    def bulk(self, phi: np.ndarray) -> np.ndarray:
        x = phi / 2
        return 24 * ((1 + x) * np.log(1 + x) + (1 - x) * np.log(1 - x)) - (6 + _EPSILON / 2) * phi**2


def _formula(more: str = "", **keys: Any) -> Callable[[], pfc.Model]:
    energy = f"(u + lap(u))^2/2 - e*u^2/2 + u^4/4{more}"
    return lambda: pfc.Formula(energy, fields="u", parameters={"e": _EPSILON}, mean=_MEAN, **keys)


_MODELS: dict[str, Callable[[], pfc.Model]] = {
    "built-in": lambda: pfc.PhaseFieldCrystal(epsilon=_EPSILON, mean=_MEAN),
    "polynomial": Sextic,
    "logarithm": Logarithm,
    "the same": _formula(),
    "smoothed": _formula(" + 0.1*u*G(u)^3", filters={"G": "exp(-k^2)"}),
    "gradient": _formula(" + 0.05*u^2*grad2(u)"),
    "directions": _formula(" + 0.02*grad2(u)^2"),
}


def measure(name: str, work: str) -> tuple[float, float]:
    """The processor's seconds for one iteration or step, and the transforms that it makes."""
    marks: list[tuple[float, int]] = []

    def note(record: Any) -> bool:
        marks.append((time.process_time(), record.transforms))
        return len(marks) == 16

    cell, model = [_POINTS * _SPACING] * 3, _MODELS[name]()
    x, y, z = np.meshgrid(*[np.arange(_POINTS) * 2 * np.pi * 11 / _POINTS] * 3, indexing="ij", sparse=True)
    start = _MEAN + 0.2 * (np.cos(x) * np.cos(y) + np.cos(y) * np.cos(z) + np.cos(z) * np.cos(x))
    start += 0.02 * np.random.default_rng(0).normal(size=start.shape)
    keys = {"cell": cell, "shape": _POINTS, "threads": 1, "callback": note}
    if work == "step":
        pfc.evolve(model, start, time=1000, frames=0, **keys)
    else:
        pfc.solve(model, start, method=work, tolerance=0, **keys)
    seconds, transforms = np.diff(marks[4:], axis=0).T
    usual = transforms == np.quantile(transforms, 0.5, method="lower")
    return float(np.median(seconds[usual])), float(transforms[usual][0])


def _compare(names: list[str], work: str) -> np.ndarray:
    """In turn, and the least of each, so that a slow minute of the host falls on all alike."""
    rounds = [[apart(measure, name=name, work=work) for name in ("built-in", *names)] for _ in range(_ROUNDS)]
    return np.min(rounds, axis=0)


def run(targets: Targets) -> None:
    rows, limits = [], {"polynomial": 1.3, "logarithm": 3.0}
    for work in ("step", "auto", "apg", "lbfgs"):
        quartic, *others = _compare(list(limits), work)[:, 0].tolist()
        rows.append((work, 1e3 * quartic, *(seconds / quartic for seconds in others)))
        for (name, limit), seconds in zip(limits.items(), others, strict=True):
            targets.at_most(f"{work}: a user's {name} over the built-in quartic", seconds / quartic, limit)
    table("A user's bulk term on 128³", ("work", "ms for the quartic", *limits), rows)


def run_formulas(targets: Targets) -> None:
    rows, names = [], list(_MODELS)[3:]
    for work in ("auto", "apg", "lbfgs"):
        seconds, transforms = _compare(names, work).T
        quartic, *others = (seconds / transforms).tolist()
        rows.append((work, 1e3 * quartic, *(each / quartic for each in others)))
        for name, each in zip(names, others, strict=True):
            targets.at_most(f"{work}, formula '{name}': over the quartic, for each transform", each / quartic, 1.3)
    table("Formulas on 128³, for each transform", ("method", "ms for the quartic", *names), rows)
    _time_starts(targets)


def _time_starts(targets: Targets) -> None:
    """Of whole processes. The first run of a formula finds only the built-in models' kernels in its cache."""
    with tempfile.TemporaryDirectory() as folder:
        case, cache = Path(folder, "case.toml"), {"PFC_MPI_CACHE": f"{folder}/cache"}
        case.write_text(
            '[model]\nname = "formula"\nfields = "u"\nfilters = { G = "exp(-k^2)" }\n'
            'energy = "(u + lap(u))^2/2 - 0.15*u^2 - u^3/15 + u^4/24 + 0.01*u*G(u)^2 + 0.01*log(1 + u^2)"\n'
            '[structure]\nphase = "hexagonal"\n'
        )
        command("run", "hexagonal", {}, **cache)
        first, plain, second = command("run", str(case), {}, **cache)[0], math.inf, math.inf
        for _ in range(5):
            plain = min(plain, command("run", "hexagonal", {}, **cache)[0])
            second = min(second, command("run", str(case), {}, **cache)[0])
    targets.at_most("seconds to compile a new formula", first - second, 10)
    targets.at_most("seconds by which its second run is longer than a built-in model's", second - plain, 0.3)
