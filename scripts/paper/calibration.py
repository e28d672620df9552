"""The paper's fourth study: PPO calibrates three targets, with both estimators and both readout conditions."""

import tempfile
from argparse import Namespace
from itertools import product

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import gdfe_rl
from scripts.common import (
    COLOURS,
    PAPER_TASKS,
    READOUTS,
    Row,
    in_parallel,
    legend,
    markdown,
    parser,
    short,
)
from scripts.study import grid, run_study, where

ESTIMATORS = ("grouped", "standard")
ROWS = {
    "mean_reward": "mean reward",
    "infidelity": "noiseless infidelity",
    "configurations": "configurations (thousands)",
}


def calibrate(task: str, estimator: str, readout: str, seed: int, changes: Row) -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        changes = READOUTS[readout][0] | changes
        history = gdfe_rl.train(task, "ppo-paper", estimator=estimator, set=changes, seed=seed, out=folder).history
    place = {"task": task, "estimator": estimator, "readout": readout, "seed": seed}
    return [place | dict(zip(history, row, strict=True)) for row in zip(*history.values(), strict=True)]


def simulate(options: Namespace) -> list[Row]:
    """Every condition gets the same seeds, so that they can be compared in pairs."""
    seeds, changes = (1, {"agent.updates": 2, "agent.epochs": 1}) if options.small else (10, {})
    places = product(PAPER_TASKS, ESTIMATORS, READOUTS, range(options.seed, options.seed + seeds))
    return in_parallel(calibrate, [(*place, changes) for place in places], "calibration")


def draw(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(12, 8.4), layout="constrained")
    panels = figure.subplots(3, 3, sharex=True, sharey="row")
    for (column, task), estimator, readout in product(enumerate(PAPER_TASKS), ESTIMATORS, READOUTS):
        part = where(table, task=task, estimator=estimator, readout=readout)
        shots = grid(part, "shots", by="update")[1].mean(axis=1) / 1e6
        for panel, key in zip(panels[:, column], ROWS, strict=True):
            values = grid(part, key, by="update")[1] / (1e3 if key == "configurations" else 1)
            # On the logarithmic axis, the mean and the standard deviation are those of the logarithm.
            forth, back = (np.log, np.exp) if key == "infidelity" else (np.asarray, np.asarray)
            mean, spread = forth(values).mean(axis=1), forth(values).std(axis=1)
            panel.plot(shots, back(mean), READOUTS[readout][1], color=COLOURS[estimator])
            panel.fill_between(
                shots, back(mean - spread), back(mean + spread), color=COLOURS[estimator], alpha=0.13, lw=0
            )
    for column, (task, target) in enumerate(PAPER_TASKS.items()):
        panels[0, column].set_title(f"{target}\n{task}")
        panels[2, column].set_xlabel("shots (millions)")
    for panel, label in zip(panels[:, 0], ROWS.values(), strict=True):
        panel.set_ylabel(label)
    panels[1, 0].set_yscale("log")
    legend(figure, ESTIMATORS, {readout: dashes for readout, (_, dashes) in READOUTS.items()})
    return figure


def summarise(table: pd.DataFrame) -> str:
    last, rows = where(table, update=table["update"].max()), []
    for task, estimator, readout in product(PAPER_TASKS, ESTIMATORS, READOUTS):
        part = where(last, task=task, estimator=estimator, readout=readout)
        costs = (f"{part[key].mean():,.0f}" for key in ("configurations", "circuits"))
        rows.append(
            [
                task,
                estimator,
                readout,
                f"{part['mean_reward'].mean():.3f}",
                short(np.median(part["infidelity"])),
                *costs,
            ]
        )
    return markdown(
        ["Task", "Estimator", "Readout", "Last reward", "Median infidelity", "Configurations", "Circuits"], rows
    )


if __name__ == "__main__":
    run_study("calibration", parser(__doc__, "results/paper"), simulate, draw, summarise)
