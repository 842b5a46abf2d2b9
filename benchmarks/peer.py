"""Beside ComFiT, which relaxes one dislocation dipole by its dynamics. It needs `pip install comfit`."""

import contextlib
import io
import time
from importlib.util import find_spec

import numpy as np

import pfc_mpi as pfc

from .harness import Targets, apart, require, table

# Ten times ComFiT's own step is still stable here.
_STEP, _STEPS_AT_ONCE, _CLOSE, _PATIENCE = 1.0, 200, 1e-8, 600.0


def measure() -> list[tuple[str, float, int, float]]:
    """From one field on one grid, on one thread, until the energies agree."""
    import comfit

    with contextlib.redirect_stdout(io.StringIO()):
        peer = comfit.PhaseFieldCrystal2DTriangular(32, 20, dt=_STEP, micro_resolution=[10, 18])
        places = {"x1": 0.375 * peer.xmax, "y1": 0.25 * peer.ymax, "x2": 0.625 * peer.xmax, "y2": 0.75 * peer.ymax}
        peer.conf_PFC_from_amplitudes(peer.calc_amplitudes_with_dislocation_dipole(**places))
    model = pfc.PhaseFieldCrystal(epsilon=-peer.r, mean=float(peer.psi.mean()))
    cell = [peer.dx * peer.xRes, peer.dy * peer.yRes]
    pfc.solve(model, peer.psi, cell=cell, shape=peer.psi.shape, max_iterations=2)
    start = time.perf_counter()
    ours = pfc.solve(model, peer.psi, cell=cell, shape=peer.psi.shape, threads=1)
    rows = [("pfc_mpi", time.perf_counter() - start, ours.iterations, ours.energy)]
    require(ours.converged, "the dipole did not converge")
    seconds, steps, energy = 0.0, 0, np.inf
    while energy > ours.energy + _CLOSE and seconds < _PATIENCE:
        start = time.perf_counter()
        peer.evolve_PFC(_STEPS_AT_ONCE, suppress_output=True)
        seconds, steps = seconds + time.perf_counter() - start, steps + _STEPS_AT_ONCE
        energy = pfc.solve(model, peer.psi, cell=cell, shape=peer.psi.shape, max_iterations=0).energy
    return [*rows, ("ComFiT", seconds, steps, energy)]


def run(targets: Targets) -> None:
    if find_spec("comfit") is None:
        print("\nComFiT is not installed, so it is left out.")
        return
    rows = [(*row[:3], f"{row[3]:.10f}") for row in apart(measure)]
    table("A dislocation dipole in 32 × 40 periods", ("program", "seconds", "steps", "energy"), rows)
