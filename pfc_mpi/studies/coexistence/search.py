"""The coexistence of two given phases, when nothing is known yet of where it lies."""

import numpy as np

from ..scheduler import Inquiry
from .envelope import Envelope
from .hull import Node
from .phases import Phase, State
from .tangent import TieLine, common_tangent

# Fractions of the reach. It may be far too long, as where a logarithm softens with the density, so some are short.
_OFFSETS = (1 / 32, 1 / 16, *(np.arange(1, 9) / 8))


def tie_line_near(
    a: Phase, b: Phase, centre: np.ndarray, reach: np.ndarray, tolerance: float = 1e-9
) -> Inquiry[TieLine | None]:
    """Of the common tangents on the two phases' lower hull, the nearest to `centre`. None if they have none.

    Each mean in turn is scanned as far as its `reach` to both sides, and the `tolerance` is a fraction of that. With
    several means the tie line, or its extension, passes through `centre`. For a phase with itself, pass it twice.
    """
    phases = {"a": a} if a is b else {"a": a, "b": b}
    for direction in np.diag(reach):
        on_line = {name: restricted(phase, centre, direction) for name, phase in phases.items()}
        scans = yield [_scan(phase) for phase in on_line.values()]
        envelope = Envelope(on_line, dict(zip(phases, scans, strict=True)), (-1.0, 1.0), 1.0, tolerance)
        tangents, _ = yield from envelope.tangents()
        for tangent in sorted(tangents, key=lambda tangent: max(tangent.start, -tangent.stop)):
            if set(tangent[:2]) != set(phases):
                continue
            starts = [end.data for end in tangent.tie][:: 1 if tangent.phase_a == "a" else -1]
            if found := (yield from common_tangent((a, b), starts, reach, centre, tolerance=tolerance)):
                return found
    return None


def restricted(phase: Phase, origin: np.ndarray, direction: np.ndarray) -> Phase:
    """The phase on the line origin + x·direction, as one of the single mean x. A state's `data` is the whole state."""

    def on_line(x: np.ndarray, near: State | None) -> Inquiry[State | None]:
        state = yield from phase(origin + x[0] * direction, near and near.data)
        return state and State(x, state.energy, np.array([state.potentials @ direction]), state.error, state)

    return on_line


def _scan(phase: Phase) -> Inquiry[list[Node]]:
    nodes = [Node(0.0, (yield from phase(np.zeros(1), None)))]
    for sign in (-1, 1):
        near = nodes[0].state
        for offset in _OFFSETS:
            near = yield from phase(np.array([sign * offset]), near)
            nodes.append(Node(sign * offset, near))
    return nodes
