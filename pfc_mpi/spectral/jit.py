"""Kernels that are written in Python for Numba. Each is compiled on its first use, and kept on disk."""

import atexit
import ctypes
import os
import re
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

from ..parallel.resources import usable_cores
from ..parallel.threads import sweep
from . import compiler
from .kernel_cache import Code, address_of

_SCALARS: dict[str, Any] = {"u8": ctypes.c_uint64, "i8": ctypes.c_int64, "f8": ctypes.c_double, "b1": ctypes.c_bool}
_IN_DOUBLE = {"fx": 8, "cx": 16}
_NUMBERS = ctypes.c_double * 8
_LATE = {
    "spectral.mode_kernels": (
        "history_direction",
        "gradient_and_change",
        "history_products",
        "shell_sums",
    ),
    "spectral.filter_kernels": ("metric_sums",),
    "spectral.star_kernels": ("star_depth",),
    "analysis.morphology": ("_join",),
    "storage.checksum": ("_hash_rows",),
}


class Kernel:
    """A function of (low, high, …) that works on the entries low to high of its arrays.

    It returns None or a tuple of at most eight numbers, and makes no arrays. An array whose type is written `fx` or
    `cx` may be in either precision, and each combination that is used gets its own machine code.
    """

    #: The seconds that this process has spent on loading and compiling kernels.
    waited = 0.0

    def __init__(self, function: Callable[..., Any], signature: str, maxima: int = 0, streams: bool = True) -> None:
        # Unsigned bounds spare the test for negative indices, which would stop the loops being vectorised.
        self._function, self._signature = function, f"u8, u8, {signature}"
        self._maxima, self._streams = maxima, streams
        self._returns = function.__annotations__["return"] is not None

    @cached_property
    def compiled(self) -> Callable[..., Any]:
        codes = [code for code, _ in compiler.parsed(self._signature)]
        places = [place for place, code in enumerate(codes) if code in _IN_DOUBLE]
        if not places:
            return self.load()
        variants: dict[tuple[int, ...], Callable[..., Any]] = {}

        def call(*arguments: Any) -> Any:
            sizes = tuple([arguments[place].itemsize for place in places])
            if sizes not in variants:
                variants[sizes] = self.load(sizes)
            return variants[sizes](*arguments)

        return call

    def load(self, sizes: Sequence[int] = ()) -> Callable[..., Any]:
        """The machine code for `fx` and `cx` arrays whose entries have these sizes; by default, in double."""
        began, name, given = time.perf_counter(), self._function.__name__, iter(sizes)
        signature = re.sub(
            r"\b[fc]x\b", lambda code: f"{code[0][0]}{next(given, _IN_DOUBLE[code[0]])}", self._signature
        )
        kinds = [ctypes.py_object if axes else _SCALARS[code] for code, axes in compiler.parsed(signature)]
        source = Path(self._function.__code__.co_filename).read_text("utf-8") + signature
        address = address_of(name, source, partial(self._compile, signature))
        entry = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, *kinds)(address)
        returns = self._returns
        Kernel.waited += time.perf_counter() - began

        def call(*arguments: Any) -> Any:
            out = _NUMBERS() if returns else None
            if (count := entry(out, *arguments)) < 0:
                raise TypeError(f"the kernel {name} was given an array of the wrong type, or with gaps")
            return out and out[:count]

        return call

    def __call__(self, size: int, threads: int, *arguments: Any) -> Any:
        return sweep(self.compiled, size, threads, *arguments, maxima=self._maxima, streams=self._streams)

    def _compile(self, signature: str, name: str) -> Code:
        _start_helper()
        return compiler.machine_code(self._function, signature, self._returns, name)


def kernel(signature: str, maxima: int = 0, streams: bool = True) -> Callable[[Callable[..., Any]], Kernel]:
    """`signature` gives Numba's types for the arguments after the bounds. For the rest, see `sweep`."""
    return lambda function: Kernel(function, signature, maxima, streams)


def clock() -> float:
    """In seconds. It stands still while a kernel is loaded, which belongs to starting the program."""
    return time.perf_counter() - Kernel.waited


@cache
def _start_helper() -> None:
    """On a cold cache, a spare core compiles the kernels that a solve comes to last."""
    if len(usable_cores()) > 1 and "mpi4py.MPI" not in sys.modules and "PFC_MPI_HELPER" not in os.environ:
        import subprocess

        lines = (f"from pfc_mpi.{home} import {name}; {name}.load()" for home, names in _LATE.items() for name in names)
        quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        with suppress(OSError):
            command = [sys.executable, "-P", "-c", "\n".join(lines)]
            atexit.register(subprocess.Popen(command, env=os.environ | {"PFC_MPI_HELPER": "1"}, **quiet).kill)
