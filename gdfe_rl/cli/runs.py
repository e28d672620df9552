"""The commands for one run."""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

import gdfe_rl
from gdfe_rl.agents import presets
from gdfe_rl.cli.assignments import parse_assignments
from gdfe_rl.cli.display import progress_display, say, warn
from gdfe_rl.cli.flags import Changes, Estimator, Json, Seed
from gdfe_rl.cli.show_run import show_result
from gdfe_rl.envs.single import make_env
from gdfe_rl.envs.unwrap import task_of
from gdfe_rl.runs.store.folder import PLOT, TOTALS, WAVEFORMS, Run
from gdfe_rl.runs.store.result import listed_contexts
from gdfe_rl.runs.stored_tasks import task_at_end_of
from gdfe_rl.runs.train import START_LOG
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
    resume: Annotated[Path | None, typer.Option(metavar="DIR", help="Go on with the unfinished run in DIR.")] = None,
) -> None:
    """Train an agent, store the run, and print the parameters that it found.

    --set takes the task's arguments (theta=pi/4), the estimator's (estimator.cutoff=0) and the agent's
    (agent.updates=60).

    \b
    Examples:
      gdfe-rl train --env FSimMiscalibrated-v0 --agent ppo-tuned --out runs/first
      gdfe-rl train --resume runs/first
    """
    options: dict[str, Any] = {"estimator": estimator, "set": parse_assignments(changes), "seed": seed, "out": out}
    with _news_printed(), progress_display("update", _describe_update) as progress:
        run = gdfe_rl.train(env, agent, **options, tensorboard=tensorboard, progress=progress, resume=resume)
    show_result(dict(run.summary), _drifts(run))
    plots = [str(run.folder / name) for name in (PLOT, WAVEFORMS) if (run.folder / name).exists()]
    say(f"\nThe run is in {run.folder}, and its {'plots are' if len(plots) > 1 else 'plot is'} {' and '.join(plots)}")


def evaluate(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run folder.")], as_json: Json = False
) -> None:
    """Score a stored run's policy, and print its parameters. On hardware, this spends shots.

    \b
    Example:
      gdfe-rl evaluate runs/first --json
    """
    run = gdfe_rl.load_run(folder)
    policy = gdfe_rl.load_policy(run)
    env = make_env(run, estimator="grouped")  # an evaluation does not use the run's own, which may be a plug-in
    evaluation = gdfe_rl.evaluate(policy, env)
    figures = asdict(evaluation) | {key: getattr(run.summary, key) for key in (*TOTALS, "finished")}
    figures["contexts"] = listed_contexts(task_of(env))
    if drifts := _drifts(run) and not evaluation.measured:
        stored = {key: getattr(run.summary, key) for key in ("infidelity", "worst_infidelity", "noisy_infidelity")}
        figures |= {**stored, "final_infidelity": evaluation.infidelity}
    if not run.summary.finished:
        warn(f"this run is unfinished: it stopped after update {run.summary.updates} ({run.summary.stopped_by})")
    if as_json:
        say(json.dumps(figures))
    else:
        show_result(figures, drifts)


class _Printer(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


@contextmanager
def _news_printed() -> Iterator[None]:
    before = START_LOG.handlers, START_LOG.propagate, START_LOG.level
    START_LOG.handlers, START_LOG.propagate = [_Printer()], False
    START_LOG.setLevel(logging.INFO)
    try:
        yield
    finally:
        START_LOG.handlers, START_LOG.propagate, level = before
        START_LOG.setLevel(level)


def _drifts(run: Run) -> bool:
    return task_at_end_of(run).task_class.drifts


def _describe_update(row: dict[str, Any]) -> str:
    formats = {"mean_reward": "reward {:.3f}", "infidelity": "infidelity {:.2e}"}
    if row["leakage"]:
        formats["leakage"] = "leakage {:.1e}"
    return "  ".join(text.format(row[key]) for key, text in formats.items() if row[key] is not None)
