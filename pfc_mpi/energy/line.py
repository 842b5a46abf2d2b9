"""The energy along a line, and its first minimum. No transform is needed to move along it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

Derivatives = tuple[float, float, float]


@dataclass
class Line:
    """E(Φ + t·d) − E(Φ) = slope·t + quadratic·t² + rest(t), where `rest` also gives two derivatives."""

    slope: float
    quadratic: float
    rest: Callable[[float], Derivatives]
    #: Whether `rest` is a polynomial. If not, each value costs a pass over the field and a reduction.
    exact: bool
    #: The t at which φ leaves the bulk term's domain.
    limit: float
    #: The root mean square of φ about its mean, and its rate of change at t = 0.
    size: float
    growth: float

    def at(self, t: float) -> Derivatives:
        value, slope, curvature = self.rest(t)
        return (
            (self.slope + self.quadratic * t) * t + value,
            self.slope + 2 * self.quadratic * t + slope,
            2 * self.quadratic + curvature,
        )

    def minimum(self, longest: float = math.inf) -> float:
        """The step to the nearest minimum, at most `longest`; or 0 if the line does not go down."""
        if not self.slope < 0:
            return 0.0
        longest = min(longest, 0.9 * self.limit)
        enough = -self.slope * (1e-13 if self.exact else 1e-2)
        low, lowest, high = 0.0, 0.0, math.inf
        curvature = self.at(0.0)[2]
        t = min(-self.slope / curvature if curvature > 0 else 1.0, 2.0, longest)
        # Newton's method on the slope, kept within a bracket of the first minimum.
        for _ in range(200):
            value, slope, curvature = self.at(t)
            lower = value <= lowest * (1 - 1e-12)
            if lower and (abs(slope) <= enough or (slope < 0 and t == longest)):
                return t
            if lower and slope < 0:
                low, lowest = t, value
            else:
                high = t
            if high - low <= 1e-14 * low:
                break
            t = t - slope / curvature if curvature > 0 else math.inf
            if not low < t < high:
                t = (low + high) / 2
            t = min(t, longest, 2 * low if high == math.inf else high)
        return low


def polynomial_rest(coefficients: Sequence[float]) -> Callable[[float], Derivatives]:
    """For the polynomial whose coefficients, from t² up, are these."""
    descending = (*reversed(coefficients), 0.0, 0.0)

    def rest(t: float) -> Derivatives:
        value = slope = half_curvature = 0.0
        for coefficient in descending:
            half_curvature = half_curvature * t + slope
            slope = slope * t + value
            value = value * t + coefficient
        return value, slope, 2 * half_curvature

    return rest
