"""`Formula`: a model whose free energy is typed as text."""

import hashlib
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from numbers import Real
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from ...algebra.expression import Evaluator, symbols_in
from ...algebra.tokens import plain_name
from ...errors import InputError, suggest
from ..free_energy import FreeEnergy
from ..general import General
from ..parameters import START
from . import arguments
from .arguments import UNBOUNDED
from .definitions import Names, Table, definitions
from .energy import symbolic_energy

# The name of one field's mean or chemical potential: `mean.c`, or `mean[1]`.
_OF_A_FIELD = re.compile(r"(mean|chemical_potential)(?:\.(.+)|\[([0-9]{1,2})\])")


@dataclass(frozen=True, eq=False, repr=False)
class Formula(General):
    """E = the mean of `energy`, a formula in the fields, in filters of them and in the parameters.

    energy: the density, such as "(u + lap(u))^2/2 - e*u^2/2 + u^4/4". It is parsed, and never run as Python.
    fields: a name, or a list of up to 16.
    filters: by name, a Fourier symbol in k, kx, ky, kz, i and the parameters; or a table of `k` and `values`. The
        energy calls it like a function, as it does lap, dx, dy, dz, grad2 and graddot.
    parameters: by name, a number; a formula in other parameters; a formula in x, y, z, t, Lx, Ly and Lz; an array on
        the cell; or a function of the coordinates.
    mean, chemical_potential: a number, or a dictionary by the field's name. Beside a chemical potential the mean is
        free, and its number is a first guess. A mean of "start" is that of the starting field.
    domain: (low, high), or a dictionary of them by the field's name.
    """

    energy: str
    fields: Any = "phi"
    filters: Any = None
    parameters: Any = None
    _: KW_ONLY
    mean: Any = 0.0
    chemical_potential: Any = None
    domain: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.energy, str):
            raise InputError(f'model.energy must be text, such as "grad2(phi)/2 + phi^4/4", not {self.energy!r:.60}.')
        names = arguments.field_names(self.fields)
        filters = arguments.named(self.filters, "filters", arguments.filter_of)
        parameters = arguments.named(self.parameters, "parameters", arguments.parameter)
        arguments.check_names(names, filters, parameters)
        arguments.check_length(self.energy, *filters.values(), *parameters.values())
        potentials = arguments.chemical_potentials(self.chemical_potential, names)
        rows: dict[str, Any] = {
            "fields": names,
            "mean": arguments.means(self.mean, names),
            "chemical_potential": potentials,
        }
        rows["domain"] = arguments.domains(self.domain, names)
        # The public attributes have no field axis if there is one field.
        vars(self).update({key: row if len(names) > 1 else row[0] for key, row in rows.items()}, _by_field=rows)
        vars(self).update(filters=MappingProxyType(filters), parameters=MappingProxyType(parameters))
        if all(mu is None for mu in potentials):
            vars(self)["chemical_potential"] = None
        # A mistake is reported now, and not by the first solve.
        _ = self._parts

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and type(other) is type(self) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple[Any, ...]:
        return _made, (type(self), self._arguments(), self._lengths)

    def __repr__(self) -> str:
        given = {key: value for key, value in self._arguments().items() if key != "energy"}
        return f"{type(self).__name__}({', '.join([repr(self.energy), *(f'{k}={v!r}' for k, v in given.items())])})"

    def _repr_latex_(self) -> str | None:
        from .display import latex

        return latex(self.energy, self._names, self.parameters)

    def _description(self) -> dict[str, str]:
        """Rows for a person to read: the energy, what its names stand for, and its variational derivatives."""
        from .display import variational_derivatives

        def listed(table: Mapping[str, Any]) -> list[str]:
            return [f"{name} = {_shown(value)}" for name, value in table.items()]

        rows = {"energy density": _shown(self.energy), "filters": "\n".join(listed(self.filters))}
        rows["parameters"] = ("\n" if self._names.formulas else ", ").join(listed(self.parameters))
        rows |= {f"δE/δ{name}": text for name, text in variational_derivatives(self.energy, self._names).items()}
        return {title: text for title, text in rows.items() if text}

    def _free_energy(self) -> FreeEnergy:
        return self._form

    def _field_count(self) -> int:
        """It is known before the means are."""
        return len(self._names.fields)

    def _field_names(self) -> list[str]:
        return list(self._names.fields)

    def _attributes(self) -> dict[str, Any]:
        rows, count = self._row, self._field_count()
        found = {key: list(rows(key)) if count > 1 else rows(key)[0] for key in ("mean", "chemical_potential")}
        return self._numbers | {key: value for key, value in found.items() if getattr(self, key) is not None}

    def _parameters(self) -> dict[str, float]:
        """Also those that follow from others. Setting one of them replaces its formula."""
        known = definitions(self._names)
        derived = {name: known.parameters[name] for name, _ in self._names.formulas}
        derived = {name: each for name, each in derived.items() if known.varying.isdisjoint(symbols_in(each))}
        with np.errstate(all="ignore"):
            found = self._numbers | dict(zip(derived, Evaluator(list(derived.values()))(self._numbers), strict=True))
        for key in ("mean", "chemical_potential"):
            found |= {self._axis(f"{key}[{j}]"): value for j, value in enumerate(self._row(key))}
        return {name: float(value) for name, value in found.items() if isinstance(value, float)}

    def _with_parameters(self, values: Mapping[str, Any]) -> Self:
        fields, parameters = self._names.fields, dict(self.parameters)
        rows: dict[str, Any] = {key: self._row(key) for key in ("mean", "chemical_potential", "domain")}
        for given, value in values.items():
            name = self._axis(given)
            if name in parameters:
                parameters[name] = value
            elif name == "parameters" and isinstance(value, Mapping):
                parameters |= {self._known_parameter(each): entry for each, entry in value.items()}
            elif name in rows and isinstance(value, Mapping):
                rows[name] = dict(zip(fields, rows[name], strict=True)) | dict(value)
            elif name in rows and isinstance(value, Real) and len(fields) > 1:
                raise InputError(
                    f"The model has several fields, so say whose {name} is meant, as in {name}.{fields[0]}."
                )
            elif name in rows:
                rows[name] = value
            elif (match := _OF_A_FIELD.fullmatch(name)) and int(match[3] or len(fields)) < len(fields):
                rows[match[1]] = [value if j == int(match[3]) else each for j, each in enumerate(rows[match[1]])]
            else:
                self._known_parameter(name)
        return _made(type(self), self._arguments() | rows | {"parameters": parameters}, self._lengths)

    def _axis(self, name: str) -> str:
        """A parameter's name as the studies know it. They count the fields, so `mean.c` may be `mean[1]`."""
        name, fields = plain_name(name).removeprefix("parameters."), self._names.fields
        if (match := _OF_A_FIELD.fullmatch(name)) and (match[2] in fields or match[3] == "0"):
            return f"{match[1]}[{fields.index(match[2]) if match[2] else 0}]" if len(fields) > 1 else match[1]
        return name

    def _in_cell(self, lengths: float | Sequence[float]) -> Self:
        """A copy that knows in what cell to find the typical value of a parameter that varies in space."""
        sides = tuple(lengths) if isinstance(lengths, Sequence) else (lengths,)
        return _made(type(self), self._arguments(), sides) if sides and self._parts["profiles"] else self

    def _known_parameter(self, name: str) -> str:
        if plain_name(name) not in self.parameters:
            known = list(dict.fromkeys([*self.parameters, *self._parameters()]))
            raise InputError(f"The model has no parameter '{name}'. {suggest(name, known[:60])}")
        return plain_name(name)

    def _arguments(self) -> dict[str, Any]:
        """Those that make it again, as plain data, without the ones that are at their defaults."""
        fields = self._names.fields
        filters = {name: each._asdict() if isinstance(each, Table) else each for name, each in self.filters.items()}
        found: dict[str, Any] = {"energy": self.energy, "fields": list(fields) if len(fields) > 1 else fields[0]}
        found |= {key: table for key, table in (("filters", filters), ("parameters", dict(self.parameters))) if table}
        for key, default in (("mean", 0.0), ("chemical_potential", None), ("domain", UNBOUNDED)):
            if given := {name: value for name, value in zip(fields, self._row(key), strict=True) if value != default}:
                found[key] = given if len(fields) > 1 else given[fields[0]]
        return found

    def _row(self, key: str) -> tuple[Any, ...]:
        return vars(self)["_by_field"][key]

    @property
    def _lengths(self) -> tuple[float, ...] | None:
        return vars(self).get("_cell_lengths")

    @cached_property
    def _names(self) -> Names:
        return Names(
            self._row("fields"),
            tuple(self.filters.items()),
            tuple(self._numbers),
            tuple((name, value) for name, value in self.parameters.items() if isinstance(value, str)),
            tuple(self._given_profiles),
        )

    @cached_property
    def _numbers(self) -> dict[str, float]:
        return {name: value for name, value in self.parameters.items() if isinstance(value, float)}

    @property
    def _given_profiles(self) -> dict[str, Any]:
        return {name: value for name, value in self.parameters.items() if not isinstance(value, float | str)}

    @cached_property
    def _parts(self) -> dict[str, Any]:
        bounded = tuple(j for j, ends in enumerate(self._row("domain")) if ends != UNBOUNDED)
        energy = symbolic_energy(self.energy, self._names, bounded)
        return energy.parts(self._numbers, self._given_profiles, self._lengths)

    @cached_property
    def _form(self) -> FreeEnergy:
        if START in self._row("mean"):
            raise InputError('model.mean is "start", but there is no starting field to take it from. Give a number.')
        means, potentials, domains = map(self._row, ("mean", "chemical_potential", "domain"))
        means = tuple(map(_first_guess, means, potentials, domains))
        form = FreeEnergy(means=means, chemical_potentials=potentials, domains=domains, **self._parts)
        is_inside = all(low < mean < high for mean, (low, high) in zip(means, domains, strict=True))
        with np.errstate(all="ignore"):
            if is_inside and not np.isfinite(form.uniform_energies(np.array(means)[:, None])).all():
                shown = ", ".join(f"{name} = {mean:g}" for name, mean in zip(self._names.fields, means, strict=True))
                raise InputError(
                    f"model.energy has no finite value at the mean, {shown}. Give a model.mean at which its "
                    "logarithms, roots and quotients have one, and the model.domain that they need."
                )
        return form

    @cached_property
    def _key(self) -> tuple[Any, ...]:
        profiles = tuple(each if callable(each) else fingerprint(each) for each in self._given_profiles.values())
        rows = tuple(map(self._row, ("mean", "chemical_potential", "domain")))
        return self.energy, self._names, tuple(self._numbers.values()), profiles, rows, self._lengths


def fingerprint(array: np.ndarray) -> str:
    return f"{'x'.join(map(str, array.shape))} values, SHA-256 {hashlib.sha256(array.data).hexdigest()[:16]}"


def _first_guess(mean: float, potential: float | None, domain: tuple[float, float]) -> float:
    """A free mean that was left at 0 starts in the middle of its domain, if it has two ends and 0 is not inside."""
    low, high = domain
    is_moved = potential is not None and mean == 0 and not low < 0 < high and math.isfinite(high - low)
    return (low + high) / 2 if is_moved else mean


def _shown(value: Any) -> str:
    if isinstance(value, str):
        return "\n".join(" ".join(line.split()) for line in value.strip().splitlines())
    if isinstance(value, float):
        return f"{value:.15g}"
    return "a table" if isinstance(value, Table) else "a function" if callable(value) else "an array"


def _made(kind: type[Any], given: Mapping[str, Any], lengths: tuple[float, ...] | None) -> Any:
    """A subclass may have a constructor of its own, so only ours is run."""
    model = object.__new__(kind)
    vars(model)["_cell_lengths"] = lengths
    Formula.__init__(model, **given)
    return model
