"""Runs the sweep in leaderboard.toml. From its report come the baselines that ship, the tables and a figure."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import gdfe_rl
from scripts.common import COLOURS, Array, Row, markdown, parser, print_progress, short

SWEEP = Path(__file__).with_name("leaderboard.toml")
SMALL = {
    "envs": ["FSimMiscalibrated-v0", "FSim-v0"],
    "agents": ["random"],
    "estimators": ["grouped"],
    "seeds": [0, 1],
    "skip": [],
    "set": {"instance": "seed", "agent.updates": 2},
}
STORED = ("seed", "instance", "infidelity", "leakage", "rewards", "shots", "circuits", "gate_uses", "folder")
CURVE_POINTS = 30
PANELS = {"FSim-v0": "The paper's gate (FSim-v0)", "FSimMiscalibrated-v0": "With hidden errors (FSimMiscalibrated-v0)"}

Tasks = dict[str, list[Any]]


def baselines(tasks: Tasks) -> str:
    """The content of gdfe_rl/reports/benchmark/baselines.json, with an entry on each line."""
    lines = (json.dumps(_stored(entry), separators=(",", ":")) for entries in tasks.values() for entry in entries)
    return "[\n" + ",\n".join(lines) + "\n]\n"


def _stored(entry: Any) -> Row:
    return {
        "labels": {"env": entry.env, "agent": entry.agent, "estimator": entry.estimator},
        "sees_more": entry.sees_more,
        "runs": [{key: row[key] for key in STORED} for row in entry.rows],
        "shots_to_reach": list(entry.shots_to_reach.values()),
        "curves": {key: _thinned(quartiles) for key, quartiles in entry.curves.items()},
    }


def _thinned(quartiles: Array) -> list[list[float]]:
    """Points that are evenly spaced on a logarithmic axis, to three digits."""
    points = np.unique(np.geomspace(1, quartiles.shape[1], CURVE_POINTS).round().astype(int)) - 1
    return [[float(f"{value:.3g}") for value in curve[points]] for curve in quartiles]


def rewards_table(tasks: Tasks) -> str:
    rows = []
    for task, entries in tasks.items():
        cells = {(entry.agent, entry.estimator): _median(entry) for entry in entries if not entry.sees_more}
        for place, agent in enumerate(dict.fromkeys(agent for agent, _ in cells)):
            medians = [cells.get((agent, estimator), "") for estimator in ("grouped", "min-variance")]
            rows.append([f"`{task}`" if place == 0 else "", f"`{agent}`", *medians])
    return markdown(["Task", "Agent", "`grouped`", "`min-variance`"], rows)


def more_table(tasks: Tasks) -> str:
    rows = []
    for task, entries in tasks.items():
        for entry in (entry for entry in entries if entry.sees_more):
            chance = "{:.1f} [{:.2f}, {:.2f}]".format(*entry.beats(_best_on_rewards(entries)))
            rows.append([f"`{task}`", f"`{entry.agent}`, `{entry.estimator}`", _median(entry), chance])
    return markdown(["Task", "Entry", "Median", "Chance to beat the best on rewards alone"], rows)


def _median(entry: Any) -> str:
    return "{} [{}, {}]".format(*map(short, entry.median))


def _best_on_rewards(entries: list[Any]) -> Any:
    return next(entry for entry in entries if not entry.sees_more)


def shots_figure(tasks: Tasks) -> Figure:
    """The paper's PPO, the best agent on rewards alone, and those that see more."""
    figure = Figure(figsize=(9.5, 4.2), layout="constrained")
    for panel, (task, title) in zip(figure.subplots(1, 2, sharey=True), PANELS.items(), strict=True):
        entries = tasks[task]
        shown = [(entry, "the paper's PPO") for entry in entries if entry.label == "ppo-paper, grouped"]
        shown += [(_best_on_rewards(entries), "best on rewards alone")]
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


if __name__ == "__main__":
    arguments = parser(__doc__, "results/leaderboard")
    arguments.add_argument("--workers", type=int, help="local processes (default: one per core)")
    arguments.add_argument("--into", type=Path, help="a page whose text between two leaderboard comments is replaced")
    arguments.add_argument("--baselines", type=Path, help="where the baselines go (default: the output folder)")
    arguments.add_argument("--figure", type=Path, help="where the figure goes (default: the output folder)")
    options = arguments.parse_args()
    sweep = tomllib.loads(SWEEP.read_text("utf-8")) | (SMALL if options.small else {})
    if failures := gdfe_rl.sweep(sweep, options.out, workers=options.workers, progress=print_progress).failures:
        raise SystemExit("\n".join(f"{name}: {cause}" for name, cause in failures.items()))

    tasks = gdfe_rl.report(options.out).tasks
    ranking = {task: entries for task, entries in tasks.items() if entries[0].rows[0]["instance"] is not None}
    (options.baselines or options.out / "baselines.json").write_text(baselines(ranking), "utf-8")
    shots_figure(tasks).savefig(options.figure or options.out / "shots.png", dpi=110)
    tables = {
        "Agents that see only rewards": rewards_table(ranking),
        "Agents that see more": more_table(ranking),
        "The paper's tasks": "\n\n".join(
            table({task: tasks[task] for task in tasks if task not in ranking}) for table in (rewards_table, more_table)
        ),
    }
    print(text := "\n\n".join(f"### {title}\n\n{table}" for title, table in tables.items()))
    if options.into:
        page = options.into.read_text("utf-8")
        between = r"(?s)(?<=<!-- leaderboard -->\n).*(?=<!-- /leaderboard -->)"
        options.into.write_text(re.sub(between, f"{text}\n", page), "utf-8")
