"""The solver that each `solver.method` names."""

from msgspec.structs import replace

from .apg import Apg
from .flow import Flow
from .lbfgs import Lbfgs
from .newton import Newton
from .options import SolverOptions
from .solver import Solver

SOLVERS: dict[str, type[Solver]] = {"auto": Lbfgs, "lbfgs": Lbfgs, "apg": Apg, "newton": Newton, "flow": Flow, "sis": Flow}


def choose(options: SolverOptions) -> tuple[type[Solver], SolverOptions]:
    if options.method == "sis":
        # The paper's semi-implicit scheme is one particular flow.
        options = replace(options, scheme="semi-implicit", operator="allen-cahn", mobility=1.0)
    return SOLVERS[options.method], options
