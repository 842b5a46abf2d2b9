"""Fourier multipliers: the filters K(k) of a local term, and the entries of the matrix D(k).

Each has a real kernel, so K(−k) is the conjugate of K(k). Wavevectors are rows, with one column for each axis that the
cell has. Along any other axis k is 0.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

Array = np.ndarray


class Filter(ABC):
    #: Whether it depends on |k| alone. It is then real.
    isotropic: ClassVar[bool]
    #: Its limit at k = 0, or 0 if it has none.
    at_zero: float

    @abstractmethod
    def values(self, k: Array) -> Array:
        """K, real or complex. It need have no value at k = 0."""

    @abstractmethod
    def gradient(self, k: Array) -> Array:
        """∂K/∂k, laid out as k is."""


@dataclass(frozen=True, eq=False)
class IsotropicFilter(Filter):
    isotropic = True
    #: K and dK/d(k²), as functions of k². Each gives an array of the shape of its argument.
    of_squares: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    at_zero: float

    def values(self, k: Array) -> Array:
        return self.of_squares(np.vecdot(k, k))

    def gradient(self, k: Array) -> Array:
        return 2 * self.slope(np.vecdot(k, k))[:, None] * k


@dataclass(frozen=True, eq=False)
class AnisotropicFilter(Filter):
    isotropic = False
    #: K, and its three derivatives, as functions of kx, ky and kz. Any of them may give a bare number.
    of_parts: Callable[[Array, Array, Array], Array]
    partials: Callable[[Array, Array, Array], list[Array]]
    at_zero: float

    def values(self, k: Array) -> Array:
        return self.of_parts(*_parts(k)) + np.zeros(len(k))

    def gradient(self, k: Array) -> Array:
        partials: list = [*self.partials(*_parts(k)), *[0.0] * k.shape[1]]
        return np.stack([each + np.zeros(len(k)) for each in partials[: k.shape[1]]], axis=1)


def _parts(k: Array) -> list[Array]:
    return [*k.T, *[np.zeros(len(k))] * (3 - k.shape[1])][:3]


def constant_filter(value: float) -> IsotropicFilter:
    return IsotropicFilter(lambda squares: np.full(np.shape(squares), value), np.zeros_like, value)


IDENTITY = constant_filter(1.0)
