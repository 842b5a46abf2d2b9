"""A first guess of the field, and putting it on a basis with the sign and size that suit the model."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..crystal.terms import Terms
from ..energy.functional import Energy
from ..errors import InputError
from ..models.uniform import cubic_sign
from ..spectral.layout import Shape, shape_text
from ..spectral.waves import skewness
from .fitting import fitted_size

#: A grid with fewer harmonics than this pins a crystal, so that its defects cannot move.
UNPINNED = 5.0


@dataclass(kw_only=True)
class Seed:
    """By itself, the uniform state."""

    #: The grid that it came on, if any.
    shape: Shape | None = None
    #: The modes that a grid must hold.
    leading: np.ndarray | None = None
    #: Whether it is the same field on every grid, so that a solve may begin on a coarser one than it ends on.
    fits_any_grid: bool = True
    #: Whether the case alone can make it again, should a coarse grid prove useless.
    repeatable: bool = False
    #: The fewest harmonics to begin with.
    harmonics: float = 0.0

    def vector(self, energy: Energy) -> np.ndarray:
        return energy.uniform()

    def misfit(self, shape: Shape, symmetric: bool) -> np.ndarray | None:
        """A leading mode that the grid cannot hold. The symmetric basis has no Nyquist modes."""
        if self.leading is None:
            return None
        outside = self.leading[(2 * np.abs(self.leading) + symmetric > np.array(shape)).any(axis=1)]
        return outside[0] if len(outside) else None

    def check_fits(self, shape: Shape, symmetric: bool) -> None:
        mode = self.misfit(shape, symmetric)
        if mode is not None and self.leading is not None:
            needed = 2 * np.abs(self.leading).max(axis=0) + 1
            raise InputError(
                f"The seed's mode {mode.tolist()} lies outside the {shape_text(shape)} grid. Set grid.shape to at "
                f'least {needed.tolist()}, or to "auto".'
            )


@dataclass
class Waves(Seed):
    #: Each rank holds a part.
    terms: Terms
    #: The largest |Φ(h)|, if the user set it.
    amplitude: float | None = None
    #: Without an amplitude: "kept" as it is; "fitted" to the model in size; or, for "skew", in sign too.
    treatment: Literal["kept", "fitted", "skew"] = "kept"

    def vector(self, energy: Energy) -> np.ndarray:
        basis = energy.basis
        x = basis.assemble(self.terms)
        if self.amplitude is None and self.treatment == "kept":
            [has_mean] = basis.comm.reduce((), [not self.terms.modes.any(axis=1).all()])
            return x if has_mean else x + energy.uniform()
        x[basis.origin] = 0
        [largest] = basis.comm.reduce((), [np.abs(x).max(initial=0)])
        if largest == 0:
            raise no_wave_fits(basis.shape)
        x /= largest
        if self.treatment == "skew":
            x *= -1 if basis.comm.broadcast(skewness(basis, x) * (cubic_sign(energy.model) or 1)) < -1e-3 else 1
        x *= self.amplitude or fitted_size(energy, x)
        return x + energy.uniform()


def no_wave_fits(shape: Shape) -> InputError:
    return InputError(f"No wave of the seed fits on the {shape_text(shape)} grid. Use a larger grid.shape.")
