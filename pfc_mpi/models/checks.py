"""Refusing a model that cannot be minimised, before any work is done on it."""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError
from .builtin import name_of
from .general import General
from .model import (
    Model,
    chemical_potentials,
    components,
    domains,
    field_count,
    free_energy,
    means,
    remembered,
    sample_points,
    visited,
)
from .ranges import SIZES
from .scales import field_scales
from .uniform import mean_stiffness

_Function = Callable[[np.ndarray], np.ndarray]
# Up to so many fields, every diagonal is among the directions in which the energy must not fall without limit.
_EVERY_DIAGONAL = 8


def check_model(model: object) -> None:
    if not isinstance(model, Model):
        raise InputError(f"The model must be an instance of a subclass of pfc_mpi.Model, not {model!r}.")
    _check(model)


@remembered
def _check(model: Model) -> None:
    if not isinstance(model, General):
        _check_keys(model)
    _check_means(model)
    is_own = name_of(model) is None and not isinstance(model, General)
    if is_own:
        _check_arrays(model)
        for each in components(model):
            _check_functions(each, model)
    _check_wavenumbers(model)
    if is_own or isinstance(model, General):
        for each in components(model):
            _check_short_waves(each)
    # With filters the bulk term of one wave is only a guide, and an escape is reported if it happens.
    if not free_energy(model).is_filtered:
        _check_each_field(model)
        _check_all_fields(model)


def _check_keys(model: Model) -> None:
    count = field_count(model)
    if not 1 <= count <= limits.FIELDS or np.size(model.mean) not in (1, count):
        raise InputError(f"A model has 1 to {limits.FIELDS} fields, and one mean or a mean for each.")
    try:
        ends: Any = domains(model)
        is_sound = np.shape(ends) == (count, 2) and all(isinstance(end, Real) for pair in ends for end in pair)
    except (TypeError, ValueError, IndexError):
        is_sound = False
    each_field = f", or a list of {count} of them, with None for a field that has no bounds" * (count > 1)
    if not (is_sound and all(low < high for low, high in ends)):
        raise InputError(
            f"The model's domain is {model.domain!r}, but it must be two rising numbers, such as (-1, math.inf)"
            f"{each_field}."
        )
    given = chemical_potentials(model)
    if len(given) != count or not all(mu is None or (isinstance(mu, Real) and math.isfinite(mu)) for mu in given):
        raise InputError(
            f"model.chemical_potential is {model.chemical_potential!r}, but it must be a finite number or None"
            f"{f', or a list of {count} of them' * (count > 1)}."
        )


def _check_means(model: Model) -> None:
    names = model._field_names() if field_count(model) > 1 else ["φ"]
    for name, mean, (low, high) in zip(names, means(model), domains(model), strict=True):
        if not low < mean < high:
            raise InputError(f"model.mean is {mean:g}, but the bulk term needs {low:g} < {name} < {high:g}.")


def _check_wavenumbers(model: Model) -> None:
    rings = model.wavenumbers
    if np.ndim(rings) != 1 or not len(rings) or not all(isinstance(k, Real) and 0 < float(k) < math.inf for k in rings):
        raise InputError(f"The model's wavenumbers are {rings!r}, but they must list positive numbers, such as (1.0,).")


def _check_arrays(model: Model) -> None:
    count, name = field_count(model), type(model).__name__
    if type(model).symbol is Model.symbol or type(model).bulk is Model.bulk:
        raise InputError(f"{name} must define both symbol(self, k2) and bulk(self, phi).")
    if count == 1:
        return
    phi = np.repeat(means(model)[:, None], 23, axis=1)
    try:
        shapes = np.shape(model.symbol(np.ones(23))), np.shape(model.bulk(phi)), np.shape(model.bulk_derivative(phi))
    except (TypeError, ValueError, IndexError, NotImplementedError) as error:
        raise InputError(
            f"{name} fails on arrays ({error}). Its bulk is given a row for each of its {count} fields."
        ) from error
    if shapes != (phi.shape, (23,), phi.shape):
        raise InputError(f"{name}.symbol must give a row for each of its {count} fields, and bulk one number a column.")


def _check_functions(part: Model, whole: Model) -> None:
    """A wrong derivative would converge, quietly, to a wrong energy."""
    _values(part.symbol, np.ones(3))
    _values(part.bulk, np.full(3, means(part)[0]))
    _check_pointwise(part)
    _values(part.bulk_derivative, np.full(3, means(part)[0]))
    _check_wavenumbers(part)
    ring = min(part.wavenumbers) ** 2
    k2, phi = ring * np.geomspace(0.013, 30, 41), sample_points(part)
    for names, points, unit in (
        (("symbol", "symbol_derivative"), k2, ring),
        (("bulk", "bulk_derivative"), phi, part._reach),
        (("bulk_derivative", "bulk_second_derivative"), phi, part._reach),
    ):
        if names[0] == "bulk_derivative" and _is_symbolic(whole):
            # It is exact, while the differences are round-off wherever the terms of f′ cancel.
            continue
        function, derivative = (getattr(part, name) for name in names)
        found, is_wrong = _values(derivative, points), True
        # The longer step is for a formula that loses digits.
        for step in np.outer([1e-6, 1e-3], np.minimum(unit, np.abs(points) + 0.01 * unit)):
            expected = (_values(function, points + step) - _values(function, points - step)) / (2 * step)
            scale = np.abs(expected) + 1e-2 * (np.abs(function(points)) / unit + np.median(np.abs(expected)))
            if not (is_wrong := is_wrong & (np.abs(found - expected) > 1e-3 * scale)).any():
                break
        else:
            raise InputError(_disagreement(whole, names[0], names[1], points[is_wrong][0]))


def _check_pointwise(part: Model) -> None:
    """The bulk term is given pieces of a field, in no order, so that its neighbours in an array mean nothing."""
    [mean], [(_, high)] = means(part), domains(part)
    points = mean + min(high - mean, abs(mean) + 1) * np.array([0.1, 0.4, 0.2])
    with np.errstate(all="ignore"):
        together = np.asarray(part.bulk(points))
        try:
            alone = np.concatenate([part.bulk(point) for point in points[:, None]])
            is_mixed = (np.abs(alone - together) > 1e-3 * np.abs(together).max()).any()
        except (ValueError, IndexError):
            is_mixed = True
    if is_mixed:
        raise InputError(
            "The model's bulk must act on each entry of its argument alone, since it is given pieces of the field. "
            "For a gradient or a convolution inside the bulk term, write the energy as a pfc_mpi.Formula, as in "
            "'phi**2*grad2(phi)'."
        )


def _is_symbolic(model: Model) -> bool:
    """Whether both derivatives of the bulk term come from its traced expression."""
    names = ("bulk_derivative", "bulk_second_derivative")
    return all(getattr(type(model), name) is getattr(Model, name) for name in names) and model._traced() is not None


def _disagreement(model: Model, function: str, derivative: str, place: float) -> str:
    start = (
        f"{type(model).__name__}.{derivative} disagrees with finite differences of {function} at "
        f"{'k²' if function == 'symbol' else 'φ'} = {place:.4g}."
    )
    if getattr(type(model), derivative) is not getattr(Model, derivative):
        return f"{start} Correct it, or leave it out to have it taken automatically."
    if function == "bulk" and model._traced() is None:
        return (
            f"{start} Since bulk cannot be traced, it is differentiated with complex numbers, and it does not treat "
            f"those as an analytic function does. Write it with NumPy's ufuncs and np.where, or define {derivative}."
        )
    return f"{start} The function has a jump there, or loses its digits. Write it in a smoother form."


def _check_short_waves(part: Model) -> None:
    """Over two ranges of k, since a symbol may oscillate as it levels off."""
    k = max(part.wavenumbers) * np.geomspace(1, 3, 50)
    with np.errstate(all="ignore"):
        own, near, far = (np.fmin.reduce(part.symbol((factor * k) ** 2)) for factor in (1, 30, 300))
    if far - own < 2 * (near - own) < -1e-6 * abs(own):
        raise InputError("The model's symbol falls without limit at large k, so the energy is unbounded below.")


def _softest_symbol(part: Model) -> float:
    """The D that a field feels as it grows without limit, if that is negative or the field has a bound.

    One that is bounded on one side and has a fixed mean can grow only in a spike, which is made of the shortest waves.
    """
    if np.isinf(domains(part)).all():
        return min(part._lowest_symbol(), 0.0)
    with np.errstate(all="ignore"):
        shortest = float(np.nan_to_num(part.symbol(np.array([30 * max(part.wavenumbers)]) ** 2)[0]).clip(0))
    return shortest if chemical_potentials(part) == (None,) else min(shortest, mean_stiffness(part))


def _check_each_field(model: Model) -> None:
    """A bulk term may fall without limit only behind a wall, as a quintic double well does."""
    for name, part, own in zip(model._field_names(), components(model), field_scales(model), strict=True):
        softest, [mean] = _softest_symbol(part), means(part)
        for sign, end in zip((-1, 1), domains(part)[0], strict=True):
            if math.isfinite(end):
                continue
            moves = sign * max(part._reach, own.amplitude) * np.array([1e3, 1e4])
            with np.errstate(all="ignore"):
                near, far = part.bulk(mean + moves) / moves**2 + softest / 2
            if far < -1e-2 * own.stiffness and far <= 0.9 * near and math.isinf(visited(part)[int(sign > 0)]):
                raise InputError(
                    f"The energy is unbounded below: the bulk term falls without limit as "
                    f"{name if field_count(model) > 1 else 'φ'} {'grows' if sign > 0 else 'falls'}, and has no wall "
                    "that would hold the field. Give it a highest power that is even, with a positive coefficient."
                )


def _check_all_fields(model: Model) -> None:
    """Along the diagonals and in many other directions, a fall without limit must lie behind a convex stretch."""
    form, own = free_energy(model), field_scales(model)
    if (count := form.fields) == 1:
        return
    directions = np.random.default_rng(0).normal(size=(count, 500))
    if count <= _EVERY_DIAGONAL:
        directions = np.hstack([np.indices((3,) * count).reshape(count, -1) - 1.0, directions])
    directions *= np.isinf(form.domains).all(axis=1, keepdims=True)
    moves, centre = directions * [[each.amplitude] for each in own], means(model)[:, None]
    with np.errstate(all="ignore"):
        near, far = (model.bulk(centre + size * moves) / size**2 for size in (1e3, 1e4))
        sizes = SIZES[(SIZES > 1e-3) & (SIZES < 1e3)]
        for ray in np.flatnonzero((far < -1e-3 * min(each.energy for each in own)) & (far <= 0.9 * near))[:64]:
            move = moves[:, ray]
            if not np.any(np.diff(move @ model.bulk_derivative(centre + np.outer(move, sizes))) > 0):
                raise InputError(
                    f"The energy is unbounded below: the bulk term falls without limit along φ ∝ "
                    f"{[float(f'{part:.2g}') for part in move / np.abs(move).max()]}. "
                    "Its terms of the highest degree must be even, and positive in every direction."
                )


def _values(function: _Function, points: np.ndarray) -> np.ndarray:
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(function(points))
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The model's {function.__name__} fails on a NumPy array ({error}). Write it with NumPy functions, "
            "and define the derivatives too if those do not take complex numbers."
        ) from error
    if values.shape != points.shape or np.isnan(values).any():
        raise InputError(
            f"The model's {function.__name__} must give one number for each entry of its argument. If the bulk "
            "term is defined only on an interval, set the model's `domain`."
        )
    return values
