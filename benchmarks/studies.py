"""A blind search, and the nucleus in a quasicrystal, each as a whole process."""

from .harness import Targets, command, require, table, unit

_POINTS = {
    "sigma": (0.1, 1.1),
    "a15": (0, 1.5),
    "double-gyroid": (-0.3, 0.37),
    "fddd": (-0.3, 0.31),
    "hexagonal": (-0.3, 1.0),
}
_NPSS = -0.0052706628


def _search(name: str, ranks: int) -> float:
    tau, gamma = _POINTS[name]
    settings = {"model.tau": tau, "model.gamma": gamma, "search.catalogue": "false", "parallel.threads": 1}
    seconds, found = command("search", "lb-search", settings, ranks)
    require(found["states"][0]["name"] == name, f"the search put {found['states'][0]['name']} before {name}")
    return seconds


def search(targets: Targets) -> None:
    t, times = unit((128,) * 3), {name: _search(name, 2) for name in _POINTS}
    table(
        "A search on two ranks", ("first state", "seconds", "in T of 128³"), [(n, s, s / t) for n, s in times.items()]
    )
    targets.at_most("the slowest search, in T", max(times.values()) / t, 6000)
    targets.at_least("a search, two ranks over one", _search("sigma", 1) / times["sigma"], 1.8)


def nucleus(targets: Targets) -> None:
    seconds, found = command("nucleus", "quasicrystal-nucleus", {"nucleus.symmetric": "true"})
    require(abs(found["energy"] - _NPSS) < 1e-9, f"the nucleus has the energy {found['energy']}")
    t = unit((1024, 1024))
    table("NPSS's nucleus", ("index", "seconds", "in T"), [(found["index"], seconds, seconds / t)])
    targets.at_most("NPSS's nucleus, in T", seconds / t, 2000)
