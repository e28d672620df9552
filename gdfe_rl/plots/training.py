"""The picture of a run. Importing this module loads Matplotlib, but not pyplot and its global state."""

import io
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from gdfe_rl.arrays import Array
from gdfe_rl.plots.fonts import families

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
# With more parameters than two styles of line can tell apart, the paths get no legend.
_LABELLED = 2 * len(COLOURS)
# The characters of a label that fit beside the panel.
_LABEL_WIDTH = 28


@dataclass(frozen=True)
class Course:
    """How a run went.

    Attributes:
        rows: Its history.
        actions: The start's action and then each update's, in one context: [row + 1, entry].
        seconds: The time at which each came. That of the last row includes the checks too.
        bounds: Each parameter's (low, high) in that context.
        checks: For one use of the gate at the start and at the end, (infidelity, standard error); or empty.
    """

    rows: Sequence[Mapping[str, Any]]
    actions: Array
    seconds: Array
    bounds: Mapping[str, Sequence[float]]
    checks: Sequence[tuple[float, float]]
    measured: bool

    def column(self, name: str) -> Array:
        return np.array([row[name] for row in self.rows], dtype=float)


def training_png(course: Course, title: str) -> bytes:
    return png_bytes(training_figure(course, title))


def training_figure(course: Course, title: str) -> Figure:
    """On the left the paper's three rows against shots, and on the right the calibration against seconds."""
    figure = Figure(figsize=(11, 6.6))
    figure.suptitle(title, parse_math=False, fontsize="medium", fontfamily=families(title), y=0.975)
    layout = {"top": 0.92, "bottom": 0.08, "hspace": 0.1}
    rows = 2 if course.measured else 3  # a measured run has no infidelity for each update
    by_shots = figure.subplots(rows, sharex=True, gridspec_kw={**layout, "left": 0.09, "right": 0.38})
    by_seconds = figure.subplots(2, sharex=True, gridspec_kw={**layout, "left": 0.48, "right": 0.77})
    style = {"marker": "o" if len(course.rows) <= 60 else None, "markersize": 3}
    _draw_costs(by_shots, course, style)
    takes_time = bool(course.seconds[-1])  # the exact estimator takes none
    times = course.seconds if takes_time else np.arange(len(course.seconds))
    _draw_infidelity(by_seconds[0], course, times, style)
    _draw_paths(by_seconds[1], course, times, style)
    by_seconds[1].set_xlabel("laboratory seconds" if takes_time else "update")
    return figure


def _draw_costs(panels: Sequence[Axes], course: Course, style: dict[str, Any]) -> None:
    reward, cost = panels[0], panels[-1]
    across = "shots" if course.rows[-1]["shots"] else "rewards"  # the exact estimator spends no shots
    spent = course.column(across)
    reward.plot(spent, course.column("mean_reward"), color=COLOURS[0], **style)
    cost.plot(spent, course.column("configurations"), color=COLOURS[0], **style)
    if not course.measured:
        _draw_true_figures(panels[1], course, spent, style)
    reward.set_ylabel("mean reward")
    cost.set(xlabel=across, ylabel="configurations")
    for axis in (cost.xaxis, cost.yaxis):
        axis.set_major_formatter(EngFormatter())


def _draw_true_figures(panel: Axes, course: Course, spent: Array, style: dict[str, Any]) -> None:
    panel.plot(spent, course.column("infidelity"), color=COLOURS[0], **style)
    if (course.column("leakage") > 0).any():
        panel.plot(spent, course.column("leakage"), color=COLOURS[1], **style)
        panel.legend(["infidelity", "leakage"], frameon=False)
    if (course.column("infidelity") > 0).any():
        panel.set_yscale("log")
    panel.set_ylabel("noiseless infidelity")


def _draw_infidelity(panel: Axes, course: Course, times: Array, style: dict[str, Any]) -> None:
    """Where only the last policy is measured, the gates that the agent tried show the way there."""
    curve = 1 - course.column("mean_reward") if course.measured else course.column("infidelity")
    panel.plot(
        times[1:], curve, label="the gates tried" if course.measured else "the policy", color=COLOURS[0], **style
    )
    if course.checks:
        figures, std_errors = np.transpose(course.checks)
        label = "one use, at the\nstart and the end"
        panel.errorbar(
            [0, max(times[-1], course.rows[-1]["seconds"])], figures, std_errors, fmt="s", color=COLOURS[5], label=label
        )
    shown = np.r_[curve, [figure for figure, _ in course.checks]]
    if (shown > 0).any() and not (course.measured and (shown <= 0).any()):
        panel.set_yscale("log")
    panel.set_ylabel("measured infidelity" if course.measured else "noiseless infidelity")
    panel.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")


def _draw_paths(panel: Axes, course: Course, times: Array, style: dict[str, Any]) -> None:
    """Each parameter between its own bounds, whose values the legend gives."""
    lines = []
    for entry, path in enumerate(course.actions.T):
        linestyle = "-" if entry < len(COLOURS) else ":"
        lines += panel.plot(times, path, color=COLOURS[entry % len(COLOURS)], linestyle=linestyle, **style)
    for bound in (-1, 1):
        panel.axhline(bound, color="grey", linestyle="--", linewidth=1)
    panel.set_yticks([-1, 0, 1], ["lower\nbound", "middle", "upper\nbound"])
    panel.set_ylim(-1.08, 1.08)
    if len(lines) <= _LABELLED:
        labels = [f"{name[:16]}: {low:.4g} to {high:.4g}" for name, (low, high) in course.bounds.items()]
        labels = [label if len(label) <= _LABEL_WIDTH else label.replace(": ", ":\n") for label in labels]
        font = {"family": families("".join(labels)), "size": "small"}
        legend = panel.legend(lines, labels, frameon=False, loc="upper left", bbox_to_anchor=(1, 1), prop=font)
        for text in legend.get_texts():
            text.set_parse_math(False)


def png_bytes(figure: Figure) -> bytes:
    for panel in figure.axes:
        panel.grid(alpha=0.3)
        panel.spines[["top", "right"]].set_visible(False)
    output = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing")  # a user's name in a script that the font lacks
        figure.savefig(output, format="png", dpi=100)
    return output.getvalue()
