"""Results as text for people."""

from typing import Any

_FOUND = {"uniform": "the uniform state", "other": "another phase than the one asked for"}


def table(rows: dict[str, Any]) -> str:
    width = max(map(len, rows))
    return "\n".join(f"{name:<{width}}  {value}" for name, value in rows.items() if value is not None)


def _numbers(values: list[float]) -> str:
    return ", ".join(f"{value:.8g}" for value in values)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def run_report(summary: dict[str, Any], folder: object) -> str:
    cell, sound = summary["cell"], summary["energy"] is not None
    error = f"  (estimated error {summary['error_estimate']:.0e})" if summary["error_estimate"] is not None else ""
    return table(
        {
            "status": summary["status"],
            "found": _FOUND.get(summary["found"]),
            "energy": f"{summary['energy']:.15g}{error}" if sound else None,
            "residual": f"{summary['residual']:.1e}" if sound else None,
            "cell": _numbers(cell["lengths"])
            + (f"; angles {_numbers(cell['angles'])}" if set(cell["angles"]) - {90} else ""),
            "stress": f"{max(abs(s) for row in summary['stress'] for s in row):.1e} at most"
            if summary["stress"]
            else None,
            "grid": f"{'x'.join(map(str, summary['shape']))}, symmetry {summary['symmetry']}",
            "solver": f"{summary['method']}: {counted(summary['iterations'], 'iteration')}, "
            f"{summary['transforms']} transforms, "
            f"{summary['seconds']:.3g} s on {counted(summary['ranks'], 'rank')} of "
            f"{counted(summary['threads'], 'thread')}",
            "folder": folder,
        }
    )


def diagram_report(summary: dict[str, Any], folder: object) -> str:
    return table(
        {
            "status": summary["status"],
            "stable": ", ".join(summary["stable_phases"]) or None,
            "points": f"{summary['points']} on the mesh, {summary['boundary_points']} on boundaries, "
            f"{summary['triple_points']} triple",
            "solves": f"{summary['solves']}, in {summary['seconds']:.3g} s on {counted(summary['workers'], 'worker')}",
            "folder": folder,
        }
    )
