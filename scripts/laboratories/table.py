"""How close `tune-up` comes to the best gate in a given laboratory time, beside the usual tune-up of each gate.

Run k calibrates instance k of a gate with seed k, from the middle of its bounds. Its checks are inside its budget.
"""

import tempfile
from pathlib import Path
from typing import Any

import gymnasium as gym
import pandas as pd

import gdfe_rl
from scripts.common import Row, in_parallel, markdown, parser, short
from scripts.laboratories.gates import KINDS
from scripts.laboratories.laboratory import Laboratory
from scripts.laboratories.usual import USUAL

FSIM, FSIM_AGAIN = "fSim", "fSim again, after a drift"
# Each gate's budgets in seconds. The second calibration of fSim starts from one with the first budget of fSim.
BUDGETS = {
    FSIM: (60, 25),
    FSIM_AGAIN: (15, 5),
    "√X": (30, 12),
    "√X, wide bounds": (30,),
    "Flux CZ": (120, 30),
    "Flux CZ, untracked": (120, 30),
    "Cross-resonance": (180, 60),
    "Mølmer–Sørensen": (180, 60),
}
# The task's hidden errors lie between half of this and all of it, so they move by 0.02 to 0.04 rad.
MAX_ERRORS = {FSIM: 0.3, FSIM_AGAIN: 0.34}


def calibrate(name: str, agent: str, seconds: float | None, seed: int) -> Row:
    """One run on a stand-in, with the agent "usual" for its usual tune-up. The bill is the laboratory's own."""
    gate = KINDS[name](seed)
    laboratory = Laboratory(gate, seed)
    if agent == "usual":
        values = USUAL[type(gate)](laboratory)
    else:
        with tempfile.TemporaryDirectory() as folder:
            env = gdfe_rl.LabEnv(laboratory, gate.target, gate.bounds)
            (values,) = gdfe_rl.train(env, agent, seconds=seconds, seed=seed, out=folder).summary.recommended
    excess = {"excess": gate.excess(values), "start": gate.excess(gate.middle)}
    return excess | {"seconds": laboratory.seconds, "shots": laboratory.shots, "circuits": laboratory.circuits}


def calibrate_fsim(name: str, seconds: float, seed: int, out: Path, start: Any = None) -> Row:
    """Its parameters can cancel all its errors, so the excess is the noiseless infidelity."""
    env = gym.make("gdfe_rl/FSimMiscalibrated-v0", noise="lab", instance=seed, max_error=MAX_ERRORS[name])
    summary = gdfe_rl.train(env, "tune-up", seconds=seconds, seed=seed, start=start, out=out).summary
    excess = summary.start_infidelity if summary.verdict == "worse" else summary.single_use_infidelity
    return {"excess": excess, "start": summary.start_infidelity, "seconds": summary.seconds}


def measure(name: str, seed: int) -> list[Row]:
    """All runs of one instance. Those of fSim include its second calibrations."""
    if name != FSIM:
        runs = [("tune-up", budget) for budget in BUDGETS[name]] + [("usual", None)]
        return [{"gate": name, "budget": budget} | calibrate(name, agent, budget, seed) for agent, budget in runs]
    with tempfile.TemporaryDirectory() as folder:
        starts = {FSIM: None, FSIM_AGAIN: Path(folder, f"0-{BUDGETS[FSIM][0]}")}
        return [
            {"gate": gate, "budget": budget} | calibrate_fsim(gate, budget, seed, Path(folder, f"{k}-{budget}"), start)
            for k, (gate, start) in enumerate(starts.items())
            for budget in BUDGETS[gate]
        ]


def summarise(table: pd.DataFrame) -> str:
    rows = []
    for name, runs in table.groupby("gate", sort=False):
        usual = runs[runs["budget"].isna()]
        beside = f"{short(usual['excess'].median(), 0)} in {usual['seconds'].median():.0f} s" if len(usual) else ""
        for budget, own in runs.groupby("budget", sort=False):
            median = f"{short(own['excess'].median(), 0)} in {own['seconds'].median():.0f} s"
            rows.append([name, f"{budget:.0f} s", median, short(own["excess"].max(), 0), beside])
            name = beside = ""
    tuned = table[table["budget"].notna()]
    worse = int((tuned["excess"] > tuned["start"] + 1e-3).sum())
    return (
        f"{markdown(['Gate', 'Budget', 'Median', 'Worst', 'Usual tune-up'], rows)}\n\n"
        "Figures are the infidelity above the best that the parameters allow. "
        f"Of {len(tuned)} runs, {worse} recommended a gate more than 1e-3 worse than its start."
    )


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--runs", type=int, default=10, help="the runs for each gate and budget (default: 10)")
    options = arguments.parse_args()
    if options.runs < 1:
        arguments.error("--runs must be 1 or more")
    names, runs = (["√X"], 1) if options.small else ([name for name in BUDGETS if name != FSIM_AGAIN], options.runs)
    jobs = [(name, seed) for name in names for seed in range(runs)]
    print(summarise(pd.DataFrame(in_parallel(measure, jobs, "calibrations"))))


if __name__ == "__main__":
    main()
