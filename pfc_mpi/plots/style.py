"""What every picture shares: the figure, the colours, and text that stays text."""

import io
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend
from matplotlib.textpath import text_to_path

INK = "#222222"
#: Okabe and Ito's colours, then some of Tol's: both sets are made for colour-blind readers.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00",
           "#332288", "#DDCC44", "#882255", "#44AA99", "#999933", "#AA4499")  # fmt: skip
_DASHES = ("-", (0, (5, 1.5)), (0, (4, 1.2, 1, 1.2)), (0, (1, 1)))
#: For any text that a user chose, in which `$` and `_` mean nothing.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
LABEL_POINTS = 9.0

_NAMES = "alpha beta gamma delta epsilon zeta eta theta kappa lambda mu nu xi rho sigma tau phi chi psi omega"
_SYMBOLS = {name: rf"$\{name}$" for name in _NAMES.split()} | {
    "epsilon": r"$\varepsilon$",
    "mean": r"mean density $\bar\phi$",
    "c": "$c$",
    "q1": "$q_1$",
    "q2": "$q_2$",
}


class Picture(Figure):
    """A figure that needs neither pyplot nor a display."""

    def savefig(self, fname: Any, **options: Any) -> None:
        # Journals refuse the Type 3 fonts that are matplotlib's default.
        with matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(fname, **options)

    def _repr_png_(self) -> bytes:
        """A notebook learns to show plain figures only when pyplot is imported."""
        data = io.BytesIO()
        self.savefig(data, format="png", dpi=110)
        return data.getvalue()


def new_figure(width: float, height: float) -> Picture:
    return Picture(figsize=(width, height), dpi=200, layout="constrained")


def side_by_side(figures: dict[str, Figure]) -> Picture:
    """Whole figures as the panels of one, under their titles."""
    from matplotlib.image import imread

    columns = len(figures) if len(figures) < 4 else -(-len(figures) // 2)
    rows, (width, height) = -(-len(figures) // columns), next(iter(figures.values())).get_size_inches() * 0.8
    whole = new_figure(columns * width, rows * (height + 0.3))
    for number, (title, figure) in enumerate(figures.items(), 1):
        figure.savefig(data := io.BytesIO(), format="png", dpi=240)
        data.seek(0)
        axes = whole.add_subplot(rows, columns, number, title=title)
        axes.imshow(imread(data))
        axes.set_axis_off()
    return whole


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def line_style(index: int) -> dict[str, Any]:
    """Past the first six colours, dashes help to tell lines apart."""
    return {"color": colour(index), "linestyle": _DASHES[index // 6 % len(_DASHES)]}


def tint(shade: str, strength: float = 0.5) -> tuple[float, float, float]:
    red, green, blue = 1 - strength * (1 - np.array(to_rgb(shade)))
    return red, green, blue


def parameter_label(name: str) -> tuple[str, dict[str, Any]]:
    """The text of an axis, and the options to set it with."""
    return (_SYMBOLS[name], {}) if name in _SYMBOLS else (name, PLAIN)


def text_inches(text: str, points: float = LABEL_POINTS) -> tuple[float, float]:
    font, lines = FontProperties(size=points), text.split("\n")
    width = max(text_to_path.get_text_width_height_descent(line, font, False)[0] for line in lines)
    return width / 72, 1.2 * points * len(lines) / 72


def add_legend(figure: Figure, entries: Sequence[tuple[Artist, str]], **options: Any) -> Legend:
    # The texts are set afterwards, since a legend drops a label that starts with an underscore.
    legend = figure.legend(
        [handle for handle, _ in entries], ["-"] * len(entries), frameon=False, fontsize=8.5, **options
    )
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=label, **PLAIN)
    return legend
