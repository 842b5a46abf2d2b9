"""One trial: many random starts in many cells of one group, relaxed side by side at the lowest useful resolution.

A small symmetric cell has so few stars that its transform is a small matrix. With a column for each start, a step of
all of them is two products. That makes a start some fifty times cheaper than a solve, and only the best become solves.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyder

from ...analysis.resolution import shape_for
from ...crystal.cell import Cell
from ...crystal.groups import Group
from ...crystal.terms import Terms
from ...models.model import Model
from ...models.standard import needed_shift, standard
from ...models.uniform import cubic_sign, uniform_mean
from ...parallel.communicator import Communicator
from ...spectral.layout import Shape
from ...spectral.symmetric import SymmetricBasis
from .trials import SHRINKAGE, Box, free_metrics

# In units of the model's largest wavenumber: the waves that are kept, and those that the grid holds.
_REACH, _HARMONICS = 1.65, 2.3
# The starts, and after each of these steps the best so many of them.
_STARTS, _CULLS, _STEPS = 96, {16: 40, 30: 16}, 64
_MOMENTUM, _LONGEST_STRAIN = 0.65, 0.04


class Screened(NamedTuple):
    #: Less that of the uniform state.
    energy: float
    #: Numbers that are the same in every cell of one structure: how many waves share its power, and its skewness.
    traits: tuple[float, float]
    waves: Terms
    cell: Cell


class Screen:
    def __init__(self, model: Model) -> None:
        shift, self._mean, self._rings = needed_shift(model), uniform_mean(model), np.array(model.wavenumbers)
        self._model, self._form = model, standard(model, shift)
        coefficients, (low, high) = self._form._polynomial(), model.domain
        self._slope: Callable[[np.ndarray], np.ndarray] = lambda phi: self._form.bulk_derivative(self._inside(phi))
        self._limits = (low + 1e-3, high - 1e-3) if np.isfinite([low, high]).any() else None
        if coefficients is not None and self._limits is None:
            self._coefficients, self._slope = polyder(coefficients)[::-1].tolist(), self._horner
        self._ground = float(self._form.bulk(np.array([self._mean]))[0])
        self._size, self._stiffest = self._typical()
        #: About the energy that a crystal gains.
        self.scale = self._size**2 * self._stiffest / 10
        slopes = self._form.symbol_derivative(np.outer([1 + 1e-4, 1 - 1e-4], self._rings**2))
        self._bend = float(np.max((slopes[0] - slopes[1]) / (2e-4 * self._rings**2)))

    def run(self, box: Box, random: np.random.Generator) -> list[Screened]:
        """The starts that have not melted, the lowest first."""
        group, model = box.group, self._model
        modes, weight, units, matrix = _matrix(group, shape_for(_HARMONICS, model, box.cell, group))
        near = np.flatnonzero(((modes @ box.cell.metric) * modes).sum(axis=1) < (_REACH * self._rings.max()) ** 2)
        metrics = free_metrics(group)
        shapes = self._cells(box, metrics, random)
        if not len(near) or not shapes.size:
            return []
        modes, matrix = modes[near], matrix[near]
        stars = np.unique(modes, axis=0, return_inverse=True)[1].ravel()
        rates = np.einsum("hi,aij,hj->ah", modes, metrics, modes)
        x = random.normal(size=(len(shapes), len(near))) / (1 + self._form.symbol(shapes @ rates) * 4 / self._stiffest)
        x, move = x.astype(np.float32), np.zeros(x.shape, np.float32)
        for step in range(_STEPS):
            # Held at a size, a start cannot melt before it has found a structure.
            if step < 0.6 * _STEPS:
                x *= self._size / (np.linalg.norm(x, axis=1, keepdims=True) + 1e-20)
            if step in _CULLS:
                keep = np.argsort(self._energies(x, shapes @ rates, matrix), kind="stable")[: _CULLS[step]]
                x, move, shapes = x[keep], move[keep], shapes[keep]
            if step % 2 == 0:
                shapes = self._relaxed(shapes, x, rates, metrics) if step else shapes
                symbol = self._form.symbol(np.maximum(shapes @ rates, 1e-6)).astype(np.float32)
            force = self._slope(x @ matrix + self._mean) @ matrix.T / matrix.shape[1] + symbol * x
            move = _MOMENTUM * move - force / (symbol + self._stiffest)
            x += move
        found, energies = [], self._energies(x, shapes @ rates, matrix)
        for i in np.argsort(energies, kind="stable"):
            metric, power = np.tensordot(shapes[i], metrics, 1), x[i].astype(float) ** 2
            if not (power.sum() > (0.2 * self._size) ** 2 and np.isfinite(energies[i]) and self._fits(metric, box)):
                continue
            spread = np.log(power.sum() ** 2 / np.sum(np.bincount(stars, power)[stars] * power / weight[near]))
            skewness = np.mean((x[i] @ matrix) ** 3) / power.sum() ** 1.5
            waves = Terms(modes, x[i] * units[near] * weight[near])
            found.append(
                Screened(float(energies[i]), (float(spread), float(skewness)), waves, box.cell.with_metric(metric))
            )
        return found

    def _typical(self) -> tuple[float, float]:
        """The root mean square of a crystal that suits the bulk term, and about the largest f″ in it."""
        a, b, c = np.cos(2 * np.pi * np.indices((8, 8, 8)).reshape(3, -1) / 8)
        pattern = (a * b + b * c + c * a) / np.sqrt(0.75) * (cubic_sign(self._model) or 1)
        sizes = np.geomspace(1e-3, 1e2, 200)
        phi = self._inside(self._mean + np.outer(sizes, pattern))
        cost = self._form.symbol(self._rings**2).min() + self._form.bulk_second_derivative(np.array([self._mean]))[0]
        energies = (
            self._form.bulk(phi).mean(axis=1)
            + (self._form.symbol(self._rings**2).min() - max(cost, 0) / 2) * sizes**2 / 2
        )
        dips = np.flatnonzero((energies[1:-1] < energies[:-2]) & (energies[1:-1] <= energies[2:])) + 1
        best = dips[-1] if len(dips) else int(np.argmin(energies - max(cost, 0) * sizes**2 / 4))
        curvatures = np.abs(self._form.bulk_second_derivative(phi[best]))
        return float(sizes[best]), float(max(0.45 * np.quantile(curvatures, 0.99), 1.3 * curvatures.mean()))

    def _cells(self, box: Box, metrics: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Within the box, each as its parts along the free metrics."""
        n, group = box.dimension, box.group
        tied = np.abs(group.point_operations[0]).max(axis=0).argmax(axis=1)
        factors = (SHRINKAGE ** -random.random((_STARTS, n)))[:, tied]
        skew = np.triu(random.uniform(-0.4, 0.4, (_STARTS, n, n)), 1) * np.sqrt(
            np.outer(*[np.diag(box.cell.metric)] * 2)
        )
        free = np.abs(metrics).max(axis=0) * (np.abs(box.cell.metric) < 1e-9) > 1e-9
        whole = (box.cell.metric + (skew + skew.transpose(0, 2, 1)) * free) * factors[:, :, None] * factors[:, None]
        whole = whole[np.linalg.det(whole) > ((2 * np.pi) ** n / box.most_volume) ** 2]
        return np.einsum("cij,aij->ca", whole, metrics)

    def _relaxed(self, shapes: np.ndarray, x: np.ndarray, rates: np.ndarray, metrics: np.ndarray) -> np.ndarray:
        """A Gauss–Newton step of each cell."""
        power, squares = x.astype(float) ** 2, np.maximum(shapes @ rates, 1e-6)
        gradient = (power * self._form.symbol_derivative(squares)) @ rates.T
        hessian = self._bend * (power @ (rates[:, None] * rates).reshape(-1, rates.shape[1]).T).reshape(
            -1, len(rates), len(rates)
        )
        hessian += (1e-3 * np.trace(hessian, axis1=1, axis2=2) + 1e-30)[:, None, None] * np.eye(len(rates))
        step = np.linalg.solve(hessian, np.nan_to_num(gradient)[..., None])[..., 0]
        strain = np.abs(step @ rates / squares).max(axis=1, keepdims=True) / 2
        return shapes - step * np.minimum(1, _LONGEST_STRAIN / (strain + 1e-30))

    def _energies(self, x: np.ndarray, squares: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        bulk = self._form.bulk(self._inside((x @ matrix).astype(float) + self._mean)).mean(axis=1)
        return (self._form.symbol(np.maximum(squares, 1e-6)) * x * x).sum(axis=1) / 2 + bulk - self._ground

    def _fits(self, metric: np.ndarray, box: Box) -> bool:
        """A cell that has outgrown its box has lost waves, and may owe its energy to aliasing."""
        sound = (
            np.linalg.eigvalsh(metric)[0] > 0
            and np.linalg.det(metric) > ((2 * np.pi) ** box.dimension / box.most_volume) ** 2
        )
        return bool(sound and np.all(np.diag(metric) > 0.8 * np.diag(box.cell.metric)))

    def _inside(self, phi: np.ndarray) -> np.ndarray:
        return phi if self._limits is None else phi.clip(*self._limits)

    def _horner(self, phi: np.ndarray) -> np.ndarray:
        out = phi * self._coefficients[0]
        for coefficient in self._coefficients[1:-1]:
            out += coefficient
            out *= phi
        return out


@lru_cache(maxsize=4)
def _matrix(group: Group, shape: Shape) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """For each real amplitude of the low stars: its mode, its weight, its Φ at unit size, and its values."""
    basis = SymmetricBasis(Communicator().with_threads(1), shape, group)
    low = np.flatnonzero((np.abs(basis.modes) <= np.array(shape) / 2 * _REACH / _HARMONICS).all(axis=1))[1:]
    lines = basis.lines[low]
    stars = np.concatenate([low, low[lines == 0]])
    units = np.concatenate([np.where(lines == 0, 1, lines), np.full(np.sum(lines == 0), 1j)]) / np.sqrt(
        basis.weight[stars].astype(float)
    )
    matrix = np.empty((len(stars), basis.real.size), np.float32)
    for row, star, unit in zip(matrix, stars, units, strict=True):
        basis.spectrum.fill(0)
        basis.spectrum[star] = unit
        basis.backward()
        row[...] = basis.real
    return basis.modes[stars].astype(float), basis.weight[stars].astype(float), units, matrix
