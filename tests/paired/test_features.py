"""Features crossed at random: fields, a potential, free means, a relaxing cell and bounds, with a unit a field."""

from typing import NamedTuple

import numpy as np
import pytest

import pfc_mpi as pfc

from .helpers import draw_units

ROOT3 = 3**0.5


class Theory(NamedTuple):
    rings: list
    squares: list
    means: list
    potentials: list
    is_bounded: list
    #: The strength of an external potential on each field, or None.
    outer: list | None
    relaxes: bool


def draw_theory(random):
    count, has_potential = int(random.integers(1, 4)), random.random() < 0.4
    return Theory(
        [1.0, *random.choice([1.0, ROOT3, 2.0], count - 1)],
        [random.uniform(-0.1, -0.05), *random.uniform(0.02, 0.2, count - 1)],
        random.uniform(-0.03, 0.03, count).tolist(),
        [random.uniform(-0.01, 0.01) if random.random() < 0.4 else None for _ in range(count)],
        (random.random(count) < 0.4).tolist(),
        random.uniform(-0.01, 0.01, count).tolist() if has_potential else None,
        not has_potential and random.random() < 0.7,
    )


class Blend(pfc.Model):
    """The theory with its energy, its wavenumbers and each of its fields multiplied by a factor."""

    def __init__(self, theory, energy, k, sizes):
        self._theory, self._energy, self._k, self._sizes, self.fields = theory, energy, k, sizes, len(sizes)
        potentials = [mu and mu * energy / size for mu, size in zip(theory.potentials, sizes, strict=True)]
        domains = [(-2 * abs(s), 2 * abs(s)) if has else None for has, s in zip(theory.is_bounded, sizes, strict=True)]
        self.mean = self._by_field(np.multiply(theory.means, sizes).tolist())
        self.chemical_potential = self._by_field(potentials)
        self.domain = self._by_field(domains) or (-np.inf, np.inf)

    def _by_field(self, entries):
        return entries if self.fields > 1 else entries[0]

    def symbol(self, k2):
        rows = zip(self._theory.rings, self._sizes, strict=True)
        return self._by_field([2 * self._energy / size**2 * (q * q - k2 / self._k**2) ** 2 for q, size in rows])

    def bulk(self, phi):
        first, *rest = rows = [
            row / size for row, size in zip(phi if self.fields > 1 else [phi], self._sizes, strict=True)
        ]
        total = -0.2 * first**3 + sum(-0.1 * first**2 * u + 0.1 * first**2 * u**2 for u in rest)
        for u, square, is_bounded in zip(rows, self._theory.squares, self._theory.is_bounded, strict=True):
            total = total + square * u**2 + u**4 / 4
            if is_bounded:
                total = total + 0.1 * ((2 + u) * np.log1p(u / 2) + (2 - u) * np.log1p(-u / 2) - u**2 / 2)
        return self._energy * total


def in_two_units(random):
    """The theory, and its model, cell and potential in the usual units and in others."""
    theory, units = draw_theory(random), draw_units(random)
    count, settings = len(theory.rings), []
    for energy, k, sizes in (
        (1.0, 1.0, np.ones(count)),
        (units.energy, units.k, abs(units.field) * 10 ** random.uniform(-4, 4, count)),
    ):
        keys = {"cell": {"lengths": [4 * np.pi / ROOT3 / k] * 2, "angles": [120]}, "threads": 1}
        if theory.outer:
            a, b = 2 * np.pi * np.indices((12, 12)) / 12
            rows = np.multiply.outer(theory.outer / sizes * energy, np.cos(a) + np.cos(b) + np.cos(a - b))
            keys["potential"] = rows if count > 1 else rows[0]
        settings.append((Blend(theory, energy, k, sizes.tolist()), keys, energy, sizes))
    return theory, settings


@pytest.mark.trials(5)
def test_a_state_and_its_verdict_do_not_depend_on_any_fields_unit(random):
    theory, settings = in_two_units(random)
    method, found = str(random.choice(["auto", "auto", "lbfgs", "newton", "apg"])), []
    for model, keys, energy, sizes in settings:
        state = pfc.solve(model, {"phase": "hexagonal", "ring": 1}, relax=theory.relaxes, method=method, **keys)
        report = pfc.stability(state, dimension=2)
        found.append((state.energy / energy, np.ravel(state.chemical_potential) * sizes / energy, state, report))
    (energy, potentials, state, report), (other_energy, other_potentials, other, other_report) = found
    assert state.converged and other.converged and other_energy == pytest.approx(energy, rel=1e-7)
    assert other_potentials == pytest.approx(potentials, abs=1e-6) and other.identity.name == state.identity.name
    assert other.iterations < 2 * state.iterations + 10
    assert other_report.verdict == report.verdict != "undecided" and other_report.zero_modes == report.zero_modes


@pytest.mark.trials(3)
def test_an_evolution_does_not_depend_on_any_fields_unit(random):
    theory, settings = in_two_units(random)
    noise, fields = 0.1 * random.normal(size=(len(theory.rings), 6, 6)), []
    for model, keys, energy, sizes in settings:
        start = (noise + np.reshape(theory.means, (-1, 1, 1))) * sizes[:, None, None]
        k2 = (4 * np.pi / ROOT3 / keys["cell"]["lengths"][0]) ** 2
        mobility = sizes**2 / energy / np.where([mu is None for mu in theory.potentials], k2, 1)
        run = pfc.evolve(
            model,
            start if len(start) > 1 else start[0],
            time=5,
            frames=1,
            shape=24,
            mobility=mobility.tolist(),
            accuracy=1e-6,
            **keys,
        )
        fields.append(run.result.field().reshape(len(sizes), -1) / sizes[:, None])
    assert fields[1] == pytest.approx(fields[0], abs=2e-5)


@pytest.mark.trials(2)
def test_a_fold_does_not_depend_on_any_fields_unit(random):
    terms = {(2, 0): 0.005, (0, 2): random.uniform(0.05, 0.2), (3, 0): -0.2, (4, 0): 0.25, (0, 4): 0.25, (2, 1): -0.1}
    folds = []
    for unit in (1, 10 ** random.uniform(-5, 5)):
        model = pfc.Coupled(c=[3, 3 / unit**2], q=[1, 2], terms={p: value / unit ** p[1] for p, value in terms.items()})
        found = pfc.branch(model, {"phase": "hexagonal", "ring": 1}, ("terms[0].coefficient", 0, 0.05), threads=1)
        folds.append([fold["terms[0].coefficient"] for fold in found.folds])
    assert len(folds[0]) == 1 and folds[1] == pytest.approx(folds[0], rel=1e-6)
