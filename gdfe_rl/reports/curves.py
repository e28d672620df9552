"""A report's learning curves. Importing this module loads Matplotlib, but not pyplot and its global state."""

import io
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, Formatter, FuncFormatter, LogLocator, MaxNLocator
from rich.console import Console
from rich.text import Text

from gdfe_rl.arrays import Array
from gdfe_rl.plots.fonts import families
from gdfe_rl.plots.training import COLOURS
from gdfe_rl.reports.entries import Entry
from gdfe_rl.reports.intervals import SMALLEST
from gdfe_rl.reports.ranks import names

MOST_CURVES = 6 * len(COLOURS)
_WIDTH, _HEIGHT, _GAP = 4.6, 3.0, 0.85  # inches
_STACKED_WIDTH = 3.4
_LETTERS_PER_INCH = 11


def curves_png(entries: Sequence[Entry], agents: Sequence[str], stacked: bool) -> bytes:
    """Median curves and quartiles against each cost, in two columns or in one. Within a plot no colour repeats."""
    labels = dict(zip(entries, names(entries, entries), strict=True))
    # The figure is one inch square, so that its coordinates are inches. It is saved to fit all that is drawn, which
    # is why no legend can be cut off.
    figure, top = Figure(figsize=(1, 1), dpi=150), 0.0
    shown = entries[:MOST_CURVES]
    costs = _costs(shown)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing")  # no font on this machine has it
        for places in np.array_split(np.arange(len(shown)), -(-len(shown) // len(COLOURS))):
            styles = _styles([shown[place] for place in places], agents)
            panels = _panels(figure, top, len(costs), stacked)
            for panel, cost in zip(panels, costs, strict=True):
                _draw(panel, cost, styles, shown)
            top = _legend(figure, panels[-1].get_position().y0 - 0.55, styles, labels, stacked) - 0.3
        output = io.BytesIO()
        figure.savefig(output, format="png", dpi="figure", bbox_inches="tight")
    return output.getvalue()


def _costs(entries: Sequence[Entry]) -> list[str]:
    """What to plot against. The exact estimator spends nothing but rewards."""
    spending = [entry.shots > 0 for entry in entries]
    if not all(spending):
        return ["rewards", "shots"] if any(spending) else ["rewards"]
    if all(entry.seconds_to_reach and entry.seconds for entry in entries):
        return ["seconds", "shots"]
    return ["shots", "circuits", *(["calls", "seconds"] if all(entry.seconds for entry in entries) else [])]


def _styles(entries: Sequence[Entry], agents: Sequence[str]) -> dict[Entry, dict[str, Any]]:
    """An agent keeps its colour from task to task, unless that is taken. Baselines are dashed."""
    free, colours = list(COLOURS), {}
    for entry in entries:
        if (own := COLOURS[agents.index(entry.agent) % len(COLOURS)]) in free:
            colours[entry] = free.pop(free.index(own))
    return {
        entry: {"color": colours.get(entry) or free.pop(), "linestyle": "--" if entry.baseline else "-"}
        for entry in entries
    }


def _panels(figure: Figure, top: float, count: int, stacked: bool) -> list[Axes]:
    width, height = (_STACKED_WIDTH, 0.8 * _HEIGHT) if stacked else (_WIDTH, _HEIGHT)
    places = [divmod(index, 1 if stacked else 2) for index in range(count)]
    corners = [(column * (width + _GAP), top - row * (height + 0.7) - height) for row, column in places]
    return [figure.add_axes((left, bottom, width, height)) for left, bottom in corners]


def _draw(panel: Axes, cost: str, styles: dict[Entry, dict[str, Any]], everyone: Sequence[Entry]) -> None:
    measured = all(entry.measured for entry in everyone)
    panel.set(xscale="log", yscale="log", xlabel=cost, ylabel=f"{'measured' if measured else 'noiseless'} infidelity")
    panel.grid(alpha=0.3)
    panel.spines[["top", "right"]].set_visible(False)
    # All entries in grey, so that every plot of a task has the same axes.
    medians = [np.transpose(_curve(entry, cost)[::2]) for entry in everyone]
    panel.add_collection(LineCollection(medians, color="0.85", linewidth=0.8, zorder=0))
    for entry, style in styles.items():
        spent, low, median, high = _curve(entry, cost)
        panel.fill_between(spent, low, high, color=style["color"], alpha=0.1, linewidth=0)
        # The dot at the end keeps a curve of a single point visible.
        panel.plot(spent, median, marker="o", markersize=4, markevery=slice(-1, None), **style)
    _set_ticks(panel.xaxis, EngFormatter())
    _set_ticks(
        panel.yaxis, FuncFormatter(lambda value, _: np.format_float_scientific(value, 5, trim="-", exp_digits=1))
    )


def _set_ticks(axis: Axis, formatter: Formatter) -> None:
    """Powers of ten, and on a short axis values between them. Matplotlib's own minor labels run into each other."""
    low, high = axis.get_view_interval()
    steps = (1, 2, 5) if high < 50 * low else (1,)
    axis.set_major_locator(MaxNLocator(4) if high < 5 * low else LogLocator(subs=steps))
    axis.set_major_formatter(formatter)
    axis.minorticks_off()


def _curve(entry: Entry, cost: str) -> Array:
    """The cost and the three quartiles, at the points that logarithmic axes can show: shape (4, points)."""
    curve = np.array([entry.curves[cost][1], *np.maximum(entry.curves["infidelity"], SMALLEST)])
    return curve[:, (curve > 0).all(axis=0)]


def _legend(
    figure: Figure, top: float, styles: dict[Entry, dict[str, Any]], labels: dict[Entry, str], stacked: bool
) -> float:
    """Draw it below `top`, with long names on several lines, and return where it ends."""
    letters = int(_LETTERS_PER_INCH * (_STACKED_WIDTH if stacked else 2 * _WIDTH + _GAP))
    longest = max(Text(labels[entry]).cell_len for entry in styles)
    legend = figure.legend(
        [Line2D([], [], **style) for style in styles.values()],
        ["name"] * len(styles),  # the real ones follow, since Matplotlib drops a label that starts with "_"
        loc="upper left",
        bbox_to_anchor=(-0.65, top),
        ncols=max(1, letters // (longest + 5)),
        frameon=False,
    )
    for text, entry in zip(legend.get_texts(), styles, strict=True):
        lines = Text(labels[entry]).wrap(Console(), letters, overflow="fold")
        font = FontProperties(family=families(labels[entry]), size=10)
        text.set(text="\n".join(line.plain for line in lines), fontproperties=font, parse_math=False)
    return legend.get_window_extent().y0 / figure.dpi
