"""Variance against cost for every estimator, at the target and away from it: the figures of docs/choosing.md."""

from argparse import Namespace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import gdfe_rl
from scripts.common import (
    COLOURS,
    PAPER_TASKS,
    Row,
    in_parallel,
    legend,
    markdown,
    parser,
    textbook_action,
)
from scripts.study import run_study, where

TASKS = {"FSim-v0": "-", "FSimGeneric-v0": "--"}
CIRCUITS = (84, 90, 100, 120, 180)
OFFSETS = (0.0, 0.1, 0.3, 0.6, 1.0, 1.5)


def measure(task: str, estimator: str, max_circuits: int, offset: float, trials: int, seed: int) -> list[Row]:
    """Every angle is `offset` radians off, and `max_circuits` is 0 for no limit."""
    chosen = gdfe_rl.MinVarianceDFE(max_circuits=max_circuits) if max_circuits else estimator
    env = gdfe_rl.make_vector_env(task, trials, estimator=chosen, shots=1000)
    action = textbook_action(env.reset(seed=seed)[0][0]) + offset / np.pi
    _, rewards, _, _, info = env.step(np.tile(action, (trials, 1)))
    errors = rewards - (1 - gdfe_rl.evaluate(action, env).infidelity)
    row: Row = {"task": task, "estimator": estimator, "max_circuits": max_circuits, "offset": offset}
    row |= {key: info[key].mean() for key in ("shots", "configurations", "circuits")}
    row["V"] = (5 / 4) ** 2 * rewards.var(ddof=1) * row["shots"]
    return [row | {"coverage": np.mean(np.abs(errors) <= 2 * info["std_error"])}]


def simulate(options: Namespace) -> list[Row]:
    circuits, offsets, trials = ((180,), OFFSETS[:2], 50) if options.small else (CIRCUITS, OFFSETS, 20_000)
    places = [*product(TASKS, COLOURS, [0], offsets), *product(TASKS, ["min-variance"], circuits, OFFSETS[:2])]
    return in_parallel(measure, [(*place, trials, options.seed + n) for n, place in enumerate(places)], "estimators")


def draw(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    cost, distance = figure.subplots(1, 2)
    for (task, dashes), (estimator, colour) in product(TASKS.items(), COLOURS.items()):
        style: dict[str, Any] = {
            "color": colour,
            "ls": dashes,
            "marker": "o",
            "mfc": colour if dashes == "-" else "white",
        }
        plain = where(table, task=task, estimator=estimator, max_circuits=0)
        distance.plot(plain["offset"], plain["V"], **style)
        cost.plot(plain["circuits"][:1], plain["V"][:1], **style | {"marker": "s", "ms": 8})
        if estimator == "min-variance":
            pruned = where(table, task=task, estimator=estimator, offset=0)
            cost.plot(pruned["circuits"][1:], pruned["V"][1:], **style | {"ms": 4})
    cost.set(title="(a) at the target (circles: max_circuits)", xlabel="distinct circuits per estimate", xlim=(0, None))
    distance.set(title="(b) away from it", xlabel="error of each of the five angles (rad)")
    for panel in (cost, distance):
        panel.set_ylabel("V = variance × shots")
        panel.grid(alpha=0.3)
    legend(figure, list(COLOURS), {PAPER_TASKS[task]: dashes for task, dashes in TASKS.items()})
    return figure


def summarise(table: pd.DataFrame) -> str:
    rows = []
    limit = 90 if 90 in set(table["max_circuits"]) else int(table["max_circuits"].max())
    kinds = [(name, 0) for name in ("standard", "grouped", "cafe", "error-vector", "min-variance")]
    kinds += [("min-variance", limit)]
    for estimator, max_circuits in kinds:
        part = where(table, task="FSim-v0", estimator=estimator, max_circuits=max_circuits)
        name = f"`MinVarianceDFE(max_circuits={max_circuits})`" if max_circuits else f"`{estimator}`"
        costs = (f"{part[key][0]:,.0f}" for key in ("configurations", "circuits"))
        rows.append([name, f"{part['V'][0]:.2f}", *costs, f"{part['coverage'][1]:.1%}"])
    return markdown(["Estimator", "V", "Configurations", "Circuits", "Coverage"], rows)


if __name__ == "__main__":
    run_study("estimators", parser(__doc__, "results"), simulate, draw, summarise)
