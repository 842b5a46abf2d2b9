"""A user's class: its constructor, its repr, and the numbers that it derives from a parameter."""

import dataclasses
import pickle
import types
from functools import cached_property

import numpy as np
import pytest
from scipy.optimize import brentq

import pfc_mpi as pfc
from pfc_mpi.models.parameters import parameters, with_parameters


class Base(pfc.Model):
    gamma = 0.4

    def symbol(self, k2):
        return (1 - k2) ** 2

    def bulk(self, phi):
        return self.tau * phi**2 / 2 - self.gamma * phi**3 / 6 + phi**4 / 24


def tau_of(chi):
    return (10.495 - chi) / 10


class Argument(Base):
    def __init__(self, chi=12.0):
        self.chi, self.tau = chi, tau_of(chi)


class Renamed(Base):
    def __init__(self, other=12, c=12):
        self.other, self.chi, self.tau = other, c, tau_of(c)


class OnTheClass(Base):
    chi = 12.0

    def __init__(self, **values):
        super().__init__(**values)
        self.tau = tau_of(self.chi)


class FromTable(Base):
    def __init__(self, table):
        self.chi, self.tau = table["chi"], tau_of(table["chi"])


class FromObject(Base):
    def __init__(self, given):
        self.chi, self.tau = given.chi, tau_of(given.chi)


class Closure(Base):
    def __init__(self, chi=12.0):
        self.chi, self._tau = chi, lambda: tau_of(chi) * self.gamma / 0.4

    tau = property(lambda self: self._tau())


class Cached(Base):
    chi = 12.0
    tau = cached_property(lambda self: tau_of(self.chi))


class CachedByHand(Base):
    def __init__(self, chi=12.0):
        self.chi, self._tau = chi, None

    @property
    def tau(self):
        self._tau = self._tau or tau_of(self.chi)
        return self._tau


@dataclasses.dataclass(frozen=True, slots=True)
class Frozen(Base):
    chi: float = 12.0
    tau: float | None = None

    def __post_init__(self):
        if self.tau is None:
            object.__setattr__(self, "tau", tau_of(self.chi))


class Mixin:
    def __init__(self, chi):
        self.chi, self.tau = chi, tau_of(chi)


class Mixed(Base, Mixin):
    pass


MODELS = [
    *(kind() for kind in (Argument, Renamed, OnTheClass, Closure, Cached, CachedByHand, Frozen)),
    FromTable({"chi": 12.0}),
    FromObject(types.SimpleNamespace(chi=12.0)),
    Mixed(12.0),
]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_a_derived_number_follows(model):
    assert model.tau == pytest.approx(tau_of(12))
    changed = with_parameters(with_parameters(model, {"chi": 15.0}), {"mean": 0.1})
    assert type(changed) is type(model)
    assert (changed.chi, changed.tau, changed.mean) == pytest.approx((15, tau_of(15), 0.1))
    assert with_parameters(changed, {"chi": 12.0}).tau == pytest.approx(tau_of(12))
    assert (model.chi, model.tau, model.mean) == pytest.approx((12, tau_of(12), 0))


def test_what_was_set_after_construction_is_kept():
    model = Argument()
    model.gamma, model.domain, model.extra = 0.7, (-9, 9), [1.0, 2.0]
    changed = with_parameters(pickle.loads(pickle.dumps(model)), {"chi": 15.0})
    changed = with_parameters(changed, {"extra[1]": 3.0})
    assert (changed.gamma, changed.domain, changed.extra, changed.tau) == (0.7, (-9, 9), [1, 3], tau_of(15))
    model.tau = -1.0
    assert with_parameters(model, {"gamma": 0.1}).tau == -1
    assert with_parameters(Argument(), {"tau": -2.0}).tau == -2


def test_a_subclass_of_a_named_model_keeps_its_tables():
    class Mine(pfc.Coupled):
        pass

    model = Mine(c=[1, 1], q=[1, 2], terms={(4, 0): 1, (0, 4): 1})
    changed = with_parameters(model, {"terms[1].coefficient": 3.0, "q[0]": 1.5})
    assert changed.bulk(np.array([[1.0], [2.0]])) == 49
    assert changed.wavenumbers == (1.5, 2)


def test_a_number_that_cannot_follow_is_refused():
    class Product(Base):
        def __init__(self, chi=0.12, n=100):
            self.product, self.tau = chi * n, tau_of(chi * n)

    with pytest.raises(pfc.InputError, match="computes both product and tau"):
        with_parameters(Product(), {"product": 15.0})
    with pytest.raises(pfc.InputError, match="tau is a property"):
        with_parameters(Closure(), {"tau": 1.0})
    outside = [1.0]

    class Global(Base):
        def __init__(self, chi=12.0):
            self.chi, self.tau = chi, outside[0] * chi

    model, outside[0] = Global(), 2.0
    assert with_parameters(model, {"gamma": 0.1}).tau == 12
    with pytest.raises(pfc.InputError, match="outside the model"):
        with_parameters(model, {"chi": 1.0})


def test_keywords_and_repr():
    assert repr(Cached(chi=14, domain=(-3, 3))) == "Cached(chi=14, gamma=0.4, mean=0.0, domain=(-3.0, 3.0))"
    assert Cached(chi=14).tau == tau_of(14)
    with pytest.raises(pfc.InputError, match="Did you mean 'gamma'"):
        Cached(gama=1)
    with pytest.raises(pfc.InputError, match="as keywords"):
        Cached(14)


def test_chemical_potentials_for_some_fields():
    model = Base(fields=3, chemical_potential=[None, 0.2, None])
    assert {name for name in parameters(model) if "[" in name} == {"chemical_potential[1]"}
    changed = with_parameters(model, {"chemical_potential[1]": 0.3, "chemical_potential[2]": 0.0})
    assert changed.chemical_potential == [None, 0.3, 0.0]
    assert model.chemical_potential == [None, 0.2, None]
    with pytest.raises(pfc.InputError, match="counted from 0"):
        with_parameters(model, {"chemical_potential[3]": 0.3})


def test_a_diagram_finds_the_boundary_of_separate_solves():
    def gap(chi):
        model = pfc.LandauBrazovskii(tau=tau_of(chi), gamma=0.4)
        return pfc.solve(model, "lamellar", threads=1).energy - pfc.solve(model, "hexagonal", threads=1).energy

    (boundary,) = pfc.diagram(Argument(), ["lamellar", "hexagonal"], ("chi", 13, 18, 3), threads=1).boundaries
    assert boundary["chi"] == pytest.approx(brentq(gap, 13, 18, xtol=1e-4), abs=2e-3)


def test_a_setting_reaches_a_name_with_capitals():
    class Leibler(Base):
        def __init__(self, chiN=12.0):
            self.chiN, self.tau = chiN, tau_of(chiN)

    found = pfc.diagram(Leibler(), ["lamellar"], ("gamma", 0.1, 0.2, 2), settings={"model.chiN": 15}, threads=1)
    right = pfc.solve(pfc.LandauBrazovskii(tau=tau_of(15), gamma=0.1), "lamellar", threads=1)
    assert min(row["energy"] for row in found.energies if row["gamma"] == 0.1) == pytest.approx(right.energy, abs=1e-9)
