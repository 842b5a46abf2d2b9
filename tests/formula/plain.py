"""Energies on a small grid in plain NumPy, with no code of the solver's."""

import numpy as np


class Grid:
    """An orthogonal box with an odd number of points along each axis, so that no wave lacks its opposite."""

    def __init__(self, lengths, shape):
        self.lengths, self.shape = lengths, shape
        sides = list(zip(lengths, shape, strict=True))
        self.places = np.meshgrid(*[np.arange(n) * length / n for length, n in sides], indexing="ij")
        k = np.meshgrid(*[2 * np.pi * np.fft.fftfreq(n, length / n) for length, n in sides], indexing="ij")
        self.kx, self.ky, self.kz = [*k, 0 * k[0], 0 * k[0]][:3]
        self.k2 = self.kx**2 + self.ky**2 + self.kz**2
        self.rows = np.stack([part.ravel() for part in k], axis=1)

    def filter(self, symbol, u, at_zero=None):
        symbol = symbol + 0 * self.k2
        if at_zero is not None:
            symbol.flat[0] = at_zero
        return np.fft.ifftn(symbol * np.fft.fftn(u)).real

    def lap(self, u):
        return self.filter(-self.k2, u)

    def gradient(self, u):
        return [self.filter(1j * part, u) for part in (self.kx, self.ky, self.kz)]

    def dot(self, u, v):
        return sum(a * b for a, b in zip(self.gradient(u), self.gradient(v), strict=True))

    def smooth(self, random, highest=2):
        """A random field with a mean, and so few waves that its low powers are not aliased."""
        indices = np.meshgrid(*[np.fft.fftfreq(n, 1 / n) for n in self.shape], indexing="ij")
        field = self.filter(np.max(np.abs(indices), axis=0) <= highest, random.normal(size=self.shape))
        return 0.3 * field / field.std() + random.uniform(-0.3, 0.3)

    def energy(self, form, fields, time=0.0):
        """Of a `FreeEnergy`, from its definition."""
        waves = np.array([np.fft.fftn(field, norm="forward").ravel() for field in fields]).T
        quadratic, filters = form.quadratic_at(self.rows), form.filters_at(self.rows)
        quadratic[0], filters[0] = form.quadratic_at(None), form.filters_at(None)
        rows = [
            np.fft.ifftn(row.reshape(self.shape), norm="forward") for row in np.einsum("naj,nj->an", filters, waves)
        ]
        assert all(np.abs(row.imag).max() <= 1e-12 * np.abs(row).max() for row in rows)
        profiles = [each.values for each in form.profiles]
        profiles = [each(self.places, self.lengths, time) if callable(each) else each for each in profiles]
        density = form.density.value([row.real for row in rows] + profiles)
        return np.einsum("ni,nij,nj", waves.conj(), quadratic, waves).real / 2 + np.mean(density)
