"""What result.json holds. The names of the fields are part of the file format."""

import json
from typing import Any, Literal, Self

import msgspec
from msgspec import Struct

from ..analysis.identity import Identity
from ..crystal.cell import Cell
from ..text import counted, numbers_text

Matrix = list[list[float]]
#: The kinds of warning that code acts on: the grid is too coarse; the memory kept it so; the field is at the edge of
#: f's domain; the state has melted, or become another; and a saddle has the wrong index.
Doubt = Literal["resolution", "memory", "domain", "melted", "changed", "index", "step"]
# The words by which they are known in a file that was written before warnings had kinds.
_FORMER_WORDS: dict[Doubt, str] = {"resolution": "The resolution is too low", "memory": " of memory: "}
_FOUND = {"uniform": "the uniform state", "other": "another phase than the one asked for"}


class Report(Struct, kw_only=True):
    """Of any piece of work."""

    warnings: list[str] = []

    def rows(self) -> dict[str, Any]:
        """The lines that a person is shown. One that is None is left out."""
        raise NotImplementedError

    def warned(self, notes: list[str]) -> Self:
        return msgspec.structs.replace(self, warnings=notes + self.warnings)

    def as_dict(self) -> dict[str, Any]:
        return json.loads(self.as_json())

    def as_json(self, indent: int | None = None) -> str:
        # NumPy's floats are the only foreign type.
        return json.dumps(msgspec.to_builtins(self, enc_hook=float), indent=indent)


class CellSummary(Struct):
    lengths: list[float]
    angles: list[float]
    reciprocal: Matrix
    projection: Matrix

    @classmethod
    def of(cls, cell: Cell) -> "CellSummary":
        return cls(cell.lengths, cell.angles, cell.reciprocal.tolist(), cell.projection.tolist())

    def __str__(self) -> str:
        return numbers_text(self.lengths) + (f"; angles {numbers_text(self.angles)}" if set(self.angles) - {90} else "")


class BlochPoint(Struct):
    q: list[float]
    across: float
    eigenvalues: list[float]


class StabilitySummary(Report, kw_only=True):
    """What stability.json holds. A file without `unstable_to` comes from a test of the cell's own period alone."""

    verdict: str
    unstable_to: list[str] | None = None
    eigenvalues: list[float]
    zero_modes: int
    bloch: list[BlochPoint] = []
    elastic: Matrix | None = None
    phason: list[float] | None = None
    scope: str
    unstable_seed: str | None = None

    def __str__(self) -> str:
        if self.unstable_to is None:
            return f"{self.verdict}, within the cell's own period alone"
        return self.verdict + f", unstable to: {', '.join(self.unstable_to)}" * bool(self.unstable_to)

    def rows(self) -> dict[str, Any]:
        softest = min(self.bloch, key=lambda point: point.eigenvalues[0], default=None)
        across = f" and {softest.across:.3g} across" if softest and softest.across else ""
        scale = max((abs(entry) for row in self.elastic or () for entry in row), default=0.0)
        rows = [" ".join(f"{c * (abs(c) > 1e-7 * scale) + 0:>11.6g}" for c in row) for row in self.elastic or ()]
        return {
            "verdict": self,
            "eigenvalues": numbers_text(self.eigenvalues),
            "set aside": f"the mean, and {self.zero_modes} zero modes of translations or phasons",
            "waves": softest
            and f"{len(self.bloch)} tested; the lowest eigenvalue is {softest.eigenvalues[0]:.6g}, at q = "
            + f"({numbers_text(softest.q)}){across}",
            "elastic": "\n".join(rows) or None,
            "phason": self.phason and numbers_text(self.phason),
            "scope": self.scope,
        }


class SaddleSummary(Struct):
    """`ends` are the energies of the two states that it falls to, and `names` what those are."""

    index: int
    eigenvalues: list[float]
    ends: list[float]
    names: list[str]

    def __str__(self) -> str:
        ends = (f"falls to {name}, at {energy:.12g}" for name, energy in zip(self.names, self.ends, strict=True))
        return "\n".join([f"index {self.index}; eigenvalues {numbers_text(self.eigenvalues)}", *ends])


class Summary(Report, kw_only=True):
    """Of one solve."""

    status: str
    energy: float | None
    error_estimate: float | None = None
    residual: float | None
    found: str = "unchecked"
    identity: Identity | None = None
    chemical_potential: float | list[float] | None = None
    #: Only if it was free.
    mean: float | list[float] | None = None
    stability: StabilitySummary | None = None
    saddle: SaddleSummary | None = None
    iterations: int
    transforms: int
    seconds: float
    method: str
    shape: list[int]
    symmetry: str
    ranks: int
    process_grid: list[int]
    threads: int
    cell: CellSummary
    stress: Matrix | None = None
    warnings: list[str] = []
    #: Those of the warnings that have a kind.
    doubts: dict[Doubt, str] = {}
    versions: dict[str, str]

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        values = json.loads(text)
        if "doubts" not in values:
            warnings = values.get("warnings", ())
            values["doubts"] = {
                kind: each for kind, words in _FORMER_WORDS.items() for each in warnings if words in each
            }
        return msgspec.convert(values, cls)

    def warn(self, kind: Doubt, text: str) -> None:
        self.warnings = [*self.warnings, text]
        self.doubts = self.doubts | {kind: text}

    def warnings_of(self, *kinds: Doubt) -> list[str]:
        return [self.doubts[kind] for kind in kinds if kind in self.doubts]

    def rows(self) -> dict[str, Any]:
        error = "" if self.error_estimate is None else f"  (estimated error {self.error_estimate:.0e})"
        return {
            "status": self.status,
            "found": _FOUND.get(self.found),
            "identity": self.identity,
            "stability": self.stability,
            "saddle": self.saddle,
            "energy": None if self.energy is None else f"{self.energy:.15g}{error}",
            "mean": None
            if self.mean is None
            else f"{_listed(self.mean)}, at the chemical potential {_listed(self.chemical_potential)}",
            "residual": None if self.residual is None else f"{self.residual:.1e}",
            "cell": self.cell,
            "stress": self.stress and f"{max(abs(s) for row in self.stress for s in row):.1e} at most",
            "grid": f"{'x'.join(map(str, self.shape))}, symmetry {self.symmetry}",
            "solver": f"{self.method}: {counted(self.iterations, 'iteration')}, {self.transforms} transforms, "
            f"{self.seconds:.3g} s on {counted(self.ranks, 'rank')} of {counted(self.threads, 'thread')}",
        }


class StudySummary(Report, kw_only=True):
    """What every long study reports beside its own findings."""

    status: str = "interrupted"
    solves: int = 0
    reused_solves: int = 0
    seconds: float = 0.0
    ranks: int = 1
    workers: int = 1
    versions: dict[str, str] = {}

    def findings(self) -> dict[str, Any]:
        raise NotImplementedError

    def rows(self) -> dict[str, Any]:
        effort = f"{self.solves}, in {self.seconds:.3g} s on {counted(self.workers, 'worker')}"
        return {"status": self.status, **self.findings(), "solves": effort}


def _listed(values: Any) -> str:
    """A number, or one for each field."""
    return ", ".join(
        "none" if each is None else f"{each:.10g}" for each in (values if isinstance(values, list) else [values])
    )
