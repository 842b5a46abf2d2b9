"""The means in which a diagram's phases may differ when they coexist, and the places that stand for them.

A place has the value of each axis. Where a tie line leaves the axes, the other conserved means follow those.
"""

from collections.abc import Sequence

import numpy as np

from ...errors import InputError
from ...models.model import Model, chemical_potentials, components, domains, field_count, means
from ...models.parameters import with_parameters
from ...models.scales import field_scales
from ...models.uniform import is_long_range
from .records import Place


class Means:
    """`corners` are the models at the corners of the diagram, and `spans` the lengths of the axes."""

    def __init__(self, parameters: list[str], corners: Sequence[Model], spans: np.ndarray) -> None:
        model = corners[0]
        parts, self._count = components(model), len(parameters)
        #: The fields that have a chemical potential.
        self.free = [j for j, mu in enumerate(chemical_potentials(model)) if mu is not None]
        axes = {_field_of(name, model): axis for axis, name in enumerate(parameters) if _is_mean(name)}
        if set(axes) & set(self.free):
            raise InputError(
                "At a fixed chemical potential the mean is free, so it cannot be an axis. Keep one of the two."
            )
        #: The conserved fields. In a long-range one, every large region has the same mean.
        self.fields = [j for j, part in enumerate(parts) if j not in self.free and not is_long_range(part)]
        #: The axis along which coexistence is sought, if any.
        self.axis = min((axes[j] for j in self.fields if j in axes), default=None)
        self.notes = [
            f"No coexistence is sought along {parameters[axis]}. In a long-range model every large region has the same "
            "mean, so the boundaries of equal energy are the whole diagram."
            for axis in axes.values()
            if self.axis is None
        ]
        self._others = [j for j in self.fields if j not in axes]
        self._own = tuple(means(model)[self._others].tolist())
        places = axes | {j: self._count + index for index, j in enumerate(self._others)}
        #: Where a place has each of the conserved means.
        self.indices = [places[j] for j in self.fields]
        models = corners if self.axis is not None else []
        own = [[each.amplitude for each in field_scales(model)] for model in models]
        self.amplitudes = np.max(own, axis=0)[self.fields] if own else np.ones(len(self.fields))
        #: Of each, a change that matters.
        self.scales = np.minimum(self.amplitudes, np.append(spans, [np.inf] * len(self._others))[self.indices])
        self._domains = np.array(domains(model))[self.fields]

    @property
    def along(self) -> int:
        """Which of the conserved means is that of the axis."""
        assert self.axis is not None
        return self.indices.index(self.axis)

    def at(self, place: Place) -> np.ndarray:
        return np.array(place + self._own[len(place) - self._count :])[self.indices]

    def place(self, base: Place, values: np.ndarray) -> Place:
        """`base`, with these conserved means."""
        whole = np.array(base[: self._count] + self._own)
        whole[self.indices] = values
        place = tuple(whole.tolist())
        return place[: self._count] if place[self._count :] == self._own else place

    def allows(self, values: np.ndarray) -> bool:
        return bool(np.all((self._domains[:, 0] < values) & (values < self._domains[:, 1])))

    def applied(self, model: Model, place: Place) -> Model:
        """The model of a place's axes, with the means that follow them."""
        values = means(model).copy()
        values[self._others] = place[self._count :]
        return with_parameters(model, {"mean": values.tolist()})


def _is_mean(name: str) -> bool:
    return name == "mean" or name.startswith(("mean[", "mean."))


def _field_of(name: str, model: Model) -> int:
    """By trying it, since a model may name its means as it likes."""
    before = means(model)
    after = means(with_parameters(model, {name: np.nextafter(model._parameters()[name], np.inf).item()}))
    if (before != after).sum() != 1:
        raise InputError(f"The axis '{name}' moves the means of {field_count(model)} fields. Name one, as in mean[0].")
    return int(np.argmax(before != after))
