"""Kernels compiled by Numba on first use, and kept on disk."""

import os
import sys
from collections.abc import Callable
from functools import cached_property
from typing import Any

from ..parallel.communicator import Communicator
from ..parallel.resources import cache_folder, processor
from ..parallel.threads import sweep
from . import prefetch

_KERNELS: list["Kernel"] = []


class Kernel:
    """A function of (low, high, …) that works on the entries low to high of its arrays."""

    def __init__(self, function: Callable[..., Any], signature: str, maxima: int, streams: bool) -> None:
        self._function, self._signature, self._maxima, self._streams = function, signature, maxima, streams

    @cached_property
    def compiled(self) -> Callable[..., Any]:
        import numba

        prefetch.register()
        # Numba reads this setting when it wraps a function. Its default, beside the source, may be read-only.
        config: Any = numba.config
        theirs = config.CACHE_DIR
        # Two kinds of processor that filled one folder at once could each be given the other's machine code.
        config.CACHE_DIR = os.path.join(theirs or cache_folder(), f"kernels-{processor()}")
        try:
            # Unsigned bounds spare the test for negative indices, which would stop the loops being vectorised.
            signature = f"(u8, u8, {self._signature})"
            options: dict[str, Any] = {"nogil": True, "fastmath": True, "error_model": "numpy"}
            try:
                return numba.njit(signature, cache=True, **options)(self._function)
            except Exception:
                # A full disk or a damaged cache file only costs the time to compile.
                return numba.njit(signature, **options)(self._function)
        finally:
            config.CACHE_DIR = theirs

    def __call__(self, size: int, threads: int, *arguments: Any) -> Any:
        return sweep(self.compiled, size, threads, *arguments, maxima=self._maxima, streams=self._streams)


def kernel(signature: str, maxima: int = 0, streams: bool = True) -> Callable[[Callable[..., Any]], Kernel]:
    """`signature` gives Numba's types for the arguments after the bounds. For the rest, see `sweep`."""

    def wrap(function: Callable[..., Any]) -> Kernel:
        _KERNELS.append(Kernel(function, signature, maxima, streams))
        return _KERNELS[-1]

    return wrap


def load_kernels(comm: Communicator) -> None:
    """Each node's first rank goes ahead, so that on a cold cache it compiles and the others only load.

    All ranks leave together, so no clock that starts afterwards counts another node's compiling.
    """
    if comm.rank_on_node > 0:
        comm.barrier()
    # Numba's first use imports SciPy's BLAS to see if it is there. No kernel needs it, and it takes 0.2 s.
    probe = "scipy.linalg.cython_blas"
    hidden = "numba" not in sys.modules and probe not in sys.modules
    if hidden:
        sys.modules[probe] = None  # type: ignore[assignment]
    try:
        for each in _KERNELS:
            _ = each.compiled
    finally:
        if hidden:
            del sys.modules[probe]
    if comm.rank_on_node == 0:
        comm.barrier()
    comm.barrier()
