"""The pictures of runs and reports. Importing this module loads Matplotlib, but not pyplot and its global state."""

import io
import warnings
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from gdfe_rl.runs.statistics import Entry

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
_DASHES = ("-", "--", ":", "-.")
_SMALLEST = 1e-12


def training_png(rows: Sequence[Mapping[str, Any]], title: str, measured: bool) -> bytes:
    """The paper's three rows against shots."""
    history = {key: np.array([row[key] for row in rows], dtype=float) for key in rows[0]}
    across = "shots" if history["shots"][-1] else "rewards"  # the exact estimator spends no shots
    figure = Figure(figsize=(6.4, 6.6))
    figure.subplots_adjust(left=0.14, right=0.96, top=0.94, bottom=0.08, hspace=0.1)
    reward, infidelity, cost = figure.subplots(3, sharex=True)
    style: dict[str, Any] = {
        "color": COLOURS[0],
        "marker": "o" if len(rows) <= 60 or measured else None,
        "markersize": 3,
    }
    reward.plot(history[across], history["mean_reward"], **style)
    infidelity.plot(history[across], history["infidelity"], **style)
    cost.plot(history[across], history["configurations"], **style)
    if (history["infidelity"] > 0).any():
        infidelity.set_yscale("log")
    reward.set_title(title, parse_math=False, fontsize="medium")
    reward.set_ylabel("mean reward")
    infidelity.set_ylabel("measured infidelity" if measured else "noiseless infidelity")
    cost.set(xlabel=across, ylabel="configurations")
    for axis in (cost.xaxis, cost.yaxis):
        axis.set_major_formatter(EngFormatter())
    return _png(figure)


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
    return _png(figure)


def _curve(panel: Axes, entry: Entry, cost: str, style: dict[str, Any]) -> Any:
    low, median, high = np.maximum(entry.curves["infidelity"], _SMALLEST)
    panel.fill_between(entry.curves[cost][1], low, high, color=style["color"], alpha=0.12, linewidth=0)
    return panel.plot(entry.curves[cost][1], median, **style)[0]


def _png(figure: Figure) -> bytes:
    for panel in figure.axes:
        panel.grid(alpha=0.3)
        panel.spines[["top", "right"]].set_visible(False)
    output = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing")  # a user's name in a script that the font lacks
        figure.savefig(output, format="png", dpi=100)
    return output.getvalue()
