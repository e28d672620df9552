"""The paper's second study: estimates of the ideal fSim(π/8, π/8) at a range of requested precisions."""

from argparse import Namespace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import gdfe_rl
from scripts.common import (
    COLOURS,
    READOUTS,
    Row,
    in_parallel,
    legend,
    markdown,
    parser,
    short,
    textbook_action,
)
from scripts.study import grid, run_study, where

EPSILONS = (0.2, 0.1, 0.05, 0.02, 0.01)
ESTIMATORS = ("grouped", "standard", "min-variance")


def estimate(estimator: str, readout: str, epsilon: float, trials: int, seed: int) -> list[Row]:
    budget: Row = {"epsilon": epsilon, "delta": 0.1, "shots_per_draw": "theorem"}
    env = gdfe_rl.make_vector_env("FSim-v0", trials, estimator=estimator, **budget, **READOUTS[readout][0])
    action = textbook_action(env.reset(seed=seed)[0][0])
    _, fidelities, _, _, info = env.step(np.tile(action, (trials, 1)))
    exact = 1 - gdfe_rl.evaluate(action, env).infidelity
    place = {"estimator": estimator, "readout": readout, "epsilon": epsilon}
    return [
        {**place, "fidelity": fidelity, "error": fidelity - exact, "shots": shots}
        for fidelity, shots in zip(fidelities, info["shots"], strict=True)
    ]


def simulate(options: Namespace) -> list[Row]:
    epsilons, trials = (EPSILONS[:2], 5) if options.small else (EPSILONS, 50)
    seeds = np.random.default_rng(options.seed)
    jobs = [(*job, trials, int(seeds.integers(2**32))) for job in product(ESTIMATORS, READOUTS, epsilons)]
    return in_parallel(estimate, jobs, "fixed point")


def draw(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(13, 7.4), layout="constrained")
    panels = figure.subplot_mosaic("abc;dde")
    for index, (estimator, readout) in enumerate(product(ESTIMATORS, READOUTS)):
        part, dashes = where(table, estimator=estimator, readout=readout), READOUTS[readout][1]
        epsilons, errors = grid(part, "error", by="epsilon")
        rmse = np.sqrt(np.mean(errors**2, axis=1))
        colour, filled = COLOURS[estimator], dashes == "-"
        style: dict[str, Any] = {"color": colour, "ls": dashes, "marker": "o", "mfc": colour if filled else "white"}
        panels["e"].loglog(grid(part, "shots", by="epsilon")[1].mean(axis=1), rmse, **style)
        if estimator == "min-variance":
            continue
        means = grid(part, "fidelity", by="epsilon")[1].mean(axis=1)
        panels["a"].errorbar(epsilons * 1.05 ** (index - 1.5), means, errors.std(axis=1, ddof=1), capsize=2, **style)
        panels["b"].loglog(epsilons, rmse, **style)
        panels["c"].loglog(epsilons, errors.var(axis=1), **style)
        panels["c"].loglog(epsilons, errors.mean(axis=1) ** 2, **style | {"marker": "x", "lw": 0.6})
        violins: Any = panels["d"].violinplot(
            errors.T, np.arange(len(errors)) + (index - 1.5) / 5, widths=0.19, showextrema=False
        )
        for body in violins["bodies"]:
            body.set(facecolor=colour, edgecolor=colour, alpha=0.9 if filled else 0.35)

    panels["a"].axhline(np.mean(table["fidelity"] - table["error"]), color="black", lw=0.8)
    panels["d"].axhline(0, color="black", lw=0.8)
    panels["a"].set(title="(a) mean ± one standard deviation", ylabel="average gate fidelity", xscale="log")
    panels["b"].set(title="(b) RMSE", ylabel="RMSE of the fidelity", ylim=(8e-4, 0.11))
    panels["c"].set(title="(c) variance (o) and squared bias (×)", ylabel="squared error of the fidelity")
    panels["d"].set(title="(d) signed errors (light: with readout error)", ylabel="estimate − exact fidelity")
    panels["e"].set(title="(e) RMSE against shots spent", xlabel="shots", ylabel="RMSE of the fidelity")
    for letter in "abcd":
        panels[letter].set_xticks(range(len(epsilons)) if letter == "d" else epsilons, [f"{e:g}" for e in epsilons])
        panels[letter].set_xticks([], minor=True)
        panels[letter].set_xlabel("requested precision ε")
    legend(figure, ESTIMATORS, {readout: dashes for readout, (_, dashes) in READOUTS.items()})
    return figure


def summarise(table: pd.DataFrame) -> str:
    rows = []
    for readout, estimator in product(READOUTS, ESTIMATORS):
        part = where(table, estimator=estimator, readout=readout)
        epsilons, errors = grid(part, "error", by="epsilon")
        squares = np.mean(errors**2, axis=1)
        bias = f"{np.max(errors.mean(axis=1) ** 2 / squares):.0%}"
        rows.append([readout, estimator, *(short(value) for value in np.sqrt(squares)), bias])
    return markdown(["Readout", "Estimator", *(f"RMSE, ε = {e:g}" for e in epsilons), "Bias², at most"], rows)


if __name__ == "__main__":
    run_study("fixed_point", parser(__doc__, "results/paper"), simulate, draw, summarise)
