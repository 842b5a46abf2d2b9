"""Redraw the pictures in docs/images. A diagram is drawn only if its finished folder is given."""

import argparse
import io
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image, ImageSequence

import pfc_mpi as pfc
from pfc_mpi.parallel.communicator import Communicator
from pfc_mpi.storage.folder import Folder
from pfc_mpi.studies.diagram.figure import draw_diagram
from pfc_mpi.studies.diagram.files import read_map

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"


def semi_implicit(functional, phi, step=0.2):
    while True:
        phi = phi - step * functional.resolvent(functional.gradient(phi), step)
        yield phi


def save(figure: Figure, name: str, dpi: int) -> None:
    """With a palette, which makes the file a third of the size."""
    data, path = io.BytesIO(), IMAGES / f"{name}.png"
    figure.savefig(data, format="png", dpi=dpi)
    image = Image.open(data).convert("RGB")
    image.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=4).save(path, optimize=True)
    print(f"{path}: {path.stat().st_size / 1000:.0f} kB")


def save_movie(evolution: pfc.Evolution, name: str, width: int) -> None:
    """Smaller, and with fewer colours."""
    path = IMAGES / f"{name}.gif"
    evolution.movie(path, overwrite=True)
    with Image.open(path) as movie:
        size = (width, round(width * movie.height / movie.width))
        first, *rest = (
            frame.convert("RGB").resize(size, Image.Resampling.LANCZOS).quantize(48)
            for frame in ImageSequence.Iterator(movie)
        )
    first.save(path, save_all=True, append_images=rest, duration=300, loop=0, optimize=True)
    print(f"{path}: {path.stat().st_size / 1000:.0f} kB")


def draw_formulas() -> None:
    text = "(u + lap(u))^2/2 + tau*u^2/2 - gamma*u^3/6 + u^4/24 + a*u^2*grad2(u)/2"
    model = pfc.Formula(text, "u", parameters={"tau": -0.2, "gamma": 0.7, "a": 0.1})
    scan = pfc.diagram(model, ["lamellar", "hexagonal"], ("gamma", 0.1, 0.9, 4), ("a", 0, 0.2, 3))
    save(scan.plot(), "formula-diagram", 90)
    for name in ("vapour-diagram", "eutectic-diagram"):
        save(pfc.diagram(name).plot(), name, 90)
    for name in ("microemulsion", "vapour", "graphene", "boron-nitride"):
        save(pfc.run(name).plot(), name, 72)
    for name in ("electric-stripes", "amplitude-grain"):
        save(pfc.evolve(name, frames=0).result.plot(tiles=1), name, 60)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lb", type=Path, metavar="DIR", help="the folder of 'pfc-mpi diagram lb-diagram'")
    parser.add_argument("--lp", type=Path, metavar="DIR", help="the folder of 'pfc-mpi diagram lp-diagram'")
    options = parser.parse_args()
    IMAGES.mkdir(exist_ok=True)

    save(pfc.run("double-gyroid").plot(), "gyroid", 120)
    save(pfc.run("sigma").plot(view=(0.3, -1, 0.75), level=1.5), "sigma", 120)
    quasicrystal = pfc.run("paper-dodecagonal", {"grid.shape": 20})
    save(quasicrystal.plot(), "quasicrystal", 84)
    save(quasicrystal.plot("diffraction"), "diffraction", 110)
    apg, sis = (pfc.run("paper-gyroid", {"grid.shape": 32, "solver.method": name}) for name in ("apg", "sis"))
    save(apg.plot("convergence", compare=[sis], labels=["APG", "semi-implicit"]), "convergence", 110)
    mine = pfc.solve(apg.model, "double-gyroid", shape=32, relax=False, method=semi_implicit)
    plain = pfc.solve(apg.model, "double-gyroid", shape=32, relax=False, method="apg", symmetry="none")
    save(mine.plot("convergence", compare=[plain]), "own-method", 110)
    save(pfc.run("bcc").plot("bands"), "bands", 110)
    grains = pfc.run("polycrystal")
    for kind in ("orientation", "sites", "energy"):
        save(grains.plot(kind), kind, 84)
    save(pfc.run("polycrystal-3d", {"solver.max_iterations": 0}).plot("grains"), "grains", 100)
    save(pfc.run("binary-crystal").plot(), "binary-crystal", 90)
    save(pfc.run("binary-decagonal").plot(), "binary-decagonal", 72)
    draw_formulas()
    save(pfc.interface("tilt-boundaries").plot(), "tilt-boundaries", 110)
    save(pfc.interface("segregation").plot(), "segregation", 70)
    save(pfc.nucleus("hexagonal-nucleus").plot(), "nucleus", 100)
    save(pfc.transition("lamellar-hexagonal").plot(), "transition", 100)
    save(pfc.transition("lamellar-gyroid").plot(), "lamellar-gyroid", 100)
    save(pfc.branch("snake").plot(), "snake", 100)
    save(pfc.branch("hexagonal-patch").plot(), "patch", 100)
    save(pfc.search("lb-search").plot(), "search", 100)
    save_movie(pfc.evolve("seed-growth", frames=[0, *range(40, 521, 40)], time=520), "growth", 300)
    save(pfc.evolve("strained-bicrystal", frames=0).plot(), "bicrystal", 90)
    for name, folder in (("lb-diagram", options.lb), ("lp-diagram", options.lp)):
        if folder:
            save(draw_diagram(read_map(Folder(folder, Communicator()))), name, 140)


if __name__ == "__main__":
    main()
