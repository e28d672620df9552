"""One agent on the ranking tasks, ranked among the stored baselines."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gdfe_rl.agents.presets import Preset, read_preset
from gdfe_rl.envs.vector import make_vector_env
from gdfe_rl.errors import LOG, InputError, error_prefix, quote
from gdfe_rl.estimators.registry import Exact, choose_estimator
from gdfe_rl.inputs.names import match_name
from gdfe_rl.inputs.text_files import PathLike
from gdfe_rl.reports.benchmark.rules import BUDGETS, SEEDS, check_shots
from gdfe_rl.reports.benchmark.standing import entrant
from gdfe_rl.reports.entries import peers, rank
from gdfe_rl.reports.report import BENCHMARK, Report, report
from gdfe_rl.runs.store.atomic_files import json_bytes, write_file
from gdfe_rl.runs.train import Progress
from gdfe_rl.sweeps.folder import read_manifest
from gdfe_rl.sweeps.sweep import sweep
from gdfe_rl.tasks.task_files import read_task

_TRIAL_REWARDS = 8


@dataclass(frozen=True)
class BenchmarkResult:
    """How an agent did.

    Attributes:
        ranks: Its place on each task, from 1, among the baselines that are shown as much as it is. A task on which a
            run failed has none.
        report: Its figures and those of the baselines.
        reused: How many runs were there already.
        failures: The cause of each run that failed, by the name that its folder would have.
    """

    ranks: dict[str, int]
    report: Report
    reused: int
    failures: dict[str, str]


def benchmark(
    agent: PathLike,
    out: PathLike,
    *,
    estimator: Any = None,
    envs: str | Iterable[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> BenchmarkResult:
    """Run an agent on ten instances of each ranking task, rank it among the baselines, and write `report.html`.

    Args:
        agent: A preset's name, or a preset file. One that asks for more than a task's budget is refused.
        out: The folder of the runs, which resumes like that of a sweep.
        estimator: A name, an import path, or a dictionary with `name` and options; by default `grouped`.
        envs: Some of the ranking tasks; by default all that the estimator serves.
        workers, scheduler, progress: As for `sweep`.
    """
    estimator = "grouped" if estimator is None else estimator
    preset, chosen = read_preset(agent), choose_estimator(estimator)
    if isinstance(chosen.estimator, Exact):
        raise InputError("the estimator 'exact' spends no shots, so the benchmark cannot rank it; choose another")
    tasks = _all_served(estimator) if envs is None else _read_tasks(envs)
    for task in tasks:
        _check_rewards(preset, task)
    for task in tasks:
        check_shots(task, chosen.name, _TRIAL_REWARDS, _trial_shots(task, estimator))

    table = {"envs": tasks, "agents": [agent], "estimators": [estimator], "seeds": SEEDS, "set": {"instance": "seed"}}
    done = sweep(table, out, workers=workers, scheduler=scheduler, progress=progress)
    for row in done.rows:  # an estimator may spend more in training than it did in the trial
        check_shots(row["env"], chosen.name, row["rewards"], row["shots"])
    folder = Path(out)
    write_file(folder / BENCHMARK, json_bytes({"runs": [planned.folder for planned in read_manifest(folder)]}))
    figures = report(folder)
    ranks = {
        task: rank(yours, peers(yours, entries))
        for task, entries in figures.tasks.items()
        if (yours := entrant(entries))
    }
    return BenchmarkResult(ranks, figures, done.reused, done.failures)


def _read_tasks(envs: str | Iterable[str]) -> list[str]:
    names = list(envs) if isinstance(envs, Iterable) and not isinstance(envs, str) else [envs]
    if not names:
        raise InputError(f"envs is {quote(envs)}; name a ranking task, or leave it out to run them all")
    try:
        return list(dict.fromkeys(match_name("ranking task", name, BUDGETS) for name in names))
    except InputError as error:
        raise InputError(f"{error}. A sweep runs any other task") from None


def _all_served(estimator: Any) -> list[str]:
    """The ranking tasks, without those whose target changes if the estimator needs it to stay."""
    chosen = choose_estimator(estimator)
    if hasattr(chosen.estimator, "compile_family"):
        return list(BUDGETS)
    families = [task for task in BUDGETS if read_task(task).build({}).target_changes]
    LOG.warning(
        "leaving out %s: the target changes there, and %r compiles for one", " and ".join(families), chosen.name
    )
    return [task for task in BUDGETS if task not in families]


def _check_rewards(preset: Preset, task: str) -> None:
    with error_prefix(preset.name):
        agent = preset.configure(task, {})
    if (asked := agent.updates * agent.batch) > (allowed := BUDGETS[task].rewards):
        raise InputError(
            f"{preset.name} asks for {asked:,} rewards on {task} ({agent.updates:,} updates × a batch of "
            f"{agent.batch:,}), and the benchmark's budget there is {allowed:,}. Lower `updates` or `batch` under "
            f"[tasks.{task}] in the preset file, or leave that task out"
        )


def _trial_shots(task: str, estimator: Any) -> int:
    """What a few rewards cost, so that a spendthrift is refused before any run starts."""
    with error_prefix(task):
        env = make_vector_env(task, _TRIAL_REWARDS, estimator=estimator)
        env.reset(seed=0)
        return int(env.step(np.zeros(env.action_space.shape or ()))[-1]["shots"].sum())
