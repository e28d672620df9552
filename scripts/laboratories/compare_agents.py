"""What a laboratory gets for its time: three agents and the usual tune-up, on two stand-in gates."""

from argparse import Namespace

import pandas as pd
from matplotlib.figure import Figure

from scripts.common import Row, in_parallel, markdown, parser, short
from scripts.laboratories.table import calibrate
from scripts.study import run_study

GATES, RUNS = ("√X", "Flux CZ"), 10
# Each agent's budgets in seconds, where None is all its updates, and its colour.
AGENTS = {
    "ppo-paper": ((120, 600, None), "#E69F00"),
    "gauss-newton": ((120, 600, None), "#D55E00"),
    "usual": ((None,), "black"),
    "tune-up": ((30, 60, 120), "#0072B2"),
}
LABELS = {"usual": "usual tune-up, written for the gate"}
# A run can end a little below the best that a local search finds, which a logarithmic axis cannot show.
LEAST = 1e-7


def measure(gate: str, agent: str, budget: float | None, seed: int) -> list[Row]:
    return [{"gate": gate, "agent": agent, "budget": budget or float("inf")} | calibrate(gate, agent, budget, seed)]


def simulate(options: Namespace) -> list[Row]:
    if options.small:
        jobs = [("√X", "usual", None, options.seed), ("√X", "tune-up", 12, options.seed)]
    else:
        seeds = range(options.seed, options.seed + RUNS)
        runs = [(agent, budget) for agent, (budgets, _) in AGENTS.items() for budget in budgets]
        jobs = [(gate, *run, seed) for gate in GATES for run in runs for seed in seeds]
    return in_parallel(measure, jobs, "calibrations")


def draw(table: pd.DataFrame) -> Figure:
    figure, gates = Figure(figsize=(9, 3.8), layout="constrained"), table.groupby("gate", sort=False)
    panels = figure.subplots(1, len(gates), sharex=True, sharey=True, squeeze=False)[0]
    for panel, (gate, runs) in zip(panels, gates, strict=True):
        for agent, own in runs.assign(excess=runs["excess"].clip(LEAST)).groupby("agent", sort=False):
            medians, colour = own.groupby("budget")[["seconds", "excess"]].median(), AGENTS[agent][1]
            panel.plot(own["seconds"], own["excess"], ".", color=colour, alpha=0.3)
            panel.plot(*medians.to_numpy().T, "o-", color=colour, label=LABELS.get(agent, agent))
        panel.axhline(runs["start"].median(), color="0.5", linestyle=":", label="start")
        panel.set(title=gate, xscale="log", yscale="log", xlabel="laboratory time (s)")
    panels[0].set_ylabel("infidelity above the best possible")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
    return figure


def summarise(table: pd.DataFrame) -> str:
    """The medians at each agent's largest budget."""
    longest = table[table["budget"] == table.groupby(["gate", "agent"])["budget"].transform("max")]
    rows = [
        [*names, f"{row['seconds']:,.0f}", f"{row['circuits']:,.0f}", f"{row['shots']:,.0f}", short(row["excess"], 0)]
        for names, row in longest.groupby(["gate", "agent"], sort=False).median().iterrows()
    ]
    return markdown(["Gate", "Agent", "Seconds", "Circuits", "Shots", "Infidelity above the best"], rows)


if __name__ == "__main__":
    run_study("laboratory", parser(__doc__, "results/laboratories"), simulate, draw, summarise)
