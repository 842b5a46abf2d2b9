"""Coexistence along the mean density: two phases with one chemical potential μ = ∂E/∂mean and one E − μ·mean."""

from collections.abc import Sequence

from ...storage.diagram_records import UNIFORM, Boundary, Coexistence, Sample, Site
from ..scheduler import Search
from .lines import Explorer, exists, moved

_MOST_STEPS = 60


def common_tangents(
    explorer: Explorer, sites: Sequence[Site], boundaries: Sequence[Boundary], axis: int
) -> Search[list[Coexistence | Boundary]]:
    """For one line of the mesh. A boundary for which no tangent was found is returned in its place."""
    found: list[Coexistence | Boundary] = []
    stack: list[tuple[Boundary, Coexistence | None]] = []
    for last in boundaries:
        first = last
        while True:
            tangent = yield from _tangent(explorer, sites, first, last, axis)
            before = stack[-1][1] if stack else None
            if not (tangent and before and tangent.at_a[axis] < before.at_b[axis]):
                break
            # The two tangents overlap, so the phase between them is never stable alone.
            first = stack.pop()[0]
        if tangent is None and last.kind != "continuous":
            found.append(last)
        stack.append((first, tangent))
    return [*(tangent for _, tangent in stack if tangent), *found]


class _Branch:
    """One phase's energy along the line, as a parabola through its last sample."""

    def __init__(self, explorer: Explorer, phase: str, sites: Sequence[Site], axis: int) -> None:
        self._explorer, self._phase, self._axis, self._sites = explorer, phase, axis, list(sites)
        self.last: Sample
        self.curvature = 0.0

    @property
    def mean(self) -> float:
        return self.last.at[self._axis]

    @property
    def potential(self) -> float:
        return self.last.slopes[self._axis]

    def contact(self, mu: float) -> tuple[float, float]:
        """Where the tangent of slope μ touches, and its intercept."""
        shift = (mu - self.potential) / self.curvature
        return self.mean + shift, self.last.energy - mu * self.mean - self.curvature * shift * shift / 2

    def move(self, mean: float) -> Search[bool]:
        site = yield from self._explorer.sample(moved(self._sites[0].at, self._axis, mean), [self._phase], self._sites)
        if not exists(site, self._phase):
            return False
        self._sites.insert(0, site)
        sample = site.samples[self._phase]
        # A shorter secant would be mostly round-off.
        if hasattr(self, "last") and abs(mean - self.mean) > 1e-6:
            self.curvature = (sample.slopes[self._axis] - self.potential) / (mean - self.mean)
        self.last = sample
        return True


def _tangent(
    explorer: Explorer, sites: Sequence[Site], first: Boundary, last: Boundary, axis: int
) -> Search[Coexistence | None]:
    span = explorer.plan.spans[axis]
    low, high = explorer.plan.case.model.domain
    a, b = _Branch(explorer, first.phase_a, sites, axis), _Branch(explorer, last.phase_b, sites, axis)
    if first.phase_a == last.phase_b:
        return None
    step = 2e-3 * min(span, 1)
    for branch, start, outwards in ((a, first.at[axis], -step), (b, last.at[axis], step)):
        for distance in (1, 2):
            if not (yield from branch.move(start + distance * outwards)):
                return None
    # At a continuous transition there is no kink, and phases separate only if the ordered one is concave.
    if first is last and first.kind == "continuous" and (b if first.phase_a == UNIFORM else a).curvature >= 0:
        return None
    for _ in range(_MOST_STEPS):
        for branch, outwards in ((a, -1), (b, 1)):
            reach = step
            while branch.curvature <= 0:
                reach *= 1.5
                if reach > span or not (yield from branch.move(branch.mean + outwards * reach)):
                    return None
        mu = (a.potential + b.potential) / 2
        for _ in range(50):
            (mean_a, intercept_a), (mean_b, intercept_b) = a.contact(mu), b.contact(mu)
            mu += (intercept_b - intercept_a) / max(mean_b - mean_a, (b.mean - a.mean) / 2, 1e-12)
        if max(abs(mean_a - a.mean), abs(mean_b - b.mean)) <= 10 * explorer.plan.options.tolerance * span:
            ends = moved(first.at, axis, mean_a), moved(first.at, axis, mean_b)
            return Coexistence(first.phase_a, last.phase_b, *ends, mu) if mean_a < mean_b else None
        for branch, mean in ((a, mean_a), (b, mean_b)):
            move = max(
                -0.1 * span,
                (low - branch.mean) / 2,
                min(mean - branch.mean, 0.1 * span, (high - branch.mean) / 2),
            )
            while not (yield from branch.move(branch.mean + move)):
                move /= 2
                if abs(move) < 1e-9 * span:
                    return None
    return None
