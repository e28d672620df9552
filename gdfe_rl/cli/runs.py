"""The commands for one run."""

import json
import logging
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

import gdfe_rl
from gdfe_rl.agents import presets
from gdfe_rl.cli.assignments import parse_assignments
from gdfe_rl.cli.display import progress_display, say, say_json, warn
from gdfe_rl.cli.flags import Changes, Estimator, Json, Seed
from gdfe_rl.cli.show_run import show_result, show_run
from gdfe_rl.envs.single import make_env
from gdfe_rl.envs.unwrap import task_of
from gdfe_rl.errors import InputError, error_prefix, quote
from gdfe_rl.inputs.text_files import read_text, read_toml
from gdfe_rl.runs.budget import START_LOG
from gdfe_rl.runs.store.folder import TOTALS
from gdfe_rl.runs.store.policies import rebuild_policy
from gdfe_rl.runs.store.result import known, listed_contexts
from gdfe_rl.tasks import task_files

Agent = Annotated[str, typer.Option(metavar="PRESET|FILE", help="The agent.")]
Seconds = Annotated[
    str | None, typer.Option(metavar="S", help="A budget of laboratory time, checks included; by default the preset's.")
]
Start = Annotated[
    list[str] | None,
    typer.Option(metavar="DIR|FILE|NAME=VALUE", help="Start from an earlier run, or from values by name; repeatable."),
]
Tensorboard = Annotated[bool, typer.Option("--tensorboard", help="Also log to TensorBoard, in that folder.")]

# What `evaluate --json` adds from the summary.
_STORED = (*TOTALS, "calls", "seconds", "finished", "verdict", "recommended", "notes")


def train(
    context: typer.Context,
    env: Annotated[str, typer.Option(metavar="TASK|FILE", help="The task.")] = task_files.DEFAULT_TASK,
    agent: Agent = presets.DEFAULT_AGENT,
    estimator: Estimator = None,
    changes: Changes = None,
    seed: Seed = 0,
    seconds: Seconds = None,
    start: Start = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="A new folder; by default one under runs/.")] = None,
    tensorboard: Tensorboard = False,
    resume: Annotated[Path | None, typer.Option(metavar="DIR", help="Go on with the unfinished run in DIR.")] = None,
    as_json: Json = False,
) -> None:
    """Train an agent, store the run, and print whether it helped and which values to use.

    --set takes the task's arguments (theta=pi/4), the estimator's (estimator.cutoff=0) and the agent's
    (agent.updates=60).

    \b
    Examples:
      gdfe-rl train --env FSimMiscalibrated-v0 --agent ppo-tuned --out runs/first
      gdfe-rl train --env lab.toml --agent tune-up --seconds 30 --start amp=0.21,drag=0
      gdfe-rl train --resume runs/first
    """
    # A resumed run must know which of these were left out.
    defaulted = {"env": env, "agent": agent, "seed": seed}
    options: dict[str, Any] = {key: value for key, value in defaulted.items() if _is_given(context, key)}
    options |= {
        "estimator": estimator,
        "set": parse_assignments(changes),
        "seconds": seconds,
        "start": read_start(start),
    }
    with (
        redirect_stdout(sys.stderr if as_json else sys.stdout),
        start_printed(),
        progress_display("update", _describe_update) as progress,
    ):
        run = gdfe_rl.train(**options, out=out, tensorboard=tensorboard, progress=progress, resume=resume)
    if as_json:
        say_json({"folder": run.folder, **dict(run.summary)})
    else:
        show_run(run)


def evaluate(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run folder.")], as_json: Json = False
) -> None:
    """Score a stored run's policy, and print its parameters. On hardware, this spends shots.

    \b
    Example:
      gdfe-rl evaluate runs/first --json
    """
    run = gdfe_rl.load_run(folder)
    policy = rebuild_policy(run)
    env = make_env(run, estimator="grouped")  # an evaluation does not use the run's own, which may be a plug-in
    evaluation, task = gdfe_rl.evaluate(policy, env), task_of(env)
    figures = asdict(evaluation) | {key: getattr(run.summary, key) for key in _STORED}
    figures |= {"contexts": listed_contexts(task), "leakage": known(evaluation.leakage)}
    if task.drifts and not evaluation.measured:
        stored = {key: getattr(run.summary, key) for key in ("infidelity", "worst_infidelity", "noisy_infidelity")}
        figures |= {**stored, "final_infidelity": evaluation.infidelity}
    if not run.summary.finished:
        warn(f"this run is unfinished: it stopped after update {run.summary.updates} ({run.summary.stopped_by})")
    if as_json:
        say_json(figures)
    else:
        show_result(run, figures, "grouped")


def read_start(texts: list[str] | None) -> Any:
    """`--start`: a run's folder, a JSON or TOML file of values, JSON itself, or NAME=VALUE pairs."""
    if not texts:
        return None
    first = texts[0].strip()
    with error_prefix("--start"):
        if len(texts) == 1 and first.startswith(("{", "[")):
            return _read_json(first)
        if len(texts) > 1 or ("=" in first and not os.path.exists(first)):  # noqa: PTH110 (a long name raises)
            return _read_pairs(texts)
        if not os.path.isfile(first):  # noqa: PTH113
            return first
        path = Path(first)
        return read_toml(path) if path.suffix.lower() == ".toml" else _read_json(read_text(path, comment=None))


def _read_json(text: str) -> Any:
    try:
        values = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f'expected JSON such as {{"amp": 0.21}}, or a file whose name ends in .toml ({error})'
        ) from None
    return values if isinstance(values, dict | list) else [values]  # neither null nor text may pass for a start


def _read_pairs(texts: list[str]) -> dict[str, str]:
    """A comma ends a value only before the next name, so that `0,21` is refused as a number and not cut in two."""
    values = {}
    for pair in (pair for text in texts for pair in re.split(r"[,;](?=[^,;=]*=)", text)):
        name, _, value = (part.strip() for part in pair.partition("="))
        if not (name and value):
            raise InputError(f"expected one run folder or file, or NAME=VALUE for each parameter; got {quote(pair)}")
        if name in values:
            raise InputError(f"{name} is given twice; keep one")
        values[name] = value
    return values


def _is_given(context: typer.Context, name: str) -> bool:
    return getattr(context.get_parameter_source(name), "name", None) != "DEFAULT"


class _Printer(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


@contextmanager
def start_printed() -> Iterator[None]:
    """Print what a run says as it starts."""
    before = START_LOG.handlers, START_LOG.propagate, START_LOG.level
    START_LOG.handlers, START_LOG.propagate = [_Printer()], False
    START_LOG.setLevel(logging.INFO)
    try:
        yield
    finally:
        START_LOG.handlers, START_LOG.propagate, level = before
        START_LOG.setLevel(level)


def _describe_update(row: dict[str, Any]) -> str:
    formats = {"mean_reward": "reward {:.3f}", "infidelity": "infidelity {:.2e}", "seconds": "after {:,.0f} s"}
    if row["leakage"]:
        formats["leakage"] = "leakage {:.1e}"
    return "  ".join(text.format(row[key]) for key, text in formats.items() if row[key] is not None)
