"""The local term's passes over real space, each written once for one point. `sweeps` compiles them or runs them.

`phi` holds the u, `v` a momentum, and `work` is the transform's real buffer: it brings a step δ in, and takes a force
out. Differences of g never come from two of its values where the step is small: near convergence they are far below
its round-off.
"""

from functools import reduce
from typing import Any, NamedTuple

from ...algebra.functions import ABS, GREATER, MAXIMUM, WHERE
from ...models.density import HIGHEST_DEGREE, Rows
from .integrand import Integrand, dot, moved

#: A pass gives at most two numbers for each row, two for each pair, and so many more.
MOST_OTHER_SUMS = HIGHEST_DEGREE + 5


class Outcome(NamedTuple):
    #: The new rows of each array that is changed, in the order in which they may be stored.
    stores: dict[str, Rows]
    sums: Rows = ()
    maxima: Rows = ()


def maxima_of(rule: object, is_bounded: bool) -> int:
    """How many of a pass's numbers are maxima."""
    return int(rule is largest_curvature or (rule is expand and is_bounded))


def load(g: Integrand, phi: Rows, work: Rows, scale: Any) -> Outcome:
    """u = work, and then work = scale·g′. Sums g, and |g″| and then g″ for each pair."""
    hessian = g.hessian(work)
    sums = [g.value(work), *g.curvatures(hessian), *(hessian[a][b] for a, b in g.pairs)]
    return Outcome({"phi": work, "work": [scale * each for each in g.gradient(work)]}, sums)


def advance(g: Integrand, phi: Rows, work: Rows, t: Any) -> Outcome:
    """u += t·δ, and then work = g′. Sums g, and |g″| for each pair."""
    u = moved(phi, t, work)
    return Outcome({"phi": u, "work": g.gradient(u)}, [g.value(u), *g.curvatures(g.hessian(u))])


def increment(g: Integrand, phi: Rows, work: Rows, t: Any) -> Outcome:
    """As `advance`, but work takes only the change of g′, so that its rounding is a share of the step."""
    u, change = moved(phi, t, work), g.change(phi, [t * each for each in work])
    return Outcome({"phi": u, "work": change}, [g.value(u), *g.curvatures(g.hessian(u))])


def sizes(g: Integrand, phi: Rows, work: Rows) -> Outcome:
    """With the rows weighted, sums u·u and u·δ, then each u, then each δ."""
    u, d = ([row.weight * each for row, each in zip(g.rows, rows, strict=True)] for rows in (phi, work))
    return Outcome({}, [dot(u, u), dot(u, d), *u, *d])


def expand(g: Integrand, phi: Rows, work: Rows) -> Outcome:
    """The `sizes`, and then the series of g along δ. The maximum is 1/t where u + t·δ first leaves its bounds."""
    nearness: list[Any] = []
    for a in g.bounded:
        gap = WHERE(GREATER(work[a], 0), g.rows[a].highest - phi[a], phi[a] - g.rows[a].lowest)
        nearness.append(ABS(work[a]) / MAXIMUM(gap, 1e-300))
    return Outcome(
        {}, [*sizes(g, phi, work).sums, *g.series(phi, work)], [reduce(MAXIMUM, nearness)] if nearness else []
    )


def along(g: Integrand, phi: Rows, work: Rows, t: Any) -> Outcome:
    """Sums g(u + tδ) − g(u) − g′(u)·tδ, and its first two derivatives in t."""
    step = [t * each for each in work]
    curvature = dot(g.curved(moved(phi, 1, step), work), work)
    return Outcome({}, [g.remainder(phi, step), dot(g.change(phi, step), work), curvature])


def extrapolate(g: Integrand, phi: Rows, v: Rows, work: Rows, w: Any) -> Outcome:
    """work = g′(ψ) at ψ = u + s, with s = w·v. Let d = g′(ψ) − g′(u).

    Sums g(ψ), g(u) − g(ψ) + g′(ψ)·s, s·s, s·d and d·d; then each d; then |g″(ψ)| for each pair.
    """
    psi, back = moved(phi, w, v), [-w * each for each in v]
    change = g.change(psi, back)
    sums = [g.value(psi) + g.wall(psi), g.remainder(psi, back), dot(back, back), dot(back, change), dot(change, change)]
    return Outcome({"work": g.gradient(psi)}, [*sums, *change, *g.curvatures(g.hessian(psi))])


def move_and_extrapolate(g: Integrand, phi: Rows, v: Rows, work: Rows, last: Any, w: Any) -> Outcome:
    """First v = last·v + δ and u += v."""
    momentum = moved(work, last, v)
    u = moved(phi, 1, momentum)
    outcome = extrapolate(g, u, momentum, work, w)
    return outcome._replace(stores={"v": momentum, "phi": u} | outcome.stores)


def remainder(g: Integrand, phi: Rows, v: Rows, work: Rows, w: Any) -> Outcome:
    """Sums g(ψ + δ) − g(ψ) − g′(ψ)·δ at ψ = u + w·v."""
    psi = moved(phi, w, v)
    return Outcome({}, [g.remainder(psi, work) + g.wall(moved(psi, 1, work))])


def curve(g: Integrand, phi: Rows, work: Rows, lift: Any) -> Outcome:
    """work = (g″ − lift·weight²)·δ."""
    products = zip(g.curved(phi, work), g.rows, work, strict=True)
    return Outcome({"work": [product - lift * (row.weight * row.weight) * d for product, row, d in products]})


def stage(g: Integrand, phi: Rows, work: Rows, scale: Any, shifts: Rows) -> Outcome:
    """work = scale·[g′(u + δ) − g′(u) − shift·δ]: the nonlinear remainder of a stage in time. Sums the `wall`."""
    changes = zip(g.change(phi, work), shifts, work, strict=True)
    forces = [scale * (change - shift * d) for change, shift, d in changes]
    return Outcome({"work": forces}, [g.wall(moved(phi, 1, work))] if g.bounded else [])


def largest_curvature(g: Integrand, phi: Rows) -> Outcome:
    """Gershgorin's bound on the eigenvalues of g″, with the rows weighted."""
    bounds = []
    for a, entries in enumerate(g.hessian(phi)):
        scaled = [entry / (g.rows[a].weight * row.weight) for entry, row in zip(entries, g.rows, strict=True)]
        bounds.append(sum(entry if a == b else ABS(entry) for b, entry in enumerate(scaled)))
    return Outcome({}, [], [reduce(MAXIMUM, bounds)])
