"""The passes of `point_kernels` for a polynomial in several fields, written out for its own set of powers.

The coefficients are arguments, so one compilation serves a whole diagram. `phi`, `v` and `work` have a row a field.
"""

import math
from collections.abc import Iterable
from functools import cache
from itertools import product
from typing import Any

from .jit import Kernel

Powers = tuple[int, ...]
_ROWS = "f8[:, ::1]"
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


def _body(name: str, terms: tuple[Powers, ...]) -> tuple[list[str], list[str]]:
    """The statements for point i, and what each of the sums gains from it."""
    fields, higher = range(len(terms[0])), range(2, max(2, *map(sum, terms)) + 1)

    def each(line: str) -> list[str]:
        return [line.replace("#", str(j)) for j in fields]

    def over(part: str) -> str:
        return " + ".join(each(part))

    slopes = [f"work[{j}, i] = {_expansion(terms, (j,))}" for j in fields]
    value = [_expansion(terms), f"({' + '.join(f'abs({_expansion(terms, (j, j))})' for j in fields)}) / {len(fields)}"]
    if name == "advance":
        return each("p# = phi[#, i] + t * work[#, i]") + each("phi[#, i] = p#") + slopes, value
    if name == "extrapolate":
        moved = each("s# = last * v[#, i] + work[#, i] if move else v[#, i]") + each(
            "p# = phi[#, i] + s# if move else phi[#, i]"
        )
        changes = [f"g{j} = {_expansion(terms, (j,), range(1, 7))}" for j in fields]
        lines = moved + each("v[#, i], phi[#, i] = s#, p#") + each("d# = -w * s#") + each("p# -= d#") + changes + slopes
        return lines, [*value, _expansion(terms, (), higher), over("d# * d#"), over("d# * g#"), over("g# * g#"), "0.0"]
    if name == "remainder":
        return each("p#, d# = phi[#, i] + w * v[#, i], work[#, i]"), [_expansion(terms, (), higher)]
    loads = each("p#, d# = phi[#, i], work[#, i]")
    if name == "taylor":
        return loads, [over("p# * p#"), over("p# * d#"), *(_expansion(terms, (), (order,)) for order in higher)]
    return loads + [f"work[{j}, i] = {_expansion(terms, (j,), (1,))} - shift * d{j}" for j in fields], []


@cache
def polynomial_kernel(name: str, terms: tuple[Powers, ...]) -> Kernel:
    """A function of (low, high, coefficients, …, work)."""
    arguments = dict(pair.split(": ") for pair in f"c: f8[::1]; {_ARGUMENTS[name]}; work: {_ROWS}".split("; "))
    (body, gains), space = _body(name, terms), dict[str, Any]()
    sums = [f"sum{n}" for n in range(len(gains))]
    lines = [f"c{index} = c[{index}]" for index in range(len(terms))] + [f"{total} = 0.0" for total in sums]
    lines += ["for i in range(low, high):", *(f" {line}" for line in body)]
    lines += [f" {total} += {gain}" for total, gain in zip(sums, gains, strict=True)] + [
        f"return {', '.join(sums)},"
    ] * bool(sums)
    source = "\n ".join([f"def {name}(low, high, {', '.join(arguments)}) -> {'tuple' if sums else None}:", *lines])
    exec(source, space)
    return Kernel(space[name], ", ".join(arguments.values()), source=source)
