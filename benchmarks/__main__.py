"""Run every benchmark, or the parts named, and set the figures beside their targets."""

import argparse
import os
import platform

from . import (
    branch,
    checkpoint,
    diagram,
    evolution,
    fields,
    iteration,
    jobs,
    large,
    methods,
    models,
    peer,
    results,
    scaling,
    speed,
    stability,
    studies,
)
from .harness import Targets, table

PARTS = {
    "jobs": jobs.run,
    "iteration": iteration.run,
    "speed": speed.run,
    "methods": methods.run,
    "checkpoint": checkpoint.run,
    "scaling": scaling.run,
    "diagram": diagram.run,
    "stability": stability.run,
    "large": large.run,
    "results": results.run,
    "results-512": results.run_larger,
    "fields": fields.run,
    "models": models.run,
    "formulas": models.run_formulas,
    "search": studies.search,
    "nucleus": studies.nucleus,
    "branch": branch.run,
    "peer": peer.run,
    "step": evolution.cost,
    "race": evolution.peers,
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} (default: all)")
    parts = parser.parse_args().parts or list(PARTS)
    if unknown := set(parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()}; choose from {', '.join(PARTS)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}. Run nothing else meanwhile.")
    targets = Targets()
    for part in parts:
        PARTS[part](targets)
    table("Targets", ("figure", "measured", "target", ""), targets.rows)
    return int(any(row[-1] != "met" for row in targets.rows))


if __name__ == "__main__":
    raise SystemExit(main())
