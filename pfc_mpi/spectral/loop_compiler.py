"""From expressions to a vectorised loop over points, in LLVM's language.

Such a loop is straight arithmetic, which LLVM compiles in a few hundredths of a second without Numba. The logarithm and
the exponential are written out, since a call of the C library would stop the loop being vectorised.
"""

import math
import struct
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..algebra.calculus import whole_exponent
from ..algebra.expression import POWER, Expression, Function, as_expression, nodes, symbol
from ..algebra.functions import EQUAL, FUNCTIONS, GREATER, LESS, SQRT, WHERE
from . import compiler

# Sums are taken in runs of so many points, which keeps their round-off to a few units in the last place.
_RUN = 2048
_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_COMPARISONS = {
    "less": "olt", "less_equal": "ole", "greater": "ogt", "greater_equal": "oge", "equal": "oeq", "not_equal": "une",
}  # fmt: skip
_CALLS = {
    "sqrt": "llvm.sqrt.f64", "absolute": "llvm.fabs.f64", "power": "pow", "arcsin": "asin", "arccos": "acos",
    "arctan": "atan", "arctan2": "atan2",
    **{name: name for name in ("cbrt", "expm1", "sin", "cos", "tan", "sinh", "cosh", "tanh", "erf")},
}  # fmt: skip
# Adding this to a number rounds it to a whole one, which is then the low bits of the sum.
_ROUNDER = 1.5 * 2.0**52
# ln 2 in two parts. The first has few enough bits for its product with an exponent to be exact.
_LN2_HIGH = math.ldexp(round(math.ldexp(math.log(2), 32)), -32)
_LN2_LOW = -4.200915072681084729e-11


@dataclass(frozen=True)
class Loop:
    """What is done at each point. Its symbols are `row(array, index)`, `constant(index)` and the scalars' names."""

    stores: Mapping[tuple[str, int], Any]
    sums: Sequence[Any]
    maxima: Sequence[Any]


def row(array: str, index: int) -> Expression:
    return symbol(f"{array}.{index}")


def constant(index: int) -> Expression:
    return symbol(f"constant.{index}")


def _no_partials(*arguments: Any) -> Sequence[Any]:
    raise NotImplementedError


#: The whole e that brings x/2^e nearest to 1; and 2^e, for a whole e.
_EXPONENT = Function("exponent", lambda x: round(math.log2(x)), _no_partials)
_TWO_TO = Function("two_to", lambda e: 2.0**e, _no_partials)


def _logarithm(x: Expression, less_one: Expression | None = None) -> Expression:
    """ln x = e·ln 2 + 2·atanh(f/(2 + f)) with x = 2^e·(1 + f). `less_one` is x − 1, where that is known exactly."""
    e = _EXPONENT(x)
    f = x * _TWO_TO(-e) - 1
    f = f if less_one is None else WHERE(EQUAL(e, 0), less_one, f)
    s = f / (2 + f)
    series = _horner(s * s, [2 / (2 * n + 1) for n in range(1, 11)])
    found = e * math.log(2) + (2 * s + s * (s * s) * series)
    return WHERE(GREATER(x, 0), WHERE(LESS(x, 1e307), found, math.inf), WHERE(EQUAL(x, 0), -math.inf, math.nan))


def _exponential(x: Expression) -> Expression:
    """exp x = 2^n·exp(x − n·ln 2), by a Taylor series."""
    n = (x * (1 / math.log(2)) + _ROUNDER) - _ROUNDER
    series = _horner((x - n * _LN2_HIGH) - n * _LN2_LOW, [1 / math.factorial(order) for order in range(14)])
    return WHERE(LESS(x, -708), 0, WHERE(GREATER(x, 709), math.inf, series * _TWO_TO(n)))


def _horner(x: Expression, coefficients: Sequence[float]) -> Expression:
    total = as_expression(0)
    for each in reversed(coefficients):
        total = total * x + each
    return total


def _whole_power(base: Expression, power: int) -> Expression:
    if power < 0:
        return _whole_power(1 / base, -power)
    if power <= 1:
        return base**power
    half = _whole_power(base, power // 2)
    return half * half * base ** (power % 2)


def _log1p(x: Expression) -> Expression:
    return _logarithm(1 + x, x)


_WRITTEN_OUT: dict[str, Callable[..., Any]] = {
    "log": _logarithm,
    "log1p": _log1p,
    "exp": _exponential,
    "arctanh": lambda x: (_log1p(x) - _log1p(-x)) * 0.5,
    "sign": lambda x: GREATER(x, 0) - LESS(x, 0),
    "minimum": lambda a, b: WHERE(LESS(b, a), b, a),
    "maximum": lambda a, b: WHERE(GREATER(b, a), b, a),
}
_KNOWN = {FUNCTIONS[name] for name in (*_ARITHMETIC, *_COMPARISONS, *_CALLS, *_WRITTEN_OUT, "where")}


def can_compile(expression: Expression) -> bool:
    return all(node.function in _KNOWN for node in nodes([expression]) if node.function)


def _lowered(roots: Sequence[Expression]) -> list[Expression]:
    """The same, in the operations that have instructions."""
    found: dict[Expression, Expression] = {}
    for node in nodes(roots):
        inner = [found[argument] for argument in node.arguments]
        if node.function is None:
            found[node] = node
        elif node.function is POWER and (power := whole_exponent(node)) is not None and abs(power) < 2**20:
            found[node] = _whole_power(inner[0], power)
        elif node.function is POWER and inner[1].value is not None and 2 * inner[1].value in range(-9, 10):
            found[node] = _whole_power(SQRT(inner[0]), round(2 * inner[1].value))
        else:
            found[node] = as_expression(_WRITTEN_OUT.get(node.function.name, node.function)(*inner))
    return [found[root] for root in roots]


def _bits(value: float) -> int:
    return struct.unpack("<q", struct.pack("<d", value))[0]


def _literal(value: float) -> str:
    return f"0x{_bits(value) % 2**64:016X}"


def _instructions(function: str, to: str, given: list[str]) -> list[str]:
    a, b = given[0], given[-1]
    if function in _ARITHMETIC:
        return [f"{to} = {_ARITHMETIC[function]} contract arcp double {a}, {b}"]
    if function in _COMPARISONS:
        test = f"{to}.t = fcmp {_COMPARISONS[function]} double {a}, {b}"
        return [test, f"{to} = select i1 {to}.t, double 1.0, double 0.0"]
    if function == "where":
        return [f"{to}.t = fcmp une double {a}, 0.0", f"{to} = select i1 {to}.t, double {given[1]}, double {b}"]
    if function == "exponent":
        return [
            f"{to}.a = bitcast double {a} to i64",
            f"{to}.b = add i64 {to}.a, {_bits(1.0) - _bits(math.sqrt(0.5))}",
            f"{to}.c = lshr i64 {to}.b, 52",
            f"{to}.d = or i64 {to}.c, {_bits(2.0**52)}",
            f"{to}.e = bitcast i64 {to}.d to double",
            f"{to} = fsub double {to}.e, {_literal(2.0**52 + 1023)}",
        ]
    if function == "two_to":
        return [
            f"{to}.a = fadd double {a}, {_literal(_ROUNDER + 1023)}",
            f"{to}.b = bitcast double {to}.a to i64",
            f"{to}.c = shl i64 {to}.b, 52",
            f"{to} = bitcast i64 {to}.c to double",
        ]
    return [f"{to} = call double @{_CALLS[function]}({', '.join(f'double {each}' for each in given)})"]


def _body(loop: Loop, kinds: Mapping[str, str], scalars: Sequence[str], rows: Sequence[str]) -> list[str]:
    """A function over one run of points. No two rows overlap, and saying so is what lets it be vectorised."""
    roots = _lowered([as_expression(each) for each in (*loop.stores.values(), *loop.sums, *loop.maxima)])
    before, within, after, names = list[str](), list[str](), list[str](), dict[Expression, str]()
    for name in rows:
        within.append(f"%{name}.at = getelementptr {kinds[name.partition('.')[0]]}, ptr %{name}.row, i64 %i")
    for count, node in enumerate(nodes(roots)):
        to = names[node] = f"%v{count}"
        array, _, index = (node.name or "").partition(".")
        if node.function is not None:
            within += _instructions(node.function.name, to, [names[argument] for argument in node.arguments])
        elif node.name is None or node.name in scalars:
            names[node] = _literal(node.value) if node.name is None else f"%{node.name}"
        elif array == "constant":
            before += [
                f"{to}.at = getelementptr double, ptr %constants, i64 {index}",
                f"{to} = load double, ptr {to}.at",
            ]
        elif kinds[array] == "float":
            within += [f"{to}.f = load float, ptr %{node.name}.at", f"{to} = fpext float {to}.f to double"]
        else:
            within.append(f"{to} = load double, ptr %{node.name}.at")
    results = [names[root] for root in roots]
    for (array, place), value in zip(loop.stores, results, strict=False):
        if kinds[array] == "float":
            within.append(f"%{array}.{place}.f = fptrunc double {value} to float")
            value = f"%{array}.{place}.f"
        within.append(f"store {kinds[array]} {value}, ptr %{array}.{place}.at")
    heads = []
    for n, value in enumerate(results[len(loop.stores) :]):
        is_sum = n < len(loop.sums)
        join = "fadd reassoc contract nsz double {}, {}" if is_sum else _LARGER
        heads.append(f"%r{n} = phi double [{_literal(0.0 if is_sum else -math.inf)}, %start], [%r{n}.next, %point]")
        within.append(f"%r{n}.next = {join.format(f'%r{n}', value)}")
        after += [
            f"%r{n}.at = getelementptr double, ptr %out, i64 {n}",
            f"%r{n}.old = load double, ptr %r{n}.at",
            f"%r{n}.new = {join.format(f'%r{n}.old', f'%r{n}.next')}",
            f"store double %r{n}.new, ptr %r{n}.at",
        ]
    arguments = [f"ptr noalias %{name}.row" for name in rows] + [f"double %{name}" for name in scalars]
    return [
        f"define internal void @run({', '.join(['ptr noalias %out, i64 %low, i64 %high, ptr %constants', *arguments])})"
        " noinline {",
        *("start:", *before, "br label %point"),
        *("point:", "%i = phi i64 [%low, %start], [%next, %point]", *heads, *within),
        *(
            "%next = add nuw nsw i64 %i, 1",
            "%more = icmp slt i64 %next, %high",
            "br i1 %more, label %point, label %end",
        ),
        *("end:", *after, "ret void", "}"),
    ]


_LARGER = "call nnan nsz double @llvm.maxnum.f64(double {}, double {})"


def _driver(
    loop: Loop, arrays: Mapping[str, tuple[str, int]], scalars: Sequence[str], rows: Sequence[str]
) -> list[str]:
    """The function that the entry calls. It cuts each array into its rows, and the range into runs."""
    start = []
    for n, value in enumerate([0.0] * len(loop.sums) + [-math.inf] * len(loop.maxima)):
        start += [f"%r{n} = getelementptr double, ptr %out, i64 {n}", f"store double {_literal(value)}, ptr %r{n}"]
    for name, (kind, count) in arrays.items():
        start += [f"%{name}.width = udiv i64 %{name}.size, {max(count, 1)}"]
        for index in range(count):
            start += [
                f"%{name}.{index}.from = mul i64 %{name}.width, {index}",
                f"%{name}.{index}.row = getelementptr {kind}, ptr %{name}, i64 %{name}.{index}.from",
            ]
    numbers = [f"double %{name}" for name in scalars]
    arguments = [*(f"ptr %{name}, i64 %{name}.size" for name in ("constants", *arrays)), *numbers]
    passed = ["ptr %out, i64 %from, i64 %to, ptr %constants", *(f"ptr %{name}.row" for name in rows), *numbers]
    return [
        f"define i64 @plain(ptr %out, i64 %low, i64 %high, {', '.join(arguments)}) {{",
        *("start:", *start, "br label %test"),
        *("test:", "%from = phi i64 [%low, %start], [%to, %next]"),
        *("%more = icmp slt i64 %from, %high", "br i1 %more, label %next, label %end"),
        *("next:", f"%far = add i64 %from, {_RUN}", "%to = call i64 @llvm.smin.i64(i64 %far, i64 %high)"),
        *(f"call void @run({', '.join(passed)})", "br label %test"),
        *("end:", f"ret i64 {len(loop.sums) + len(loop.maxima)}", "}"),
    ]


def machine_code(
    loop: Loop, arrays: Mapping[str, tuple[int, int]], scalars: Sequence[str], name: str
) -> tuple[bytes, list[str]]:
    """Of a function of (out, low, high, constants, *arrays, *scalars). `arrays` has each one's item size and rows."""
    import llvmlite.binding as llvm

    typed = {array: ("float" if size == 4 else "double", count) for array, (size, count) in arrays.items()}
    rows = [f"{array}.{index}" for array, (_, count) in arrays.items() for index in range(count)]
    lines = [
        *(f"declare double @{call}({'double, ' * (call in ('pow', 'atan2'))}double)" for call in _CALLS.values()),
        *("declare double @llvm.maxnum.f64(double, double)", "declare i64 @llvm.smin.i64(i64, i64)"),
        *_body(loop, {array: kind for array, (kind, _) in typed.items()}, scalars, rows),
        *_driver(loop, typed, scalars, rows),
    ]
    module, machine = llvm.parse_assembly("\n".join(lines)), compiler.host_machine()
    arguments = [("u8", 0), ("u8", 0), ("f8", 1), *((f"f{size}", 1) for size, _ in arrays.values())]
    module.link_in(llvm.parse_assembly(compiler.entry(arguments + [("f8", 0)] * len(scalars), name, "plain")))
    module.get_function("plain").linkage = "internal"
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    options = llvm.create_pipeline_tuning_options(speed_level=3)
    options.loop_vectorization = True
    builder = llvm.create_pass_builder(machine, options)
    builder.getModulePassManager().run(module, builder)
    return machine.emit_object(module), []
