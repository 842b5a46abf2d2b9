"""`stability`: is a converged state a minimum or a saddle?"""

import json
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from msgspec import structs

from ..analysis.stability import Modes, lowest_modes
from ..errors import InputError, PfcError
from ..solvers.solver import State
from ..spectral.sampling import gathered
from ..storage.folder import Folder
from .result import Result

_SCOPE = "Only perturbations with the cell's own period are tested, at a fixed cell. Longer waves may still grow."


class Stability:
    """`eigenvalues`, rising; `verdict`, "minimum" or "saddle"; `zero_modes`, the number set aside; `warnings`."""

    def __init__(self, result: Result, modes: Modes) -> None:
        self._result, self._modes = result, modes
        self.eigenvalues: np.ndarray = modes.values
        self.zero_modes: int = modes.zero_modes
        self.warnings: list[str] = [warning for warning in result.warnings if "resolution" in warning]
        # The estimates lie above the true eigenvalues, so a negative one decides even before it has converged.
        unstable = modes.values[0] < -modes.noise_floor
        self.verdict: str = "saddle" if unstable else "minimum" if modes.converged else "undecided"
        if not modes.converged:
            self.warnings.append("The eigenvalues did not converge; each is only an upper bound.")
        elif abs(modes.values[0]) <= modes.noise_floor:
            self.warnings.append(
                f"The lowest eigenvalue is zero to within {modes.noise_floor:.0e}, so the state is only marginally "
                "stable."
            )

    def __repr__(self) -> str:
        return f"<Stability {self.verdict}: eigenvalues {self.eigenvalues.tolist()}>"

    def mode(self, index: int = 0) -> np.ndarray:
        """An eigenvector at the points j/N, with unit root mean square, on every rank."""
        return gathered(self._modes.basis, self._modes.vectors[index])

    def perturbed(self, index: int = 0, size: float = 0.1) -> Result:
        """The state plus a mode, at `size` times the state's root mean square: a `start` for a run without symmetry."""
        modes, snapshot = self._modes, self._result._solution
        [square] = modes.basis.dots((modes.field, modes.field))
        spread = np.sqrt(max(square - snapshot.case.model.mean**2, 0))
        field = modes.field + size * (spread if spread > 1e-6 else 1.0) * modes.vectors[index]
        unknown = dict.fromkeys(("energy", "residual", "error_estimate", "stress", "identity", "chemical_potential"))
        summary = structs.replace(
            snapshot.summary, status="interrupted", found="unchecked", symmetry="none", warnings=[], **unknown
        )
        return Result(replace(snapshot, basis=modes.basis, state=State(field), summary=summary))

    def _record(self, folder: Folder) -> tuple[dict[str, Any], Path]:
        """Write stability.json, and for a saddle unstable.h5, beside the state."""
        if folder.comm.on_root(folder.path.is_file):
            folder = Folder(folder.path.parent, folder.comm)
        summary: dict[str, Any] = {
            "verdict": self.verdict,
            "eigenvalues": self.eigenvalues.tolist(),
            "zero_modes": self.zero_modes,
            "scope": _SCOPE,
            "unstable_seed": None,
            "warnings": list(self.warnings),
        }
        try:
            with folder.locked(shared=self.verdict == "saddle"):
                if self.verdict == "saddle":
                    folder.write_state(self.perturbed()._solution, "unstable.h5", with_field=True)
                    summary["unstable_seed"] = os.fspath(folder.path / "unstable.h5")
                folder.write_text("stability.json", lambda: json.dumps(summary, indent=2) + "\n")
        except PfcError as error:
            summary["warnings"].append(str(error))
        return summary, folder.path


def examine(result: Result, count: int, report: Callable[[str], None]) -> Stability:
    if not result.converged:
        raise InputError(
            f"The run's status is '{result.status}', and only a stationary state can be tested. Resume it first."
        )
    return Stability(
        result,
        lowest_modes(result.model, result._solution.field, result.residual, result.found == "uniform", count, report),
    )


def stability(result: Result, count: int = 4) -> Stability:
    """The lowest eigenvalues of the Hessian, for perturbations with the cell's own period and of any symmetry."""
    with result._solution.basis.comm.guarded():
        return examine(result, count, lambda text: None)
