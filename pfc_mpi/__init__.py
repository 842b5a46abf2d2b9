"""Stationary states and phase diagrams of phase-field-crystal models.

The names in `__all__` are the public interface. The submodules are private, and may change.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._version import __version__
from .errors import InputError, PfcError

if sys.platform == "win32":
    raise ImportError(
        "pfc_mpi does not run on Windows itself, since it needs POSIX locks and signals. "
        "Install WSL with `wsl --install`, and install pfc_mpi in its Linux."
    )

if TYPE_CHECKING:
    from .api.branch import Branch, branch
    from .api.diagram import Diagram, diagram
    from .api.evolve import Evolution, evolve
    from .api.functional import Functional
    from .api.interface import Interface, interface
    from .api.nucleus import nucleus
    from .api.result import Result
    from .api.search import Search, search
    from .api.solve import load, run, solve
    from .api.stability import Stability, stability
    from .api.transition import Transition, transition
    from .models.builtin import (
        CahnHilliard,
        Custom,
        LandauBrazovskii,
        LifshitzPetrich,
        OhtaKawasaki,
        PhaseFieldCrystal,
        SwiftHohenberg,
    )
    from .models.correlations import XPFC, Tabulated
    from .models.coupled import Coupled
    from .models.formula.model import Formula
    from .models.model import Model
    from .solving.solve import (
        ChangedError,
        CutShortError,
        LostError,
        MeltedError,
        SolveError,
        StoppedError,
        UnconvergedError,
        UnresolvedError,
    )

__all__ = [
    "XPFC",
    "Branch",
    "CahnHilliard",
    "ChangedError",
    "Coupled",
    "Custom",
    "CutShortError",
    "Diagram",
    "Evolution",
    "Formula",
    "Functional",
    "InputError",
    "Interface",
    "LandauBrazovskii",
    "LifshitzPetrich",
    "LostError",
    "MeltedError",
    "Model",
    "OhtaKawasaki",
    "PfcError",
    "PhaseFieldCrystal",
    "Result",
    "Search",
    "SolveError",
    "Stability",
    "StoppedError",
    "SwiftHohenberg",
    "Tabulated",
    "Transition",
    "UnconvergedError",
    "UnresolvedError",
    "__version__",
    "branch",
    "diagram",
    "evolve",
    "interface",
    "load",
    "nucleus",
    "run",
    "search",
    "solve",
    "stability",
    "transition",
]

# Loaded on first use, so that the command line answers --help before NumPy has been imported.
_HOMES = {
    "api.branch": ("Branch", "branch"),
    "api.diagram": ("Diagram", "diagram"),
    "api.evolve": ("Evolution", "evolve"),
    "api.functional": ("Functional",),
    "api.interface": ("Interface", "interface"),
    "api.nucleus": ("nucleus",),
    "api.transition": ("Transition", "transition"),
    "api.search": ("Search", "search"),
    "api.result": ("Result",),
    "api.solve": ("load", "run", "solve"),
    "api.stability": ("Stability", "stability"),
    "models.builtin": (
        "CahnHilliard",
        "Custom",
        "LandauBrazovskii",
        "LifshitzPetrich",
        "OhtaKawasaki",
        "PhaseFieldCrystal",
        "SwiftHohenberg",
    ),
    "models.correlations": ("XPFC", "Tabulated"),
    "models.coupled": ("Coupled",),
    "models.formula.model": ("Formula",),
    "models.model": ("Model",),
    "solving.solve": (
        "ChangedError",
        "CutShortError",
        "LostError",
        "MeltedError",
        "SolveError",
        "StoppedError",
        "UnconvergedError",
        "UnresolvedError",
    ),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f".{home}", __name__), name)
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")


def __dir__() -> list[str]:
    return list(__all__)
