"""The size of each step."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from .style import new_figure
from .traces import Trace, draw_trace, finish


def draw_steps(traces: Sequence[Trace]) -> Figure:
    figure = new_figure(6.0, 3.5)
    axes = figure.add_subplot(xlabel="iteration", ylabel="step size")
    for index, trace in enumerate(traces):
        steps = trace.history["step"]
        # A change of grid takes no step, and is marked at the height of the one before.
        latest = np.maximum.accumulate(np.where(steps > 0, np.arange(len(steps)), 0))
        draw_trace(axes, index, trace, trace.history["iteration"], steps[latest])
    finish(figure, traces)
    return figure
