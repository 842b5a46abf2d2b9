"""The [solver] table of a case."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from ..models.scales import Scales

Positive = Annotated[float, Meta(gt=0)]
NonNegative = Annotated[float, Meta(ge=0)]
Count = Annotated[int, Meta(ge=1, le=2**53)]


class SolverOptions(Struct, frozen=True, forbid_unknown_fields=True):
    #: "python" stands for a generator, which is given beside the case and is not stored.
    method: Literal["auto", "apg", "sis", "lbfgs", "newton", "flow", "saddle", "stationary", "python"] = "auto"
    tolerance: Literal["auto"] | NonNegative = "auto"
    max_iterations: Annotated[int, Meta(ge=0, le=2**53)] = 5000
    max_time: str | Positive | None = None
    step: Literal["auto"] | Positive = "auto"
    precision: Literal["auto", "double"] = "auto"
    # apg
    extrapolation: Literal["nesterov"] | Annotated[float, Meta(ge=0, le=1)] = "nesterov"
    barzilai_borwein: Literal["long", "short"] = "long"
    backtracking: Annotated[float, Meta(gt=0, le=0.99)] = 0.5
    eta: Literal["auto"] | Positive = "auto"
    delta: Literal["auto"] | Positive = "auto"
    n_max: Count = 100
    min_step: Literal["auto"] | Positive = "auto"
    max_step: Literal["auto"] | Positive = "auto"
    # lbfgs and auto
    memory: Annotated[int, Meta(ge=1, le=100)] = 10
    # flow
    scheme: Literal["explicit", "semi-implicit", "stabilised", "implicit"] = "semi-implicit"
    operator: Literal["allen-cahn", "cahn-hilliard", "shifted", "laplacian-smoothing"] = "allen-cahn"
    mobility: Positive = 1.0
    shift: Positive = 1.0
    stabiliser: Literal["auto"] | NonNegative = "auto"

    def tolerance_at(self, scales: Scales) -> float:
        return 1e-8 * scales.force if self.tolerance == "auto" else self.tolerance
