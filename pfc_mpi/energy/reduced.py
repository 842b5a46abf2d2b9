"""An energy in its own units and about a uniform state, so that rough work on it can be done in single precision.

    φ_j = centre_j + amplitude_j·ψ_j,        u_a = (its uniform value) + unit_a·w_a,        k = wavenumber·κ.

The energy is measured from its tangent at that state. Where a mean is free, `tilts` gives the tangent's slope back.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..algebra.calculus import horner_form
from ..algebra.expression import Evaluator, as_expression, symbol
from ..algebra.polynomials import differentiated, expanded
from ..models.filters import IDENTITY, Filter
from ..models.model import Model, components, free_energy
from ..models.scales import field_scales, scales
from ..models.uniform import cubic_sign, uniform_mean

Array = np.ndarray
#: The entries of a matrix that are not zero, by row and column. None stands for 1.
Entries = dict[tuple[int, int], Any]

#: A field is kept this far from the edge of its domain.
MARGIN = 1e-3
# Towards that edge, g goes on as a parabola once its curvature is this many times the field's stiffness. An explicit
# step could stand no more.
_STIFFEST = 10.0
# A polynomial with more terms than this is quicker in the form in which it was written.
_MOST_TERMS = 400
# The relative error of a force that does not change which structure a start falls to.
_ROUGHEST = 1e-4
# The waves on which the size of a filter is judged, in units of the field's own ring.
_TYPICAL_WAVES = np.linspace(0.25, 1.75, 7)


class ReducedEnergy:
    def __init__(self, model: Model, wavenumber: float) -> None:
        self._form = form = free_energy(model)
        parts, own = components(model), field_scales(model)
        self.wavenumber, self.unit = wavenumber, scales(model).energy
        self.fields, self.rows, self.is_isotropic = form.fields, form.density.size, form.is_isotropic
        self.centre = np.array([uniform_mean(part) for part in parts])
        #: Each has the sign for which the cubic term favours peaks of ψ.
        self.amplitudes = np.array(
            [each.amplitude * (cubic_sign(part) or 1) for each, part in zip(own, parts, strict=True)]
        )
        self.is_free = np.array([mu is not None for mu in form.chemical_potentials])
        slopes = form.uniform_slopes(self.centre[:, None])[:, 0] - [mu or 0.0 for mu in form.chemical_potentials]
        self.tilts = slopes * self.is_free * self.amplitudes / self.unit
        self._sizes = np.outer(self.amplitudes, self.amplitudes) / self.unit
        self._rings = np.array([each.wavenumber for each in own])
        self._levels = [float(np.ravel(row)[0]) for row in form.uniform_rows(self.centre[:, None])]
        self._units = self._row_units()
        self._ground = float(form.density.value(self._columns())[0])
        self._slopes = [float(np.ravel(each)[0]) for each in form.density.gradient(self._columns())]
        #: For each bounded row: the w between which g is used, and the curvature of the parabola beyond.
        self._walls = {
            a: self._walls_of(j, a, _STIFFEST * own[j].energy / self.unit)
            for j, a in form.unfiltered.items()
            if np.isfinite(form.domains[j]).any()
        }
        self._polynomial = self._as_polynomial()
        self._precision = np.float32 if self._suits_single() else np.float64

    def quadratic(self, of: Callable[[Filter], Array]) -> Entries:
        """`of` each entry of D on or above the diagonal, in these units."""
        return {place: of(each) * self._sizes[place] for place, each in self._form.quadratic.items()}

    def filters(self, of: Callable[[Filter], Array]) -> Entries:
        """`of` each filter, in these units. A field that the density takes as it is has None."""
        sizes = self.amplitudes / self._units[:, None]
        return {
            place: None if each is IDENTITY and sizes[place] == 1 else of(each) * sizes[place]
            for place, each in self._form.filters.items()
        }

    def density(self, w: Sequence[Array]) -> Array:
        """g less its tangent. It rises on past the edge of its domain, where a rough field may stray."""
        if self._polynomial:
            return self._polynomial[0](_named(w))[0] + 0 * w[0]
        within = self._within(w)
        rows = self._user_rows([row.ravel() for row in within])
        values = (np.reshape(self._form.density.value(rows), w[0].shape) - self._ground) / self.unit
        values = values - sum(
            slope * unit / self.unit * row for slope, unit, row in zip(self._slopes, self._units, within, strict=True)
        )
        if self._walls:
            slopes = self._gradient(within)
            for a, (_, _, curvature) in self._walls.items():
                values = values + (w[a] - within[a]) * (slopes[a] + curvature * (w[a] - within[a]) / 2)
        return values

    def gradient(self, w: Sequence[Array]) -> list[Array]:
        """∂g/∂w, in the precision of w."""
        if self._polynomial:
            return [each if np.ndim(each) else np.full_like(w[0], each) for each in self._polynomial[1](_named(w))]
        within = self._within(w, self._precision)
        slopes = self._gradient(within)
        for a, (_, _, curvature) in self._walls.items():
            slopes[a] = slopes[a] + curvature * (w[a] - within[a])
        return [each.astype(w[0].dtype, copy=False) for each in slopes]

    def step_metric(self, k: Array, samples: Array) -> tuple[Array, Array]:
        """A diagonal P_j(k) = max(D_jj(k) − floor_j, 0) + rest_j(|k|) that is about as stiff as the Hessian.

        `samples` has a row of values for each ψ_j of a typical state, and `k` begins with 0. The rest bounds the
        local Hessian D + K†·g″·K at most of those points, by Gershgorin's theorem after Jacobi's scaling. The floors
        are returned, and the rests as a row for each field.
        """
        form, sizes = self._form, self._sizes
        gains = np.array(
            [form.filters_at(ring * form.directions[-1:])[0, :, j] for j, ring in enumerate(self._rings)]
        ).T
        w = (gains.real + gains.imag) * self.amplitudes / self._units[:, None] @ samples
        curvatures = self._hessian(self._user_rows(self._within(w)))
        curvatures = curvatures[np.isfinite(curvatures).all(axis=(1, 2))]
        on_rings = [form.quadratic_at(ring * form.directions)[:, j, j].real.min() for j, ring in enumerate(self._rings)]
        floors, rests = np.minimum(np.array(on_rings) * np.diag(sizes), 0), np.zeros((len(k), self.fields))
        for direction in form.directions[:: -(-len(form.directions) // 5)]:
            vectors = self.wavenumber * np.outer(k[1:], direction)
            filters = np.concatenate([form.filters_at(None)[None], form.filters_at(vectors)])[:, None]
            quadratic = np.concatenate([form.quadratic_at(None)[None], form.quadratic_at(vectors)]) * sizes
            above = np.maximum(np.diagonal(quadratic, axis1=1, axis2=2).real - floors, 0)
            local = filters.conj().swapaxes(-1, -2) @ curvatures @ filters * sizes
            local = np.abs(local + (quadratic - above[:, :, None] * np.eye(self.fields))[:, None])
            bounds = np.maximum(0.45 * np.quantile(local, 0.99, axis=1), 1.3 * local.mean(axis=1))
            roots = np.sqrt(above + np.diagonal(bounds, axis1=1, axis2=2)) + np.finfo(np.float32).eps
            rests = np.fmax(rests, (bounds * roots[:, :, None] / roots[:, None]).sum(axis=2))
        return floors, rests.T

    def _row_units(self) -> Array:
        form, units = self._form, np.zeros(self.rows)
        for j, (ring, amplitude) in enumerate(zip(self._rings, self.amplitudes, strict=True)):
            k = (form.directions[:, None] * ring * _TYPICAL_WAVES[:, None]).reshape(-1, 3)
            units = np.fmax(units, np.abs(form.filters_at(k)[:, :, j] * amplitude).max(axis=0))
        for j, a in form.unfiltered.items():
            units[a] = self.amplitudes[j]
        return np.where(units == 0, 1.0, units)

    def _as_polynomial(self) -> tuple[Evaluator, Evaluator] | None:
        """g and its gradient, multiplied out about the uniform state so that nothing large cancels."""
        if self._form.density.degree is None or self._walls:
            return None
        variables = [symbol(name) for name in _named([None] * self.rows)]
        rows = [level + float(unit) * w for level, unit, w in zip(self._levels, self._units, variables, strict=False)]
        value = as_expression(self._form.density.value([*rows, *self._levels[self.rows :]]))
        if (terms := expanded(value, list(_named(variables)), _MOST_TERMS)) is None:
            return None
        terms = {powers: each / self.unit for powers, each in terms.items() if each and sum(powers) > 1}
        slopes = [horner_form(differentiated(terms, a), variables) for a in range(self.rows)]
        return Evaluator([horner_form(terms, variables)]), Evaluator(slopes)

    def _walls_of(self, field: int, row: int, stiffest: float) -> tuple[float, float, float]:
        """Where g grows too stiff, on the way from the uniform state to each edge."""
        edges = np.sort((np.array(self._form.domains[field]) - self.centre[field]) / self.amplitudes[field])
        walls = []
        for edge in (edges + np.array([MARGIN, -MARGIN])).tolist():
            if np.isfinite(edge):
                w = np.outer(np.arange(self.rows) == row, edge * (1 - np.geomspace(1, 1e-4, 200)))
                curvatures = self._hessian(self._user_rows(w))[:, row, row] * self._units[row] ** 2 / self.unit
                edge = float(max(w[row, curvatures < stiffest], key=abs, default=0.0))
            walls.append(edge)
        return walls[0], walls[1], stiffest

    def _suits_single(self) -> bool:
        """Whether g′ keeps enough digits in the user's units, which may overflow or have a large mean."""
        w: Any = np.random.default_rng(0).uniform(-1, 1, (self.rows, 32))
        with np.errstate(all="ignore"):
            exact, rough = (np.array(self._gradient(self._within(w, kind))) for kind in (np.float64, np.float32))
        return bool(np.abs(rough - exact).max() < _ROUGHEST * np.abs(exact).max())

    def _within(self, w: Sequence[Array], precision: type = np.float64) -> list[Array]:
        return [
            np.asarray(row.clip(*self._walls[a][:2]) if a in self._walls else row, precision) for a, row in enumerate(w)
        ]

    def _columns(self) -> list:
        return self._user_rows(np.zeros((self.rows, 1)))

    def _user_rows(self, w: Any) -> list:
        rows = [level + float(unit) * row for level, unit, row in zip(self._levels, self._units, w, strict=False)]
        return [*rows, *self._levels[self.rows :]]

    def _gradient(self, w: list[Array]) -> list[Array]:
        shape = w[0].shape
        slopes = self._form.density.gradient(self._user_rows([row.ravel() for row in w]))
        return [
            (np.broadcast_to(each, w[0].size).reshape(shape) - level) * float(unit / self.unit)
            for each, level, unit in zip(slopes, self._slopes, self._units, strict=True)
        ]

    def _hessian(self, rows: list) -> Array:
        """g″ in the user's units, as a matrix for each point."""
        level = np.zeros(len(rows[0]))
        return np.array([[entry + level for entry in row] for row in self._form.density.hessian(rows)]).transpose(
            2, 0, 1
        )


def _named(w: Sequence[Any]) -> dict[str, Any]:
    return {f"w[{a}]": row for a, row in enumerate(w)}
