"""The look that all figures share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, NullLocator

WIDTH = 5.4  # inches; narrow, so that the text is still legible when scaled to a phone
MANY_COUNTS = 8
RC: Any = {
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "svg.hashsalt": "pmu-sweep",
    "text.usetex": False,
}

# Okabe and Ito's palette for colour-blind readers. Markers tell the methods apart as well.
BLUE, ORANGE, GREEN, PINK, RED, SKY, GREY = (
    "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#6b6b6b",
)  # fmt: skip
LOOKS = {
    "det": (BLUE, "s"),
    "trace": (ORANGE, "v"),
    "min_eig": (GREEN, "^"),
    "cond": (PINK, "D"),
    "adaptive": (RED, "o"),
    "expected_error": (SKY, "P"),
    "random": (GREY, "x"),
}
OWN_MARKERS = "*ph<>"


def new_figure(height: float) -> Figure:
    return Figure((WIDTH, height), layout="constrained")


def look(method: str, methods: list[str]) -> dict[str, Any]:
    own = [name for name in methods if name not in LOOKS]
    colour, marker = LOOKS.get(method) or (
        "black",
        OWN_MARKERS[own.index(method) % len(OWN_MARKERS)],
    )
    return {"color": colour, "marker": marker, "label": literal(method)}


def literal(text: str) -> str:
    """Users' text as a label: no mathematics, and no leading underscore to hide it in a legend."""
    escaped = "".join(c if c.isprintable() else " " for c in text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def count_axis(axes: Axes, counts: list[int], label: bool = True) -> None:
    least, most = min(counts), max(counts)
    if len(counts) > MANY_COUNTS:  # methods differ most at a few PMUs, so give those room
        axes.set_xscale("log")
        ticks = {
            *(t for t in (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64, 128, 256) if t < 0.8 * most),
            most,
        }
        axes.set_xticks(sorted(ticks), [str(tick) for tick in sorted(ticks)])
        axes.xaxis.set_minor_locator(NullLocator())
        axes.set_xlim(least / 1.08, most * 1.08)
    else:
        margin = max(0.6, 0.03 * (most - least), 0.3 * min(np.diff(counts), default=0))
        axes.set_xticks(counts)
        axes.set_xlim(least - margin, most + margin)
    axes.grid(axis="y")
    axes.set_axisbelow(True)
    if label:
        axes.set_xlabel("Number of PMUs" + " (log scale)" * (len(counts) > MANY_COUNTS))


def plain_log_labels(axis: Axis) -> None:
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def thinned(length: int, most: int) -> np.ndarray:
    """Positions of at most ``most`` evenly spaced tick labels."""
    return np.arange(0, length, -(-length // most))
