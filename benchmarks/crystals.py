"""Large cells to relax: a strained crystal, a dislocation dipole and a polycrystal."""

from typing import Any

import numpy as np

import pfc_mpi as pfc

MODEL = pfc.LandauBrazovskii(tau=-0.17, gamma=0.61)
SPACING, PERFECT = 7.2644019433, -0.06487111506118
SOLID = pfc.PhaseFieldCrystal(epsilon=0.25, mean=-0.27)


def _displacement(x: np.ndarray, y: np.ndarray, width: float, height: float) -> tuple[np.ndarray, np.ndarray]:
    x, y = x - width / 2, y - height / 2
    along = np.sin(2 * np.pi * y / height) * np.cos(2 * np.pi * x / width) + 0.3 * np.cos(4 * np.pi * x / width + 1)
    return x - along, y - 0.7 * np.exp(-36 * (x * x + y * y) / height**2)


def strained(periods: int) -> dict[str, Any]:
    """The arguments of a solve that ends in the perfect hexagonal crystal."""
    box, k = (periods * SPACING, periods * SPACING * np.sqrt(0.75)), 4 * np.pi / (np.sqrt(3) * SPACING)

    def start(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        u, v = _displacement(x, y, *box)
        return 0.75 * sum(np.cos(k * (np.cos(a) * u + np.sin(a) * v)) for a in np.radians([90, 210, -30]))

    return {"model": MODEL, "start": start, "cell": box, "shape": [12 * periods, 10 * periods], "tolerance": 1e-10}


def strained_bcc(cells: int) -> dict[str, Any]:
    side = pfc.solve(SOLID, "bcc").cell.lengths[0]

    def start(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        moved = *_displacement(x, y, cells * side, cells * side), z - 0.5 * np.sin(2 * np.pi * (x + z) / (cells * side))
        a, b, c = (np.cos(2 * np.pi * r / side) for r in moved)
        return 0.3 * (a * b + b * c + c * a)

    return {"model": SOLID, "start": start, "cell": [cells * side] * 3, "shape": 12 * cells, "tolerance": 1e-10}


def dipole(periods: int) -> dict[str, Any]:
    cores = [{"position": [0.375, 0.25], "burgers": [1, 0]}, {"position": [0.625, 0.75], "burgers": [-1, 0]}]
    structure = {"phase": "hexagonal", "repeat": [periods] * 2, "dislocations": cores}
    return {"model": MODEL, "structure": structure, "shape": 12 * periods}


def polycrystal(side: int) -> dict[str, Any]:
    return {
        "model": MODEL,
        "structure": {"phase": "hexagonal", "grains": 20},
        "cell": [side] * 2,
        "shape": 8 * side // 5,
    }
