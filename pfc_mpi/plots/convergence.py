"""The error of the energy against iterations and against time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from .style import new_figure
from .traces import Trace, draw_trace, finish


def draw_convergence(traces: Sequence[Trace]) -> Figure:
    figure = new_figure(8.0, 3.7)
    by_count, by_time = figure.subplots(1, 2, sharey=True)
    for index, trace in enumerate(traces):
        # A coarse grid's energy may lie below the final one.
        error = np.abs(trace.history["energy"] - trace.reference)
        error[error > 1e100] = np.nan
        draw_trace(by_count, index, trace, trace.history["iteration"], error)
        draw_trace(by_time, index, trace, trace.history["seconds"], error)
    by_count.set(xlabel="iteration", ylabel=r"energy error $|E - E_\mathrm{ref}|$")
    by_time.set(xlabel="time (s)")
    by_time.locator_params("x", nbins=5)
    finish(figure, traces)
    return figure
