"""The commands for one run."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

import gdfe_rl
from gdfe_rl.agents import presets
from gdfe_rl.cli.assignments import parse_assignments
from gdfe_rl.cli.display import progress_display, say, show_table, warn
from gdfe_rl.cli.options import Changes, Estimator, Json, Seed
from gdfe_rl.runs.folder import TOTALS
from gdfe_rl.runs.policies import evaluate_run
from gdfe_rl.tasks import task_files


def train(
    env: Annotated[str, typer.Option(metavar="TASK|FILE", help="The task.")] = task_files.DEFAULT_TASK,
    agent: Annotated[str, typer.Option(metavar="PRESET|FILE", help="The agent.")] = presets.DEFAULT_AGENT,
    estimator: Estimator = None,
    changes: Changes = None,
    seed: Seed = 0,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="A new folder; by default one under runs/.")] = None,
    tensorboard: Annotated[
        bool, typer.Option("--tensorboard", help="Also log to TensorBoard, in that folder.")
    ] = False,
) -> None:
    """Train an agent, and store the run.

    --set takes the task's arguments (theta=pi/4), the estimator's (estimator.cutoff=0) and the agent's
    (agent.updates=60).
    """
    options: dict[str, Any] = {"estimator": estimator, "set": parse_assignments(changes), "seed": seed, "out": out}
    with progress_display("update", _describe_update) as progress:
        run = gdfe_rl.train(env, agent, **options, tensorboard=tensorboard, progress=progress)
    _show_figures(dict(run.summary), drifts=run.summary.config["env"]["kind"] == "drift")
    say(f"\nThe run is in {run.folder}, and its plot is {run.folder / 'training.png'}")


def evaluate(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run folder.")], as_json: Json = False
) -> None:
    """Score a stored run's policy."""
    run = gdfe_rl.load_run(folder)
    evaluation, drifts = evaluate_run(run)
    figures = asdict(evaluation) | {key: getattr(run.summary, key) for key in (*TOTALS, "finished")}
    if drifts := drifts and not evaluation.measured:
        stored = {key: getattr(run.summary, key) for key in ("infidelity", "worst_infidelity", "noisy_infidelity")}
        figures |= {**stored, "final_infidelity": evaluation.infidelity}
    if not run.summary.finished:
        warn(f"this run is unfinished: it stopped after update {run.summary.updates} ({run.summary.stopped_by})")
    if as_json:
        say(json.dumps(figures))
    else:
        _show_figures(figures, drifts)


def _describe_update(row: dict[str, Any]) -> str:
    formats = {"mean_reward": "reward {:.3f}", "infidelity": "infidelity {:.2e}"}
    return "  ".join(text.format(row[key]) for key, text in formats.items() if row[key] is not None)


def _show_figures(figures: dict[str, Any], drifts: bool) -> None:
    infidelity = figures["infidelity"]
    if figures["measured"]:
        say("\nThis device does not tell its true gate, so neither the noiseless infidelity nor that with relaxation")
        say(
            "is known. The figure below is a fresh DFE estimate of the mean policy, with all the device's errors in it."
        )
        rows = [("measured infidelity", f"{infidelity:.2e} ± {figures['std_error']:.1e}")]
    else:
        rows = [("noiseless infidelity" + ", mean of the second half" * drifts, f"{infidelity:.2e}")]
        others = {"worst_infidelity": "in the worst context", "noisy_infidelity": "with relaxation"}
        for key, label in (others | {"final_infidelity": "at the end"}).items():
            if abs(figures.get(key, infidelity) - infidelity) > 1e-12:
                rows.append((f"  {label}", f"{figures[key]:.2e}"))
    show_table(rows + [(key, f"{figures[key]:,}") for key in TOTALS])
