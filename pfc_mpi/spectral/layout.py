"""How a grid is cut among ranks."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ..errors import InputError

Shape = tuple[int, ...]

# The cost of an iteration in units of one point's arithmetic: moving a point once, and sending one message.
_TRANSPOSE_COST = 0.25
_MESSAGE_COST = 100


@dataclass(frozen=True)
class Block:
    """One rank's part of an array of shape `whole`."""

    whole: Shape
    start: Shape
    shape: Shape

    @property
    def slices(self) -> tuple[slice, ...]:
        return tuple(slice(start, start + count) for start, count in zip(self.start, self.shape, strict=True))

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def shape_text(shape: Sequence[int]) -> str:
    return "x".join(map(str, shape))


def half_shape(shape: Shape) -> Shape:
    """The shape of a real field's spectrum."""
    return (*shape[:-1], shape[-1] // 2 + 1)


def most_parts(shape: Shape) -> Shape:
    """Axis i is cut in real space as axis i + 1 is in the spectrum, and no part may be empty."""
    return tuple(map(min, shape[:-1], half_shape(shape)[1:]))


def check_process_grid(grid: Shape, shape: Shape | None, ranks: int) -> None:
    if math.prod(grid) != ranks:
        raise InputError(f"parallel.process_grid {list(grid)} needs {math.prod(grid)} ranks, but there are {ranks}.")
    if shape is not None and not _fits(grid, shape):
        raise InputError(
            f"parallel.process_grid {list(grid)} does not fit a transform of {shape_text(shape)} points, which "
            "takes at most "
            f'{list(most_parts(shape))}. Choose a smaller one, or "auto".'
        )


def process_grid(shape: Shape, ranks: int, wanted: Shape | None = None) -> Shape:
    """The parts that the leading axes are cut into: () for one rank, (p,) for slabs, (p, q, …) for pencils.

    Ranks that would not fit, or would cost more in messages than they save, are left out.
    """
    if wanted is not None and _fits(wanted, shape):
        return _trimmed(wanted)

    def cost(grid: Shape) -> float:
        real = math.prod(-(-size // parts) * parts / size for size, parts in zip(shape, grid, strict=False))
        spectral = math.prod(-(-n // parts) * parts / n for n, parts in zip(half_shape(shape)[1:], grid, strict=False))
        load = math.prod(shape) / math.prod(grid) * (real + spectral) / 2
        return load * (1 + _TRANSPOSE_COST * len(grid)) + _MESSAGE_COST * (sum(grid) - len(grid))

    return min(map(_trimmed, _grids(most_parts(shape)[:3], ranks)), key=cost)


def _fits(grid: Shape, shape: Shape) -> bool:
    grid = _trimmed(grid)
    return len(grid) < len(shape) and all(parts <= most for parts, most in zip(grid, most_parts(shape), strict=False))


def _trimmed(grid: Shape) -> Shape:
    return _trimmed(grid[:-1]) if grid and grid[-1] == 1 else grid


def _grids(most: Shape, ranks: int) -> Iterator[Shape]:
    if not most:
        yield ()
        return
    for parts in range(min(most[0], ranks), 0, -1):
        for rest in _grids(most[1:], ranks // parts):
            yield (parts, *rest)
