"""Machine code on disk, and loading it. Only a kernel that is not there needs a compiler."""

import ctypes
import fcntl
import hashlib
import marshal
import os
import platform
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ..parallel.resources import cache_folder, processor
from . import compiler

#: An object file, and the symbols that it mentions but never uses.
Code = tuple[bytes, list[str]]

_GENERATORS = ("compiler.py", "prefetch.py", "loop_compiler.py")
# In seconds. A process that compiles for longer than this may have been stopped, and is not waited for.
_PATIENCE, _POLL = 60.0, 0.05
_LOCK = threading.Lock()
_ADDRESSES: dict[str, int] = {}


def address_of(stem: str, source: str, compile: Callable[[str], Code]) -> int:
    """Of the function that this source defines. `compile` is given its symbol, and is called only on a cold cache."""
    import llvmlite.binding as llvm

    name = f"{stem}_{hashlib.sha256(source.encode() + _toolchain()).hexdigest()[:16]}"
    with _LOCK:
        if name not in _ADDRESSES:
            # Nodes with two kinds of processor may share one folder.
            path = cache_folder() / f"kernels-{processor()}" / f"{name}.bin"
            code, absent = _read(path) or _compile_once(path, lambda: compile(name))
            for symbol in absent:
                llvm.add_symbol(symbol, ctypes.cast(ctypes.CDLL(None).abort, ctypes.c_void_p).value)
            _engine().add_object_file(llvm.ObjectFileRef.from_data(code))
            _engine().finalize_object()
            _ADDRESSES[name] = _engine().get_function_address(name)
    return _ADDRESSES[name]


def _compile_once(path: Path, compile: Callable[[], Code]) -> Code:
    """Of the processes that share a folder, one compiles and the others read what it wrote.

    A lock does this, and not a broadcast, since ranks may come to a kernel at different times or not at all.
    """
    with _locked(path.with_suffix(".lock"), path):
        if (found := _read(path)) is None:
            _write(path, found := compile())
    return found


@contextmanager
def _locked(lock: Path, awaited: Path) -> Iterator[None]:
    """Where files cannot be locked, every process compiles for itself."""
    with ExitStack() as stack:
        with suppress(OSError):
            lock.parent.mkdir(exist_ok=True)
            file, deadline = stack.enter_context(lock.open("a")), time.monotonic() + _PATIENCE
            while time.monotonic() < deadline and _read(awaited) is None:
                try:
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                except BlockingIOError:
                    time.sleep(_POLL)
        yield
        with suppress(OSError):
            lock.unlink()


@cache
def _engine() -> Any:
    import llvmlite.binding as llvm

    machine = compiler.target().create_target_machine(jit=True)
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)


@cache
def _toolchain() -> bytes:
    """All that machine code depends on but its source and the processor, which covers NUMBA_ENABLE_AVX."""
    import llvmlite

    parts = [Path(__file__).with_name(name).read_bytes() for name in _GENERATORS]
    return b"".join([*parts, f"{llvmlite.__version__} {_numba_version()} {object.__basicsize__}".encode()])


def _numba_version() -> str:
    """The text of its version file, since Numba is slow to import."""
    with suppress(OSError):
        if (found := find_spec("numba")) and found.origin:
            return Path(found.origin).with_name("_version.py").read_text("utf-8")
    from importlib.metadata import version

    return version("numba")


def _read(path: Path) -> Code | None:
    with suppress(OSError):
        data = path.read_bytes()
        if hashlib.sha256(data[32:]).digest() == data[:32]:
            return marshal.loads(data[32:])
    return None


def _write(path: Path, found: Code) -> None:
    """A full disk, like a damaged file, only costs the time to compile."""
    data, draft = marshal.dumps(found, 4), path.with_suffix(f".{platform.node()}.{os.getpid()}")
    with suppress(OSError):
        draft.write_bytes(hashlib.sha256(data).digest() + data)
        draft.replace(path)
