"""A report's learning curves. Importing this module loads Matplotlib, but not pyplot and its global state."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from gdfe_rl.reports.statistics import Entry
from gdfe_rl.runs.plots import COLOURS, png_bytes

_DASHES = ("-", "--", ":", "-.")
_SMALLEST = 1e-12


def curves_png(entries: Sequence[Entry], agents: Sequence[str]) -> bytes:
    """Median learning curves with their quartiles. A colour is an agent, and dashes tell its entries apart."""
    figure = Figure(figsize=(11, 4 + 0.2 * (len(entries) // 3)), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    dashes = {agent: cycle(_DASHES) for agent in agents}
    lines = []
    for entry in entries:
        style = {"color": COLOURS[agents.index(entry.agent) % len(COLOURS)], "linestyle": next(dashes[entry.agent])}
        lines.append(_curve(panels[0], entry, "shots", style))
        _curve(panels[1], entry, "circuits", style)
    for panel, cost in zip(panels, ("shots", "circuits"), strict=True):
        panel.set(xlabel=cost, yscale="log")
        panel.xaxis.set_major_formatter(EngFormatter())
    panels[0].set_ylabel("noiseless infidelity")
    labels = [entry.label[:60] for entry in entries]
    legend = figure.legend(lines, labels, loc="outside lower center", ncols=3, frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return png_bytes(figure)


def _curve(panel: Axes, entry: Entry, cost: str, style: dict[str, Any]) -> Any:
    low, median, high = np.maximum(entry.curves["infidelity"], _SMALLEST)
    panel.fill_between(entry.curves[cost][1], low, high, color=style["color"], alpha=0.12, linewidth=0)
    return panel.plot(entry.curves[cost][1], median, **style)[0]
