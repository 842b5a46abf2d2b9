"""Reproduce the tables and figures of Jiang, Si and Bao with their own methods, on the full grid.

Every run has a folder under the output folder. Run the command again, and it goes on where it was.
"""

import argparse
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

import pfc_mpi as pfc
from pfc_mpi.crystal.terms import Terms
from pfc_mpi.parallel.launch import connect
from pfc_mpi.spectral.layout import shape_text

from .harness import table

# The grids of the accuracy table, the last being the reference; then the grid of the comparison of methods.
_FULL: dict[str, tuple[list[Any], Any]] = {
    "gyroid": ([32, 64, 128, 256], 128),
    "sigma": ([[128, 128, 64], [160, 160, 80], [200, 200, 100], [256, 256, 128]], [256, 256, 128]),
    "dodecagonal": ([], 38),
}
_QUICK: dict[str, tuple[list[Any], Any]] = {
    "gyroid": ([24, 32, 48], 32),
    "sigma": ([[32, 32, 16], [40, 40, 20], [48, 48, 24]], [32, 32, 16]),
    "dodecagonal": ([], 10),
}
_SIS_STEPS = {"gyroid": (0.2, 0.1), "sigma": (0.4, 0.3), "dodecagonal": (0.1, 0.05, 0.005)}
# The paper's errors of the coefficients and of the energy, by grid.
_PAPER_ERRORS = {
    "32x32x32": (6.2770e-05, 4.9949e-02),
    "64x64x64": (7.7191e-08, 2.3984e-06),
    "128x128x128": (7.0668e-12, 1.0658e-14),
    "128x128x64": (2.2710e-06, 4.2930e-03),
    "160x160x80": (7.1800e-11, 2.3648e-14),
    "200x200x100": (7.3107e-12, 2.3315e-15),
}
_PAPER_ITERATIONS = {
    "gyroid": {"apg": 149, "sis 0.2": 660, "sis 0.1": 1190},
    "sigma": {"apg": 174, "sis 0.4": 851, "sis 0.3": 1086},
}


class Reproduction:
    def __init__(self, folder: Path, quick: bool) -> None:
        self.folder, self.quick, self.root = folder, quick, connect().rank == 0
        self.tables: list[tuple[str, Sequence[str], list[Any]]] = []

    def solve(self, case: str, shape: Any, method: str, step: float | None = None) -> pfc.Result:
        settings = {
            "grid.shape": shape,
            "grid.symmetry": "none",
            "solver.method": method,
            "output.checkpoint_every": "1min",
        }
        settings["solver.tolerance"] = 1e-12 if method == "apg" and case != "dodecagonal" else 1e-8
        if step:
            settings["solver.step"] = step
        if case == "dodecagonal" and method == "sis":
            # It never settles: it rests near a saddle, and then slides away.
            settings["solver.max_iterations"] = 1000 if self.quick else 5000
        name = f"{case}-{shape_text(np.atleast_1d(shape).tolist())}-{method}{f'-{step}' if step else ''}"
        if self.root:
            print(name, flush=True)
        return pfc.run(f"paper-{case}", settings, output=self.folder / name, resume=True)

    def accuracy(self, case: str, shapes: list[Any]) -> None:
        reference = self.solve(case, shapes[-1], "apg")
        exact, rows = Terms(*reference.spectrum(1e-18)), []
        for shape in shapes[:-1]:
            result = self.solve(case, shape, "apg")
            difference = Terms.joined([exact, Terms(*result.spectrum(1e-18)).scaled(-1)]).merged()
            # Each entry is now twice the error of Φ(h), and stands for h and −h.
            norm = np.sqrt(np.sum(np.abs(difference.values) ** 2) / 2)
            paper = _PAPER_ERRORS.get(shape_text(result.shape), ("", ""))
            rows.append(
                (
                    shape_text(result.shape),
                    f"{result.energy:.15g}",
                    f"{abs(result.energy - reference.energy):.4e}",
                    str(paper[1]),
                    float(norm),
                    # The paper's figures fit this: the root mean square over the modes of the reference grid.
                    f"{norm / np.sqrt(np.prod(reference.shape)):.4e}",
                    str(paper[0]),
                )
            )
        rows.append((shape_text(reference.shape), f"{reference.energy:.15g}", "", "", "", "", ""))
        self.tables.append(
            (
                f"Accuracy: {case}",
                ("grid", "energy", "energy error", "paper", "coefficient error", "its rms", "paper"),
                rows,
            )
        )

    def comparison(self, case: str, shape: Any) -> None:
        apg = self.solve(case, shape, "apg")
        runs = {"apg": apg} | {f"sis {step}": self.solve(case, shape, "sis", step) for step in _SIS_STEPS[case]}
        rows = []
        for name, result in runs.items():
            history = result.history
            error = np.abs(history.energy - apg.energy)
            reached = np.flatnonzero(error <= 1e-13)
            last = reached[0] if len(reached) else -1
            count = int(history.iteration[last]) if len(reached) else f"not in {result.iterations}"
            # Counted from the seed, since only the first run on a grid has to plan its transforms.
            seconds = float(history.seconds[last] - history.seconds[0])
            paper = "" if self.quick else _PAPER_ITERATIONS.get(case, {}).get(name, "")
            rows.append((name, count, paper, seconds, f"{error.min():.0e}", f"{result.energy:.15g}"))
        columns = ("method", "iterations", "paper", "seconds", "closest", "last energy")
        self.tables.append((f"To within 1e-13 of APG's energy: {case}, {shape_text(apg.shape)}", columns, rows))

        figures = {
            "field": {},
            "steps": {},
            "convergence": {"compare": list(runs.values())[1:], "labels": list(runs)},
        }
        if case == "dodecagonal":
            figures["diffraction"] = {"threshold": 0.01}
        for kind, options in figures.items():
            figure = apg.plot(kind, **options)
            if self.root:
                figure.savefig(self.folder / f"{case}-{kind}.png")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small grids: about ten seconds")
    parser.add_argument("--output", type=Path, metavar="DIR", help="default: runs/paper or runs/paper-quick")
    options = parser.parse_args()
    work = Reproduction(options.output or Path("runs/paper-quick" if options.quick else "runs/paper"), options.quick)
    for case, (shapes, shape) in (_QUICK if options.quick else _FULL).items():
        if shapes:
            work.accuracy(case, shapes)
        work.comparison(case, shape)
    if work.root:
        report = work.folder / "report.md"
        with open(report, "w", encoding="utf-8") as file, redirect_stdout(file):
            for each in work.tables:
                table(*each)
        print(report.read_text(encoding="utf-8"), f"\nThe tables and the figures are in {work.folder}.")


if __name__ == "__main__":
    main()
