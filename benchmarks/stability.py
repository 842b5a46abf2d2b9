"""The whole test of stability, against the pair of transforms on 128³."""

import pfc_mpi as pfc

from .harness import Targets, apart, fastest, require, table, unit

# The case, its verdict, the repeats and the target in T.
_CASES = (
    ("bcc", "saddle", 3, 50),
    ("fcc", "minimum", 3, 50),
    ("a15", "minimum", 3, 50),
    ("double-gyroid", "minimum", 3, 50),
    ("sigma", "minimum", 3, 250),
    ("paper-gyroid", "saddle", 2, 250),
    ("paper-dodecagonal", "saddle", 1, 3000),
)


def measure(case: str, repeats: int) -> tuple[float, str]:
    result, verdicts = pfc.run(case), []
    return fastest(lambda: verdicts.append(pfc.stability(result).verdict), repeats), verdicts[0]


def run(targets: Targets) -> None:
    t, rows = unit((128,) * 3), []
    for case, verdict, repeats, bound in _CASES:
        seconds, found = apart(measure, case=case, repeats=repeats)
        require(found == verdict, f"{case} was called a {found}")
        rows.append((case, found, seconds, seconds / t))
        targets.at_most(f"stability of {case}, in T", seconds / t, bound)
    table("Stability", ("case", "verdict", "seconds", "in T of 128³"), rows)
