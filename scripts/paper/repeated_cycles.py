"""The paper's third study: DFE and CAFE on fSim(π/8, π/8), repeated 0 to 6 times under the paper's noise."""

from argparse import Namespace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import gdfe_rl
from scripts.common import COLOURS, Array, Row, in_parallel, markdown, parser, short, textbook_action
from scripts.study import grid, run_study, where

DEPTHS = range(7)
# By (estimator, the DFE whose budget it has): the label and the line style.
PROTOCOLS = {
    ("grouped", "grouped"): ("grouped DFE", "-"),
    ("standard", "standard"): ("standard DFE", "-"),
    ("cafe", "grouped"): ("CAFE, grouped budget", "-"),
    ("cafe", "standard"): ("CAFE, standard budget", ":"),
}


def estimate(dfe: str, depth: int, trials: int, backend: str, seed: int) -> list[Row]:
    """One kind of DFE with the theorem's shots, then CAFE with as many as that spent on average."""
    rows = []
    budget: Row = {"epsilon": 0.05, "delta": 0.1, "shots_per_draw": "theorem"}
    for offset, estimator in enumerate((dfe, "cafe")):
        device: Row = {"noise": "paper", "backend": backend, "depth": depth}
        env = gdfe_rl.make_vector_env("FSim-v0", trials, estimator=estimator, **device, **budget)
        action = textbook_action(env.reset(seed=seed + offset)[0][0])
        _, fidelities, _, _, info = env.step(np.tile(action, (trials, 1)))
        exact = 1 - (gdfe_rl.evaluate(action, env).noisy_infidelity or 0)
        place = {"estimator": estimator, "budget": dfe, "depth": depth, "exact": exact}
        rows += [{**place, "trial": n, "fidelity": fidelities[n], "shots": info["shots"][n]} for n in range(trials)]
        budget = {"shots": round(info["shots"].mean())}
    return rows


def simulate(options: Namespace) -> list[Row]:
    trials, seeds = 2 if options.small else 128, np.random.default_rng(options.seed)
    places = product(("grouped", "standard"), DEPTHS[:3] if options.small else DEPTHS)
    jobs = [(*place, trials, options.backend, int(seeds.integers(2**32))) for place in places]
    return in_parallel(estimate, jobs, "repeated cycles")


def with_interval(values: Array, transform: Any = np.asarray) -> tuple[Array, Array]:
    """The transformed mean over the last axis, and the distances to the ends of its 95% bootstrap interval."""
    picks = np.random.default_rng(0).integers(values.shape[-1], size=(2000, values.shape[-1]))
    middle = transform(values.mean(axis=-1))
    return middle, np.abs(np.quantile(transform(values[..., picks].mean(axis=-1)), [0.025, 0.975], axis=-1) - middle)


def exact_curve(table: pd.DataFrame) -> tuple[list[int], Array]:
    depths, exact = grid(table, "exact", by="depth")
    return depths.astype(int).tolist(), exact[:, 0]


def draw(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(13, 7.4), layout="constrained")
    panels = figure.subplot_mosaic("aabbcc;dddeee")
    depths, exact = exact_curve(table)
    panels["a"].plot(depths, exact, color="black", lw=1, label="exact")
    for index, ((estimator, budget), (label, dashes)) in enumerate(PROTOCOLS.items()):
        part = where(table, estimator=estimator, budget=budget)
        values, shifted = grid(part, "fidelity", by="depth")[1], np.add(depths, 0.05 * (index - 1.5))
        errors = values - exact[:, None]
        style: dict[str, Any] = {"color": COLOURS[estimator], "ls": dashes, "marker": "o", "ms": 4, "capsize": 2}
        panels["a"].errorbar(shifted, *with_interval(values), label=label, **style)
        panels["b"].errorbar(shifted, *with_interval(errors), **style)
        panels["c"].errorbar(shifted, *with_interval(errors**2, np.sqrt), **style)
        if estimator == budget:
            panels["d"].errorbar(depths, *with_interval(grid(part, "shots", by="depth")[1]), **style)
        fitted = gdfe_rl.fit_cycles(depths, values.T).cycle_fidelity
        jitter = np.linspace(-0.22, 0.22, len(fitted))
        panels["e"].plot(index + jitter, fitted, ".", color=COLOURS[estimator], alpha=0.5)
        panels["e"].errorbar([index], *with_interval(fitted[None]), color="black", marker="o", ms=4, capsize=4)

    panels["b"].axhline(0, color="black", lw=1)
    panels["e"].axhline(exact[1], color="black", lw=1)
    fit = gdfe_rl.fit_cycles(depths, exact).cycle_fidelity
    panels["e"].axhline(float(fit), color="black", lw=1, ls="--", label="the fit to the exact curve")
    panels["e"].set_xticks(range(len(PROTOCOLS)), [label.replace(", ", ",\n") for label, _ in PROTOCOLS.values()])
    panels["a"].set(title="(a) mean estimate", ylabel="average gate fidelity")
    panels["b"].set(title="(b) signed error", ylabel="estimate − exact fidelity")
    panels["c"].set(title="(c) RMSE", ylabel="RMSE of the fidelity", ylim=(0, None))
    panels["d"].set(title="(d) the theorem's allocation", ylabel="shots per estimate", ylim=(0, None))
    panels["e"].set(title="(e) one cycle, fitted to each trial", ylabel="one-cycle fidelity")
    for letter in "abcd":
        panels[letter].set(xlabel="depth (repetitions of the gate)", xticks=depths)
    figure.legend(loc="outside upper center", ncols=6, frameon=False)
    return figure


def summarise(table: pd.DataFrame) -> str:
    depths, exact = exact_curve(table)
    rows = []
    for (estimator, budget), (label, _) in PROTOCOLS.items():
        _, fidelities = grid(where(table, estimator=estimator, budget=budget), "fidelity", by="depth")
        fit = gdfe_rl.fit_cycles(depths, fidelities.T)
        errors = fit.cycle_fidelity - exact[1]
        figures = fit.spam.mean(), errors.mean(), errors.std(ddof=1), np.sqrt(np.mean(errors**2))
        rows.append([label, *(short(figure, 2) for figure in figures)])
    fitted = gdfe_rl.fit_cycles(depths, exact).cycle_fidelity
    text = f"Exact one-cycle fidelity {exact[1]:.5f}; fitted to the exact curve {fitted:.5f}."
    return f"{markdown(['Protocol', 'ε_SPAM', 'Bias', 'Standard deviation', 'RMSE'], rows)}\n\n{text}"


if __name__ == "__main__":
    arguments = parser(__doc__, "results/paper")
    arguments.add_argument(
        "--aer", dest="backend", action="store_const", const="aer", default="numpy", help="run on Aer"
    )
    run_study("repeated_cycles", arguments, simulate, draw, summarise)
