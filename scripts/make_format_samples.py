"""Write small files of the current format, to be kept under tests/data/ when a format version is released."""

import sys
from pathlib import Path

import pfc_mpi as pfc

folder = Path(sys.argv[1])
model = pfc.LandauBrazovskii(tau=-0.3, gamma=0.4)
pfc.solve(model, "hexagonal", output=folder / "converged")
pfc.solve(model, "hexagonal", max_iterations=6, output=folder / "auto")
for method in ("apg", "newton", "flow"):
    pfc.solve(
        model,
        "hexagonal",
        shape=16,
        symmetry="none",
        method=method,
        step=1.0,
        max_iterations=2,
        output=folder / method,
    )
terms = {(2, 0): -0.1, (0, 2): 0.05, (3, 0): -0.3, (0, 3): -0.2, (2, 1): -0.8, (4, 0): 0.25, (0, 4): 0.25, (2, 2): 0.3}
coupled = pfc.Coupled(c=[1, 1], q=[1, 3**0.5], terms=terms)
pfc.solve(coupled, "hexagonal", relax=False, shape=24, max_iterations=4, output=folder / "coupled")
pfc.diagram(model, ["lamellar", "hexagonal"], ("gamma", 0.2, 0.4, 2), output=folder / "diagram")
for pattern in ("*.png", "*.pdf", "*.csv", ".lock"):
    for file in folder.rglob(pattern):
        file.unlink()
