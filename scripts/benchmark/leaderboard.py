"""Runs the sweeps of both tracks. From their reports come the baselines that ship, the tables and a figure."""

import json
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import gdfe_rl
from scripts.benchmark.page import replace_section
from scripts.common import COLOURS, Array, Row, markdown, parser, print_progress, short

SWEEPS = {track: Path(__file__).with_name(f"{track}.toml") for track in ("shots", "laboratory")}
SMALL = {
    "shots": {"envs": ["FSimMiscalibrated-v0", "FSim-v0"], "estimators": ["grouped"]},
    "laboratory": {"envs": ["FSimMiscalibrated-v0"]},
}
SMALL_RUNS = {"agents": ["random"], "seeds": [0, 1], "skip": [], "set": {"instance": "seed", "agent.updates": 2}}
STORED = ("seed", "instance", "infidelity", "leakage", "rewards", "shots", "circuits", "gate_uses", "folder")
# Only the laboratory track ranks by time, so only its baselines store these.
TIMED = ("calls", "seconds", "verdict")
CURVE_POINTS = 30
PANELS = {"FSim-v0": "The paper's gate (FSim-v0)", "FSimMiscalibrated-v0": "With hidden errors (FSimMiscalibrated-v0)"}

Tasks = dict[str, list[Any]]


def baselines(tracks: dict[str, Tasks]) -> str:
    """The content of gdfe_rl/reports/benchmark/baselines.json, with an entry on each line."""
    lines = [
        json.dumps(_stored(track, entry), separators=(",", ":"))
        for track, tasks in tracks.items()
        for entries in tasks.values()
        for entry in entries
    ]
    return "[\n" + ",\n".join(lines) + "\n]\n"


def _stored(track: str, entry: Any) -> Row:
    timed = track == "laboratory"
    return {
        "track": track,
        "labels": {"env": entry.env, "agent": entry.agent, "estimator": entry.estimator},
        "sees_more": entry.sees_more,
        "runs": [{key: row[key] for key in STORED + TIMED * timed} for row in entry.rows],
        "shots_to_reach": list(entry.shots_to_reach.values()),
        "seconds_to_reach": list(entry.seconds_to_reach.values()),
        "curves": {key: _thinned(curve) for key, curve in entry.curves.items() if timed or key not in TIMED},
    }


def _thinned(quartiles: Array) -> list[list[float]]:
    """Points that are evenly spaced on a logarithmic axis, to three digits."""
    points = np.unique(np.geomspace(1, quartiles.shape[1], CURVE_POINTS).round().astype(int)) - 1
    return [[float(f"{value:.3g}") for value in curve[points]] for curve in quartiles]


def table(tasks: Tasks) -> str:
    """A row for each agent and estimator, and a column for each task. Those that see more than rewards come last."""
    cells: dict[tuple[bool, str, str], dict[str, str]] = {}
    for task, entries in tasks.items():
        for entry in entries:
            cell = short(entry.median.value)
            first = entry.median.value == min(
                each.median.value for each in entries if each.sees_more == entry.sees_more
            )
            cells.setdefault((entry.sees_more, entry.agent, entry.estimator), {})[task] = (
                f"**{cell}**" if first else cell
            )
    rows = [
        [f"`{agent}`, `{estimator}`" + "†" * sees_more, *(medians.get(task, "") for task in tasks)]
        for (sees_more, agent, estimator), medians in sorted(cells.items())
    ]
    return markdown(["Entry", *(task.removesuffix("-v0") for task in tasks)], rows)


def shots_figure(tasks: Tasks) -> Figure:
    """The paper's PPO, the best agent on rewards alone, and those that see more."""
    figure = Figure(figsize=(9.5, 4.2), layout="constrained")
    for panel, (task, title) in zip(figure.subplots(1, 2, sharey=True), PANELS.items(), strict=True):
        entries = tasks[task]
        shown = [(entry, "the paper's PPO") for entry in entries if entry.label == "ppo-paper, grouped"]
        shown += [(next(entry for entry in entries if not entry.sees_more), "best on rewards alone")]
        shown += [(entry, "with the error's direction") for entry in entries if entry.sees_more]
        for (entry, role), colour in zip(shown, COLOURS.values(), strict=False):
            shots, (low, median, high) = entry.curves["shots"][1], entry.curves["infidelity"]
            panel.fill_between(shots, low, high, color=colour, alpha=0.15, linewidth=0)
            panel.plot(shots, median, color=colour, label=f"{role} ({entry.label})")
        panel.set(title=title, xlabel="shots", xscale="log", yscale="log")
        panel.legend(loc="upper left", bbox_to_anchor=(0, -0.16), frameon=False, fontsize="small")
        panel.grid(alpha=0.3)
        panel.spines[["top", "right"]].set_visible(False)
    figure.axes[0].set_ylabel("infidelity (median and quartiles)")
    return figure


def run_track(track: str, out: Path, small: bool, workers: int | None) -> Tasks:
    sweep = tomllib.loads(SWEEPS[track].read_text("utf-8")) | (SMALL_RUNS | SMALL[track] if small else {})
    if failures := gdfe_rl.sweep(sweep, out, workers=workers, progress=print_progress).failures:
        raise SystemExit("\n".join(f"{name}: {cause}" for name, cause in failures.items()))
    return gdfe_rl.report(out).tasks


def _with_instances(tasks: Tasks) -> Tasks:
    """The ranking tasks. The paper's have no hidden errors, and so no baselines."""
    return {task: entries for task, entries in tasks.items() if entries[0].rows[0]["instance"] is not None}


if __name__ == "__main__":
    arguments = parser(__doc__, "results/leaderboard")
    arguments.add_argument("--workers", type=int, help="local processes (default: one per core)")
    arguments.add_argument("--into", type=Path, help="a page whose text between two leaderboard comments is replaced")
    arguments.add_argument("--baselines", type=Path, help="where the baselines go (default: the output folder)")
    arguments.add_argument("--figure", type=Path, help="where the figure goes (default: the output folder)")
    options = arguments.parse_args()
    tracks = {track: run_track(track, options.out / track, options.small, options.workers) for track in SWEEPS}
    ranking = {track: _with_instances(tasks) for track, tasks in tracks.items()}
    (options.baselines or options.out / "baselines.json").write_text(baselines(ranking), "utf-8")
    shots_figure(tracks["shots"]).savefig(options.figure or options.out / "shots.png", dpi=110)
    tables = {
        "Shots": ranking["shots"],
        "Laboratory": ranking["laboratory"],
        "The paper's tasks": {task: each for task, each in tracks["shots"].items() if task not in ranking["shots"]},
    }
    print(text := "\n\n".join(f"### {title}\n\n{table(tasks)}" for title, tasks in tables.items()))
    if options.into:
        replace_section(options.into, "leaderboard", text)
