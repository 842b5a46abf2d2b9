"""Running a pass of the local term over this rank's points: as machine code if its density is an expression, and else
in NumPy."""

import ctypes
import inspect
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...algebra import calculus, expression, functions
from ...algebra.expression import Expression, spelling, symbol
from ...models import density
from ...models.density import SymbolicDensity
from ...parallel.threads import sweep
from ...spectral.jit import Kernel
from ...spectral.kernel_cache import Code, address_of
from ...spectral.loop_compiler import Loop, can_compile, constant, machine_code, row
from . import integrand, passes
from .integrand import Integrand, Row
from .passes import Outcome

Pass = Callable[..., Outcome]
_ARRAYS = ("phi", "v", "work")
_can_compile = lru_cache(maxsize=64)(can_compile)


class _Structure(NamedTuple):
    """All of an integrand that its kernels depend on. Its numbers are their arguments."""

    expression: Expression
    constants: tuple[str, ...]
    size: int
    rows: int
    bounded: tuple[int, ...]
    pairs: tuple[tuple[int, int], ...]
    profiles: int

    def symbolic(self) -> Integrand:
        numbers = map(constant, range(len(self.constants) + self.rows * len(Row._fields)))
        own = SymbolicDensity(self.size, self.expression, {name: next(numbers) for name in self.constants})
        rows = [Row(*(next(numbers) for _ in Row._fields)) for _ in range(self.rows)]
        return Integrand(own, rows, self.bounded, self.pairs, [row("profile", p) for p in range(self.profiles)])


class Sweeper:
    """An array holds its rows one after another. An argument that is a list has a number for each row."""

    def __init__(self, g: Integrand, profiles: np.ndarray, threads: int, compiled: bool = True) -> None:
        """`profiles` has a row for each coefficient that varies in space."""
        self._g, self._profiles, self._threads, own = g, profiles, threads, g.density
        self._structure = None
        if compiled and isinstance(own, SymbolicDensity) and _can_compile(own.expression):
            shape = (own.size, len(g.rows), g.bounded, g.pairs, len(profiles))
            self._structure = _Structure(own.expression, tuple(own.constants), *shape)
            self._numbers = np.array(
                [*own.constants.values(), *(each for own_row in g.rows for each in own_row)], float
            )

    @property
    def is_compiled(self) -> bool:
        return self._structure is not None

    def __call__(self, rule: Pass, phi: np.ndarray, *arguments: Any) -> list[float]:
        """This rank's sums, and then its maxima."""
        size, count = phi.size // len(self._g.rows), _array_count(rule) - 1
        arrays, numbers = (phi, *arguments[:count]), arguments[count:]
        if self._structure is None:
            maxima = passes.maxima_of(rule, bool(self._g.bounded))
            return sweep(self._in_numpy, size, self._threads, rule, arrays, numbers, maxima=maxima)
        kernel, maxima = _kernel(rule, self._structure, arrays[-1].itemsize)
        flat = [each for number in numbers for each in (number if isinstance(number, list) else [number])]
        given = (self._numbers, self._profiles.reshape(-1), *arrays, *flat)
        return sweep(kernel, size, self._threads, *given, maxima=maxima, streams=True)

    def rows(self, array: np.ndarray, low: int, high: int) -> np.ndarray:
        return array.reshape(len(self._g.rows), array.size // len(self._g.rows))[:, low:high]

    def integrand(self, low: int, high: int) -> Integrand:
        """For a chunk of the points."""
        return replace(self._g, profiles=self._profiles[:, low:high])

    def _in_numpy(self, low: int, high: int, rule: Pass, arrays: tuple[np.ndarray, ...], numbers: Any) -> list[float]:
        given = dict(zip(_parameters(rule), (self.rows(each, low, high) for each in arrays), strict=False))
        with np.errstate(all="ignore"):
            outcome = rule(self.integrand(low, high), *(each.astype(float) for each in given.values()), *numbers)
        for name, rows in outcome.stores.items():
            for target, values in zip(given[name], rows, strict=True):
                target[...] = values
        sums = [float(np.sum(np.broadcast_to(each, high - low))) for each in outcome.sums]
        return sums + [float(np.max(np.broadcast_to(each, high - low), initial=-np.inf)) for each in outcome.maxima]


@cache
def _parameters(rule: Pass) -> tuple[str, ...]:
    return tuple(inspect.signature(rule).parameters)[1:]


@cache
def _array_count(rule: Pass) -> int:
    return sum(name in _ARRAYS for name in _parameters(rule))


@cache
def _generators() -> str:
    modules = (calculus, expression, functions, density, integrand, passes)
    return "".join(Path(file).read_text("utf-8") for file in (__file__, *(str(each.__file__) for each in modules)))


@lru_cache(maxsize=512)
def _kernel(rule: Pass, structure: _Structure, work_size: int) -> tuple[Callable[..., list[float]], int]:
    """The machine code of a pass whose `work` has entries of this size, and how many of its numbers are maxima."""
    began, places = time.perf_counter(), range(structure.rows)
    arrays, scalars, arguments = {"profile": (8, structure.profiles)}, list[str](), list[Any]()
    for name in _parameters(rule):
        if name in _ARRAYS:
            arrays[name] = (work_size if name == "work" else 8, structure.rows)
            arguments.append([row(name, a) for a in places])
        else:
            is_by_row = rule.__annotations__[name] is not Any
            scalars += (names := [f"{name}{a}" for a in places] if is_by_row else [f"{name}0"])
            arguments.append(list(map(symbol, names)) if is_by_row else symbol(names[0]))

    def compile(name: str) -> Code:
        outcome = rule(structure.symbolic(), *arguments)
        stores = {(array, a): each for array, rows in outcome.stores.items() for a, each in enumerate(rows)}
        return machine_code(Loop(stores, list(outcome.sums), list(outcome.maxima)), arrays, scalars, name)

    source = f"{_generators()} {spelling([structure.expression])} {structure[1:]} {work_size}"
    kinds = [ctypes.c_uint64] * 2 + [ctypes.py_object] * (1 + len(arrays)) + [ctypes.c_double] * len(scalars)
    entry = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, *kinds)(address_of(rule.__name__, source, compile))
    room = ctypes.c_double * (passes.MOST_OTHER_SUMS + 2 * structure.rows + 2 * len(structure.pairs))
    Kernel.waited += time.perf_counter() - began

    def call(*given: Any) -> list[float]:
        out = room()
        if (count := entry(out, *given)) < 0:
            raise TypeError(f"the kernel {rule.__name__} was given an array of the wrong type, or with gaps")
        return out[:count]

    return call, passes.maxima_of(rule, bool(structure.bounded))
