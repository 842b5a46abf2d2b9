"""From a kernel's Python to machine code that runs without Numba, which takes half a second to start.

The entry is a C function that takes NumPy arrays as the objects that they are, and reads their public C structure.
It writes the kernel's numbers to its first argument and returns their count, or −1 for an array of the wrong type.
"""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from . import prefetch

# The slots of an array's structure, in pointers, after the head that every object has.
_DATA = object.__basicsize__ // 8
_SHAPE, _STRIDES, _TYPE = _DATA + 2, _DATA + 3, _DATA + 5
#: What a kernel never reaches: Numba's support for exceptions and for arrays of its own.
ABSENT = "pfc_mpi_absent_"
# Numba's own defaults for the settings that people change to debug their code.
_USUAL_SETTINGS = {
    "DISABLE_JIT": 0,
    "LOOP_VECTORIZE": 1,
    "SLP_VECTORIZE": 0,
    "BOUNDSCHECK": None,
    "DEBUGINFO_DEFAULT": 0,
    "EXTEND_VARIABLE_LIFETIMES": 0,
    "DEBUG_JIT": 0,
    "DEBUG_NRT": 0,
    "LLVM_REFPRUNE_PASS": 1,
}


def parsed(signature: str) -> list[tuple[str, int]]:
    """NumPy's code for the type of each argument, and its number of axes."""
    return [(code, axes.count(",") + 1 if axes else 0) for code, axes in re.findall(r"(\w+)(\[[^]]*\])?", signature)]


def _source(arguments: list[tuple[str, int]], returns: bool) -> str:
    """The kernel as a function of plain pointers and lengths."""
    lengths = [[f"n{i}_{axis}" for axis in range(axes)] for i, (_, axes) in enumerate(arguments)]
    names = ", ".join(name for i, own in enumerate(lengths) for name in (f"a{i}", *own))
    values = ", ".join(f"carray(a{i}, ({', '.join(own)},))" if own else f"a{i}" for i, own in enumerate(lengths))
    ending = "for i, value in enumerate(found): out[i] = value\n return len(found)" if returns else "return 0"
    return f"def plain(out, {names}):\n found = inner({values})\n {ending}"


def entry(arguments: list[tuple[str, int]], name: str, inner: str) -> str:
    """In LLVM's language: check and unpack the arrays, and call the plain function."""
    from llvmlite import ir

    word, byte = ir.IntType(64), ir.IntType(8)
    scalars, pointer = {"f8": ir.DoubleType(), "b1": byte}, ir.PointerType()
    kinds = [pointer if axes else scalars.get(code, word) for code, axes in arguments]
    outer = ir.Function(module := ir.Module(), ir.FunctionType(word, [pointer, *kinds]), name)
    build, passed, sound = ir.IRBuilder(outer.append_basic_block()), [outer.args[0]], ir.IntType(1)(1)

    def item(array: Any, index: int, kind: Any = word) -> Any:
        return build.load(build.gep(array, [word(index)], source_etype=kind), typ=kind)

    for value, (code, axes) in zip(outer.args[1:], arguments, strict=True):
        if not axes:
            passed.append(value)
            continue
        data, shape, strides, kind = (item(value, slot, pointer) for slot in (_DATA, _SHAPE, _STRIDES, _TYPE))
        lengths, step, dense = (
            [item(shape, axis) for axis in range(axes)],
            word(np.dtype(code).itemsize),
            ir.IntType(1)(1),
        )
        for axis in reversed(range(axes)):
            fits = build.icmp_signed("==", item(strides, axis), step)
            dense = build.and_(dense, build.or_(fits, build.icmp_signed("==", lengths[axis], word(1))))
            step = build.mul(step, lengths[axis])
        sound = build.and_(sound, build.or_(dense, build.icmp_signed("==", step, word(0))))
        sound = build.and_(sound, build.icmp_signed("==", item(kind, 8 * _DATA + 8, byte), byte(ord(code[0]))))
        passed += [data, *lengths]
    with build.if_then(build.not_(sound)):
        build.ret(word(-1))
    build.ret(build.call(ir.Function(module, ir.FunctionType(word, [each.type for each in passed]), inner), passed))
    return str(module)


@cache
def target() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.Target.from_triple(llvm.get_process_triple())


def host_machine() -> Any:
    """This processor, or the one that the user has told Numba to take it for."""
    import llvmlite.binding as llvm

    name, features = os.environ.get("NUMBA_CPU_NAME"), llvm.get_host_cpu_features()
    if os.environ.get("NUMBA_ENABLE_AVX", "1").strip() == "0":
        features.update({feature: False for feature in features if feature.startswith("avx")})
    own = "" if (name or "").lower() == "generic" else features.flatten()
    wanted = os.environ.get("NUMBA_CPU_FEATURES", own)
    return target().create_target_machine(name or llvm.get_host_cpu_name(), wanted, opt=3, jit=True)


@contextmanager
def _usual_settings() -> Iterator[None]:
    """Set aside the user's settings of Numba. A kernel is kept for later runs, which never asked for them."""
    from numba.core import config

    # Numba reads the environment again if it has changed, and must not do so halfway through.
    config.reload_config()
    usual = _USUAL_SETTINGS | {"OPT": type(vars(config)["OPT"])(3)}
    theirs = {name: getattr(config, name, value) for name, value in usual.items()}
    vars(config).update(usual)
    try:
        yield
    finally:
        vars(config).update(theirs)


def machine_code(function: Callable[..., Any], signature: str, returns: bool, name: str) -> tuple[bytes, list[str]]:
    """An object file whose one public symbol is `name`, and the symbols that it mentions but never uses."""
    import llvmlite.binding as llvm
    import numba
    from numba import types

    prefetch.register()
    options: dict[str, Any] = {"fastmath": True, "error_model": "numpy"}
    arguments = parsed(signature)
    kinds: list[Any] = [types.CPointer(types.float64)]
    for code, axes in arguments:
        kinds += [types.CPointer(getattr(types, code)), *[types.int64] * axes] if axes else [getattr(types, code)]
    with _usual_settings():
        space: dict[str, Any] = {"carray": numba.carray, "inner": numba.njit(inline="always", **options)(function)}
        exec(_source(arguments, returns), space)
        plain = numba.cfunc(types.int64(*kinds), **options)(space["plain"])
    module, absent = llvm.parse_assembly(plain.inspect_llvm()), []
    module.link_in(llvm.parse_assembly(entry(arguments, name, plain.native_name)))
    for value in (*module.functions, *module.global_variables):
        if value.name == name:
            continue
        if not value.is_declaration:
            value.linkage = "internal"
        elif "alloc" in value.name and "NRT" in value.name:
            raise TypeError(f"the kernel {function.__name__} must not make arrays")
        elif value.name.startswith(("NRT", "numba", "Py", "_Py")):
            value.name = ABSENT + value.name
            absent.append(value.name)
    return host_machine().emit_object(module), absent
