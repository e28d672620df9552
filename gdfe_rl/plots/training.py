"""The pictures of a run. Importing this module loads Matplotlib, but not pyplot and its global state."""

import io
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from gdfe_rl.plots.fonts import families

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")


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
    if (history["leakage"] > 0).any():
        infidelity.plot(history[across], history["leakage"], **style | {"color": COLOURS[1]})
        infidelity.legend(["infidelity", "leakage"], frameon=False)
    if (history["infidelity"] > 0).any():
        infidelity.set_yscale("log")
    reward.set_title(title, parse_math=False, fontsize="medium", fontfamily=families(title))
    reward.set_ylabel("mean reward")
    infidelity.set_ylabel("measured infidelity" if measured else "noiseless infidelity")
    cost.set(xlabel=across, ylabel="configurations")
    for axis in (cost.xaxis, cost.yaxis):
        axis.set_major_formatter(EngFormatter())
    return png_bytes(figure)


def png_bytes(figure: Figure) -> bytes:
    for panel in figure.axes:
        panel.grid(alpha=0.3)
        panel.spines[["top", "right"]].set_visible(False)
    output = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing")  # a user's name in a script that the font lacks
        figure.savefig(output, format="png", dpi=100)
    return output.getvalue()
