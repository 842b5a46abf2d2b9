"""The bundled Landau–Brazovskii diagram as a whole process, on two ranks and on one thread."""

from .harness import Targets, command, require, table, unit


def run(targets: Targets) -> None:
    # In turn, and the least of each: the first run may compile kernels, and other load only ever adds time.
    runs = [
        [command("diagram", "lb-diagram", {"parallel.threads": 1}, n, "boundaries.csv") for n in (2, 1)]
        for _ in range(2)
    ]
    (two, boundaries), (one, alone) = map(min, zip(*runs, strict=True))
    require(boundaries == alone, "the boundaries depend on the number of ranks")
    t = unit((128,) * 3)
    table(
        "lb-diagram (the lesser of two)", ("ranks", "seconds", "in T of 128³"), [(1, one, one / t), (2, two, two / t)]
    )
    targets.at_most("lb-diagram on two ranks, in T", two / t, 1200)
    targets.at_least("lb-diagram, two ranks against one thread", one / two, 1.7)
