"""Energies that have every kind of term, and the same energies in plain NumPy, straight from their definition."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pfc_mpi.algebra.calculus import derivative
from pfc_mpi.algebra.expression import Evaluator, evaluate, symbol
from pfc_mpi.algebra.functions import EXP, LOG, TANH
from pfc_mpi.crystal.cell import Cell
from pfc_mpi.crystal.groups import inversion, space_group
from pfc_mpi.energy.derivatives import chemical_potentials_at, parameter_derivative
from pfc_mpi.energy.functional import Energy
from pfc_mpi.energy.hessian import Hessian
from pfc_mpi.energy.potential import Potential
from pfc_mpi.energy.soft import SoftEnergy
from pfc_mpi.energy.strain import response
from pfc_mpi.models.density import NumpyDensity, SymbolicDensity, variable
from pfc_mpi.models.filters import IDENTITY, AnisotropicFilter, IsotropicFilter
from pfc_mpi.models.free_energy import FreeEnergy, Profile
from pfc_mpi.models.general import General
from pfc_mpi.parallel.communicator import Communicator
from pfc_mpi.spectral.full import FullBasis
from pfc_mpi.spectral.stacked import stacked
from pfc_mpi.spectral.symmetric import make_basis

UNBOUNDED = (-np.inf, np.inf)


def isotropic(function):
    """From a function of k²."""
    slope = derivative(function(symbol("s")), "s")
    return IsotropicFilter(function, lambda s: evaluate(slope, {"s": s}) + 0 * s, float(function(0.0)))


def anisotropic(function):
    partials = Evaluator([derivative(function(*map(symbol, "xyz")), name) for name in "xyz"])
    return AnisotropicFilter(function, lambda *k: partials(dict(zip("xyz", k, strict=True))), function(0, 0, 0).real)


RING, WIDE_RING = isotropic(lambda s: (1 - s) ** 2 - 0.2), isotropic(lambda s: 0.3 * (2 - s) ** 2 + 0.1)
SMOOTH, LAPLACIAN = isotropic(lambda s: EXP(-s / 3)), isotropic(lambda s: -s)
DX, DZ = anisotropic(lambda x, y, z: 1j * x), anisotropic(lambda x, y, z: 1j * z)
TILTED = anisotropic(lambda x, y, z: (1 - x * x - y * y - z * z) ** 2 + 0.3 * (x + 0.5 * y - 0.4 * z) ** 2)
TWISTED = anisotropic(lambda x, y, z: 0.1 + 0.2j * (x - 0.3 * y + 0.5 * z) + 0.05 * x * y)


@dataclass(frozen=True, eq=False)
class Sample(General):
    """`density` is a function of the parameter p and the rows, which takes arrays and expressions alike."""

    quadratic: dict
    filters: dict
    density: object
    mean: tuple
    chemical_potential: tuple | None = None
    bounds: tuple | None = None
    profiles: tuple = ()
    p: float = 0.7
    compiled: bool = True

    def _free_energy(self):
        return self._form

    @cached_property
    def _form(self):
        count, size = len(self.mean), 1 + max(a for a, _ in self.filters)
        rows = [variable(a) for a in range(size + len(self.profiles))]
        density = SymbolicDensity(size, self.density(symbol("p"), *rows), {"p": self.p})
        if not self.compiled:
            density = NumpyDensity(size, density.value, density.gradient, density.hessian)
        potentials, domains = self.chemical_potential or (None,) * count, self.bounds or (UNBOUNDED,) * count
        return FreeEnergy(self.quadratic, self.filters, density, self.mean, potentials, domains, self.profiles)

    def _parameters(self):
        return {"p": self.p}

    def _with_parameters(self, values):
        return replace(self, **values)


def plain(count):
    return {(j, j): IDENTITY for j in range(count)}


def quartic(p, u):
    return -p * u**3 / 6 + u**4 / 24 + 0.1 * u


def mixture(p, u, v):
    return p * (1 + u) * LOG(1 + u) + (1 - v) * LOG(1 - v) + (1 + v) * LOG(1 + v) + 0.3 * u * u * v + u**4


def three(p, u, v, w):
    return p * u * v * w + (u * u + v * v + w * w) ** 2 / 4 - 0.2 * u * v


WAVY = Profile(lambda places, lengths, time: 1 + 0.5 * np.cos(2 * np.pi * places[0] / lengths[0]), 1.0)
SAMPLES = {
    "quartic": Sample({(0, 0): RING}, plain(1), quartic, (0.1,)),
    "free mean": Sample({(0, 0): RING}, plain(1), quartic, (0.1,), (0.3,)),
    "smoothed": Sample(
        {(0, 0): RING}, {(0, 0): IDENTITY, (1, 0): SMOOTH}, lambda p, u, g: p * u * g**3 + EXP(u) + u**4, (0.2,)
    ),
    "filtered alone": Sample({(0, 0): RING}, {(0, 0): SMOOTH}, quartic, (0.1,), (-0.2,)),
    "gradients": Sample(
        {(0, 0): TILTED},
        {(0, 0): IDENTITY, (1, 0): DX, (2, 0): DZ},
        lambda p, u, x, z: p * TANH(u) ** 2 * (x * x + z * z) + 0.2 * x**3 + 0.3 * u * u * z + u**4,
        (0.2,),
    ),
    "bounds": Sample(
        {(0, 0): RING, (1, 1): WIDE_RING}, plain(2), mixture, (0.1, -0.2), (None, 0.4), ((-1, 9), (-1, 1))
    ),
    "coupled": Sample(
        {(0, 0): RING, (0, 1): SMOOTH, (1, 1): WIDE_RING, (1, 2): SMOOTH, (2, 2): RING},
        plain(3),
        three,
        (0.1, -0.2, 0.3),
        (0.2, None, None),
    ),
    "hermitian": Sample(
        {(0, 0): RING, (0, 1): TWISTED, (1, 1): TILTED},
        {(0, 0): IDENTITY, (1, 1): IDENTITY, (2, 0): LAPLACIAN, (2, 1): DX},
        three,
        (0.1, -0.2),
    ),
    "unlike units": Sample(
        {(0, 0): RING, (0, 1): isotropic(lambda s: 1e-4 * s), (1, 1): isotropic(lambda s: 1e-6 * (2 - s) ** 2)},
        {(0, 0): IDENTITY, (1, 1): SMOOTH},
        lambda p, u, v: quartic(p, u) + u * u * v / 1e3 + (v / 1e3) ** 4 - 0.3 * (v / 1e3) ** 2,
        (0.1, 0.0),
    ),
    "profile": Sample({(0, 0): RING}, plain(1), lambda p, u, w: w * quartic(p, u), (0.1,), profiles=(WAVY,)),
}
SAMPLES["in NumPy"] = replace(SAMPLES["smoothed"], compiled=False)
SKEW = Cell.from_lengths([9.0, 11.0], [75])
BASES = {
    "odd": (SKEW, (9, 7), None),
    "even": (SKEW, (8, 6), None),
    "space": (Cell.from_lengths([7.0, 8.0, 6.0], [75, 100, 115]), (4, 5, 6), None),
    "symmetric": (Cell.from_lengths([8.0, 8.0], [120]), (48, 48), space_group("p6mm", 2)),
    "symmetric and odd": (SKEW, (9, 7), inversion(2)),
}


def cases():
    """A symmetry can be imposed only where every filter has it."""
    for name, model in SAMPLES.items():
        form = model._free_energy()
        yield from (
            (name, basis)
            for basis, (*_, group) in BASES.items()
            if not group or (form.is_isotropic and not form.profiles)
        )


def multiplier(function, cell, shape, shift=None):
    """On the whole spectrum. A Nyquist mode takes the mean of two values: the harmonic one, given the `shift`."""
    h = np.stack(np.meshgrid(*(np.fft.fftfreq(n, 1 / n) for n in shape), indexing="ij"), axis=-1).reshape(
        -1, len(shape)
    )
    flipped = np.where(np.isclose(h, -np.array(shape) / 2), -h, h)
    one, other = (function.values(m @ cell.wavevectors.T).reshape(shape) for m in (h, flipped))
    if shift is None:
        return (one + other) / 2
    return np.where(one == other, one, 2 * (one + shift) * (other + shift) / (one + other + 2 * shift) - shift)


def plain_energy(model, cell, phi, potential, shifts, profiles):
    shape, axes, form = phi.shape[1:], tuple(range(1, phi.ndim)), model._free_energy()
    x, total = np.fft.fftn(phi, axes=axes, norm="forward"), np.mean(np.sum(potential * phi, axis=0))
    for (i, j), entry in form.quadratic.items():
        values = multiplier(entry, cell, shape, None if form.is_coupled else shifts[i])
        total += np.sum(x[i].conj() * values * x[j]).real * (0.5 if i == j else 1)
    u = np.zeros((form.density.size, *shape))
    for (a, j), each in form.filters.items():
        u[a] += np.fft.ifftn(multiplier(each, cell, shape) * x[j], norm="forward").real
    total -= sum((mu or 0) * row.mean() for mu, row in zip(form.chemical_potentials, phi, strict=True))
    return total + np.mean(model.density(model.p, *u, *profiles))


def slope(function, step=1e-3):
    return (8 * (function(step) - function(-step)) - function(2 * step) + function(-2 * step)) / (12 * step)


def bend(function, step=2e-3):
    near, far = function(step) + function(-step), function(2 * step) + function(-2 * step)
    return (16 * near - far - 30 * function(0)) / (12 * step * step)


class Check:
    """One sample with a potential, on one basis, at a random field. Every rank holds the whole of the plain one."""

    def __init__(self, name, basis_name, comm):
        self.model, (self.cell, self.shape, group) = SAMPLES[name], BASES[basis_name]
        count, self.comm, self.random = len(self.model.mean), comm, np.random.default_rng(1)
        self.sizes = np.array([1, 1e3 if name == "unlike units" else 1, 1][:count]).reshape(-1, *[1] * len(self.shape))
        self.full, self.basis = (stacked(make_basis(comm, self.shape, each), count) for each in (None, group))
        outer = self.noise() / self.sizes**2
        self.potential, self.outer = Potential(self.full, self.vector(outer, self.full)), outer
        self.phi = self.noise() + np.reshape(self.model.mean, self.sizes.shape)
        self.energy = Energy(self.model, self.basis, self.cell, potential=self.potential)
        self.point = self.energy.point(self.vector(self.phi))
        fractions = np.indices(self.shape) / np.reshape(self.shape, (-1, *[1] * len(self.shape)))
        places = np.tensordot(self.cell.vectors, fractions, 1)
        self.profiles = [each.values(places, self.cell.lengths, 0.0) for each in self.model.profiles]

    def noise(self):
        """With no mean, and with the symmetry of the basis."""
        values = self.random.uniform(-0.3, 0.3, (len(self.sizes), *self.shape)) * self.sizes
        values -= values.mean(axis=tuple(range(1, values.ndim)), keepdims=True)
        if self.basis.group is None:
            return values
        alone = FullBasis(Communicator(), self.shape)
        stars = make_basis(alone.comm, self.shape, self.basis.group)
        # A symmetric basis may sample other points than the whole grid, so on a fine one only long waves are taken.
        is_long = np.abs(alone.modes).max(axis=1) <= 3
        waves = (alone.from_real(row) * is_long * max(self.shape[0] / 20, 1) for row in values)
        rows = (stars.assemble(stars.group.symmetrised(alone.terms(x))) for x in waves)
        return np.array([alone.to_real(alone.resampled(stars, x)).reshape(self.shape).copy() for x in rows])

    def vector(self, values, basis=None):
        x = self.full.from_real(np.array([row[self.full.transform.real_block.slices] for row in values]))
        basis = basis or self.basis
        return basis.resampled(self.full, x) if basis.group else x

    def plain(self, phi=None, cell=None, model=None):
        phi = self.phi if phi is None else phi
        shifts = self.energy.standard.shifts
        return plain_energy(model or self.model, cell or self.cell, phi, self.outer, shifts, self.profiles)

    def move(self):
        """It changes the free means too."""
        return self.noise() + 0.1 * self.sizes * self.energy.free.reshape(self.sizes.shape)

    def strained(self, strain):
        return Cell(self.cell.reciprocal + strain @ self.cell.reciprocal, self.cell.projection)

    def dot(self, one, other):
        return self.basis.dots((one, other))[0]


def close(found, expected, tolerance=1e-7):
    assert abs(found - expected) <= tolerance * max(abs(expected), 1e-2), (found, expected)


def check_every_derivative(name, basis_name, comm):
    check = Check(name, basis_name, comm)
    energy, point, phi = check.energy, check.point, check.phi
    v, w = check.move(), check.move()
    dv, dw, product = check.vector(v), check.vector(w), check.basis.zeros()
    close(point.energy, check.plain(), 1e-12)
    close(check.dot(point.gradient, dv), slope(lambda t: check.plain(phi + t * v)))
    energy.hessian(point, dv, product)
    mixed = (bend(lambda t: check.plain(phi + t * (v + w))) - bend(lambda t: check.plain(phi + t * (v - w)))) / 4
    close(check.dot(product, dw), mixed, 1e-6)
    hessian = Hessian(energy, point)
    close(float(hessian.dots(hessian.packed(dw[None]), hessian.times(hessian.packed(dv[None])))[0]), mixed, 1e-6)
    close(energy.line(point, dv).at(0.6)[0], check.plain(phi + 0.6 * v) - check.plain(), 1e-10)

    for j, found in enumerate(chemical_potentials_at(energy, point)):
        if not energy.free[j]:
            move = check.sizes * (np.arange(len(phi)) == j).reshape(check.sizes.shape)
            close(found * move.max(), slope(lambda t, move=move: check.plain(phi + t * move)))

    above, below = (replace(check.model, p=check.model.p + sign * 0.01) for sign in (1, -1))
    of_energy, of_gradient = parameter_derivative(energy, point.x, below, above, 0.02)

    def by_parameter(t):
        return (check.plain(phi + t * v, model=above) - check.plain(phi + t * v, model=below)) / 0.02

    close(of_energy, by_parameter(0))
    close(check.dot(of_gradient, dv), slope(by_parameter), 1e-6)
    _check_strain(check, v, dv)
    if check.basis.group is None:
        _check_bloch_wave(check)
    if energy.is_bounded:
        _check_soft_edges(check, dv)


def _check_strain(check, v, dv):
    d = check.cell.dimension
    strain = check.random.normal(size=(d, d)) * 0.3
    strain += strain.T
    close(
        np.sum(check.energy.stress(check.point) * strain),
        -slope(lambda t: check.plain(cell=check.strained(t * strain))),
    )
    strain = strain if check.basis.group is None else 0.3 * np.eye(d)
    _, [[stiffness]], [force] = response(check.energy, check.point, (strain @ check.cell.wavevectors)[None])

    def strained(t, s):
        return check.plain(check.phi + s * v, check.strained(t * strain))

    close(check.dot(force, dv), slope(lambda t: slope(lambda s: strained(t, s))), 1e-6)
    close(stiffness, bend(lambda t: strained(t, 0)), 1e-5)


def _check_bloch_wave(check):
    """Against a real wave in three cells, which in the plane also runs across them."""
    d, count = check.cell.dimension, len(check.phi)
    repeats, q, across = (3, *[1] * (d - 1)), np.eye(d)[0] / 3, 0.4 * (d < 3)
    hessian = Hessian(check.energy, check.point).at(check.cell.wavevectors @ q, across * np.ones(3 - d))
    modes = np.array(list(np.ndindex(*[3] * d))) - 1
    values = check.random.normal(size=(count, len(modes), 2)) @ [1, 1j] * check.sizes.reshape(-1, 1) * 0.03

    # The row has the coefficients at h and then at −h, in the fields' units.
    basis, own = check.basis, check.basis.part.modes
    row = np.zeros((2, count, len(own)), complex)
    for mode, column in zip(modes, values.T, strict=True):
        for side, sign in enumerate((1, -1)):
            row[side][:, (own == sign * mode).all(axis=1)] = (column / check.energy.units)[:, None]
    row = (row * np.sqrt(basis.part.weight / 2)).reshape(1, -1)
    found = float(hessian.dots(row, hessian.times(row))[0])

    def tiled(rows):
        rows = np.tile(rows, (1, *repeats))
        return np.repeat(rows[..., None], 5, axis=-1) if across else rows

    phi, outer, reciprocal = tiled(check.phi), tiled(check.outer), check.cell.reciprocal / repeats
    places = np.indices(phi.shape[1:]) / np.reshape([*check.shape, 5][: phi.ndim - 1], (-1, *[1] * (phi.ndim - 1)))
    indices = np.column_stack([modes + q, np.ones(len(modes))])[:, : phi.ndim - 1]
    wave = np.tensordot(values, np.exp(2j * np.pi * np.tensordot(indices, places, 1)), 1).real * np.sqrt(2)
    if across:
        reciprocal = np.pad(reciprocal, (0, 1)) + np.diag([0] * d + [across])
    cell, profiles = Cell.from_reciprocal(reciprocal), [tiled(each[None])[0] for each in check.profiles]
    shifts = check.energy.standard.shifts
    close(found, bend(lambda t: plain_energy(check.model, cell, phi + t * wave, outer, shifts, profiles)), 1e-6)


def _check_soft_edges(check, dv):
    """At a fixed multiplier, with a part of the field pushed outside its bounds."""
    soft = SoftEnergy.of(check.energy)
    x = check.point.x + 4 * check.vector(check.noise())
    multiplier = check.vector(check.noise())

    def at(t):
        point = soft.point(x + t * dv)
        soft.tie(point, multiplier)
        return point

    step, product = 1e-6, check.basis.zeros()
    above, below, point = at(step), at(-step), at(0)
    close(check.dot(point.gradient, dv), (above.energy - below.energy) / (2 * step), 1e-6)
    soft.hessian(point, dv, product)
    close(check.dot(product, dv), check.dot(above.gradient - below.gradient, dv) / (2 * step), 1e-5)
    close(soft.line(point, dv).at(0.3)[0], at(0.3).energy - point.energy, 1e-9)
