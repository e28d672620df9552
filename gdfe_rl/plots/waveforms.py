"""The picture of a learnt pulse. Importing this module loads Matplotlib."""

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from gdfe_rl.arrays import Array
from gdfe_rl.plots.training import COLOURS, png_bytes
from gdfe_rl.tasks.task import Task


def waveforms_png(task: Task, actions: Array) -> bytes | None:
    """The nominal samples, and those that `actions` command in each evaluation context. None without a pulse."""
    figure = waveforms_figure(task, actions)
    return None if figure is None else png_bytes(figure)


def waveforms_figure(task: Task, actions: Array) -> Figure | None:
    contexts = task.contexts
    nominal, learnt = task.waveforms(contexts, np.zeros_like(actions)), task.waveforms(contexts, actions)
    if not learnt:
        return None
    figure = Figure(figsize=(6.4, 4.8), layout="constrained")
    panels = figure.subplots(len(learnt), sharex=True)
    shades = ScalarMappable(Normalize(*task.context_bounds), "viridis")
    colours = shades.to_rgba(contexts[:, 0]) if len(contexts) > 1 else COLOURS[:1]
    for panel, (name, (edges, rows)) in zip(panels, learnt.items(), strict=True):
        lines = [panel.stairs(row, edges, baseline=None, color=c, lw=1.5) for row, c in zip(rows, colours, strict=True)]
        dashes = panel.stairs(nominal[name][1][0], edges, baseline=None, color="black", linestyle="--")
        panel.set(ylabel=f"{name} (MHz)", xlim=(0, edges[0] + edges[-1]))
    panels[-1].set_xlabel("time (ns)")
    figure.legend([dashes, lines[0]], ["nominal", "learnt"], loc="outside upper center", ncols=2, frameon=False)
    if len(contexts) > 1:
        figure.colorbar(shades, ax=panels, label="context")
    return figure
