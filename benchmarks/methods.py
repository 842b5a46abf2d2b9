"""Every method on both bases beside the two baselines, and their growth with the grid."""

from typing import Any

import pfc_mpi as pfc

from .baseline import plain_apg
from .harness import GYROID_ENERGY, Targets, apart, peak_memory, require, table, unit


def solve(size: int, method: str, symmetry: str) -> dict[str, Any]:
    settings = {"grid.shape": size, "grid.symmetry": symmetry, "solver.method": method}
    # One iteration first, so that plans and kernels are in the cache.
    pfc.run("paper-gyroid", settings | {"solver.max_iterations": 1})
    return pfc.run("paper-gyroid", settings).summary() | {"memory": peak_memory()}


def run(targets: Targets) -> None:
    t = unit((128,) * 3)
    found = {("plain NumPy APG", "none"): apart(plain_apg, size=128)}
    for method in ("sis", "apg", "newton", "lbfgs", "auto"):
        for symmetry in ("none", "auto"):
            found[method, symmetry] = apart(solve, size=128, method=method, symmetry=symmetry)
    plain, rows = found["plain NumPy APG", "none"]["seconds"], []
    for key, one in found.items():
        require(abs(one["energy"] - GYROID_ENERGY) < 1e-11, f"{key} gave {one['energy']}")
        times = (one["seconds"], round(one["seconds"] / t), plain / one["seconds"])
        rows.append(
            (
                *key,
                one["iterations"],
                one["transforms"],
                f"{one['residual']:.0e}",
                *times,
                round(one["memory"] / 1e6),
            )
        )
    columns = (
        "method",
        "symmetry",
        "iterations",
        "transforms",
        "residual",
        "seconds",
        "in T",
        "speed-up",
        "peak MB",
    )
    table(f"The paper's gyroid on 128³, T = {1e3 * t:.1f} ms", columns, rows)

    rows = [("T", "", *(unit((size,) * 3) for size in (64, 128, 256)), "")]
    for key in (("apg", "none"), ("apg", "auto"), ("auto", "none"), ("auto", "auto")):
        small, large = (apart(solve, size=size, method=key[0], symmetry=key[1]) for size in (64, 256))
        rows.append((*key, small["seconds"], found[key]["seconds"], large["seconds"], round(large["memory"] / 1e6)))
    table(
        "Growth with the grid, in seconds",
        ("method", "symmetry", "64³", "128³", "256³", "peak MB at 256³"),
        rows,
    )
