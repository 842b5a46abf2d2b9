"""The passes of `point_kernels` for a polynomial in several fields, written out for its own set of powers.

The coefficients are arguments, so one compilation serves a whole diagram. `phi`, `v` and `work` have a row a field.
"""

import math
from collections.abc import Iterable
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from .jit import Kernel

Powers = tuple[int, ...]
_ROWS = "f8[:, ::1]"
# The passes go over so many points at a time, which stay in the cache.
_RUN = np.uint64(1024)
_ARGUMENTS = {
    "advance": f"phi: {_ROWS}; t: f8",
    "taylor": f"phi: {_ROWS}",
    "extrapolate": f"phi: {_ROWS}; v: {_ROWS}; move: b1; last: f8; w: f8",
    "remainder": f"phi: {_ROWS}; w: f8; v: {_ROWS}",
    "curve": f"phi: {_ROWS}; shift: f8",
}


def _expansion(terms: tuple[Powers, ...], by: tuple[int, ...] = (), orders: Iterable[int] = (0,)) -> str:
    """A derivative of f at p + d: its parts of these orders in d."""
    parts = []
    for index, term in enumerate(terms):
        powers, factor = list(term), 1
        for j in by:
            factor, powers[j] = factor * powers[j], max(powers[j] - 1, 0)
        for taken in product(*(range(power + 1) for power in powers)) if factor else ():
            if sum(taken) in orders:
                names = [name for j, n in enumerate(taken) for name in [f"p{j}"] * (powers[j] - n) + [f"d{j}"] * n]
                parts.append(
                    " * ".join([f"({factor * math.prod(map(math.comb, powers, taken))}.0 * c{index})", *names])
                )
    return _sum(parts)


def _sum(parts: list[str]) -> str:
    """In halves, since Python's compiler cannot take a long chain."""
    half = len(parts) // 2
    return " + ".join(parts) or "0.0" if len(parts) < 8 else f"({_sum(parts[:half])}) + ({_sum(parts[half:])})"


def _passes(name: str, terms: tuple[Powers, ...]) -> tuple[list[list[str]], list[str]]:
    """The statements for point i in each pass, and what the sums gain from it. A pass stores to one field at most,
    since a loop that stores to many rows is not vectorised. The sums are taken in the one that stores nothing."""
    fields, higher = range(len(terms[0])), range(2, max(2, *map(sum, terms)) + 1)

    def each(line: str) -> list[str]:
        return [line.replace("#", str(j)) for j in fields]

    def over(part: str) -> str:
        return " + ".join(each(part))

    def slopes(loads: list[str]) -> list[list[str]]:
        return [[*loads, f"work{j}[i] = {_expansion(terms, (j,))}"] for j in fields]

    value = [_expansion(terms), f"({' + '.join(f'abs({_expansion(terms, (j, j))})' for j in fields)}) / {len(fields)}"]
    if name == "advance":
        loads = each("p# = phi#[i]")
        return [*([line] for line in each("phi#[i] += t * work#[i]")), *slopes(loads), loads], value
    if name == "extrapolate":
        moves = [[line] for line in each("if move: v#[i] = last * v#[i] + work#[i]; phi#[i] += v#[i]")]
        loads = each("d# = -w * v#[i]") + each("p# = phi#[i] - d#")
        changes = [f"g{j} = {_expansion(terms, (j,), range(1, 7))}" for j in fields]
        gains = [*value, _expansion(terms, (), higher), over("d# * d#"), over("d# * g#"), over("g# * g#"), "0.0"]
        return [*moves, *slopes(loads), loads + changes], gains
    if name == "remainder":
        return [each("p#, d# = phi#[i] + w * v#[i], work#[i]")], [_expansion(terms, (), higher)]
    loads = each("p#, d# = phi#[i], work#[i]")
    if name == "taylor":
        return [loads], [over("p# * p#"), over("p# * d#"), *(_expansion(terms, (), (order,)) for order in higher)]
    # Every product reads every field's step, so these stores cannot be parted.
    return [loads + [f"work{j}[i] = {_expansion(terms, (j,), (1,))} - shift * d{j}" for j in fields]], []


@cache
def polynomial_kernel(name: str, terms: tuple[Powers, ...]) -> Kernel:
    """A function of (low, high, coefficients, …, work)."""
    arguments = dict(pair.split(": ") for pair in f"c: f8[::1]; {_ARGUMENTS[name]}; work: {_ROWS}".split("; "))
    (passes, gains), space = _passes(name, terms), dict[str, Any]()
    sums, arrays = [f"sum{n}" for n in range(len(gains))], [key for key, kind in arguments.items() if kind == _ROWS]
    passes[-1] += [f"{total} += {gain}" for total, gain in zip(sums, gains, strict=True)]
    lines = [f"c{index} = c[{index}]" for index in range(len(terms))] + [f"{total} = 0.0" for total in sums]
    lines += [f"{key}{j} = {key}[{j}]" for key in arrays for j in range(len(terms[0]))]
    lines += ["for start in range(low, high, RUN):"]
    for body in passes:
        lines += [" for i in range(start, min(start + RUN, high)):", *(f"  {line}" for line in body)]
    lines += [f"return {', '.join(sums)},"] * bool(sums)
    space["RUN"] = _RUN
    source = "\n ".join([f"def {name}(low, high, {', '.join(arguments)}) -> {'tuple' if sums else None}:", *lines])
    exec(source, space)
    return Kernel(space[name], ", ".join(arguments.values()), source=source)
