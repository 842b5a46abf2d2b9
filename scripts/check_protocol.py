"""Fails if the code above `energy` reaches for a symbol, a term or a transform's buffer. No import would show that."""

import ast
import re
import sys
from collections.abc import Iterator
from pathlib import Path

PACKAGES = ("solvers", "analysis", "solving", "studies")
# The attributes that are private, by how the name of their owner ends. A `part` of a model is one of its `components`,
# which is always plain, and serves for estimates.
PRIVATE = {
    "energy": ("quadratic", "local", "coupling", "spectral", "terms", "lattice", "standard", "over_modes", "form"),
    r"basis|\.part|full": ("real", "spectrum", "forward", "backward"),
    "model": ("symbol", "symbol_derivative", "bulk", "bulk_derivative", "bulk_second_derivative"),
    r"form|free_energy\(.*\)": ("quadratic", "filters", "density"),
}


def uses(source: str) -> Iterator[tuple[int, str]]:
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute):
            owner = ast.unparse(node.value)
            for pattern, names in PRIVATE.items():
                if node.attr in names and re.search(f"({pattern})$", owner):
                    yield node.lineno, ast.unparse(node)


def main() -> int:
    package = Path(__file__).parents[1] / "pfc_mpi"
    files = [file for name in PACKAGES for file in sorted((package / name).rglob("*.py"))]
    found = [f"{file}:{line}: {text}" for file in files for line, text in uses(file.read_text("utf-8"))]
    for place in found:
        print(f"{place} assumes one form of energy. Ask the Energy, or `Basis.to_real` and `from_real`.")
    return bool(found)


if __name__ == "__main__":
    sys.exit(main())
