"""The paper's first study: what grouping saves, across the fSim family."""

from argparse import Namespace
from math import pi

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import gdfe_rl
from scripts.common import PAPER_TASKS, Row, in_parallel, markdown, parser
from scripts.study import grid, run_study

FIGURES = {"shot_improvement": "shot improvement $I_G$", "compression": "setting compression $R_C$"}


def plan_line(theta: float, phis: list[float]) -> list[Row]:
    plans = {phi: gdfe_rl.make_plan(gdfe_rl.fsim(theta, phi)) for phi in phis}
    keys = ("num_pairs", "num_settings", *FIGURES)
    return [{"theta": theta, "phi": phi, **{key: getattr(plan, key) for key in keys}} for phi, plan in plans.items()]


def simulate(options: Namespace) -> list[Row]:
    """Plans hold no randomness, so the seed changes nothing here."""
    steps = 4 if options.small else 96
    phis = np.linspace(0, pi, 2 * steps + 1).tolist()
    return in_parallel(plan_line, [(theta, phis) for theta in np.linspace(0, pi / 2, steps + 1).tolist()], "landscape")


def draw(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    for panel, letter, (key, label) in zip(figure.subplots(1, 2), "ab", FIGURES.items(), strict=True):
        thetas, values = grid(table, key, by="theta")
        mesh = panel.pcolormesh(thetas, np.unique(table["phi"]), values.T, cmap="viridis")
        figure.colorbar(mesh, label=label)
        panel.set(title=f"({letter}) {label}", xlabel="θ (rad)", ylabel="φ (rad)")
        panel.set_xticks([0, pi / 4, pi / 2], ["0", "π/4", "π/2"])
        panel.set_yticks([0, pi / 2, pi], ["0", "π/2", "π"])
        for task in PAPER_TASKS:
            point = pi * gdfe_rl.make_env(task).reset()[0]
            panel.plot(*point, "o", color="white", markeredgecolor="black")
            box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1.5}
            panel.annotate(task, tuple(point), (8, -10), textcoords="offset points", bbox=box, fontsize="small")
    return figure


def summarise(table: pd.DataFrame) -> str:
    rows = [[key, *(f"{f(table[key]):.2f}" for f in (np.min, np.median, np.max))] for key in FIGURES]
    return markdown(["Figure", "Least", "Median", "Largest"], rows)


if __name__ == "__main__":
    run_study("landscape", parser(__doc__, "results/paper"), simulate, draw, summarise)
