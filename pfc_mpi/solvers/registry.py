"""The solver that each `solver.method` names."""

from msgspec.structs import replace

from .apg import Apg
from .flow import Flow
from .generator import Generated
from .lbfgs import Lbfgs
from .multipliers import Multipliers
from .newton import Newton
from .options import SolverOptions
from .saddle import SaddleSolver
from .solver import Solver
from .stationary import Stationary

SOLVERS: dict[str, type[Solver]] = {
    "auto": Multipliers,
    "lbfgs": Lbfgs,
    "apg": Apg,
    "newton": Newton,
    "flow": Flow,
    "sis": Flow,
    "saddle": SaddleSolver,
    "stationary": Stationary,
    "python": Generated,
}


# Past this many entries a vector falls out of the cache, and a history costs more than it saves: with exact line
# searches, one pair takes as few iterations as ten.
_LONG_VECTOR = 2**17
_SHORT_MEMORY = 1


def choose(options: SolverOptions, entries: int) -> tuple[type[Solver], SolverOptions]:
    """The solver and its settings, for vectors of this many entries on all ranks together."""
    if options.method == "sis":
        # The paper's semi-implicit scheme is one particular flow.
        options = replace(options, scheme="semi-implicit", operator="allen-cahn", mobility=1.0)
    if options.method == "auto" and entries > _LONG_VECTOR:
        options = replace(options, memory=min(options.memory, _SHORT_MEMORY))
    return SOLVERS[options.method], options
