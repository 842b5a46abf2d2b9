"""The passes of `point_kernels` for a polynomial in several fields, written out for its own set of powers.

The coefficients are arguments, so one compilation serves a whole diagram. `phi`, `v` and `work` have a row a field.
"""

import math
from collections import Counter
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
                parts.append((f"{factor * math.prod(map(math.comb, powers, taken))}.0 * c{index}", names))
    return _nested(parts)


def _nested(products: list[tuple[str, list[str]]]) -> str:
    """A sum of constants times variables. Taking out the commonest variable first leaves one operation a product."""
    parts = [constant for constant, names in products if not names]
    while counts := Counter(name for _, names in products for name in dict.fromkeys(names)):
        [(common, _)] = counts.most_common(1)
        inner = [(constant, names.copy()) for constant, names in products if common in names]
        products = [each for each in products if common not in each[1]]
        for _, names in inner:
            names.remove(common)
        parts.append(f"{common} * ({_nested(inner)})")
    return " + ".join(parts) or "0.0"


def _passes(name: str, terms: tuple[Powers, ...]) -> tuple[list[list[str]], int]:
    """The statements for point i in each pass, and the number of sums that they take. A pass stores to one field at
    most, since a loop that stores to many rows is not vectorised."""
    fields, higher = range(len(terms[0])), range(2, max(2, *map(sum, terms)) + 1)

    def each(line: str) -> list[str]:
        return [line.replace("#", str(j)) for j in fields]

    def over(part: str) -> str:
        return " + ".join(each(part))

    def slopes(loads: list[str]) -> list[list[str]]:
        return [[*loads, f"work{j}[i] = {_expansion(terms, (j,))}"] for j in fields]

    def summing(loads: list[str], *gains: str) -> list[str]:
        return loads + [f"sum{n} += {gain}" for n, gain in enumerate(gains)]

    value = [_expansion(terms), f"({' + '.join(f'abs({_expansion(terms, (j, j))})' for j in fields)}) / {len(fields)}"]
    if name == "advance":
        loads = each("p# = phi#[i]")
        return [*([line] for line in each("phi#[i] += t * work#[i]")), *slopes(loads), summing(loads, *value)], 2
    if name == "extrapolate":
        moves = [[line] for line in each("if move: v#[i] = last * v#[i] + work#[i]; phi#[i] += v#[i]")]
        loads = each("d# = -w * v#[i]") + each("p# = phi#[i] - d#")
        changes = [
            [*loads, f"g = {_expansion(terms, (j,), range(1, 7))}", f"sum4 += d{j} * g; sum5 += g * g"] for j in fields
        ]
        last = summing(loads, *value, _expansion(terms, (), higher), over("d# * d#"))
        return [*moves, *slopes(loads), *changes, last], 7
    if name == "remainder":
        return [summing(each("p#, d# = phi#[i] + w * v#[i], work#[i]"), _expansion(terms, (), higher))], 1
    loads = each("p#, d# = phi#[i], work#[i]")
    if name == "taylor":
        gains = [over("p# * p#"), over("p# * d#"), *(_expansion(terms, (), (order,)) for order in higher)]
        return [summing(loads, *gains)], len(gains)
    # Every product reads every field's step, so these stores cannot be parted.
    return [loads + [f"work{j}[i] = {_expansion(terms, (j,), (1,))} - shift * d{j}" for j in fields]], 0


@cache
def polynomial_kernel(name: str, terms: tuple[Powers, ...]) -> Kernel:
    """A function of (low, high, coefficients, …, work)."""
    arguments = dict(pair.split(": ") for pair in f"c: f8[::1]; {_ARGUMENTS[name]}; work: {_ROWS}".split("; "))
    (passes, count), space = _passes(name, terms), dict[str, Any]()
    sums, arrays = [f"sum{n}" for n in range(count)], [key for key, kind in arguments.items() if kind == _ROWS]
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
